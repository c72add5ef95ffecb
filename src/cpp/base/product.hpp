// Dense and sparse products for matrices of a few hundred rows.
// Each entry is summed in one fixed order, so the bits do not depend on how threads share the
// work, and nothing is allocated. A general product promises neither.
#pragma once

#include "base/matrix.hpp"

namespace aodl {

enum class Into { kAssign, kAdd, kSubtract };

// out (=, +=, -=) a b. kAssign resizes out. Idle threads of an enclosing parallel_for help.
// Fastest when a is a Matrix's own view(); b may have any strides at no cost.
template <class T>
void product(Matrix<T>& out, View<T> a, View<T> b, Into mode = Into::kAssign);

// out = a a', at about half the cost.
template <class T>
void outer_square(Matrix<T>& out, View<T> a);

// out = start + sum_e weight[e] * a.col(index[e]). A null start is zero; start may be out.
template <class T>
void combine(T* out, const T* start, const Matrix<T>& a, const int* index, const T* weight, int n);

// out = start - sum_e weight[e] * a.col(first + e). Start may be out.
template <class T>
void take_off(T* out, const T* start, const Matrix<T>& a, Index first, const T* weight, int n);

}  // namespace aodl
