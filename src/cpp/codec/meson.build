core_sources += files(
  'cells.cpp',
  'fast/decoder.cpp',
  'fast/encoder.cpp',
  'fast/rans.cpp',
  'kinds.cpp',
  'levels.cpp',
  'transform.cpp',
  'values.cpp',
)
binding_sources += files('../../bindings/codec.cpp')
