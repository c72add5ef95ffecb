core_sources += files('../../bindings/baselines.cpp')
