core_sources += files(
  'bases.cpp',
  'kriging.cpp',
  'local/solve.cpp',
  'solve.cpp',
  'trees.cpp',
  'variances.cpp',
)
binding_sources += files('../../bindings/posterior.cpp')
