// Moving means and linear interpolation, each from running sums over one series.
#include "posterior/series.hpp"

#include <cmath>
#include <numeric>
#include <vector>

namespace aodl::posterior {
namespace {

constexpr int kNear = 3;  // readings on each side, beyond a gap's depth, that tell how rough it is

// The readings of one series, and the running sum of their squared steps, each over its duration.
class Readings {
 public:
  template <class T>
  void read(Stack<const T> samples, Index row, Index first, Index count) {
    length_ = static_cast<int>(count * samples.cols);
    for (auto* part : {&times_, &ranks_}) part->resize(length_ + 1);
    for (auto* part : {&values_, &energy_}) part->resize(length_ + 1);
    int n = 0, time = 0;
    for (Index s = first; s < first + count; ++s) {
      const T* const cells = samples.row(s, row);
      for (Index j = 0; j < samples.cols; ++j, ++time) {
        ranks_[time] = n, times_[n] = time, values_[n] = cells[j];
        n += !std::isnan(cells[j]);
      }
    }
    size_ = n;
    for (int k = 1; k < n; ++k) {
      const double step = values_[k] - values_[k - 1];
      energy_[k] = energy_[k - 1] + step * step / (times_[k] - times_[k - 1]);
    }
  }

  // The deviation is that of a Brownian bridge which is as rough as the series is nearby.
  void interpolate(int time, double typical, double scale, Lines out, Index at) const {
    const int n = size_, k = ranks_[time];
    const bool has_left = k > 0, has_right = k < n;
    const int before = out.before[at] = has_left ? time - times_[k - 1] : time + 1;
    const int after = out.after[at] = (has_right ? times_[k] : length_) - time;
    const double start = out.start[at] = has_left ? values_[k - 1] : NAN;
    const double end = out.end[at] = has_right ? values_[k] : NAN;
    double depth = has_left ? before : has_right ? after : length_;
    out.line[at] = has_left ? start : has_right ? end : typical;
    if (has_left && has_right) {
      const double share = static_cast<double>(before) / (before + after);
      out.line[at] += share * (end - start);
      depth = share * after;
    }
    double rough = scale * scale;
    out.is_flat[at] = false;
    if (n > 1) {
      const int reach = kNear + std::min(before, after), pair = std::clamp(k - 1, 0, n - 2);
      const int low = std::max(k - 1 - reach, 0), high = std::min(k + reach, n - 1);
      rough = (energy_[high] - energy_[low]) / (high - low) + 1e-3 * energy_[n - 1] / (n - 1);
      out.is_flat[at] = values_[pair] == values_[pair + 1];
    }
    out.depth[at] = static_cast<float>(depth);
    out.std[at] = std::sqrt(std::min(rough * depth, 2 * std::max(scale * scale, rough)));
  }

 private:
  int length_ = 0, size_ = 0;
  std::vector<int> times_, ranks_;  // of each reading; and the readings before each time
  std::vector<double> values_, energy_;
};

}  // namespace

void moving_means(View<float> series, const std::int64_t* starts, const std::int64_t* stops,
                  Index count, float* out, const Team& team) {
  with_help(team, series.rows * series.cols, [&] {
    in_runs(series.rows, series.cols, [&](Index first, Index last) {
      std::vector<double> sums(series.cols + 1);
      std::vector<int> seen(series.cols + 1);
      for (Index i = first; i < last; ++i) {
        double sum = 0;
        for (Index t = 0; t < series.cols; ++t) {
          const bool is_read = !std::isnan(series(i, t));
          sums[t + 1] = sum += is_read ? series(i, t) : 0.f;
          seen[t + 1] = seen[t] + is_read;
        }
        for (Index k = 0; k < count; ++k) {
          const Index a = std::clamp<Index>(starts[k], 0, series.cols);
          const Index b = std::clamp<Index>(stops[k], 0, series.cols);
          const int n = seen[b] - seen[a];
          out[i * count + k] = n > 0 ? static_cast<float>((sums[b] - sums[a]) / n) : NAN;
        }
      }
    });
  });
}

template <class T>
void interpolate(Stack<const T> samples, bool joined, CellIndex cells, View<double> typical,
                 const double* scale, Lines out, const Team& team) {
  std::vector<Index> firsts(samples.rows + 2), order(cells.size);  // a counting sort by row
  for (Index at = 0; at < cells.size; ++at) ++firsts[cells.row[at] + 2];
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  for (Index at = 0; at < cells.size; ++at) order[firsts[cells.row[at] + 1]++] = at;
  parallel_for(team.at_most(cells.size >> 12), samples.rows, [&](Index i) {
    Readings readings;
    for (Index k = firsts[i], held = -1; k < firsts[i + 1]; ++k) {
      const Index at = order[k], first = joined ? 0 : cells.sample[at], j = cells.column[at];
      if (first != held) readings.read(samples, i, held = first, joined ? samples.size : 1);
      const auto time = static_cast<int>((cells.sample[at] - first) * samples.cols + j);
      readings.interpolate(time, typical(i, j), scale[i], out, at);
    }
  });
}

template void interpolate(Stack<const float>, bool, CellIndex, View<double>, const double*, Lines,
                          const Team&);
template void interpolate(Stack<const double>, bool, CellIndex, View<double>, const double*, Lines,
                          const Team&);

}  // namespace aodl::posterior
