// What the fit of an autoregression needs from the data: normal equations, and local scales.
#include <cmath>
#include <numeric>

#include "posterior/aligned.hpp"
#include "posterior/autoregression/api.hpp"
#include "posterior/dots.hpp"

namespace aodl::posterior::autoregression {
namespace {

constexpr Index kRun = 64 * Dots::kRows;  // times in one task, and in one sum of float32

using Values = Eigen::Map<const Eigen::ArrayXf>;

// The Gram matrix of row i over the times [first, last), which are counted through all segments.
void gram_matrix(const Regressors& terms, const bool* is_step, Stack<const float> segments,
                 Stack<const float> weights, Index i, Index first, Index last, float* out) {
  const Index count = terms.sources.cols, length = segments.cols - kMostLag;
  Plane strip = Dots::strip(count);
  Dots dots(strip, strip);
  for (Index at = first, n; at < last; at += n) {
    const Index s = at / length, t = kMostLag + at % length, filled = (at - first) % Dots::kRows;
    n = std::min({last - at, segments.cols - t, Dots::kRows - filled});
    if (filled == 0 && last - at < Dots::kRows) strip.flat().setZero();
    const float* __restrict const weight = weights.row(s, i) + t;
    for (Index k = 0; k < count; ++k) {
      const float* __restrict const x = segments.row(s, terms.sources(i, k)) + t - terms.lags[k];
      float* __restrict const term = strip.col(k) + filled;
      if (is_step[k]) {
        for (Index u = 0; u < n; ++u) term[u] = (x[u] - x[u - 1]) * weight[u];
      } else {
        for (Index u = 0; u < n; ++u) term[u] = x[u] * weight[u];
      }
    }
    if (filled + n == Dots::kRows || at + n == last) dots.add();
  }
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k <= j; ++k) out[j * count + k] = out[k * count + j] = dots(j, k);
  }
}

using Penalties = Eigen::Array<double, 17, 1>;

// One factorisation L D L' for each penalty, side by side. D gives both terms of the evidence.
void ridge_row(const double* gram, Index size, double count, Index free, double slight,
               const Penalties& penalties, double* out) {
  const Index last = size - 1;
  Aligned<Penalties> lower(size * size), scaled(size), inverse(size);
  Penalties volume = Penalties::Zero(), left = Penalties::Zero();
  for (Index j = 0; j < size; ++j) {
    for (Index k = 0; k <= j; ++k) {
      Penalties sum = Penalties::Constant(gram[j * size + k]);
      for (Index m = 0; m < k; ++m) sum -= scaled[m] * lower[k * size + m];
      scaled[k] = sum;
      if (k < j) lower[j * size + k] = sum * inverse[k];
    }
    left = scaled[j].max(0.0);  // rounding can make the matrix indefinite
    inverse[j] = (left + (j < free ? Penalties::Constant(slight) : penalties)).inverse();
    if (free <= j && j < last) volume -= (inverse[j] * penalties).log();
  }
  left = left.max(1e-7);
  Index best = 0;
  (count * left.log() + volume).minCoeff(&best);
  out[last] = left[best];
  for (Index k = last - 1; k >= 0; --k) {
    out[k] = lower[last * size + k][best];
    for (Index j = k + 1; j < last; ++j) out[k] -= lower[j * size + k][best] * out[j];
  }
}

// A series in float64, with zeros on both sides, and its means over windows.
class Windows {
 public:
  Windows(const Smoother& smoother, Index length)
      : smoother_(smoother),
        length_(length),
        reach_(std::max<Index>(smoother.slow / 2, 2) + 1),
        values_(length + 2 * reach_) {}

  void read(const float* x) { std::copy_n(x, length_, &values_[reach_]); }

  void bell(double share, float* out) const {
    for (Index t = 0; t < length_; ++t) {
      double sum = 0;
      for (Index k = 0; k < 5; ++k) sum += share * smoother_.bell[k] * values_[reach_ + t + k - 2];
      out[t] = static_cast<float>(sum);
    }
  }

  void slow(float* out) const {
    const Index n = smoother_.slow;
    const double *const first = &values_[reach_ - n / 2], each = 1.0 / static_cast<double>(n);
    double sum = std::accumulate(first, first + n, 0.0);
    for (Index t = 0; t < length_; sum += first[t + n] - first[t], ++t) {
      out[t] = static_cast<float>(std::abs(sum) * each) * static_cast<float>(smoother_.lately);
    }
  }

 private:
  const Smoother& smoother_;
  Index length_, reach_;
  std::vector<double> values_;
};

}  // namespace

void gram_matrices(const Regressors& terms, const bool* is_step, Stack<const float> segments,
                   Stack<const float> weights, Stack<double> out, const Team& team) {
  const Index times = segments.size * std::max<Index>(segments.cols - kMostLag, 0);
  const Index runs = parts_of(times, kRun), area = out.rows * out.cols;
  Eigen::ArrayXXf parts(area, out.size * runs);
  with_help(team, times * out.size, [&] {
    for_each(parts.cols(), std::min(times, kRun) * out.rows / 4, [&](Index task) {
      const Index i = task % out.size, first = task / out.size * kRun;
      const Index last = std::min(first + kRun, times);
      gram_matrix(terms, is_step, segments, weights, i, first, last, &parts(0, task));
    });
  });
  Eigen::Map<Eigen::ArrayXXd> sums(out.data, area, out.size);
  sums.setZero();
  for (Index run = 0; run < runs; ++run) {
    sums += parts.middleCols(run * out.size, out.size).cast<double>();
  }
}

void ridge(Stack<const double> grams, const double* counts, Index free, const double* slight,
           double* out, const Team& team) {
  const Penalties penalties = Eigen::pow(10.0, Penalties::LinSpaced(-5, 3));
  const Index size = grams.rows, work = size * size * size / 4;
  with_help(team, grams.size * work, [&] {
    for_each(grams.size, work, [&](Index i) {
      ridge_row(grams.row(i, 0), size, counts[i], free, slight[i], penalties, out + i * size);
    });
  });
}

void local_weights(const Smoother& smoother, Stack<const float> evidence, View<float> usual,
                   Index lead, Stack<float> innovations, const Team& team) {
  const Index rows = innovations.rows, length = innovations.cols - lead;
  parallel_for(team, innovations.size, [&](Index s) {
    const auto shown = [&](Index i) { return Values(evidence.row(s, i) + lead, length); };
    const auto cells = [&](Index i) {
      return Eigen::ArrayXf::Map(innovations.row(s, i) + lead, length);
    };
    const auto over_usual = [&](Index i) {
      for (Index t = 0; t < length; t += usual.cols) {
        cells(i).segment(t, usual.cols) /= Values(&usual(i, 0), usual.cols);
      }
    };
    for_each(rows, length, [&](Index i) {
      std::fill_n(innovations.row(s, i), lead, 0.f);
      over_usual(i);
      float* const x = cells(i).data();
      const float* const seen = shown(i).data();
      for (Index t = 0; t < length; ++t) x[t] *= x[t] * static_cast<float>(seen[t] > 0);
    });
    const auto common = [&](const auto& row_of) {
      Eigen::ArrayXf mean = Eigen::ArrayXf::Zero(length);
      in_runs(parts_of(length, 64), 64 * rows, [&](Index first, Index last) {
        const Index start = 64 * first, n = std::min(64 * last, length) - start;
        for (Index i = 0; i < rows; ++i) mean.segment(start, n) += row_of(i).segment(start, n);
      });
      mean /= static_cast<float>(rows);
      Windows windows(smoother, length);
      windows.read(mean.data());
      windows.bell(smoother.common, mean.data());
      return mean;
    };
    const Eigen::ArrayXf common_mass = common(shown), common_power = common(cells);
    in_runs(rows, length, [&](Index first, Index last) {
      Windows windows(smoother, length);
      Eigen::ArrayXf mass(length), power(length), slow(length);
      const auto smooth = [&](const float* x, const Eigen::ArrayXf& others, Eigen::ArrayXf& out) {
        windows.read(x);
        windows.bell(smoother.now, out.data());
        windows.slow(slow.data());
        out = out + slow + static_cast<float>(smoother.floor) + others;
      };
      for (Index i = first; i < last; ++i) {
        float* const x = cells(i).data();
        smooth(shown(i).data(), common_mass, mass);
        smooth(x, common_power, power);
        for (Index t = 0; t < length; ++t) x[t] = std::sqrt(mass[t] / power[t]);
        over_usual(i);
      }
    });
  });
}

}  // namespace aodl::posterior::autoregression
