core_sources = files(
  'bindings/coding.cpp',
  'bindings/module.cpp',
  'cpp/base/parallel.cpp',
  'cpp/base/product.cpp',
  'cpp/coding/admm.cpp',
  'cpp/coding/batch.cpp',
  'cpp/coding/descent.cpp',
  'cpp/coding/growth.cpp',
  'cpp/coding/pricing.cpp',
  'cpp/coding/sample.cpp',
  'cpp/coding/search.cpp',
  'cpp/learning/atoms.cpp',
  'cpp/learning/sums.cpp',
)
subdir('cpp/baselines')
subdir('cpp/posterior')

# One module for each instruction set: Eigen's templates make mixing them in one module unsafe.
targets = {'baseline': []}
avx2 = ['-mavx2', '-mfma']
if host_machine.cpu_family() == 'x86_64' and meson.get_compiler('cpp').has_multi_arguments(avx2)
  targets += {'avx2': avx2}
endif

foreach name, flags : targets
  py.extension_module('_core_' + name, core_sources,
    cpp_args: flags + ['-DAODL_MODULE=_core_' + name, '-DEIGEN_DONT_PARALLELIZE', '-fno-math-errno'],
    include_directories: 'cpp',
    dependencies: [eigen, openmp, pybind11],
    install: true,
    subdir: 'aodl/_native',
  )
endforeach

py.extension_module('scan', 'bindings/scan.pyx', install: true, subdir: 'aodl/_native')

install_subdir('aodl', install_dir: py.get_install_dir(), install_tag: 'python-runtime')
