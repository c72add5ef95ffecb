// The update of one column of Y or W'. It is where an entry's sign and size are decided.
#include "coding/descent.hpp"

namespace aodl {
namespace {

constexpr double kEnter = 0.95;  // under a price, an entry gains more once its neighbours adjust

}  // namespace

template <class T>
typename Descent<T>::Move Descent<T>::descend(int side, int j, T curvature, const Penalty& penalty,
                                              T relax) {
  if (!(curvature > kLeastCurvature<T>)) return {};
  return nonnegative ? descend_as<true>(side, j, curvature, penalty, relax)
                     : descend_as<false>(side, j, curvature, penalty, relax);
}

// One pass over column y of  curvature * y'Gy - 2 pull'y + penalty.
template <class T>
template <bool kNonnegative>
typename Descent<T>::Move Descent<T>::descend_as(int side, int j, T curvature,
                                                 const Penalty& penalty, T relax) {
  Factor<T>& factor = code[side];
  Sparse<T>& y = factor.columns[j];
  const Matrix<T>& gram = factor.dictionary->gram;
  Matrix<T>& scratch = scratch_[side];
  const T* const pull = scratch.col(kPull);
  T* const image = factor.image.col(j);
  int* const index = y.index.data();
  T* const value = y.value.data();
  const Index stride = gram.stride();
  const T inverse = 1 / curvature;

  // Sets entries [first, last) in turn to rule(old, free), where `free` is the move that would be
  // best with no penalty. Four at a time share one pass over the image.
  T change = 0;
  const auto visit = [&](int first, int last, const auto& rule) {
    for (; first < last; first += 4) {
      const T* column[4];
      T move[4] = {};
      for (int a = 0; a < 4; ++a) column[a] = gram.col(index[std::min(first + a, last - 1)]);
#pragma GCC unroll 4
      for (int a = 0; a < 4; ++a) {
        if (first + a == last) break;
        const int i = index[first + a];
        T free = pull[i] * inverse - image[i];
        for (int b = 0; b < a; ++b) free -= move[b] * column[b][i];
        const T old = value[first + a];
        value[first + a] = rule(old, free);
        move[a] = value[first + a] - old;
        change += move[a] * (move[a] - 2 * free);
      }
      Packet<T> by[4];
      for (int a = 0; a < 4; ++a) by[a] = splat(move[a]);
      for (Index i = 0; i < stride; i += kLanes<T>) {
        Packet<T> sum = load(image + i);
        for (int a = 0; a < 4; ++a) sum = pmadd(load(column[a] + i), by[a], sum);
        store(image + i, sum);
      }
    }
  };

  const bool soft = penalty.kind == Penalty::kSoft;
  const T price = static_cast<T>(penalty.weight) / stiffness_ * inverse;
  const T cut = soft ? price / 2 : std::sqrt(price);
  const T enter = soft ? cut : cut * T(kEnter);
  const int before = y.size;
  Index room = penalty.max_nnz - nnz_;
  const auto lasso = [&](T old, T free) {
    return allowed(shrink(old + relax * free, relax * cut), kNonnegative);
  };
  const auto keep = [&](T old, T free) {
    const T best = old + free, beyond = old + relax * free;
    if (best * best >= price) {
      if (!kNonnegative || beyond > 0) return beyond;
      if (best > 0) return best;
    }
    ++room;
    return T(0);
  };
  const auto admit = [&](T, T free) {
    if (room <= 0 || !((kNonnegative ? free : std::abs(free)) > enter)) return T(0);
    --room;
    return free;
  };

  // Visit the support, then the zeros that would move; any others wait for the next pass.
  soft ? visit(0, before, lasso) : visit(0, before, keep);
  int n = before;
  if (penalty.kind != Penalty::kRefit && room > 0) {
    T* const step = scratch.col(kStep);
    T* const taken = scratch.col(kTaken);
    for (int e = 0; e < before; ++e) taken[index[e]] = 1;
    for (Index i = 0; i < stride; i += kLanes<T>) {
      const Packet<T> free = psub(pmul(load(pull + i), splat(inverse)), load(image + i));
      store(step + i, kNonnegative ? pmax(free, splat(T(0))) : free);
    }
    n += find_above(step, taken, enter, stride, index + before);
    for (int e = 0; e < before; ++e) taken[index[e]] = 0;
    // Among atoms that are alike, the first one visited takes all: let it be the best.
    if (n > before + 1 && (!soft || !before)) {
      std::sort(index + before, index + n,
                [&](int a, int b) { return std::abs(step[a]) > std::abs(step[b]); });
    }
    std::fill(value + before, value + n, T(0));
    soft ? visit(before, n, lasso) : visit(before, n, admit);
  }

  int size = 0;
  T removed = 0;
  for (int e = 0; e < n; ++e) {
    const int i = index[size] = index[e];
    const T entry = value[size] = value[e];
    removed += entry * (2 * pull[i] - curvature * image[i]);
    size += entry != 0;
  }
  y.size = size;
  nnz_ += size - before;
  return {double{stiffness_} * curvature * change, double{stiffness_} * removed};
}

template Descent<float>::Move Descent<float>::descend(int, int, float, const Penalty&, float);
template Descent<double>::Move Descent<double>::descend(int, int, double, const Penalty&, double);

}  // namespace aodl
