// The posterior of the two-way model's gaps, by conjugate gradients with a block Jacobi
// preconditioner. The precision is applied in the bases, where it is diagonal.
#include <cmath>
#include <random>

#include "posterior/conjugate_gradients.hpp"
#include "posterior/two_way/gaps.hpp"

namespace aodl::posterior::two_way {
namespace {

// The signs that four bits stand for.
constexpr auto kSigns = [] {
  std::array<std::array<float, 4>, 16> signs{};
  for (int k = 0; k < 64; ++k) signs[k / 4][k % 4] = k / 4 >> k % 4 & 1 ? 1.f : -1.f;
  return signs;
}();

// Adds random signs times sqrt(precision). Every cell sums thousands, so they serve as normals.
void perturb(Plane& out, const Plane& precision, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  for (Index i = 0; i < out.cols(); ++i) {
    for (Index first = 0; first < out.rows(); first += 64) {
      std::uint64_t bits = random();
      float signs[64];
      const Index n = std::min<Index>(64, out.stride() - first);
      for (Index j = 0; j < n; j += 4, bits >>= 4)
        std::copy_n(kSigns[bits & 15].data(), 4, signs + j);
      const auto root = precision.vec(i).segment(first, n).array().sqrt();
      out.vec(i).segment(first, n).array() += Eigen::ArrayXf::Map(signs, n) * root;
    }
  }
}

class GroupSolver {
 public:
  GroupSolver(const GapPosterior& problem, const Sides& sides, const Group& group)
      : group_(group),
        cells_(problem.gaps.rows * problem.gaps.cols),
        parts_(group.size),
        precision_(group.size),
        planes_(group.size) {
    for_samples([&](Index s) {
      problem.variances.precision(precision_[s], group.first + s, problem.floor);
      planes_[s] = precision_[s];
    });
    if (group.across) {
      Plane squared;
      squared.assign(group.across->t());
      squared.flat() = squared.flat().cwiseAbs2();
      mix(planes_, squared.view());
    }
    for_samples([&](Index s) {
      const Index at = group.first + s;
      parts_[s].gaps.prepare(sides, problem.gaps, at, planes_[s]);
      planes_[s].assign(problem.coefficients[at]);
      scale(planes_[s], precision_[s]);
      if (problem.seeds) perturb(planes_[s], precision_[s], problem.seeds[at]);
      planes_[s].flat() *= -1.f;
    });
    if (group.across) mix(planes_, group.across->t());
  }

  // Finds the residual, and returns the sum of the gaps' variances given all other cells.
  double start() {
    return total([](Part& part, Plane& plane) {
      part.gaps.synthesise(part.residual, plane);
      part.direction.resize(part.residual.rows(), part.residual.cols());
      part.shift = part.direction;
      return part.gaps.spread.flat().sum();
    });
  }

  double precondition() {
    return total([](Part& part, Plane&) {
      part.gaps.precondition(part.image, part.residual);
      return part.image.flat().dot(part.residual.flat());
    });
  }

  double turn(float keep) {
    return total([&](Part& part, Plane& plane) {
      part.direction.flat() = part.image.flat() + keep * part.direction.flat();
      part.gaps.analyse(plane, part.direction);
      return part.direction.flat().squaredNorm();
    });
  }

  double multiply() {
    weigh();
    return total([](Part& part, Plane& plane) {
      part.gaps.synthesise(part.image, plane);
      return part.image.flat().dot(part.direction.flat());
    });
  }

  void move(float length) {
    for_samples([&](Index s) {
      parts_[s].shift.flat() += length * parts_[s].direction.flat();
      parts_[s].residual.flat() -= length * parts_[s].image.flat();
    });
  }

  void write(Stack<float> samples, Stack<float> spread) const {
    for_samples([&](Index s) {
      const Part& part = parts_[s];
      for (Index k = 0; k < part.shift.cols(); ++k) {
        const Index at = group_.first + s, i = part.gaps.rows[k];
        float* const row = samples.row(at, i);
        for (Index j = 0; j < samples.cols; ++j) row[j] += part.shift(j, k);
        if (spread.data) std::copy_n(part.gaps.spread.col(k), spread.cols, spread.row(at, i));
      }
    });
  }

 private:
  struct Part {
    Gaps gaps;
    Plane shift, residual, direction, image;
    double term = 0;
  };

  template <class Work>
  void for_samples(const Work& work) const {
    for_each(group_.size, cells_, work);
  }

  // Sums in the order of the samples, whichever thread did the work.
  template <class Term>
  double total(const Term& term) {
    for_samples([&](Index s) { parts_[s].term = term(parts_[s], planes_[s]); });
    double sum = 0;
    for (const Part& part : parts_) sum += part.term;
    return sum;
  }

  // Multiplies two-way coefficients by their precision.
  void weigh() {
    if (!group_.across) return scale(planes_[0], precision_[0]);
    along_samples(planes_, [&](Plane& chunk, Plane& spare, Index offset) {
      product(spare, chunk.view(), *group_.across);
      for (Index s = 0; s < group_.size; ++s) {
        spare.vec(s).array() *= precision_[s].flat().segment(offset, spare.rows()).array();
      }
      product(chunk, spare.view(), group_.across->t());
    });
  }

  const Group& group_;
  const Index cells_;  // of a sample
  std::vector<Part> parts_;
  std::vector<Plane> precision_, planes_;
};

}  // namespace

void solve(const GapPosterior& problem, const Stop& stop, Stack<float> samples, Stack<float> spread,
           const Team& team) {
  const Sides sides(problem.bases);
  const std::vector<Group> groups = problem.bases.groups(samples.size);
  parallel_for(team, static_cast<Index>(groups.size()), [&](Index g) {
    const Group& group = groups[g];
    const bool* const end = problem.gaps.row(group.first + group.size, 0);
    if (std::find(problem.gaps.row(group.first, 0), end, true) == end) return;
    GroupSolver solver(problem, sides, group);
    conjugate_gradients(solver, stop.max_steps, stop.tol * stop.tol * solver.start(), 1);
    solver.write(samples, spread);
  });
}

}  // namespace aodl::posterior::two_way
