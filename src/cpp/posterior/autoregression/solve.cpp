// The posterior of an autoregression's gaps, by conjugate gradients. The precision is applied by
// filters over whole rows, and each row's own band of it is the preconditioner.
//
// A solve stops early, and its steps amplify rounding. So the order and the precision of these sums
// decide the last per cent of the fills of saved imputers, which the tests pin.
#include <cmath>
#include <cstdint>
#include <numeric>
#include <stdexcept>

#include "posterior/autoregression/band.hpp"
#include "posterior/autoregression/filter.hpp"
#include "posterior/conjugate_gradients.hpp"

namespace aodl::posterior::autoregression {
namespace {

using Offset = std::uint32_t;              // of a cell in a sheet
using Links = Eigen::Array<double, 8, 1>;  // of a gap with the cell so many steps before it

// What all segments share.
struct Filters {
  Taps innovation, innovation_t, mixing, mixing_t;
  // By row and lag l: the links of a gap that come from the row's innovation l steps later.
  Aligned<std::array<Links, kMostLag + 1>> links;

  Filters(const Process& process, Index step)
      : innovation(process.innovation, step, false),
        innovation_t(process.innovation, step, true),
        mixing(process.mixing, kStrip, false),
        mixing_t(process.mixing, kStrip, true),
        links(process.weights.rows) {
    const Filter &mix = process.mixing, &past = process.innovation;
    std::vector<double> gain(links.size());
    for (Index i = 0; i < mix.sources.rows; ++i) {
      for (Index k = 0; k < mix.sources.cols; ++k) {
        gain[mix.sources(i, k)] += std::pow(mix.coefficients(i, k), 2);
      }
    }
    for (Index i = 0; i < past.sources.rows; ++i) {
      Eigen::Array<double, 16, 1> own = decltype(own)::Zero();
      for (Index k = 0; k < past.sources.cols; ++k) {
        if (past.sources(i, k) == i) own[past.lags[k]] += past.coefficients(i, k);
      }
      for (Index l = 0; l <= kMostLag; ++l) links[i][l] = gain[i] * own[l] * own.segment<8>(l);
    }
  }
};

// A diagonal block of the preconditioner: consecutive gaps, of which none is linked by its row's
// lags to a gap outside.
struct Piece {
  Index first = 0, size = 0;
};

// Pieces whose banded systems are solved side by side, one in each lane, with their part of each
// vector of conjugate gradients.
struct Bundle {
  std::array<Piece, kSystems> pieces;
  Bands bands;
  Vectors variance, ridge, value, residual, direction, image;

  // Calls visit(gap, lane, position).
  template <class Visit>
  void for_gaps(const Visit& visit) const {
    for (Index lane = 0; lane < kSystems; ++lane) {
      const auto [first, size] = pieces[lane];
      for (Index g = 0; g < size; ++g) visit(first + g, lane, g);
    }
  }
};

// The times that lie within the longest lag of a gap. The others have no say.
std::vector<char> near_gaps(Stack<const bool> gaps, Index s) {
  const Index length = gaps.cols;
  std::vector<char> any(length + 2 * kMostLag), near(length);
  const auto add = [length](const char* from, char* to) {
    for (Index t = 0; t < length; ++t) to[t] |= from[t];
  };
  for (Index i = 0; i < gaps.rows; ++i) {
    add(reinterpret_cast<const char*>(gaps.row(s, i)), &any[kMostLag]);
  }
  for (Index shift = 0; shift <= 2 * kMostLag; ++shift) add(any.data() + shift, near.data());
  return near;
}

class SegmentSolver {
 public:
  SegmentSolver(const Process& process, const Filters& filters, Stack<const bool> gaps,
                Stack<const float> noise, Stack<float> segments, Index s)
      : filters_(filters),
        s_(s),
        n_rows_(gaps.rows),
        step_(Sheet::step_for(gaps.cols)),
        folding_(near_gaps(gaps, s)),
        cells_(n_rows_, gaps.cols),
        weights_(n_rows_, gaps.cols),
        gradient_(n_rows_, gaps.cols),
        is_gap_(n_rows_ * step_) {
    for_each(n_rows_, folding_.size(), [&](Index i) {
      folding_.fold(segments.row(s, i), cells_.row(i));
      folding_.fold(process.weights.row(s, i), weights_.row(i));
      folding_.fold(gaps.row(s, i), &is_gap_[i * step_]);
      if (noise.data) folding_.fold(noise.row(s, i), gradient_.row(i));
    });
    find(gaps);
    bundle();
    total([&](Bundle& bundle) {
      prepare(bundle, process);
      return 0.f;
    });
    apply_precision(noise.data != nullptr);
    total([&](Bundle& bundle) {
      gather(bundle);
      bundle.residual = -bundle.image;
      return 0.f;
    });
  }

  Index n_gaps() const { return static_cast<Index>(keys_.size()); }

  double precondition() {
    return total([](Bundle& bundle) {
      bundle.bands.solve(bundle.residual, bundle.image);
      return dot(bundle.image, bundle.residual);
    });
  }

  double turn(float keep) {
    return total([&, cells = cells_.row(0)](Bundle& bundle) {
      bundle.direction = bundle.image + keep * bundle.direction;
      bundle.for_gaps([&](Index gap, Index lane, Index g) {
        cells[offsets_[gap]] = bundle.direction(lane, g);
      });
      return (bundle.direction.square() / bundle.variance).sum();
    });
  }

  double multiply() {
    apply_precision(false);
    return total([&](Bundle& bundle) {
      gather(bundle);
      return dot(bundle.image, bundle.direction);
    });
  }

  void move(float length) {
    total([&](Bundle& bundle) {
      bundle.value += length * bundle.direction;
      bundle.residual -= length * bundle.image;
      return 0.f;
    });
  }

  void write(Stack<float> segments, Stack<float> variance) {
    total([&](Bundle& bundle) {
      bundle.for_gaps([&](Index gap, Index lane, Index g) {
        const auto [i, t] = cell_of(gap);
        segments.row(s_, i)[t] = bundle.value(lane, g);
        if (variance.data) variance.row(s_, i)[t] = bundle.variance(lane, g);
      });
      return 0.f;
    });
  }

 private:
  std::pair<Index, Index> cell_of(Index gap) const {
    const auto step = static_cast<Offset>(step_);
    return {keys_[gap] / step, keys_[gap] % step};
  }

  void find(Stack<const bool> gaps) {
    std::vector<Index> firsts(n_rows_ + 1);
    for_each(n_rows_, gaps.cols, [&](Index i) {
      const auto* const flags = reinterpret_cast<const std::uint8_t*>(gaps.row(s_, i));
      firsts[i + 1] = std::accumulate(flags, flags + gaps.cols, 0);
    });
    std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
    keys_.resize(firsts.back());
    offsets_.resize(firsts.back());
    for_each(n_rows_, gaps.cols, [&](Index i) {
      const bool* const flags = gaps.row(s_, i);
      for (Index t = 0, gap = firsts[i]; gap < firsts[i + 1]; gap += flags[t++]) {
        keys_[gap] = static_cast<Offset>(i * step_ + t);
        offsets_[gap] = static_cast<Offset>(i * step_ + folding_.place(t));
      }
    });
  }

  // Pieces of like size go together, and otherwise they stay in order, for the cache.
  void bundle() {
    const Index least = std::min<Index>(parts_of(n_gaps(), kSystems), 256);
    std::vector<Piece> pieces;
    for (Index first = 0, last; first < n_gaps(); first = last) {
      last = std::min(first + least, n_gaps());
      while (last < n_gaps() && keys_[last] - keys_[last - 1] <= kMostLag) ++last;
      pieces.push_back({first, last - first});
    }
    std::stable_sort(pieces.begin(), pieces.end(),
                     [](Piece a, Piece b) { return a.size / 128 > b.size / 128; });
    bundles_.resize(parts_of(static_cast<Index>(pieces.size()), kSystems));
    for (std::size_t k = 0; k < pieces.size(); ++k) {
      bundles_[k / kSystems].pieces[k % kSystems] = pieces[k];
    }
    terms_.resize(bundles_.size());
  }

  // Factors the bands. The first direction is the start, whose image gives the residual.
  void prepare(Bundle& bundle, const Process& process) {
    Index size = 0;
    for (const Piece& piece : bundle.pieces) size = std::max(size, piece.size);
    for (Vectors* part : {&bundle.ridge, &bundle.value, &bundle.image})
      part->setZero(kSystems, size);
    Bands::Entries identity;
    identity.fill(Lanes::Zero());
    identity[0].setOnes();
    Aligned<Bands::Entries> entries(size, identity);
    const float in_lead = 1.f / static_cast<float>(std::max<Index>(process.lead, 1));
    bundle.for_gaps([&](Index gap, Index lane, Index g) {
      const auto [i, t] = cell_of(gap);
      const float* const weights = process.weights.row(s_, i);
      Links links = Links::Zero();
      for (Index l = 0; l <= kMostLag && t + l < process.weights.cols; ++l) {
        links += filters_.links[i][l] * (double{weights[t + l]} * weights[t + l]);
      }
      const float ridge = bundle.ridge(lane, g) = t < process.lead ? in_lead : kLeastPrecision;
      entries[g][0][lane] = links[0] + ridge;
      for (Index b = 1; b <= std::min(g, kMostLag); ++b) {
        entries[g][b][lane] = links[std::min<Index>(keys_[gap] - keys_[gap - b], kMostLag + 1)];
      }
      bundle.value(lane, g) = cells_.row(0)[offsets_[gap]];
    });
    bundle.bands.factor(std::move(entries));
    bundle.variance = bundle.bands.variances();
    bundle.direction = bundle.value;
  }

  void gather(Bundle& bundle) {
    bundle.image.setZero();
    bundle.for_gaps([&, cells = cells_.row(0)](Index gap, Index lane, Index g) {
      bundle.image(lane, g) = cells[offsets_[gap]];
    });
    bundle.image += bundle.ridge * bundle.direction;
  }

  // Sums in the order of the bundles, whichever thread did the work.
  template <class Term>
  double total(const Term& term) {
    const auto count = static_cast<Index>(bundles_.size());
    for_each(count, 4 * n_gaps() / count, [&](Index k) { terms_[k] = term(bundles_[k]); });
    return std::accumulate(terms_.begin(), terms_.end(), 0.0);
  }

  // The gaps of `cells_` become the gradient of its energy, and the readings become zero.
  // With `has_noise`, the energy is that about the white noise which `gradient_` holds.
  void apply_precision(bool has_noise) {
    const Index strips = folding_.size() / kStrip;
    for (Index i = 0; i < n_rows_; ++i) folding_.fill_front_halo(cells_.row(i));
    in_runs(strips, n_rows_ * kStrip, [&](Index first, Index last) {
      Eigen::ArrayXf scaled(n_rows_ * kStrip), white(n_rows_ * kStrip);
      for (Index k = first; k < last; ++k)
        innovation_gradient(k * kStrip, has_noise, scaled.data(), white.data());
    });
    for (Index i = 0; i < n_rows_; ++i) folding_.fill_back_halo(gradient_.row(i));
    in_runs(strips, n_rows_ * kStrip, [&](Index first, Index last) {
      Eigen::ArrayXf strip(n_rows_ * kStrip);
      for (Index start = first * kStrip; start < last * kStrip; start += kStrip) {
        filters_.innovation_t.write(gradient_.row(0) + start, strip.data(), kStrip);
        for (Index i = 0; i < n_rows_; ++i) {
          keep_gaps(&strip[i * kStrip], &is_gap_[i * step_ + start], cells_.row(i) + start);
        }
      }
    });
  }

  static void keep_gaps(const float* __restrict strip, const std::uint8_t* __restrict is_gap,
                        float* __restrict out) {
    for (Index t = 0; t < kStrip; ++t) out[t] = strip[t] * is_gap[t];
  }

  // One strip of the gradient with respect to the innovations.
  void innovation_gradient(Index start, bool has_noise, float* scaled, float* white) {
    const auto weighed_into = [&](float* out, Index step) {
      return [=, weights = weights_.row(0) + start, apart = step_](Index i, Index at,
                                                                   Packet<float> sum) {
        store(out + i * step + at, pmul(sum, load(weights + i * apart + at)));
      };
    };
    filters_.innovation.run(cells_.row(0) + start, weighed_into(scaled, kStrip));
    filters_.mixing.write(scaled, white, kStrip);
    for (Index i = 0; has_noise && i < n_rows_; ++i) {
      for (Index t = 0; t < kStrip; ++t) white[i * kStrip + t] -= gradient_.row(i)[start + t];
    }
    filters_.mixing_t.run(white, weighed_into(gradient_.row(0) + start, step_));
  }

  const Filters& filters_;
  const Index s_, n_rows_, step_;
  const Folding folding_;
  Sheet cells_, weights_, gradient_;
  std::vector<std::uint8_t> is_gap_;
  std::vector<Offset> keys_, offsets_;  // of each gap: row * step + time, and the same when folded
  std::vector<Bundle> bundles_;
  std::vector<double> terms_;
};

}  // namespace

void apply(const Filter& filter, Stack<const float> segments, Stack<float> out, const Team& team) {
  const Index rows = out.rows, length = out.cols;
  const Taps taps(filter, Sheet::step_for(length), false);
  const Folding folding(std::vector<char>(length, 1));
  parallel_for(team, segments.size, [&](Index s) {
    Sheet from(rows, length), to(rows, length);
    for_each(rows, length, [&](Index i) {
      folding.fold(segments.row(s, i), from.row(i));
      folding.fill_front_halo(from.row(i));
    });
    for_each(folding.size() / kStrip, rows * kStrip, [&](Index k) {
      taps.write(from.row(0) + k * kStrip, to.row(0) + k * kStrip, Sheet::step_for(length));
    });
    for_each(rows, length, [&](Index i) {
      for (Index t = 0; t < length; ++t) out.row(s, i)[t] = to.row(i)[folding.place(t)];
    });
  });
}

void solve(const Process& process, Stack<const bool> gaps, Stack<const float> noise,
           const Stop& stop, Stack<float> segments, Stack<float> variance, const Team& team) {
  const Index step = Sheet::step_for(segments.cols);
  if (segments.rows * step > UINT32_MAX) throw std::length_error("a segment has too many cells");
  const Filters filters(process, step);
  parallel_for(team, segments.size, [&](Index s) {
    if (std::find(gaps.row(s, 0), gaps.row(s + 1, 0), true) == gaps.row(s + 1, 0)) return;
    SegmentSolver solver(process, filters, gaps, noise, segments, s);
    // One short step often comes just before a slow mode is found, such as that of all rows.
    const double enough = stop.tol * stop.tol * static_cast<double>(solver.n_gaps());
    conjugate_gradients(solver, stop.max_steps, enough, 3);
    solver.write(segments, variance);
  });
}

}  // namespace aodl::posterior::autoregression
