#include "learning/online.hpp"

#include <optional>

#include "learning/atoms.hpp"
#include "learning/sums.hpp"

namespace aodl {
namespace {

constexpr double kLeastRmse = 0.1;  // of the batch's mean: a closer fit gets no more weight

// Iteratively reweighted least squares for the mean RMSE. The weighted squared error equals the
// plain one, so the ridge keeps its strength.
template <class T>
void reweight(Coded<T>* batch, Index n) {
  double mean = 0, plain = 0, weighted = 0;
  const auto rmse = [&](Index s) { return std::isnan(batch[s].rmse) ? 0 : batch[s].rmse; };
  for (Index s = 0; s < n; ++s) mean += rmse(s) / static_cast<double>(n);
  if (!(mean > 0)) return;
  const auto weight = [&](Index s) { return 1 / std::max(rmse(s) / mean, kLeastRmse); };
  for (Index s = 0; s < n; ++s) {
    const double square = std::pow(rmse(s) / mean, 2);
    plain += square;
    weighted += weight(s) * square;
  }
  for (Index s = 0; s < n; ++s) {
    for (Terms<T>& terms : batch[s].terms) terms.unit *= weight(s) * plain / weighted;
  }
}

// One dictionary, with the sums of the present batch.
template <class T>
class Learner {
 public:
  Learner(const OnlineSide<T>& state, int side)
      : state_(state),
        anchor_(view(state.anchor)),
        ahead_(std::in_place, view(state.ahead)),
        cross_(state.size * state.length),
        gram_(state.size * state.size),
        weights_(state.size),
        proximal_(state.size),
        sums_{side, state.length, state.size, cross_.data(), gram_.data()} {
    atoms_.assign(view(state.atoms));
  }

  const Atoms<T>* ahead() const { return &*ahead_; }
  const Sums& sums() const { return sums_; }

  // Takes a step on the sums of n samples, and clears them.
  void advance(const OnlineRule& rule, double step, double n, double error, bool nonnegative) {
    const double repulsion = rule.incoherence * error / static_cast<double>(state_.size);
    // An atom that this batch hardly uses would swing, so its usual energy damps it.
    for (Index p = 0; p < state_.size; ++p) {
      state_.energy[p] += gram_[p * state_.size + p];
      weights_[p] = n * state_.weights[p];
      proximal_[p] = n * state_.energy[p] / rule.seen + weights_[p] + repulsion;
    }
    // The gradient of the penalty on cosines has the form of the error's.
    for (Index p = 0; repulsion > 0 && p < state_.size; ++p) {
      const T* const cosines = ahead_->template whole<T>().gram.col(p);
      for (Index q = 0; q < state_.size; ++q) {
        if (q != p) gram_[p * state_.size + q] += repulsion * cosines[q] * cosines[q] * cosines[q];
      }
    }
    const Matrix<T>& from = ahead_->bare().atoms;
    next_ = from;
    descend(next_, sums_, Ridge<T>{&anchor_, weights_.data(), proximal_.data()}, 1, nonnegative);
    for (Index p = 0; p < state_.size; ++p) {
      auto next = next_.vec(p), atom = atoms_.vec(p);
      next = from.vec(p) + T(step) * (next - from.vec(p));
      project(next, from.vec(p), nonnegative);
      atom = next + T(rule.momentum) * (next - atom);
      project(atom, next, nonnegative);
    }
    std::swap(atoms_, next_);
    ahead_.emplace(next_.view());
    std::fill(cross_.begin(), cross_.end(), 0);
    std::fill(gram_.begin(), gram_.end(), 0);
  }

  void write() const {
    write_rows(atoms_, state_.atoms);
    write_rows(ahead_->bare().atoms, state_.ahead);
  }

 private:
  View<T> view(const T* rows) const { return View<T>::row_major(rows, state_.length, state_.size); }

  // Onto the unit atoms, or back to `otherwise` if nothing is left.
  template <class Atom, class Other>
  static void project(Atom& atom, const Other& otherwise, bool nonnegative) {
    if (nonnegative) atom = atom.cwiseMax(T(0));
    const T norm = atom.norm();
    if (norm > T(1e-3)) {
      atom /= norm;
    } else {
      atom = otherwise;
    }
  }

  const OnlineSide<T>& state_;
  const Atoms<T> anchor_;
  std::optional<Atoms<T>> ahead_;
  Matrix<T> atoms_, next_;
  std::vector<double> cross_, gram_, weights_, proximal_;
  const Sums sums_;
};

}  // namespace

template <class T>
void learn_online(const MiniBatches& batches, const std::array<OnlineSide<T>, 2>& sides,
                  const Settings& settings, const OnlineRule& first, double* report,
                  const Team& team) {
  OnlineRule rule = first;
  const auto area = static_cast<double>(sides[0].length * sides[1].length);
  std::array<std::optional<Learner<T>>, 2> learners;
  std::vector<Coded<T>> coded;
  std::vector<const Terms<T>*> terms[2];
  // One task leads and the other threads help it, so none is put to sleep between batches.
  parallel_for(team, 1, [&](Index) {
    share(2, [&](Index side) { learners[side].emplace(sides[side], static_cast<int>(side)); });
    for (Index b = 0; b < batches.count; ++b) {
      const Index at = batches.edges[b], n = batches.edges[b + 1] - at;
      if (n > static_cast<Index>(coded.size())) coded.resize(n);
      code_afresh<T>(batches.cells, batches.order + at, n,
                     {learners[0]->ahead(), learners[1]->ahead()}, settings, coded.data());
      double error = 0;
      for (Index s = 0; s < n; ++s) {
        if (coded[s].rmse > 0) error += coded[s].rmse * coded[s].rmse * area;
        double* const row = report + 3 * (at + s);
        row[0] = coded[s].rmse, row[1] = coded[s].nnz, row[2] = coded[s].objective;
      }
      if (rule.reweight) reweight(coded.data(), n);
      rule.seen += static_cast<double>(n);
      share(2, [&](Index side) {
        terms[side].resize(n);
        for (Index s = 0; s < n; ++s) terms[side][s] = &coded[s].terms[side];
        const Index parts = std::min<Index>(sides[side].size, team.threads);
        share(parts, [&](Index part) {
          add_terms(learners[side]->sums(), terms[side].data(), n, part, parts);
        });
        learners[side]->advance(rule, batches.steps[b], static_cast<double>(n), error,
                                settings.nonnegative);
      });
    }
    share(2, [&](Index side) { learners[side]->write(); });
  });
}

#define AODL_INSTANTIATE(T)                                                           \
  template void learn_online(const MiniBatches&, const std::array<OnlineSide<T>, 2>&, \
                             const Settings&, const OnlineRule&, double*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
