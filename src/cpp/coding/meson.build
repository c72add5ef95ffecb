core_sources += files(
  'admm.cpp',
  'batch.cpp',
  'continuation.cpp',
  'descent.cpp',
  'elimination.cpp',
  'greedy.cpp',
  'sample.cpp',
  'search.cpp',
  'shears.cpp',
  'sweep.cpp',
)
binding_sources += files('../../bindings/coding.cpp')
