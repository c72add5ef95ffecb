#include <memory>
#include <optional>

#include "coding/admm.hpp"
#include "coding/api.hpp"
#include "coding/search.hpp"
#include "learning/sums.hpp"

namespace aodl {
namespace {

constexpr Index kKeptCells = 1 << 18;    // workspaces of larger samples are freed after use
constexpr Index kWaveNumbers = 1 << 18;  // in the terms that wait to be summed, for each thread
constexpr Index kKeptNumbers = 1 << 20;  // more terms than this are freed after use

// The search for a code runs in single precision where that cannot show in the result.
constexpr Index kLeastDraftCells = 512;  // smaller samples gain nothing
constexpr double kLeastDraftTol = 1e-5;
constexpr double kLeastDraftError = 1e-6;  // squared, as a share of the sample's energy

template <class T>
struct Workspace {
  Descent<T> descent;
  Search<T> search;
  Matrix<T> left, right, out;
};

// Lends a thread's workspace. It outlives the call, since faulting in fresh pages would cost about
// as much as coding a sample. A signal handler that codes meanwhile finds none and makes its own.
template <class T>
class Lease {
 public:
  explicit Lease(const Pair<T>& pair) : space_(std::move(shelf())) {
    if (!space_) space_ = std::make_unique<Workspace<T>>();
    const auto side = [&](int s) { return std::max(pair[s]->length(), pair[s]->size()); };
    keep_ = side(0) * side(1) <= kKeptCells;
  }
  ~Lease() {
    if (keep_) shelf() = std::move(space_);
  }
  Workspace<T>& operator*() { return *space_; }

 private:
  static std::unique_ptr<Workspace<T>>& shelf() {
    thread_local std::unique_ptr<Workspace<T>> space;
    return space;
  }
  std::unique_ptr<Workspace<T>> space_;
  bool keep_;
};

// As many threads as the samples, and the large products inside them, can keep busy.
template <class T>
Team staff(const Team& team, const Pair<T>& pair, Index size) {
  return team.at_most(size * (1 + pair[0]->length() * pair[1]->length() / 4096));
}

template <class T>
Pair<T> bare(const Sides<T>& sides) {
  return {&sides[0]->bare(), &sides[1]->bare()};
}

template <class U, class T>
Pair<U> whole(const Sides<T>& sides) {
  return {&sides[0]->template whole<U>(), &sides[1]->template whole<U>()};
}

// Makes the Gram matrices before the samples' loop, so that all threads share that work.
template <class U, class T>
void make_whole(const Sides<T>& sides, const Team& team) {
  for (const Atoms<T>* atoms : sides) {
    if (atoms->template has_whole<U>()) continue;
    const auto make = [&](Index) { atoms->template whole<U>(); };
    parallel_for(team.at_most(1 + atoms->bare().size() / 96), 1, make);
  }
}

template <class T>
bool is_drafted(const Batch<T>& batch, const Settings& settings) {
  const Pair<T> pair = bare(batch.sides);
  const bool too_fine =
      settings.goal == Goal::kMaxError && settings.value * settings.value < 4 * kLeastDraftError;
  return std::is_same_v<T, double> && pair[0]->length() * pair[1]->length() >= kLeastDraftCells &&
         settings.tol >= kLeastDraftTol && !too_fine;
}

// Improves a code by a search in single precision, which is about twice as fast. Returns whether
// that converged, or nothing if the fit is too close for it and the search must go on in double.
std::optional<bool> draft(const Sample<double>& sample, Code<double>& code, const Pair<float>& pair,
                          Settings settings) {
  Lease<float> lease(pair);
  Descent<float>& descent = (*lease).descent;
  descent.sample.load(sample, pair);
  descent.code.reset(pair, settings.rank);
  descent.code.convert(code);
  descent.begin();
  settings.enough = kLeastDraftError;
  const auto too_close = [&] { return descent.error() < settings.enough * sample.energy(); };
  if (too_close()) return {};
  const bool converged = (*lease).search.run(descent, settings);
  code.convert(descent.code);
  if (too_close()) return {};
  return converged;
}

// Improves the workspace's code, and measures it for `side`. Returns the error and the convergence.
template <class T>
std::pair<double, bool> solve(Workspace<T>& space, const Batch<T>& batch, const Settings& settings,
                              int side) {
  Sample<T>& sample = space.descent.sample;
  Code<T>& code = space.descent.code;
  const auto measured = [&](bool converged) {
    return std::pair(sample.measure(code, side), converged);
  };
  if (settings.max_sweeps == 0) return measured(true);
  if (batch.admm[0]) return measured(admm(sample, code, batch.admm, settings));
  if constexpr (std::is_same_v<T, double>) {
    const auto converged = is_drafted(batch, settings)
                               ? draft(sample, code, whole<float>(batch.sides), settings)
                               : std::nullopt;
    if (converged) {
      const auto outcome = measured(*converged);
      const bool promised = settings.goal == Goal::kMaxError && *converged;
      const double limit = settings.value * settings.value * sample.energy();
      if (!promised || outcome.first <= limit) return outcome;
    }
  }
  const Pair<T> pair = whole<T>(batch.sides);
  sample.use(pair);
  code.use(pair);
  space.descent.begin();
  return measured(space.search.run(space.descent, settings));
}

template <class T>
void encode_one(const Batch<T>& batch, Index s, const Settings& settings, Result<T>& result,
                Terms<T>* terms, int side) {
  const Pair<T> pair = bare(batch.sides);
  Lease<T> lease(pair);
  Sample<T>& sample = (*lease).descent.sample;
  Code<T>& code = (*lease).descent.code;
  if (terms) terms->clear();
  if (!sample.load(batch.cells + s * pair[0]->length() * pair[1]->length(), pair)) {
    result.rmse = std::numeric_limits<double>::quiet_NaN();
    return;
  }
  const double root = sample.root();
  const std::array<double, 2> unit{root * settings.tilt, root / settings.tilt};
  code.reset(pair, settings.rank);
  code.read(batch.warm[s], {1 / unit[0], 1 / unit[1]});
  const auto [error, converged] = solve(*lease, batch, settings, terms ? side : 1);

  result.converged = converged;
  result.error = error * std::pow(root, 4);
  result.rmse = std::sqrt(error / static_cast<double>(sample.observed())) * root * root;
  if (settings.goal == Goal::kAlpha) {
    result.penalty = settings.value * root * (code.l1(0) + code.l1(1));
  }
  code.write(result, unit);
  if (terms) terms->take(sample, code, side);
}

}  // namespace

template <class T>
Prepared<Atoms<T>> prepare(View<T> atoms) {
  return {std::make_shared<Atoms<T>>(atoms), atoms.rows, atoms.cols};
}

template <class T>
std::vector<Result<T>> encode(const Batch<T>& batch, const Settings& settings, const Sums* sums,
                              const Team& team) {
  std::vector<Result<T>> results(batch.size);
  const Team crew = staff(team, bare(batch.sides), batch.size);
  if (settings.max_sweeps > 0 && !batch.admm[0]) {
    (is_drafted(batch, settings) ? make_whole<float, T> : make_whole<T, T>)(batch.sides, team);
  }
  if (!sums) {
    parallel_for(crew, batch.size,
                 [&](Index s) { encode_one<T>(batch, s, settings, results[s], nullptr, 0); });
    return results;
  }
  const Index numbers = (sums->length + sums->atoms) * settings.rank;
  const Index wave = std::max<Index>(kWaveNumbers / numbers, 8) * crew.threads;
  thread_local std::vector<Terms<T>> kept;  // like a workspace, and for the same reason
  std::vector<Terms<T>> terms = std::move(kept);
  terms.resize(std::min(wave, batch.size));
  for (Index first = 0; first < batch.size; first += wave) {
    const Index n = std::min(wave, batch.size - first);
    parallel_for(crew, n, [&](Index i) {
      encode_one(batch, first + i, settings, results[first + i], &terms[i], sums->side);
    });
    add_terms(*sums, terms.data(), n, crew);
  }
  if (std::min(wave, batch.size) * numbers <= kKeptNumbers) kept = std::move(terms);
  return results;
}

template <class T>
void decode(const Sides<T>& sides, CodeTable<T> codes, Index size, int rank, T* out,
            const Team& team) {
  const Pair<T> pair = bare(sides);
  const Index rows = pair[0]->length(), cols = pair[1]->length(), atoms = pair[1]->size();
  parallel_for(staff(team, pair, size), size, [&](Index s) {
    Lease<T> lease(pair);
    Workspace<T>& space = *lease;
    const Entries<T> entries = codes[s];
    if (rank) {
      Code<T>& code = space.descent.code;
      code.reset(pair, rank);
      code.read(entries, {1, 1});
      code.expand(0, space.left);
      code.expand(1, space.right);
    } else {
      space.left.resize(rows, atoms);
      space.left.flat().setZero();
      for (Index e = 0; e < entries.size; ++e) {
        const Index at = entries.index[e];
        space.left.vec(at % atoms) += entries.values[e] * pair[0]->atoms.vec(at / atoms);
      }
    }
    product(space.out, (rank ? space.right : pair[1]->atoms).view(), space.left.view().t());
    for (Index i = 0; i < rows; ++i)
      std::copy_n(space.out.col(i), cols, out + (s * rows + i) * cols);
  });
}

#define AODL_INSTANTIATE(T)                                                             \
  template Prepared<Atoms<T>> prepare(View<T>);                                         \
  template std::vector<Result<T>> encode(const Batch<T>&, const Settings&, const Sums*, \
                                         const Team&);                                  \
  template void decode(const Sides<T>&, CodeTable<T>, Index, int, T*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)

}  // namespace aodl
