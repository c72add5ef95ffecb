core_sources += files(
  'bases.cpp',
  'local/solve.cpp',
  'solve.cpp',
  'variances.cpp',
)
binding_sources += files('../../bindings/posterior.cpp')
