// Stochastic gradient boosting of regression trees under squared loss (Friedman 2002), on binned
// predictors as in LightGBM (Ke et al. 2017).
#pragma once

#include <cstdint>

#include "base/view.hpp"

namespace aodl::posterior::trees {

constexpr Index kBins = 64;     // bin 0 is a missing value
constexpr Index kColumns = 16;  // the predictors that one tree chooses from
constexpr Index kDepth = 5, kLeaves = 1 << kDepth;

// One tree is complete, and node n has the children 2n and 2n + 1; node 0 is unused.
// A row goes right if  (bin - 1) mod 256 >= cut  where a missing value goes right, and otherwise if
// bin > cut.
struct Split {
  std::uint8_t predictor, cut, missing_right;
};

// Predictors in rows of `length` bins, one row for each predictor.
struct Table {
  const std::uint8_t* bins;
  Index predictors, length;

  const std::uint8_t* operator[](Index predictor) const { return bins + predictor * length; }
};

struct Schedule {
  Index trees;
  float rate;   // the shrinkage of each tree
  float ridge;  // on the value of a leaf, in rows
  Index rows;   // that one tree sees, about
  Index run;    // they are drawn in runs of this many, since neighbours in time are alike
  std::uint64_t seed;
};

// A value's bin is one more than the number of the kBins - 2 rising edges below it; 0 for NaN.
void digitise(const float* values, Index n, const float* edges, std::uint8_t* bins);

// Writes kLeaves splits and kLeaves leaves for each tree. `target` becomes the residual.
void boost(Table table, float* target, const Schedule& schedule, Split* splits, float* leaves);

// Adds the trees' values to `out`.
void predict(Table table, Index trees, const Split* splits, const float* leaves, float* out);

}  // namespace aodl::posterior::trees
