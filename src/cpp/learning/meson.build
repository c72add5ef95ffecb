core_sources += files(
  'atoms.cpp',
  'online.cpp',
  'sums.cpp',
  'varimax.cpp',
)
binding_sources += files('../../bindings/learning.cpp')
