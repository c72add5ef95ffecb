// Both kernels go through a few places of a sample at a time, so no float64 copy is made.
#include "posterior/scaling.hpp"

#include <cmath>

namespace aodl::posterior {
namespace {

constexpr Index kPlaces = 128;  // of a sample, at a time

// The scores of sample s at up to kPlaces places from `first` on. Returns how many.
template <class T>
Index scores(Stack<const T> samples, const Scaling& scaling, Index s, Index first,
             double* __restrict y) {
  const Index n = std::min(kPlaces, samples.rows * samples.cols - first);
  std::copy_n(samples.row(s, 0) + first, n, y);
  for (Index i = first / samples.cols, start = i * samples.cols - first; start < n;
       ++i, start += samples.cols) {
    if (!scaling.root[i]) continue;
    const Index stop = std::min(start + samples.cols, n);
    for (Index k = std::max<Index>(start, 0); k < stop; ++k) {
      y[k] = std::sqrt((y[k] + std::abs(y[k])) / 2);
    }
  }
  for (Index k = 0; k < n; ++k)
    y[k] = (y[k] - scaling.offset[first + k]) / scaling.scale[first + k];
  return n;
}

}  // namespace

template <class T>
void standardise(Stack<const T> samples, const Scaling& scaling, float* out, const Team& team) {
  const Index places = samples.rows * samples.cols, parts = parts_of(places, kPlaces);
  with_help(team, samples.size * places, [&] {
    for_each(samples.size * parts, kPlaces, [&](Index task) {
      const Index s = task / parts, first = task % parts * kPlaces;
      double y[kPlaces];
      std::copy_n(y, scores(samples, scaling, s, first, y), out + s * places + first);
    });
  });
}

template <class T>
void moments(Stack<const T> samples, const Scaling& scaling, int power, double* sums,
             double* counts, const Team& team) {
  const Index places = samples.rows * samples.cols;
  with_help(team, samples.size * places, [&] {
    for_each(parts_of(places, kPlaces), samples.size * kPlaces, [&](Index part) {
      const Index first = part * kPlaces, n = std::min(kPlaces, places - first);
      double y[kPlaces], sum[kPlaces] = {}, count[kPlaces] = {};
      const auto add = [&](auto term) {
        for (Index s = 0; s < samples.size; ++s) {
          scores(samples, scaling, s, first, y);
          for (Index k = 0; k < n; ++k) count[k] += y[k] == y[k] ? 1.0 : 0.0;
          for (Index k = 0; k < n; ++k) y[k] = y[k] == y[k] ? y[k] : 0.0;
          for (Index k = 0; k < n; ++k) sum[k] += term(y[k]);
        }
      };
      if (power == 0) add([](double x) { return std::abs(x); });
      if (power == 1) add([](double x) { return x; });
      if (power == 2) add([](double x) { return x * x; });
      if (power == 3) add([](double x) { return x * x * x; });
      std::copy_n(sum, n, sums + first);
      std::copy_n(count, n, counts + first);
    });
  });
}

template void standardise(Stack<const float>, const Scaling&, float*, const Team&);
template void standardise(Stack<const double>, const Scaling&, float*, const Team&);
template void moments(Stack<const float>, const Scaling&, int, double*, double*, const Team&);
template void moments(Stack<const double>, const Scaling&, int, double*, double*, const Team&);

}  // namespace aodl::posterior
