core_sources += files(
  'atoms.cpp',
  'rotation.cpp',
  'sums.cpp',
)
binding_sources += files('../../bindings/learning.cpp')
