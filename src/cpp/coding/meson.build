core_sources += files(
  'admm.cpp',
  'batch.cpp',
  'continuation.cpp',
  'descent.cpp',
  'elimination.cpp',
  'greedy.cpp',
  'mixing.cpp',
  'sample.cpp',
  'search.cpp',
  'sweep.cpp',
)
binding_sources += files('../../bindings/coding.cpp')
