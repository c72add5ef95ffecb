// A block of samples and two dictionaries give codes, and on request the sums for one dictionary.
#pragma once

#include <array>
#include <memory>

#include "coding/settings.hpp"
#include "learning/api.hpp"

namespace aodl {

struct AdmmSide;

// L and R.
template <class T>
using Sides = std::array<const Atoms<T>*, 2>;

using AdmmSetup = std::array<const AdmmSide*, 2>;

// A dictionary in the core's own layouts, which depend on the instruction set.
template <class Layouts>
struct Prepared {
  std::shared_ptr<const Layouts> layouts;
  Index length, size;
};

template <class T>
Prepared<Atoms<T>> prepare(View<T> atoms);

// `values` and `vectors` diagonalise the Gram matrix; `start` is as in AdmmSide.
Prepared<AdmmSide> prepare_admm(View<double> atoms, const double* values, View<double> vectors,
                                const std::array<View<double>, 3>& start);

// The codes of a block, one after another. Null offsets stand for zero codes.
template <class T>
struct CodeTable {
  const std::int64_t* offsets = nullptr;
  const std::int32_t* index = nullptr;
  const T* values = nullptr;

  Entries<T> operator[](Index s) const {
    if (!offsets) return {};
    return {index + offsets[s], values + offsets[s], offsets[s + 1] - offsets[s]};
  }
};

template <class T>
struct Batch {
  const T* cells;  // size x N x M, row-major, with NaN for gaps
  Index size;
  Sides<T> sides;
  CodeTable<T> warm;
  AdmmSetup admm{};  // nulls for coordinate descent
};

template <class T>
std::vector<Run<T>> encode(const Batch<T>& batch, const Settings& settings, const Sums* sums,
                           const Outcomes<T>& outcomes, const Team& team);

// Lays the runs end to end, at the offsets that encode() gave.
template <class T>
void pack(std::vector<Run<T>> runs, const std::int64_t* offsets, std::int32_t* index, T* values,
          const Team& team);

// out = L Y W R' for each of `size` codes. Rank 0 stands for unfactored codes, Z(p, q) at p Q + q.
template <class T>
void decode(const Sides<T>& sides, CodeTable<T> codes, Index size, int rank, T* out,
            const Team& team);

}  // namespace aodl
