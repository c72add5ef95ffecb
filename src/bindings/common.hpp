// What every binding file needs: array types, shape checks and running without the GIL.
// The bindings are compiled once for all instruction sets, so they may include only the core's
// api.hpp files, which hold no Eigen.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <initializer_list>
#include <string>

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {

namespace py = pybind11;

// Bind these with py::arg(...).noconvert() where a silent copy would lose an output or cost memory.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

// The core trusts its pointers, so every array's shape is checked here. -1 matches any length.
inline void expect_shape(const py::array& array, std::initializer_list<Index> shape,
                         const char* name) {
  const auto matches = [](Index want, py::ssize_t got) { return want < 0 || want == got; };
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim(),
                  matches)) {
    throw py::value_error(std::string(name) + " has the wrong shape");
  }
}

template <class T>
View<T> view_of(const Array<T>& array) {
  expect_shape(array, {-1, -1}, "a matrix");
  return View<T>::row_major(array.data(), array.shape(0), array.shape(1));
}

// Calls work(team) with the GIL released. Ctrl-C stops it and raises KeyboardInterrupt.
template <class Work>
void without_gil(int threads, const Work& work) {
  const auto interrupted = [] {
    const py::gil_scoped_acquire gil;
    return PyErr_CheckSignals() != 0;
  };
  try {
    const py::gil_scoped_release release;
    work(Team{std::max(threads, 1), interrupted});
  } catch (const Interrupted&) {
    throw py::error_already_set();
  }
}

// Classes must be py::module_local(): the modules of two instruction sets can load side by side.
void bind_baselines(py::module_ module);
void bind_codec(py::module_ module);
void bind_coding(py::module_ module);
void bind_learning(py::module_ module);
void bind_posterior(py::module_ module);

}  // namespace aodl
