// Online dictionary learning: preconditioned stochastic gradient descent on both dictionaries, with
// Nesterov's momentum (Sutskever, Martens, Dahl and Hinton 2013).
//
// Each mini-batch is coded from nothing, at the look-ahead atoms. One damped pass of block
// coordinate descent on its sums gives each side's direction. That direction takes the codes as
// fixed, so it cannot tell that a greedy coder fails among atoms that are alike. An incoherence
// penalty, on the fourth powers of their cosines, keeps them apart.
#pragma once

#include <variant>

#include "coding/api.hpp"

namespace aodl {

// Row-major samples with NaN for gaps. Each is rounded to the atoms' precision as it is read.
using SamplePointer = std::variant<const float*, const double*>;

// Batch b holds the samples order[edges[b]] up to order[edges[b + 1]], and steps by steps[b].
struct MiniBatches {
  SamplePointer cells;
  const std::int64_t *order, *edges;
  const double* steps;
  Index count;
};

// What is carried from batch to batch for one dictionary. Matrices are row-major.
template <class T>
struct OnlineSide {
  Index length, size;
  T *atoms, *ahead;       // the iterate, and where momentum leads from it
  double* energy;         // that each atom has carried in the samples seen
  const T* anchor;        // of the ridge
  const double* weights;  // of the ridge, for each sample
};

struct OnlineRule {
  double momentum;
  double incoherence;  // the weight of the penalty on cosines, over the squared error per atom
  double seen;         // the number of samples behind `energy`
  bool reweight;       // lower the samples' mean RMSE, not their squared error
};

// `report` gets the RMSE, the NNZ and the objective of each sample in `order`, as it was coded.
template <class T>
void learn_online(const MiniBatches& batches, const std::array<OnlineSide<T>, 2>& sides,
                  const Settings& settings, const OnlineRule& rule, double* report,
                  const Team& team);

}  // namespace aodl
