core_sources += files('../../bindings/baselines.cpp', 'lasso.cpp', 'problem.cpp', 'pursuit.cpp')
