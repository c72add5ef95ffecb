#include <memory>

#include "coding/admm.hpp"
#include "coding/api.hpp"
#include "coding/search.hpp"
#include "learning/sums.hpp"

namespace aodl {
namespace {

constexpr Index kKeptCells = 1 << 18;    // workspaces of larger samples are freed after use
constexpr Index kWaveNumbers = 1 << 18;  // in the terms that wait to be summed, for each thread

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
void encode_one(const Batch<T>& batch, Index s, const Settings& settings, Result<T>& result,
                Terms<T>* terms, int side) {
  Lease<T> lease(batch.pair);
  Descent<T>& descent = (*lease).descent;
  Sample<T>& sample = descent.sample;
  Code<T>& code = descent.code;
  if (terms) terms->clear();
  if (!sample.load(batch.cells + s * batch.pair[0]->length() * batch.pair[1]->length(),
                   batch.pair)) {
    result.rmse = std::numeric_limits<double>::quiet_NaN();
    return;
  }
  const double root = sample.root();
  const std::array<double, 2> unit{root * settings.tilt, root / settings.tilt};
  code.reset(batch.pair, settings.rank);
  code.read(batch.warm[s], {1 / unit[0], 1 / unit[1]});
  code.refresh();
  if (settings.max_sweeps > 0 && batch.admm[0]) {
    result.converged = admm(sample, code, batch.admm, settings);
  } else if (settings.max_sweeps > 0) {
    descent.begin();
    result.converged = (*lease).search.run(descent, settings);
  }

  const double error = sample.measure(code, terms ? side : 1);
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
Prepared<Dictionary<T>> prepare(View<T> atoms, const Team& team) {
  const auto dictionary = std::make_shared<Dictionary<T>>();
  parallel_for(team.at_most(1 + atoms.cols / 48), 1, [&](Index) { dictionary->assign(atoms); });
  return {dictionary, atoms.rows, atoms.cols};
}

template <class T>
std::vector<Result<T>> encode(const Batch<T>& batch, const Settings& settings, const Sums* sums,
                              const Team& team) {
  std::vector<Result<T>> results(batch.size);
  const Team crew = staff(team, batch.pair, batch.size);
  if (!sums) {
    parallel_for(crew, batch.size,
                 [&](Index s) { encode_one<T>(batch, s, settings, results[s], nullptr, 0); });
    return results;
  }
  const Index numbers = (sums->length + sums->atoms) * settings.rank;
  const Index wave = std::max<Index>(kWaveNumbers / numbers, 8) * crew.threads;
  std::vector<Terms<T>> terms(std::min(wave, batch.size));
  for (Index first = 0; first < batch.size; first += wave) {
    const Index n = std::min(wave, batch.size - first);
    parallel_for(crew, n, [&](Index i) {
      encode_one(batch, first + i, settings, results[first + i], &terms[i], sums->side);
    });
    add_terms(*sums, terms.data(), n, crew);
  }
  return results;
}

template <class T>
void decode(const Pair<T>& pair, CodeTable<T> codes, Index size, int rank, T* out,
            const Team& team) {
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
  template Prepared<Dictionary<T>> prepare(View<T>, const Team&);                       \
  template std::vector<Result<T>> encode(const Batch<T>&, const Settings&, const Sums*, \
                                         const Team&);                                  \
  template void decode(const Pair<T>&, CodeTable<T>, Index, int, T*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)

}  // namespace aodl
