#include "base/build.hpp"
#include "base/trace.hpp"
#include "common.hpp"

namespace {

pybind11::dict build_report() {
  pybind11::dict report;
  report["compiler"] = __VERSION__;
  report["eigen"] = aodl::eigen_version();
#ifdef _OPENMP
  report["openmp"] = _OPENMP;
#else
  report["openmp"] = pybind11::none();
#endif
  return report;
}

}  // namespace

PYBIND11_MODULE(core, module) {
  aodl::guard_fork();
  module.def("build_report", build_report);
  module.def("max_threads", aodl::max_threads);
  module.def("pinned_processors", aodl::pinned_processors);
  module.def("start_trace", aodl::start_trace);
  module.def("stop_trace", aodl::stop_trace);
  aodl::bind_baselines(module.def_submodule("baselines"));
  aodl::bind_codec(module.def_submodule("codec"));
  aodl::bind_coding(module.def_submodule("coding"));
  aodl::bind_learning(module.def_submodule("learning"));
  aodl::bind_posterior(module.def_submodule("posterior"));
}
