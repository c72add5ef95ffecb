core_sources += files(
  'admm.cpp',
  'batch.cpp',
  'column.cpp',
  'descent.cpp',
  'growth.cpp',
  'mixing.cpp',
  'pricing.cpp',
  'sample.cpp',
  'search.cpp',
)
binding_sources += files('../../bindings/coding.cpp')
