#include "common.hpp"

namespace aodl {

void bind_coding(py::module_) {}

}  // namespace aodl
