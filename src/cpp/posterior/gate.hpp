// The gate that weighs the learners: linear scores of each cell's features, and their softmax.
// Arrays are row-major, with a column for each cell.
#pragma once

#include "posterior/stack.hpp"

namespace aodl::posterior::gate {

struct Cases {
  View<float> features;
  const int* rows;  // the sensor of each cell
};

// out[k] = shared[k] . features + base[k, row] + slope[k, row] features[0].
// A cell's bits do not depend on the other cells.
void linear_scores(const Cases& cases, View<float> shared, View<float> base, View<float> slope,
                   float* out);

// From the gradient in the scores, that in shared, base and slope, side by side.
void linear_gradient(const Cases& cases, View<float> gradient, Index n_rows, double* out);

// Half the sum of  counts (softmax(scores) . errors)^2.  `gradient` gets its gradient in the
// scores.
double softmax_loss(View<float> scores, const float* errors, const float* counts, float* gradient);

}  // namespace aodl::posterior::gate
