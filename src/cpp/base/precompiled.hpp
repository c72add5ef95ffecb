// Parsed once for each instruction set, not once for each file.
#include <Eigen/Core>
#include <functional>
#include <memory>
#include <vector>
