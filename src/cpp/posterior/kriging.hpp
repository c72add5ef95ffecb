// Kriging along time, under a covariance that is a nugget plus a sum of exponentials.
// Each exponential is an AR(1) state, so a Kalman smoother gives the exact posterior in linear time
// (Durbin and Koopman, Time Series Analysis by State Space Methods, section 4.4).
#pragma once

#include <vector>

#include "posterior/stack.hpp"

namespace aodl::posterior {

constexpr Index kStates = 8;

// Row i of each segment has the covariance  sills[i, 0] [lag = 0] + sum_k sills[i, k + 1]
// decays[k]^lag. Its NaN entries become their posterior means, and `variance` gets their variances.
void krige(View<float> sills, const float* decays, Stack<float> segments, Stack<float> variance,
           const Team& team);

// For each row and lag, the sum of the squared differences of readings so far apart, and their
// number. Both are rows x lags.
void variogram(Stack<const float> segments, const std::vector<Index>& lags, double* squares,
               double* counts, const Team& team);

}  // namespace aodl::posterior
