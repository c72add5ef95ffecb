subdir('cpp')
cpp = meson.get_compiler('cpp')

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

# pybind11 is slow to compile and does little at run time, so it is compiled once, as one file,
# and lightly optimised. Its entry point stays hidden, since every module has a copy.
bindings = static_library('bindings', binding_sources,
  cpp_args: ['-DPYBIND11_EXPORT='],
  include_directories: 'cpp',
  dependencies: [py.dependency(), openmp, pybind11],
  gnu_symbol_visibility: 'inlineshidden',
  override_options: ['optimization=1', 'unity=on', 'unity_size=99'],
  pic: true,
)

foreach name, flags : isas
  py.extension_module('_core_' + name, 'bindings/entry.c', core_sources,
    c_args: '-DAODL_ENTRY=PyInit__core_' + name,
    cpp_args: flags + ['-DEIGEN_DONT_PARALLELIZE', '-fno-math-errno'],
    cpp_pch: 'cpp/base/precompiled.hpp',
    include_directories: 'cpp',
    link_with: bindings,
    dependencies: [eigen, openmp],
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
