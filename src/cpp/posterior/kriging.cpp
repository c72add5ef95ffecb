// A Kalman filter forward and a disturbance smoother backward, and the empirical variogram.
#include "posterior/kriging.hpp"

#include <cmath>

#include "base/simd.hpp"
#include "posterior/aligned.hpp"

namespace aodl::posterior {
namespace {

using State = Eigen::Matrix<double, kStates, 1>;
using Square = Eigen::Matrix<double, kStates, kStates>;

// Before the reading of one time is taken in.
struct Forecast {
  State link;  // the covariance of the states with their sum
  double mean;
};

void smooth(const State& sills, double nugget, const State& decays, Index length, float* x,
            float* variance) {
  if (std::none_of(x, x + length, [](float value) { return std::isnan(value); })) return;
  const Square fading = decays * decays.transpose();
  const Square news =
      Square((sills.array() * (1 - decays.array().square())).matrix().asDiagonal()).array() +
      1e-100;
  Aligned<Forecast> forecasts(length);
  State mean = State::Zero();
  Square covariance = sills.asDiagonal();
  for (Index t = 0; t < length; ++t) {
    State link = covariance.col(0);
    for (Index k = 1; k < kStates; ++k) link += covariance.col(k);
    const double expected = mean.sum();
    forecasts[t] = {link, expected};
    if (!std::isnan(x[t])) {
      const State gain = link / (link.sum() + nugget);
      mean += gain * (x[t] - expected);
      for (Index k = 0; k < kStates; ++k) covariance.col(k) -= gain * link[k];
    }
    // The offsets keep what fades in a long gap from becoming subnormal, which is slow.
    mean = mean.array() * decays.array() + 1e-100;
    covariance = covariance.array() * fading.array() + news.array();
  }
  State r = State::Zero();  // the score of the later readings, and its variance
  Square n = Square::Zero();
  for (Index t = length - 1; t >= 0; --t) {
    const auto& [link, expected] = forecasts[t];
    const double total = link.sum() + nugget;
    r = r.array() * decays.array() + 1e-100;
    n = n.array() * fading.array() + 1e-100;
    State pull = n.col(0) * link[0];
    for (Index k = 1; k < kStates; ++k) pull += n.col(k) * link[k];
    if (std::isnan(x[t])) {
      x[t] = static_cast<float>(expected + link.dot(r));
      variance[t] = static_cast<float>(std::max(total - link.dot(pull), nugget));
      continue;
    }
    r.array() += (x[t] - expected - link.dot(r)) / total;
    const State shift = (pull.array() - (1 + link.dot(pull) / total) / 2) / total;
    for (Index k = 0; k < kStates; ++k) n.col(k).array() -= shift.array() + shift[k];
  }
}

}  // namespace

void krige(View<float> sills, const float* decays, Stack<float> segments, Stack<float> variance,
           const Team& team) {
  parallel_for(team, segments.rows, [&](Index i) {
    State own, fading;
    for (Index k = 0; k < kStates; ++k) own[k] = sills(i, k + 1), fading[k] = decays[k];
    for (Index s = 0; s < segments.size; ++s) {
      smooth(own, sills(i, 0), fading, segments.cols, segments.row(s, i), variance.row(s, i));
    }
  });
}

void variogram(Stack<const float> segments, const std::vector<Index>& lags, double* squares,
               double* counts, const Team& team) {
  parallel_for(team, segments.rows, [&](Index i) {
    const Index length = segments.cols;
    std::vector<float> x(length + kLanes<float>, NAN);
    const auto first = i * lags.size();
    for (double* sums : {squares, counts}) std::fill_n(sums + first, lags.size(), 0.0);
    for (Index s = 0; s < segments.size; ++s) {
      std::copy_n(segments.row(s, i), length, x.begin());
      for (std::size_t k = 0; k < lags.size(); ++k) {
        Packet<float> sum = splat(0.f), count = sum;
        for (Index t = lags[k]; t < length; t += kLanes<float>) {
          const Packet<float> step = psub(load(&x[t]), load(&x[t - lags[k]]));
          const Packet<float> is_read = pcmp_eq(step, step);
          sum = padd(sum, pand(is_read, pmul(step, step)));
          count = padd(count, pand(is_read, splat(1.f)));
        }
        squares[first + k] += predux(sum);
        counts[first + k] += predux(count);
      }
    }
  });
}

}  // namespace aodl::posterior
