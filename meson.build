project('aodl', 'c', 'cpp', 'cython',
  meson_version: '>=1.3',
  default_options: ['cpp_std=c++17', 'buildtype=release', 'b_ndebug=if-release'],
)

py = import('python').find_installation(pure: false)

eigen = dependency('eigen3', version: ['>=3.4', '<4'], include_type: 'system', required: false)
if not eigen.found()
  eigen_dir = run_command(py, '-c',
    'from importlib.metadata import distribution as d;' +
    'print(d("cmeel-eigen").locate_file("cmeel.prefix/include/eigen3"))',
    check: true).stdout().strip()
  eigen = declare_dependency(compile_args: ['-isystem', eigen_dir])
endif

# A compiler without OpenMP gives a one-thread build, which build_info() reports.
openmp = dependency('openmp', language: 'cpp', required: false)
pybind11 = dependency('pybind11', include_type: 'system')

subdir('src')
