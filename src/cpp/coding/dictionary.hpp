// A dictionary in the layouts that the kernels read.
#pragma once

#include <atomic>
#include <tuple>

#include "base/product.hpp"
#include "coding/api.hpp"
#include "coding/layout.hpp"

namespace aodl {

template <class T>
struct Dictionary {
  Matrix<T> atoms;       // N x P, with unit (or zero) columns
  Matrix<T> transposed;  // P x N; this and the Gram matrix are only needed to search for codes
  Matrix<T> gram;        // P x P

  Index length() const { return atoms.rows(); }
  Index size() const { return atoms.cols(); }
};

// Side 0 is L and Y; side 1 is R and W'. Each half-step is written once, for a side.
template <class T>
using Pair = std::array<const Dictionary<T>*, 2>;

// A dictionary's atoms, and its whole layouts in each precision that a search has asked for.
template <class T>
class Atoms {
 public:
  explicit Atoms(View<T> from) { bare_.atoms.assign(from); }
  ~Atoms() {
    delete std::get<0>(whole_).load();
    delete std::get<1>(whole_).load();
  }

  const Dictionary<T>& bare() const { return bare_; }

  template <class U>
  bool has_whole() const {
    return std::get<Slot<U>>(whole_) != nullptr;
  }

  // Threads that race each make their own, and the first one's stays: a lock could be left held by
  // a fork, or met again by a signal handler.
  template <class U>
  const Dictionary<U>& whole() const {
    Slot<U>& slot = std::get<Slot<U>>(whole_);
    if (slot) return *slot;
    auto made = std::make_unique<Dictionary<U>>();
    round_into(made->atoms, bare_.atoms);
    made->transposed.assign(made->atoms.view().t());
    outer_square(made->gram, made->transposed.view());
    const Dictionary<U>* none = nullptr;
    if (slot.compare_exchange_strong(none, made.get())) made.release();
    return *slot;
  }

 private:
  template <class U>
  using Slot = std::atomic<const Dictionary<U>*>;

  Dictionary<T> bare_;
  mutable std::tuple<Slot<float>, Slot<double>> whole_{nullptr, nullptr};
};

}  // namespace aodl
