// What coding hands to learning: prepared dictionaries, and the sums.
#pragma once

#include "coding/api.hpp"
#include "common.hpp"

namespace aodl {

template <class T>
using Side = Prepared<Atoms<T>>;

// The sums are added to in place, so they must not be converted on the way in.
inline Sums sums_of(int side, py::array cross, py::array gram, Index length, Index atoms) {
  if (!py::isinstance<Array<double>>(cross) || !py::isinstance<Array<double>>(gram)) {
    throw py::type_error("sums must be contiguous float64 arrays");
  }
  expect_shape(cross, {atoms, length}, "cross");
  expect_shape(gram, {atoms, atoms}, "gram");
  return {side, length, atoms, static_cast<double*>(cross.mutable_data()),
          static_cast<double*>(gram.mutable_data())};
}

}  // namespace aodl
