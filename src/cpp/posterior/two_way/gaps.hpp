// One sample's part in the solve. Only rows with a gap are kept, so products cost in proportion.
#pragma once

#include <numeric>

#include "base/product.hpp"
#include "posterior/two_way/bases.hpp"

namespace aodl::posterior::two_way {

// The two bases, laid out for products, and their squared entries.
struct Sides {
  Plane left_t, right, right_t, right_squared;

  explicit Sides(const Bases& bases) {
    left_t.assign(bases.left.t());
    right.assign(bases.right);
    right_t.assign(bases.right.t());
    right_squared = right;
    right_squared.flat() = right.flat().cwiseAbs2();
  }
};

inline void scale(Plane& a, Plane& b) { a.flat().array() *= b.flat().array(); }

// Of positive entries. Whole packets are divided, and the padding stays zero.
inline void invert(Plane& a) {
  const Packet<float> zero = splat(0.f);
  for (float* x = a.col(0); x < a.col(a.cols()); x += kLanes<float>) {
    store(x, pand(pcmp_lt(zero, load(x)), pdiv(splat(1.f), load(x))));
  }
}

inline void gather(Plane& out, View<float> from, const std::vector<Index>& columns) {
  out.resize(from.rows, static_cast<Index>(columns.size()));
  for (Index k = 0; k < out.cols(); ++k) {
    if (from.is_padded) {
      out.vec(k) = Eigen::VectorXf::Map(&from(0, columns[k]), out.stride());
    } else {
      for (Index i = 0; i < from.rows; ++i) out(i, k) = from(i, columns[k]);
    }
  }
}

class Gaps {
 public:
  std::vector<Index> rows;  // that have a gap; "cells" below have one column for each
  Plane spread;             // 1 / diag(Q) at the gaps, and zero elsewhere

  // `precision` is that of this sample's two-way coefficients, given the other samples.
  void prepare(const Sides& sides, Stack<const bool> gaps, Index s, const Plane& precision) {
    sides_ = &sides;
    find(gaps, s);
    gather(atoms_, sides.left_t.view(), rows);
    Plane squared = atoms_, half;
    squared.flat() = atoms_.flat().cwiseAbs2();
    product(half, precision.view(), squared.view());
    product(spread, sides.right_squared.view(), half.view());
    invert(spread);
    scale(spread, mask_);

    is_empty_ = static_cast<Index>(whole_rows_.size()) == gaps.rows;
    if (is_empty_) {
      row_gain_ = precision;
      return invert(row_gain_);
    }
    gather(row_gain_, half.view(), whole_rows_);
    invert(row_gain_);
    gather(squared, sides.right_squared.view().t(), whole_columns_);
    product(column_gain_, precision.view().t(), squared.view());
    invert(column_gain_);
  }

  void analyse(Plane& coefficients, const Plane& cells) {
    Plane& half = workspace();
    product(half, sides_->right_t.view(), cells.view());
    product(coefficients, half.view(), atoms_.view().t());
  }

  void synthesise(Plane& cells, const Plane& coefficients) {
    Plane& half = workspace();
    product(half, coefficients.view(), atoms_.view());
    product(cells, sides_->right.view(), half.view());
    scale(cells, mask_);
  }

  // Block Jacobi. The block of Q on a whole row, column or sample is diagonal in that one's basis,
  // so it is inverted exactly: cell by cell, such gaps would take hundreds of steps.
  void precondition(Plane& out, Plane& cells) {
    Plane lines;
    if (is_empty_) {
      analyse(lines, cells);
      scale(lines, row_gain_);
      return synthesise(out, lines);
    }
    out.resize(cells.rows(), cells.cols());
    out.flat() = cells.flat().cwiseProduct(spread.flat());
    for (const Index k : whole_rows_) out.vec(k).setZero();
    for (const Index j : whole_columns_) out.map().row(j).setZero();
    filter(lines, cells.view(), whole_rows_, sides_->right_t, row_gain_);
    for (Index k = 0; k < lines.cols(); ++k) out.vec(whole_rows_[k]) += lines.vec(k);
    if (whole_columns_.empty()) return;
    filter(lines, cells.view().t(), whole_columns_, sides_->left_t, column_gain_);
    for (Index k = 0; k < lines.cols(); ++k) {
      out.map().row(whole_columns_[k]) += lines.map().col(k).transpose();
    }
  }

 private:
  static Plane& workspace() {
    thread_local Plane plane;
    return plane;
  }

  void find(Stack<const bool> gaps, Index s) {
    for (Index i = 0; i < gaps.rows; ++i) {
      const auto* const flags = reinterpret_cast<const std::uint8_t*>(gaps.row(s, i));
      const Index count = std::accumulate(flags, flags + gaps.cols, 0);
      if (count == gaps.cols) whole_rows_.push_back(static_cast<Index>(rows.size()));
      if (count > 0) rows.push_back(i);
    }
    mask_.resize(gaps.cols, static_cast<Index>(rows.size()));
    for (Index k = 0; k < mask_.cols(); ++k) {
      const auto* const flags = reinterpret_cast<const std::uint8_t*>(gaps.row(s, rows[k]));
      std::copy_n(flags, gaps.cols, mask_.col(k));
    }
    for (Index j = 0; j < gaps.cols && mask_.cols() == gaps.rows; ++j) {
      if (mask_.map().row(j).all()) whole_columns_.push_back(j);
    }
  }

  // lines = basis diag(gain) basis' applied to these columns of `cells`.
  static void filter(Plane& lines, View<float> cells, const std::vector<Index>& which,
                     const Plane& basis_t, Plane& gain) {
    gather(lines, cells, which);
    if (which.empty()) return;
    Plane half;
    product(half, basis_t.view(), lines.view());
    scale(half, gain);
    product(lines, basis_t.view().t(), half.view());
  }

  const Sides* sides_ = nullptr;
  std::vector<Index> whole_rows_, whole_columns_;  // whole_rows_ are positions in `rows`
  bool is_empty_ = false;
  Plane mask_, atoms_;  // atoms_ holds the rows of L, as columns
  Plane row_gain_, column_gain_;
};

}  // namespace aodl::posterior::two_way
