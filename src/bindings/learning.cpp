#include "common.hpp"
#include "learning/rotation.hpp"

namespace aodl {
namespace {

Array<double> local_atoms(const Array<double>& atoms, int sweeps) {
  const View<double> view = view_of(atoms);
  if (view.cols > view.rows) throw py::value_error("the atoms cannot be orthonormal");
  Array<double> result({view.rows, view.cols});
  double* const out = result.mutable_data();
  without_gil(1, [&](const Team& team) { make_local(view, sweeps, out, team); });
  return result;
}

}  // namespace

void bind_learning(py::module_ module) { module.def("make_local", local_atoms); }

}  // namespace aodl
