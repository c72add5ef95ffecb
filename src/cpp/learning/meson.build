core_sources += files(
  'atoms.cpp',
  'sums.cpp',
)
