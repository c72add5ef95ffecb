// The CP model of the coefficients' variances, and its fit by multiplicative steps.
#include "base/product.hpp"
#include "posterior/aligned.hpp"
#include "posterior/two_way/bases.hpp"

namespace aodl::posterior::two_way {
namespace {

constexpr float kLeastPower = 1e-10f;  // keeps V above zero, and near what float32 resolves
constexpr Index kPacket = kLanes<float>;

using Ranks = Eigen::Array<float, kMostRank, 1>;
using Factor = Eigen::Array<float, kMostRank, Eigen::Dynamic>;  // unused ranks are zero
using Packets = Eigen::Array<float, kPacket, kMostRank>;

// A step multiplies each entry of a factor by the root of up / down: the sums of Z^2 / V^2 and of
// 1 / V, each times the entries of the other two factors.
struct StepSums {
  Packets up, down;
};

class VarianceFit {
 public:
  std::array<Factor, 3> factors;

  VarianceFit(Stack<const float> coefficients, float floor)
      : rows_(coefficients.rows),
        stride_(padded<float>(coefficients.cols)),
        floor_(floor + kLeastPower),
        powers_(stride_, coefficients.size * rows_) {
    for_each(powers_.cols(), stride_, [&](Index k) {
      const Index n = coefficients.cols;
      powers_.col(k).tail<kPacket>().setZero();
      powers_.col(k).head(n) =
          Eigen::ArrayXf::Map(coefficients.row(0, k), n).square() + kLeastPower;
    });
  }

  void step(int axis) {
    columns_.setZero(stride_, kMostRank);
    columns_.topRows(factors[2].cols()) = factors[2].transpose();
    axis < 2 ? step_outer(axis) : step_columns();
  }

 private:
  static Ranks stepped(const Ranks& entries, const Ranks& up, const Ranks& down) {
    return (entries > 0).select((entries * (up / down).sqrt()).max(1e-9f).min(1e9f), 0);
  }

  void step_outer(int axis) {
    for_each(factors[axis].cols(), factors[1 - axis].cols() * stride_, [&](Index k) {
      StepSums total{Packets::Zero(), Packets::Zero()};
      for (Index q = 0; q < stride_; q += kPacket) {
        const StepSums part = sums(axis, k, q);
        total.up += part.up * columns_.middleRows<kPacket>(q);
        total.down += part.down * columns_.middleRows<kPacket>(q);
      }
      factors[axis].col(k) =
          stepped(factors[axis].col(k), total.up.colwise().sum(), total.down.colwise().sum());
    });
  }

  void step_columns() {
    const int axis = factors[1].cols() < factors[0].cols();  // the shorter, so that loops are long
    const Index count = factors[axis].cols(), packets = stride_ / kPacket;
    Aligned<StepSums> parts(count * packets);
    for_each(count * packets, factors[1 - axis].cols() * kPacket, [&](Index task) {
      parts[task] = sums(axis, task / packets, task % packets * kPacket);
    });
    for (Index q = 0; q < stride_; q += kPacket) {
      StepSums total{Packets::Zero(), Packets::Zero()};
      for (Index k = 0; k < count; ++k) {
        const StepSums& part = parts[k * packets + q / kPacket];
        total.up += part.up.rowwise() * factors[axis].col(k).transpose();
        total.down += part.down.rowwise() * factors[axis].col(k).transpose();
      }
      for (Index j = 0; j < std::min(kPacket, factors[2].cols() - q); ++j) {
        factors[2].col(q + j) = stepped(factors[2].col(q + j), total.up.row(j), total.down.row(j));
      }
    }
  }

  // At index k of axis 0 or 1, and one packet of columns: sums along the other of those two axes,
  // times its factor alone.
  StepSums sums(int axis, Index k, Index q) const {
    const Factor& along = factors[1 - axis];
    const float* power = &powers_(q, axis ? k : k * rows_);
    const Index step = axis ? rows_ * stride_ : stride_;
    Packet<float> fixed[kMostRank], up[kMostRank], down[kMostRank];
    for (Index r = 0; r < kMostRank; ++r) {
      fixed[r] = pmul(load(&columns_(q, r)), splat(factors[axis](r, k)));
      up[r] = down[r] = splat(0.f);
    }
    const float* entries = along.data();
    for (Index n = along.cols(); n > 0; --n, power += step, entries += kMostRank) {
      __builtin_prefetch(power + kPacket);
      Packet<float> variance = splat(floor_);
      for (Index r = 0; r < kMostRank; ++r) variance = pmadd(fixed[r], splat(entries[r]), variance);
      const Packet<float> precision = pdiv(splat(1.f), variance);
      const Packet<float> excess = pmul(load(power), pmul(precision, precision));
      for (Index r = 0; r < kMostRank; ++r) {
        up[r] = pmadd(excess, splat(entries[r]), up[r]);
        down[r] = pmadd(precision, splat(entries[r]), down[r]);
      }
    }
    StepSums result;
#pragma GCC unroll 8
    for (Index r = 0; r < kMostRank; ++r)
      store(&result.up(0, r), up[r]), store(&result.down(0, r), down[r]);
    return result;
  }

  const Index rows_, stride_;
  const float floor_;
  Eigen::ArrayXXf powers_, columns_;  // the squared coefficients and c, padded to whole packets
};

}  // namespace

void Variances::precision(Plane& out, Index s, float floor) const {
  thread_local Plane weighted;
  weighted.assign(factors[2]);
  for (Index r = 0; r < weighted.cols(); ++r) weighted.vec(r) *= factors[0](s, r);
  product(out, weighted.view(), factors[1].t());
  // Whole packets are divided, and the padding cleared after.
  out.flat() = (out.flat().array() + floor).inverse();
  for (Index i = 0; i < out.cols(); ++i) std::fill(&out(out.rows(), i), out.col(i + 1), 0.f);
}

void fit_variances(Stack<const float> coefficients, std::array<float*, 3> factors, Index rank,
                   float floor, const std::vector<int>& axes, const Team& team) {
  const Index lengths[] = {coefficients.size, coefficients.rows, coefficients.cols};
  const auto given = [&](int axis) {
    return Eigen::ArrayXXf::Map(factors[axis], rank, lengths[axis]);
  };
  with_help(team, lengths[0] * lengths[1] * lengths[2], [&] {
    VarianceFit fit(coefficients, floor);
    for (int axis = 0; axis < 3; ++axis) {
      fit.factors[axis].setZero(kMostRank, lengths[axis]);
      fit.factors[axis].topRows(rank) = given(axis);
    }
    for (const int axis : axes) fit.step(axis);
    for (const int axis : axes) given(axis) = fit.factors[axis].topRows(rank);
  });
}

}  // namespace aodl::posterior::two_way
