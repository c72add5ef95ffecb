// What the core was built with.
#pragma once

#include <string>

namespace aodl {

std::string eigen_version();

}  // namespace aodl
