core_sources += files(
  'batch.cpp',
  'lasso.cpp',
  'problem.cpp',
  'pursuit.cpp',
)
binding_sources += files('../../bindings/baselines.cpp')
