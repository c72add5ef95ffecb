// What a coder is asked for, and what it answers.
#pragma once

#include <cstdint>
#include <vector>

namespace aodl {

// What a code must meet: an L1 penalty, or a limit on its NNZ, its relative error or its L1 norms.
enum class Goal { kAlpha, kMaxNnz, kMaxError, kMaxL1 };

struct Settings {
  Goal goal = Goal::kAlpha;
  double value = 0;  // alpha (the geometric mean of a1 and a2) or the budget, in the data's units
  double tilt = 1;   // sqrt(a2 / a1): Y is scaled up by this and W down
  int rank = 1;
  double tol = 0;            // stop when a sweep lowers the objective by less than this share
  int max_sweeps = 0;        // 0 keeps the given codes as they are
  bool grow = true;          // look for new components, which costs a product L'XR
  bool restart = false;      // also code from nothing, and keep the better code
  bool nonnegative = false;  // no entry goes below zero
  double enough = 0;  // stop once the squared error is below this share of the sample's energy
};

// One sample's non-zeros. Y(p, j) has index j (P + Q) + p, and W(j, q) has j (P + Q) + P + q.
template <class T>
struct Entries {
  const std::int32_t* index = nullptr;
  const T* values = nullptr;
  std::int64_t size = 0;
};

// The non-zeros of consecutive samples, from sample `first` on.
template <class T>
struct Run {
  std::int64_t first = 0;
  std::vector<std::int32_t> index;
  std::vector<T> values;
};

// Where the numbers that describe each sample's code go.
template <class T>
struct Outcomes {
  std::int64_t* offsets;  // of its entries; one more than there are samples
  T* rmse;                // NaN if no cell is observed or one is out of range
  bool* converged;
  double* objective;  // the squared error on observed cells, and under alpha the penalty
};

}  // namespace aodl
