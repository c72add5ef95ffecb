// Adding up the sums of learning/api.hpp.
#pragma once

#include "coding/sample.hpp"
#include "learning/online.hpp"

namespace aodl {

// One sample's share, still factored: dictionary-sized sums for each thread would not fit in
// cache, and their order of addition would depend on the thread count.
template <class T>
struct Terms {
  Matrix<T> cross, gram;   // X B and Y B'B
  std::vector<int> first;  // Y by rows: atom p owns entries first[p] to first[p + 1]
  std::vector<int> component;
  std::vector<T> value;
  double unit = 1;

  void clear() { first.clear(); }
  // After sample.measure(code, side).
  void take(Sample<T>& sample, const Code<T>& code, int side);
};

// A sample as a mini-batch keeps it.
template <class T>
struct Coded {
  std::array<Terms<T>, 2> terms;
  double rmse, nnz, objective;
};

// Codes the n listed samples from nothing. It is called inside a task, whose idle threads help.
template <class T>
void code_afresh(const SamplePointer& cells, const std::int64_t* index, Index n,
                 const Sides<T>& sides, const Settings& settings, Coded<T>* out);

// Adds to the sums of every parts-th atom from `part` on, since neighbours are used about equally.
template <class T>
void add_terms(const Sums& sums, const Terms<T>* const* terms, Index n, Index part, Index parts);

// Threads split the atoms, and each atom takes the samples in order.
template <class T>
void add_terms(const Sums& sums, const Terms<T>* terms, Index n, const Team& team);

}  // namespace aodl
