core_sources += files(
  'autoregression/solve.cpp',
  'autoregression/statistics.cpp',
  'gate.cpp',
  'kriging.cpp',
  'scaling.cpp',
  'series.cpp',
  'trees.cpp',
  'two_way/bases.cpp',
  'two_way/solve.cpp',
  'two_way/variances.cpp',
)
binding_sources += files('../../bindings/posterior.cpp')
