core_sources += files('../../bindings/posterior.cpp')
