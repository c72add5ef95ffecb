// The entry of encode and decode. Threads take samples, each in a workspace of its own. A sample is
// searched in float32 where that cannot show, and is then measured in its own precision.
#include <memory>
#include <mutex>
#include <numeric>
#include <optional>

#include "coding/admm.hpp"
#include "coding/api.hpp"
#include "coding/search.hpp"
#include "learning/sums.hpp"

namespace aodl {
namespace {

constexpr Index kKeptCells = 1 << 18;    // workspaces of larger samples are freed after a call
constexpr Index kWaveNumbers = 1 << 18;  // in the terms that wait to be summed, for each thread
constexpr Index kKeptNumbers = 1 << 20;  // more terms than this are freed after use
constexpr Index kPackedByOne = 1 << 14;  // entries that are worth a thread

// The search for a code runs in single precision where that cannot show in the result.
constexpr Index kLeastSingleCells = 128;  // smaller samples gain nothing
constexpr double kLeastSingleTol = 1e-5;
constexpr double kLeastSingleError = 1e-6;  // squared, as a share of the sample's energy

template <class T>
struct Workspace {
  Descent<T> descent;
  Search<T> search;
  Matrix<T> left, right, out;
};

// Workspaces that are too large for a thread to keep. They last for one call.
struct Spares {
  template <class T>
  using Stack = std::vector<std::unique_ptr<Workspace<T>>>;

  std::mutex mutex;
  std::tuple<Stack<float>, Stack<double>> stacks;
};

// Lends a workspace, since faulting in fresh pages would cost about as much as coding a sample. A
// small one is the thread's own, and outlives the call; a signal handler that codes meanwhile finds
// none and makes another.
template <class T>
class Lease {
 public:
  Lease(const Pair<T>& pair, Spares& spares) {
    const auto side = [&](int s) { return std::max(pair[s]->length(), pair[s]->size()); };
    if (side(0) * side(1) <= kKeptCells) {
      space_ = std::move(shelf());
    } else {
      spares_ = &spares;
      const std::lock_guard lock(spares.mutex);
      if (!stack().empty()) space_ = std::move(stack().back()), stack().pop_back();
    }
    if (!space_) space_ = std::make_unique<Workspace<T>>();
  }
  ~Lease() {
    if (spares_) {
      const std::lock_guard lock(spares_->mutex);
      stack().push_back(std::move(space_));
    } else {
      shelf() = std::move(space_);
    }
  }
  Workspace<T>& operator*() { return *space_; }

 private:
  static std::unique_ptr<Workspace<T>>& shelf() {
    thread_local std::unique_ptr<Workspace<T>> space;
    return space;
  }
  Spares::Stack<T>& stack() { return std::get<Spares::Stack<T>>(spares_->stacks); }

  std::unique_ptr<Workspace<T>> space_;
  Spares* spares_ = nullptr;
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
bool suits_single(const Batch<T>& batch, const Settings& settings) {
  const Pair<T> pair = bare(batch.sides);
  const bool too_fine =
      settings.goal == Goal::kMaxError && settings.value * settings.value < 4 * kLeastSingleError;
  return std::is_same_v<T, double> && pair[0]->length() * pair[1]->length() >= kLeastSingleCells &&
         settings.tol >= kLeastSingleTol && !too_fine;
}

// Improves a code by a search in single precision, which is about twice as fast. Returns whether
// that converged, or nothing if the fit is too close for it and the search must go on in double.
std::optional<bool> search_in_single(const Sample<double>& sample, Code<double>& code,
                                     const Pair<float>& pair, Settings settings, Spares& spares) {
  Lease<float> lease(pair, spares);
  Descent<float>& descent = (*lease).descent;
  descent.sample.load(sample, pair);
  descent.code.reset(pair, settings.rank);
  descent.code.convert(code);
  descent.begin();
  settings.enough = kLeastSingleError;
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
                              int side, Spares& spares) {
  Sample<T>& sample = space.descent.sample;
  Code<T>& code = space.descent.code;
  const auto measured = [&](bool converged) {
    return std::pair(sample.measure(code, side), converged);
  };
  if (settings.max_sweeps == 0) return measured(true);
  if (batch.admm[0]) return measured(admm(sample, code, batch.admm, settings));
  if constexpr (std::is_same_v<T, double>) {
    const auto converged =
        suits_single(batch, settings)
            ? search_in_single(sample, code, whole<float>(batch.sides), settings, spares)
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
void encode_one(const Batch<T>& batch, Index s, const Settings& settings,
                const Outcomes<T>& outcomes, Run<T>& run, std::array<Terms<T>*, 2> terms,
                Spares& spares) {
  const Pair<T> pair = bare(batch.sides);
  Lease<T> lease(pair, spares);
  Sample<T>& sample = (*lease).descent.sample;
  Code<T>& code = (*lease).descent.code;
  for (Terms<T>* each : terms) {
    if (each) each->clear();
  }
  if (!sample.load(batch.cells + s * pair[0]->length() * pair[1]->length(), pair)) {
    outcomes.offsets[s + 1] = 0;
    outcomes.rmse[s] = std::numeric_limits<T>::quiet_NaN();
    outcomes.converged[s] = true;
    outcomes.objective[s] = 0;
    return;
  }
  const double root = sample.root();
  const std::array<double, 2> unit{root * settings.tilt, root / settings.tilt};
  code.reset(pair, settings.rank);
  code.read(batch.warm[s], {1 / unit[0], 1 / unit[1]});
  const auto [error, converged] = solve(*lease, batch, settings, terms[0] ? 0 : 1, spares);

  const double scale = root * root, mean = error / static_cast<double>(sample.observed());
  outcomes.offsets[s + 1] = code.write(run, unit);
  outcomes.rmse[s] = static_cast<T>(std::sqrt(mean) * scale);
  outcomes.converged[s] = converged;
  outcomes.objective[s] = error * (scale * scale);
  if (settings.goal == Goal::kAlpha) {
    outcomes.objective[s] += settings.value * root * (code.l1(0) + code.l1(1));
  }
  if (terms[0]) terms[0]->take(sample, code, 0);
  if (terms[0] && terms[1] && sample.has_gaps()) sample.measure(code, 1);
  if (terms[1]) terms[1]->take(sample, code, 1);
}

}  // namespace

template <class T>
Prepared<Atoms<T>> prepare(View<T> atoms) {
  return {std::make_shared<Atoms<T>>(atoms), atoms.rows, atoms.cols};
}

template <class T>
std::vector<Run<T>> encode(const Batch<T>& batch, const Settings& settings, const Sums* sums,
                           const Outcomes<T>& outcomes, const Team& team) {
  const Team crew = staff(team, bare(batch.sides), batch.size);
  if (settings.max_sweeps > 0 && !batch.admm[0]) {
    (suits_single(batch, settings) ? make_whole<float, T> : make_whole<T, T>)(batch.sides, team);
  }
  Spares spares;
  std::vector<Run<T>> runs;
  // Codes n samples from `first` on. A task takes a few, so that few blocks of memory are needed.
  const auto encode_some = [&](Index first, Index n, Terms<T>* terms) {
    const Index each = std::clamp<Index>(n / (64 * Index{crew.threads}), 1, 32);
    const Index done = static_cast<Index>(runs.size()), tasks = (n + each - 1) / each;
    runs.resize(done + tasks);
    parallel_for(crew, tasks, [&](Index task) {
      Run<T> run;  // neighbours in `runs` share a cache line
      run.first = first + task * each;
      for (Index i = task * each; i < std::min(n, (task + 1) * each); ++i) {
        std::array<Terms<T>*, 2> wanted{};
        if (terms) wanted[sums->side] = terms + i;
        encode_one(batch, first + i, settings, outcomes, run, wanted, spares);
      }
      runs[done + task] = std::move(run);
    });
  };
  if (sums) {
    const Index numbers = (sums->length + sums->atoms) * settings.rank;
    const Index wave = std::max<Index>(kWaveNumbers / numbers, 8) * crew.threads;
    thread_local std::vector<Terms<T>> kept;  // like a workspace, and for the same reason
    std::vector<Terms<T>> terms = std::move(kept);
    terms.resize(std::min(wave, batch.size));
    for (Index first = 0; first < batch.size; first += wave) {
      const Index n = std::min(wave, batch.size - first);
      encode_some(first, n, terms.data());
      add_terms(*sums, terms.data(), n, crew);
    }
    if (std::min(wave, batch.size) * numbers <= kKeptNumbers) kept = std::move(terms);
  } else {
    encode_some(0, batch.size, nullptr);
  }
  outcomes.offsets[0] = 0;
  std::partial_sum(outcomes.offsets, outcomes.offsets + batch.size + 1, outcomes.offsets);
  return runs;
}

template <class T>
void code_afresh(const SamplePointer& cells, const std::int64_t* index, Index n,
                 const Sides<T>& sides, const Settings& settings, Coded<T>* out) {
  const Index area = sides[0]->bare().length() * sides[1]->bare().length();
  const bool is_single = suits_single(Batch<T>{nullptr, 0, sides, {}}, settings);
  share(2, [&](Index side) {
    is_single ? void(sides[side]->template whole<float>()) : void(sides[side]->template whole<T>());
  });
  Spares spares;
  share(n, [&](Index s) {
    std::vector<T> rounded;
    const auto read = [&](const auto* stack) -> const T* {
      const auto* const sample = stack + index[s] * area;
      if constexpr (std::is_same_v<decltype(stack), const T*>) return sample;
      rounded.assign(sample, sample + area);
      return rounded.data();
    };
    std::int64_t offsets[2];
    T rmse;
    bool converged;
    Run<T> run;
    encode_one<T>({std::visit(read, cells), 1, sides, {}}, 0, settings,
                  {offsets, &rmse, &converged, &out[s].objective}, run,
                  {&out[s].terms[0], &out[s].terms[1]}, spares);
    out[s].rmse = rmse;
    out[s].nnz = static_cast<double>(offsets[1]);
  });
}

template <class T>
void pack(std::vector<Run<T>> runs, const std::int64_t* offsets, std::int32_t* index, T* values,
          const Team& team) {
  if (runs.empty()) return;
  const Team crew = team.at_most(offsets[runs.back().first] / kPackedByOne);
  parallel_for(crew, static_cast<Index>(runs.size()), [&](Index i) {
    const Run<T> run = std::move(runs[i]);
    std::copy(run.index.begin(), run.index.end(), index + offsets[run.first]);
    std::copy(run.values.begin(), run.values.end(), values + offsets[run.first]);
  });
}

template <class T>
void decode(const Sides<T>& sides, CodeTable<T> codes, Index size, int rank, T* out,
            const Team& team) {
  const Pair<T> pair = bare(sides);
  const Index rows = pair[0]->length(), cols = pair[1]->length(), atoms = pair[1]->size();
  Spares spares;
  parallel_for(staff(team, pair, size), size, [&](Index s) {
    Lease<T> lease(pair, spares);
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

#define AODL_INSTANTIATE(T)                                                                     \
  template Prepared<Atoms<T>> prepare(View<T>);                                                 \
  template std::vector<Run<T>> encode(const Batch<T>&, const Settings&, const Sums*,            \
                                      const Outcomes<T>&, const Team&);                         \
  template void code_afresh(const SamplePointer&, const std::int64_t*, Index, const Sides<T>&,  \
                            const Settings&, Coded<T>*);                                        \
  template void pack(std::vector<Run<T>>, const std::int64_t*, std::int32_t*, T*, const Team&); \
  template void decode(const Sides<T>&, CodeTable<T>, Index, int, T*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
