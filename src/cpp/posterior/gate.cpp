// The gate's kernels take a strip of cells at a time, which stays in the first cache.
#include "posterior/gate.hpp"

#include "base/product.hpp"
#include "posterior/dots.hpp"

namespace aodl::posterior::gate {
namespace {

constexpr Index kStrip = Dots::kRows;  // cells at a time

// The strip gets a column for each row of `from`, with its n cells from `first` on, and then zeros.
void read(Plane& strip, View<float> from, Index first, Index n) {
  using Whole = Eigen::Matrix<float, kStrip, 1>;
  for (Index k = 0; k < from.rows; ++k) {
    if (n == kStrip) {
      Whole::Map(strip.col(k)) = Whole::Map(&from(k, first));
      // There are more rows than the processor follows by itself.
      const Index ahead = std::min(kStrip, from.cols - first - kStrip);
      for (Index t = 0; t < ahead; t += 16) __builtin_prefetch(&from(k, first + kStrip + t), 0, 2);
    } else {
      std::fill(std::copy_n(&from(k, first), n, strip.col(k)), strip.col(k + 1), 0.f);
    }
  }
}

// Calls visit(row, start, count) on the runs of equal entries.
template <class Visit>
void for_rows(const int* rows, Index n, const Visit& visit) {
  for (Index start = 0, end = 0; start < n; start = end) {
    while (end < n && rows[end] == rows[start]) ++end;
    visit(rows[start], start, end - start);
  }
}

}  // namespace

void linear_scores(const Cases& cases, View<float> shared, View<float> base, View<float> slope,
                   float* out) {
  const Index cells = cases.features.cols;
  Plane features(kStrip, shared.cols), scores;
  for (Index first = 0; first < cells; first += kStrip) {
    const Index n = std::min(kStrip, cells - first);
    read(features, cases.features, first, n);
    product(scores, features.view(), shared.t());
    for_rows(cases.rows + first, n, [&](Index row, Index start, Index count) {
      const float* const x = features.col(0) + start;
      for (Index k = 0; k < shared.rows; ++k) {
        const float a = base(k, row), b = slope(k, row);
        const float* const from = scores.col(k) + start;
        float* __restrict const to = out + k * cells + first + start;
        for (Index t = 0; t < count; ++t) to[t] = pmadd(b, x[t], from[t] + a);
      }
    });
  }
}

void linear_gradient(const Cases& cases, View<float> gradient, Index n_rows, double* out) {
  const Index count = cases.features.rows;
  auto sums = Eigen::ArrayXXd::Map(out, count + 2 * n_rows, gradient.rows);
  sums.setZero();
  Plane gradients = Dots::strip(gradient.rows), features = Dots::strip(count);
  Dots dots(gradients, features);
  for (Index first = 0; first < gradient.cols; first += kStrip) {
    const Index n = std::min(kStrip, gradient.cols - first);
    read(gradients, gradient, first, n);
    read(features, cases.features, first, n);
    dots.add();
    for_rows(cases.rows + first, n, [&](Index row, Index start, Index size) {
      for (Index k = 0; k < gradient.rows; ++k) {
        const auto part = gradients.vec(k).segment(start, size);
        sums(count + row, k) += part.sum();
        sums(count + n_rows + row, k) += part.dot(features.vec(0).segment(start, size));
      }
    });
  }
  for (Index k = 0; k < gradient.rows; ++k) {
    for (Index f = 0; f < count; ++f) sums(f, k) = dots(k, f);
  }
}

double softmax_loss(View<float> scores, const float* errors, const float* counts, float* gradient) {
  using Strip = Eigen::Array<float, kStrip, 1>;
  const Index learners = scores.rows, cells = scores.cols;
  Plane weights(kStrip, learners), own(kStrip, learners), count(kStrip, 1);
  const auto column = [](Plane& plane, Index k) { return Strip::MapAligned(plane.col(k)); };
  double loss = 0;
  for (Index first = 0; first < cells; first += kStrip) {
    const Index n = std::min(kStrip, cells - first);
    read(weights, scores, first, n);
    read(own, View<float>::row_major(errors, learners, cells), first, n);
    read(count, View<float>::row_major(counts, 1, cells), first, n);
    Strip top = column(weights, 0), total = Strip::Zero(), error = Strip::Zero();
    for (Index k = 1; k < learners; ++k) top = top.max(column(weights, k));
    for (Index k = 0; k < learners; ++k) {
      column(weights, k) = (column(weights, k) - top).max(-30.f).exp();
      total += column(weights, k);
      error += column(weights, k) * column(own, k);
    }
    error /= total;
    loss += (column(count, 0) * error.square()).sum() / 2;
    const Strip factor = column(count, 0) * error / total;
    for (Index k = 0; k < learners; ++k) {
      column(weights, k) *= (column(own, k) - error) * factor;
      std::copy_n(weights.col(k), n, gradient + k * cells + first);
    }
  }
  return loss;
}

}  // namespace aodl::posterior::gate
