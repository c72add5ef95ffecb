#include <cmath>
#include <random>
#include <utility>

#include "posterior/gaps.hpp"

namespace aodl::posterior {
namespace {

// Adds random signs times sqrt(precision). Every cell sums thousands, so they serve as normals.
void perturb(Plane& out, const Plane& precision, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  for (Index i = 0; i < out.cols(); ++i) {
    std::uint64_t bits = 0;
    for (Index j = 0; j < out.rows(); ++j, bits >>= 1) {
      if (j % 64 == 0) bits = random();
      out(j, i) += (bits & 1 ? 1.f : -1.f) * std::sqrt(precision(j, i));
    }
  }
}

class GroupSolver {
 public:
  GroupSolver(const Problem& problem, const Sides& sides, const Group& group)
      : group_(group), parts_(group.size), precision_(group.size), planes_(group.size) {
    share(group.size, [&](Index s) {
      problem.variances.precision(precision_[s], group.first + s, problem.floor);
      planes_[s] = precision_[s];
    });
    if (group.across) {
      Plane squared;
      squared.assign(group.across->t());
      squared.flat() = squared.flat().cwiseAbs2();
      mix(planes_, squared.view());
    }
    share(group.size, [&](Index s) {
      const Index at = group.first + s;
      parts_[s].gaps.prepare(sides, problem.gaps, at, planes_[s]);
      planes_[s].assign(problem.coefficients[at]);
      multiply(planes_[s], precision_[s]);
      if (problem.seeds) perturb(planes_[s], precision_[s], problem.seeds[at]);
      planes_[s].flat() *= -1.f;
    });
    if (group.across) mix(planes_, group.across->t());
  }

  void run(const Stop& stop) {
    const double enough = stop.tol * stop.tol * total([](Part& part, Plane& plane) {
                            part.gaps.synthesise(part.residual, plane);
                            part.direction.resize(part.residual.rows(), part.residual.cols());
                            part.shift = part.direction;
                            return part.gaps.spread.flat().sum();
                          });
    double before = INFINITY;
    for (int step = 0; step < stop.max_steps; ++step) {
      const double size = total([](Part& part, Plane&) {
        part.gaps.precondition(part.image, part.residual);
        return part.image.flat().dot(part.residual.flat());
      });
      if (!(size > 0)) break;
      const auto keep = static_cast<float>(size / std::exchange(before, size));
      const double reach = total([&](Part& part, Plane& plane) {
        part.direction.flat() = part.image.flat() + keep * part.direction.flat();
        part.gaps.analyse(plane, part.direction);
        return part.direction.flat().squaredNorm();
      });
      weigh();
      const double curvature = total([](Part& part, Plane& plane) {
        part.gaps.synthesise(part.image, plane);
        return part.image.flat().dot(part.direction.flat());
      });
      if (!(curvature > 0)) break;
      const auto length = static_cast<float>(size / curvature);
      share(group_.size, [&](Index s) {
        parts_[s].shift.flat() += length * parts_[s].direction.flat();
        parts_[s].residual.flat() -= length * parts_[s].image.flat();
      });
      // The residual would not do: it is least in the smooth modes, which hold most of the error.
      if (reach * length * length < enough) break;
    }
  }

  void write(Stack<float> samples, Stack<float> spread) const {
    share(group_.size, [&](Index s) {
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

  // Sums in the order of the samples, whichever thread did the work.
  template <class Term>
  double total(const Term& term) {
    share(group_.size, [&](Index s) { parts_[s].term = term(parts_[s], planes_[s]); });
    double sum = 0;
    for (const Part& part : parts_) sum += part.term;
    return sum;
  }

  // Multiplies two-way coefficients by their precision.
  void weigh() {
    if (!group_.across) return multiply(planes_[0], precision_[0]);
    along_samples(planes_, [&](Plane& chunk, Plane& spare, Index offset) {
      product(spare, chunk.view(), *group_.across);
      for (Index s = 0; s < group_.size; ++s) {
        spare.vec(s).array() *= precision_[s].flat().segment(offset, spare.rows()).array();
      }
      product(chunk, spare.view(), group_.across->t());
    });
  }

  const Group& group_;
  std::vector<Part> parts_;
  std::vector<Plane> precision_, planes_;
};

}  // namespace

void solve(const Problem& problem, const Stop& stop, Stack<float> samples, Stack<float> spread,
           const Team& team) {
  const Sides sides(problem.bases);
  const std::vector<Group> groups = problem.bases.groups(samples.size);
  parallel_for(team, static_cast<Index>(groups.size()), [&](Index g) {
    const Group& group = groups[g];
    const bool* const end = problem.gaps.row(group.first + group.size, 0);
    if (std::find(problem.gaps.row(group.first, 0), end, true) == end) return;
    GroupSolver solver(problem, sides, group);
    solver.run(stop);
    solver.write(samples, spread);
  });
}

}  // namespace aodl::posterior
