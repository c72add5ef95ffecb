// A dictionary in the layouts that the kernels read.
#pragma once

#include <atomic>
#include <tuple>

#include "base/product.hpp"
#include "coding/api.hpp"
#include "coding/layout.hpp"

namespace aodl {

// A value that is made when it is first asked for. Threads that race each make their own, and the
// first one's stays: a lock could be left held by a fork, or met again by a signal handler.
template <class Value>
class Lazy {
 public:
  ~Lazy() { delete value_.load(); }

  bool is_made() const { return value_ != nullptr; }

  template <class Make>
  const Value& get(const Make& make) const {
    if (is_made()) return *value_;
    auto made = std::make_unique<Value>();
    make(*made);
    const Value* none = nullptr;
    if (value_.compare_exchange_strong(none, made.get())) made.release();
    return *value_;
  }

 private:
  mutable std::atomic<const Value*> value_{nullptr};
};

// The dual atoms: the rows of the pseudo-inverse.
template <class T>
struct Dual {
  Matrix<T> atoms, transposed;
  std::vector<T> inflation;  // their squared norms, the variance inflation factors
};

template <class T>
struct Dictionary {
  Matrix<T> atoms;       // N x P, with unit (or zero) columns
  Matrix<T> transposed;  // P x N; this and the rest are only needed to search for codes
  Matrix<T> gram;        // P x P
  Lazy<T> coherence;     // the greatest cosine between two atoms
  Lazy<Dual<T>> dual;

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

  const Dictionary<T>& bare() const { return bare_; }

  template <class U>
  bool has_whole() const {
    return std::get<Lazy<Dictionary<U>>>(whole_).is_made();
  }

  template <class U>
  const Dictionary<U>& whole() const {
    return std::get<Lazy<Dictionary<U>>>(whole_).get([&](Dictionary<U>& made) {
      round_into(made.atoms, bare_.atoms.view());
      made.transposed.assign(made.atoms.view().t());
      outer_square(made.gram, made.transposed.view());
    });
  }

 private:
  Dictionary<T> bare_;
  std::tuple<Lazy<Dictionary<float>>, Lazy<Dictionary<double>>> whole_;
};

}  // namespace aodl
