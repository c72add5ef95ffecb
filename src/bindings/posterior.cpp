#include "common.hpp"

namespace aodl {

void bind_posterior(py::module_) {}

}  // namespace aodl
