core_sources += files('../../bindings/posterior.cpp', 'bases.cpp', 'solve.cpp', 'variances.cpp')
