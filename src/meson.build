cpp = meson.get_compiler('cpp')
subdir('cpp')

# One module for each instruction set: Eigen's templates make mixing them in one module unsafe.
isas = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  wide = ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma']
  # GCC 12 takes the undefined lanes in its own AVX-512 headers for a mistake.
  wide += cpp.get_supported_arguments('-Wno-uninitialized', '-Wno-maybe-uninitialized')
  foreach name, flags : {'avx2': ['-mavx2', '-mfma'], 'avx512': wide}
    if cpp.has_multi_arguments(flags)
      isas += {name: flags}
    endif
  endforeach
endif

if get_option('isas') == 'native'
  foreach name, flags : isas
    probe = '#include "processor.h"\nint main() { return !aodl_processor_runs("@0@"); }'.format(name)
    if cpp.run(probe, include_directories: include_directories('bindings')).returncode() == 0
      best = {name: flags}
    endif
  endforeach
  isas = best
endif

library = {'include_directories': 'cpp', 'gnu_symbol_visibility': 'inlineshidden', 'pic': true}
unity = ['unity=on', 'unity_size=99']
core_flags = ['-DEIGEN_DONT_PARALLELIZE', '-fno-math-errno']
# GCC takes the sources of a unity build for headers, where private types would be a mistake.
core_flags += cpp.get_supported_arguments('-Wno-subobject-linkage')

# pybind11 is slow to compile and does little at run time, so it is compiled once, as one file,
# and lightly optimised. Its entry point stays hidden, since every module has a copy.
bindings = static_library('bindings',
  'bindings/baselines.cpp',
  'bindings/codec.cpp',
  'bindings/coding.cpp',
  'bindings/learning.cpp',
  'bindings/module.cpp',
  'bindings/posterior.cpp',
  cpp_args: '-DPYBIND11_EXPORT=',
  dependencies: [py.dependency(), openmp, pybind11],
  override_options: unity + 'optimization=1',
  kwargs: library,
)
eigenpairs = static_library('eigenpairs', 'cpp/base/eigenpairs.cpp',
  cpp_args: core_flags,
  dependencies: eigen,
  kwargs: library,
)

foreach name, flags : isas
  parts = []
  foreach part, sources : core_parts
    parts += static_library(part + '_' + name, sources,
      cpp_args: flags + core_flags + part_flags.get(part, []),
      dependencies: [eigen, openmp],
      override_options: unity,
      kwargs: library,
    )
  endforeach
  py.extension_module('_core_' + name, 'bindings/entry.c',
    c_args: '-DAODL_ENTRY=PyInit__core_' + name,
    link_whole: parts,
    link_with: [bindings, eigenpairs],
    link_language: 'cpp',
    dependencies: openmp,
    install: true,
    subdir: 'aodl/_native',
  )
endforeach

py.extension_module('scan', 'bindings/scan.pyx',
  include_directories: 'bindings',
  install: true,
  subdir: 'aodl/_native',
)

install_subdir('aodl', install_dir: py.get_install_dir(), install_tag: 'python-runtime')
