core_sources += files(
  'bases.cpp',
  'solve.cpp',
  'variances.cpp',
)
binding_sources += files('../../bindings/posterior.cpp')
