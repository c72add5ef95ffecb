#include "common.hpp"

namespace aodl {

void bind_baselines(py::module_) {}

}  // namespace aodl
