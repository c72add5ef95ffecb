// The imputer's local models: each row follows from the recent past of itself and a few others.
// A segment is a stretch of unbroken time, with a row for each sensor. Segments are independent.
#pragma once

#include "posterior/api.hpp"

namespace aodl::posterior::local {

constexpr Index kMostLag = 8;

// out[i, t] = sum_k coefficients[i, k] x[sources[i, k], t - lags[k]], with x zero before the start.
struct Filter {
  View<int> sources;
  View<float> coefficients;
  const int* lags;
};

void apply(const Filter& filter, Stack<const float> segments, Stack<float> out, const Team& team);

// The prior under which  mixing(weights * innovation(x))  is white noise. The first `lead` cells of
// each row stand for the time before the segment, and have the precision 1 / lead besides.
struct Process {
  Filter innovation;
  Filter mixing;  // its lags are all zero
  Stack<const float> weights;
  Index lead;
};

// Moves the gaps of `segments` to their posterior mean, by preconditioned conjugate gradients, or
// to a draw if `noise` holds white noise. Unless its data is null, `variance` gets the variance of
// each gap given the other rows.
void solve(const Process& process, Stack<const bool> gaps, Stack<const float> noise,
           const Stop& stop, Stack<float> segments, Stack<float> variance, const Team& team);

}  // namespace aodl::posterior::local
