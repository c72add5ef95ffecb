#include "common.hpp"

namespace {

bool has_avx2() {
#ifdef __x86_64__
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

pybind11::dict build_report() {
  pybind11::dict report;
  report["compiler"] = __VERSION__;
  report["eigen"] = std::to_string(EIGEN_WORLD_VERSION) + "." +
                    std::to_string(EIGEN_MAJOR_VERSION) + "." + std::to_string(EIGEN_MINOR_VERSION);
#ifdef _OPENMP
  report["openmp"] = _OPENMP;
#else
  report["openmp"] = pybind11::none();
#endif
  return report;
}

}  // namespace

PYBIND11_MODULE(AODL_MODULE, module) {
  aodl::guard_fork();
  module.def("has_avx2", has_avx2);
  module.def("build_report", build_report);
  module.def("max_threads", aodl::max_threads);
  aodl::bind_baselines(module.def_submodule("baselines"));
  aodl::bind_coding(module.def_submodule("coding"));
  aodl::bind_posterior(module.def_submodule("posterior"));
}
