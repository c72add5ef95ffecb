// Sparse vector autoregressions: each row follows from the recent past of itself and a few others.
// A segment is a stretch of unbroken time, with a row for each sensor. Segments are independent.
#pragma once

#include <array>

#include "posterior/stack.hpp"

namespace aodl::posterior::autoregression {

constexpr Index kMostLag = 4;

// Term k of row i, at time t, is  x[sources[i, k], t - lags[k]],  with x zero before the start.
struct Regressors {
  View<int> sources;
  const int* lags;
};

// out[i, t] is the sum of row i's terms times their coefficients.
struct Filter : Regressors {
  View<float> coefficients;
};

void apply(const Filter& filter, Stack<const float> segments, Stack<float> out, const Team& team);

// For each row, the sums of the products of its terms, each times weights[i, t], over the times
// from kMostLag on. A term with is_step[k] has its own last value taken off.
void gram_matrices(const Regressors& terms, const bool* is_step, Stack<const float> segments,
                   Stack<const float> weights, Stack<double> out, const Team& team);

// Ridge regressions of the last term on the others, from Gram matrices with a unit diagonal. The
// first `free` terms have the penalty `slight[i]`. The rest have the one of 1e-5, 10^-4.5, ... 1e3
// under which the `counts[i]` readings are likeliest (the evidence; MacKay 1992). Row i of `out`
// gets the coefficients, and then the penalised sum of squares that is left.
void ridge(Stack<const double> grams, const double* counts, Index free, const double* slight,
           double* out, const Team& team);

// A mean over nearby cells. It is the sum of the row under a bell-shaped window, its mean over
// `slow` steps, a floor, and the mean of all rows under the bell, in the given shares. Beyond the
// ends lie zeros.
struct Smoother {
  std::array<double, 5> bell;
  Index slow;
  double now, lately, floor, common;
};

// Replaces innovations e by one over their local scale, from time `lead` on, and by zero before:
//   sqrt(smooth(evidence) / smooth([evidence > 0] (e / usual)^2)) / usual.
// `usual` repeats along time.
void local_weights(const Smoother& smoother, Stack<const float> evidence, View<float> usual,
                   Index lead, Stack<float> innovations, const Team& team);

// The prior under which  mixing(weights * innovation(x))  is white noise. The first `lead` cells of
// each row stand for the time before the segment, and have the precision 1 / lead besides.
struct Process {
  Filter innovation;
  Filter mixing;  // its lags are all zero
  Stack<const float> weights;
  Index lead;
};

// Moves the gaps of `segments` to their posterior mean, or to a draw if `noise` holds white noise.
// Unless its data is null, `variance` gets the variance of each gap given the other rows.
void solve(const Process& process, Stack<const bool> gaps, Stack<const float> noise,
           const Stop& stop, Stack<float> segments, Stack<float> variance, const Team& team);

}  // namespace aodl::posterior::autoregression
