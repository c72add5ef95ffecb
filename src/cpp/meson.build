core_sources = files(
  'base/build.cpp',
  'base/matrix.cpp',
  'base/parallel.cpp',
  'base/product.cpp',
)
binding_sources = files('../bindings/module.cpp')

# Each folder adds its sources and its binding.
subdir('coding')
subdir('learning')
subdir('baselines')
subdir('posterior')
subdir('codec')
