core_sources += files(
  'cells.cpp',
  'kinds.cpp',
  'levels.cpp',
  'transform.cpp',
  'values.cpp',
)
binding_sources += files('../../bindings/codec.cpp')
