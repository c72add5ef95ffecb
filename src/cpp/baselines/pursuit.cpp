#include "baselines/pursuit.hpp"

#include <array>
#include <cmath>
#include <vector>

#include "base/parallel.hpp"
#include "base/product.hpp"

namespace aodl::baselines {
namespace {

constexpr double kDependent = 1e-9;  // a pair with less than this outside the others' span

using Pair = std::array<Index, 2>;

// The chosen pairs, grouped by the atom that they use on one side. L Z R' is then a product
// whose inner size is the number of groups, far below the number of pairs.
struct Groups {
  explicit Groups(Index n_atoms) : slot(n_atoms, -1) {}
  void add(Index atom) {
    if (slot[atom] < 0) slot[atom] = size++;
  }
  std::vector<Index> slot;
  Index size = 0;
};

class Pursuit {
 public:
  Pursuit(Problem& problem, Index most)
      : problem_(problem),
        groups_{Groups(problem.left.atoms.cols()), Groups(problem.right.atoms.cols())},
        factor_(most, most),
        forward_(most) {
    problem.analyse(start_, problem.x);
    correlation_ = start_;
  }

  // Returns false if no pair would help.
  bool grow() {
    Pair best{};
    double peak = 0;
    for (Index j = 0; j < correlation_.cols(); ++j) {
      const double top = correlation_.vec(j).cwiseAbs().maxCoeff();
      if (top > peak) peak = top, best[1] = j;
    }
    if (peak <= std::max(problem_.precision, 1e-12)) return false;
    correlation_.vec(best[1]).cwiseAbs().maxCoeff(&best[0]);
    if (!extend_factor(best)) return false;
    const Index n = size();
    weights_ = factor_.topLeftCorner(n, n).triangularView<Eigen::Upper>().solve(forward_.head(n));
    update_correlation();
    return true;
  }

  Index size() const { return static_cast<Index>(pairs_.size()); }

  void write(Dense& z) const {
    for (Index e = 0; e < size(); ++e) z(pairs_[e][0], pairs_[e][1]) = weights_[e];
  }

 private:
  // The Gram matrix of the chosen pairs is U'U; this gives U one more column.
  bool extend_factor(Pair pair) {
    const Index n = size();
    if (problem_.has_gaps()) {
      product(cells_, problem_.left.atoms.view().columns(pair[0], 1),
              problem_.right.atoms.view().columns(pair[1], 1).t());
      cells_.flat().array() *= problem_.mask.flat().array();
      problem_.analyse(overlaps_, cells_);
    }
    const auto overlap = [&](Pair other) {
      if (problem_.has_gaps()) return overlaps_(other[0], other[1]);
      return problem_.left.gram(other[0], pair[0]) * problem_.right.gram(other[1], pair[1]);
    };
    auto column = factor_.col(n).head(n);
    for (Index e = 0; e < n; ++e) column[e] = overlap(pairs_[e]);
    factor_.topLeftCorner(n, n).transpose().triangularView<Eigen::Lower>().solveInPlace(column);
    const double pivot = overlap(pair) - column.squaredNorm();
    if (pivot <= kDependent) return false;
    factor_(n, n) = std::sqrt(pivot);
    forward_[n] = (start_(pair[0], pair[1]) - column.dot(forward_.head(n))) / factor_(n, n);
    pairs_.push_back(pair);
    for (int side : {0, 1}) groups_[side].add(pair[side]);
    return true;
  }

  // out -= a Z b'.
  void subtract_fit(Dense& out, const Dense& a, const Dense& b) {
    const int by = groups_[1].size < groups_[0].size;
    const std::array<const Dense*, 2> from{&a, &b};
    for (int side : {0, 1}) parts_[side].resize(from[side]->rows(), groups_[by].size);
    parts_[1 - by].flat().setZero();
    for (Index e = 0, filled = 0; e < size(); ++e) {
      const Index slot = groups_[by].slot[pairs_[e][by]];
      if (slot == filled) parts_[by].vec(filled++) = from[by]->vec(pairs_[e][by]);
      parts_[1 - by].vec(slot) += weights_[e] * from[1 - by]->vec(pairs_[e][1 - by]);
    }
    product(out, parts_[0].view(), parts_[1].view().t(), Into::kSubtract);
  }

  void update_correlation() {
    if (problem_.has_gaps()) {
      cells_ = problem_.x;
      subtract_fit(cells_, problem_.left.atoms, problem_.right.atoms);
      cells_.flat().array() *= problem_.mask.flat().array();
      problem_.analyse(correlation_, cells_);
    } else {
      correlation_ = start_;
      subtract_fit(correlation_, problem_.left.gram, problem_.right.gram);
    }
  }

  Problem& problem_;
  std::vector<Pair> pairs_;
  std::array<Groups, 2> groups_;
  Eigen::MatrixXd factor_;
  Eigen::VectorXd forward_, weights_;  // U' forward = the pairs' products with x = U' U weights
  Dense start_, correlation_, cells_, overlaps_;
  std::array<Dense, 2> parts_;
};

}  // namespace

void pursue(Problem& problem, Index max_nnz, Dense& z) {
  const Index most = std::min({max_nnz, problem.observed, z.rows() * z.cols()});
  Pursuit pursuit(problem, most);
  while (pursuit.size() < most && pursuit.grow()) poll();
  pursuit.write(z);
}

}  // namespace aodl::baselines
