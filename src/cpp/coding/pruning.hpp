// Magnitude pruning. An entry's loss is the error that dropping it alone would add.
#pragma once

#include "coding/descent.hpp"

namespace aodl {

template <class T>
class Pruner {
 public:
  // The L0 penalty that a code was made at: its cheapest entries sit just above it.
  double implied_lambda(const Descent<T>& descent) {
    list(descent);
    return select(static_cast<Index>(losses_.size()) / 16, HUGE_VAL).loss;
  }

  // How many of the cheapest entries together lose no more than `room`.
  Index count(const Descent<T>& descent, double room) {
    list(descent);
    return select(descent.code.nnz(), room).count;
  }

  // Drops the cheapest entries: `count` of them, or as many as add no more than `room`.
  // Returns the loss at which it stopped.
  double drop(Descent<T>& descent, Index count, double room = HUGE_VAL) {
    Code<T>& code = descent.code;
    list(descent);
    Cut cut = select(count, room);
    const T* loss = losses_.data();
    double lost = 0;
    for (int j = 0; j < code.live; ++j) {
      for (int side : {0, 1}) {
        Factor<T>& factor = code[side];
        Sparse<T>& column = factor.columns[j];
        gone_.reserve(column.size);
        gone_.size = 0;
        const int n = std::exchange(column.size, 0);
        for (int e = 0; e < n; ++e, ++loss) {
          const bool goes = *loss < cut.loss || (*loss == cut.loss && cut.ties-- > 0);
          const T leaving = goes ? column.value[e] : 0;
          lost += goes ? *loss : 0;
          gone_.push(column.index[e], -leaving);
          column.push(column.index[e], column.value[e] - leaving);
        }
        T* const gram_product = factor.gram_product.col(j);
        if (gone_.size) gone_.apply(gram_product, factor.dictionary->gram, gram_product);
      }
    }
    code.compact();
    descent.recount(lost);
    return cut.loss;
  }

 private:
  // Entries go if they lose less than `loss`, and so do the first `ties` that lose just that.
  struct Cut {
    T loss;
    Index ties, count;  // count: of all that go
  };

  void list(const Descent<T>& descent) {
    const Code<T>& code = descent.code;
    losses_.resize(code.nnz());
    T* loss = losses_.data();
    for (int j = 0; j < code.live; ++j) {
      for (int side : {0, 1}) {
        const Sparse<T>& column = code[side].columns[j];
        const T curvature = code[1 - side].overlap(j, j) * static_cast<T>(descent.density());
        for (int e = 0; e < column.size; ++e) {
          *loss++ = std::max(T(0), curvature * column.value[e] * column.value[e]);
        }
        // The two entries of a component go together, so they share their loss.
        if (code.nnz(j) == 2) loss[-1] /= 2;
      }
    }
  }

  // Quickselect, without the branches that a processor cannot foresee.
  Cut select(Index count, double room) {
    lower_ = losses_;
    upper_.resize(losses_.size());
    Cut cut{0, 0, 0};
    for (Index n = static_cast<Index>(losses_.size()); n > 0;) {
      T *const below = lower_.data(), *const above = upper_.data();
      const T pivot = below[n / 2];
      Index less = 0, more = 0;
      T sum = 0;
      for (Index e = 0; e < n; ++e) {
        const T loss = below[less] = above[more] = below[e];
        less += loss < pivot;
        more += loss > pivot;
      }
      for (Index e = 0; room < HUGE_VAL && e < less; ++e) sum += below[e];
      if (cut.count + less > count || sum > room) {
        n = less;
        continue;
      }
      room -= sum;
      const Index equal = n - less - more;
      cut = {pivot, 0, cut.count + less};
      for (; cut.ties < equal; ++cut.ties, ++cut.count) {
        if (cut.count == count || pivot > room) return cut;
        room -= pivot;
      }
      std::swap(lower_, upper_);
      n = more;
    }
    return cut;
  }

  std::vector<T> losses_, lower_, upper_;  // losses_ is in the order of the code
  Sparse<T> gone_;
};

}  // namespace aodl
