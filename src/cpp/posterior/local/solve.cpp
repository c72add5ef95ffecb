#include <cmath>
#include <utility>

#include "posterior/local/band.hpp"
#include "posterior/local/filter.hpp"

namespace aodl::posterior::local {
namespace {

// What all segments share.
struct Filters {
  Taps innovation, innovation_t, mixing, mixing_t;
  std::vector<OwnLags> own;

  Filters(const Process& process, Index step)
      : innovation(process.innovation, step, false),
        innovation_t(process.innovation, step, true),
        mixing(process.mixing, kStrip, false),
        mixing_t(process.mixing, kStrip, true),
        own(process.weights.rows) {
    const Filter &mix = process.mixing, &past = process.innovation;
    std::vector<double> gain(own.size());
    for (Index i = 0; i < mix.sources.rows; ++i) {
      for (Index k = 0; k < mix.sources.cols; ++k) {
        gain[mix.sources(i, k)] += std::pow(mix.coefficients(i, k), 2);
      }
    }
    for (Index i = 0; i < past.sources.rows; ++i) {
      for (Index k = 0; k < past.sources.cols; ++k) {
        if (past.sources(i, k) != i) continue;
        own[i].factors[past.lags[k]] += past.coefficients(i, k) * std::sqrt(gain[i]);
        own[i].order = std::max<Index>(own[i].order, past.lags[k]);
      }
    }
  }
};

class SegmentSolver {
 public:
  SegmentSolver(const Process& process, const Filters& filters, Stack<const bool> gaps, Index s)
      : process_(process),
        filters_(filters),
        s_(s),
        n_rows_(gaps.rows),
        length_(gaps.cols),
        rows_(n_rows_),
        cells_(n_rows_, length_),
        pull_(n_rows_, length_) {
    std::vector<bool> is_reached(Sheet::strips(length_ + kMostLag));
    for (Index i = 0; i < n_rows_; ++i) {
      for (Index t = 0; t < length_; ++t) {
        if (!gaps.row(s, i)[t]) continue;
        rows_[i].times.push_back(static_cast<int>(t));
        is_reached[t / kStrip] = is_reached[(t + kMostLag) / kStrip] = true;
        ++n_gaps_;
      }
    }
    for (Index strip = 0; strip < Sheet::strips(length_); ++strip) {
      if (is_reached[strip]) starts_.push_back(strip * kStrip);
    }
    total([&](Row& row, Index i) {
      row.band.factor(filters.own[i], process.weights.row(s, i), length_, process.lead, row.times);
      for (auto* part : {&row.variance, &row.residual, &row.direction, &row.image}) {
        part->resize(row.times.size());
      }
      row.band.variances(row.variance.data());
      return 0.0;
    });
  }

  void run(Stack<float> segments, Stack<const float> noise, const Stop& stop) {
    for (Index i = 0; i < n_rows_; ++i) std::copy_n(segments.row(s_, i), length_, cells_.row(i));
    multiply(noise);
    total([&](Row& row, Index i) {
      for (std::size_t g = 0; g < row.times.size(); ++g) row.residual[g] = -row.image[g];
      std::fill_n(cells_.row(i), length_, 0.f);
      return 0.0;
    });
    double before = INFINITY;
    int short_steps = 0;
    for (int step = 0; step < stop.max_steps; ++step) {
      poll();
      const double size = total([](Row& row, Index) {
        row.image = row.residual;
        row.band.solve(row.image.data());
        return dot(row.image, row.residual);
      });
      if (!(size > 0)) break;
      const auto keep = static_cast<float>(size / std::exchange(before, size));
      const double reach = total([&](Row& row, Index i) {
        double sum = 0;
        for (std::size_t g = 0; g < row.times.size(); ++g) {
          const float entry = row.image[g] + keep * row.direction[g];
          cells_.row(i)[row.times[g]] = row.direction[g] = entry;
          sum += entry * entry / row.variance[g];
        }
        return sum;
      });
      multiply({});
      const double curvature = total([](Row& row, Index) { return dot(row.image, row.direction); });
      if (!(curvature > 0) || !std::isfinite(size / curvature)) break;
      const auto length = static_cast<float>(size / curvature);
      total([&](Row& row, Index i) {
        for (std::size_t g = 0; g < row.times.size(); ++g) {
          segments.row(s_, i)[row.times[g]] += length * row.direction[g];
          row.residual[g] -= length * row.image[g];
        }
        return 0.0;
      });
      // One short step often comes just before a slow mode is found, such as that of all rows.
      const double enough = stop.tol * stop.tol * static_cast<double>(n_gaps_);
      short_steps = reach * length * length < enough ? short_steps + 1 : 0;
      if (short_steps == 3 || reach * length * length < 1e-4 * enough) break;
    }
  }

  void write(Stack<float> variance) const {
    for (Index i = 0; i < n_rows_; ++i) {
      const Row& row = rows_[i];
      for (std::size_t g = 0; g < row.times.size(); ++g) {
        variance.row(s_, i)[row.times[g]] = row.variance[g];
      }
    }
  }

 private:
  struct Row {
    std::vector<int> times;  // of its gaps; the vectors below have an entry for each
    std::vector<float> variance, residual, direction, image;
    Band band;
    double term = 0;
  };

  static double dot(const std::vector<float>& a, const std::vector<float>& b) {
    double sum = 0;
    for (std::size_t g = 0; g < a.size(); ++g) sum += static_cast<double>(a[g]) * b[g];
    return sum;
  }

  // Sums in the order of the rows, whichever thread did the work.
  template <class Term>
  double total(const Term& term) {
    in_runs(n_rows_, length_, [&](Index first, Index last) {
      for (Index i = first; i < last; ++i) rows_[i].term = term(rows_[i], i);
    });
    double sum = 0;
    for (const Row& row : rows_) sum += row.term;
    return sum;
  }

  // Each row's image becomes the gradient, at its gaps, of the energy of `cells_`.
  void multiply(Stack<const float> noise) {
    in_runs(static_cast<Index>(starts_.size()), n_rows_ * kStrip, [&](Index first, Index last) {
      std::vector<float> scaled(n_rows_ * kStrip), white(n_rows_ * kStrip);
      for (Index k = first; k < last; ++k) pull(starts_[k], noise, scaled.data(), white.data());
    });
    in_runs(static_cast<Index>(starts_.size()), n_rows_ * kStrip,
            [&](Index first, Index last) { gather(first, last); });
  }

  // One strip of the gradient with respect to the innovations.
  void pull(Index start, Stack<const float> noise, float* scaled, float* white) {
    const Index n = std::min(kStrip, length_ - start);
    const auto weigh = [&](float* strip, Index i) {
      const float* const weights = process_.weights.row(s_, i) + start;
      for (Index t = 0; t < n; ++t) strip[t] *= weights[t];
      std::fill(strip + n, strip + kStrip, 0.f);
    };
    for (Index i = 0; i < n_rows_; ++i) {
      filters_.innovation.run(scaled + i * kStrip, i, cells_.row(0) + start);
      weigh(scaled + i * kStrip, i);
    }
    for (Index i = 0; i < n_rows_; ++i) {
      filters_.mixing.run(white + i * kStrip, i, scaled);
      if (!noise.data) continue;
      for (Index t = 0; t < n; ++t) white[i * kStrip + t] -= noise.row(s_, i)[start + t];
    }
    for (Index i = 0; i < n_rows_; ++i) {
      filters_.mixing_t.run(pull_.row(i) + start, i, white);
      weigh(pull_.row(i) + start, i);
    }
  }

  // Carries that gradient back to the gaps in these strips.
  void gather(Index first, Index last) {
    float strip[kStrip];
    for (Index i = 0; i < n_rows_; ++i) {
      Row& row = rows_[i];
      auto gap = std::lower_bound(row.times.begin(), row.times.end(), starts_[first]);
      for (Index start = -1; gap != row.times.end() && *gap < starts_[last - 1] + kStrip; ++gap) {
        const Index t = *gap;
        if (t - t % kStrip != start) {
          start = t - t % kStrip;
          filters_.innovation_t.run(strip, i, pull_.row(0) + start);
        }
        row.image[gap - row.times.begin()] =
            strip[t - start] + ridge(t, process_.lead) * cells_.row(i)[t];
      }
    }
  }

  const Process& process_;
  const Filters& filters_;
  const Index s_, n_rows_, length_;
  Index n_gaps_ = 0;
  std::vector<Row> rows_;
  std::vector<Index> starts_;  // of the strips that hold an innovation of some gap
  Sheet cells_, pull_;
};

}  // namespace

void apply(const Filter& filter, Stack<const float> segments, Stack<float> out, const Team& team) {
  const Taps taps(filter, Sheet::step_for(segments.cols), false);
  parallel_for(team, segments.size, [&](Index s) {
    const Sheet sheet(segments, s);
    in_runs(Sheet::strips(out.cols), out.rows * kStrip, [&](Index first, Index last) {
      float strip[kStrip];
      for (Index start = first * kStrip; start < last * kStrip; start += kStrip) {
        for (Index i = 0; i < out.rows; ++i) {
          taps.run(strip, i, sheet.row(0) + start);
          std::copy_n(strip, std::min(kStrip, out.cols - start), out.row(s, i) + start);
        }
      }
    });
  });
}

void solve(const Process& process, Stack<const bool> gaps, Stack<const float> noise,
           const Stop& stop, Stack<float> segments, Stack<float> variance, const Team& team) {
  const Filters filters(process, Sheet::step_for(segments.cols));
  parallel_for(team, segments.size, [&](Index s) {
    SegmentSolver solver(process, filters, gaps, s);
    solver.run(segments, noise, stop);
    if (variance.data) solver.write(variance);
  });
}

}  // namespace aodl::posterior::local
