// The kernels of aodl.compress (docs/compressed-format.md). Each works on one block, on the calling
// thread. A decoder takes any bytes: it fills its output or throws Damaged.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

#include "base/view.hpp"

namespace aodl::codec {

struct Damaged : std::invalid_argument {
  Damaged() : std::invalid_argument("a block does not decode") {}
};

// The shape of a block, which is in C order.
struct Box {
  Index samples, rows, cols;
  Index size() const { return samples * rows * cols; }
};

// Whether this build rounds each product and sum on its own, as the format demands.
bool arithmetic_is_strict();

// An almost orthonormal change of basis along one axis: wavelet levels, then cosines on the band
// that they leave, then reflections, each of which turns one atom into one coordinate.
struct Basis {
  int levels;
  bool cosines;
  const double* householder;  // (n_reflections, length), from find_householder
  Index n_reflections;
};
void transform(double* block, Box box, int axis, const Basis& basis, bool inverse);

// Householder's QR of `count` atoms, which are rows. Atom j is replaced by what is left of it from
// coordinate j on; with `loads`, that is first scaled by loads[j] and rounded. `reduced` atoms are
// in that form already.
void find_householder(double* atoms, Index count, Index length, const double* loads, bool reduced,
                      double* householder);

// About how many bits each row would take if rounded to `step`, its error counted as bits too.
void estimate_bits(const double* rows, Index count, Index length, double step, double* bits);

// Numbers without neighbours to predict them, mostly zero, rounded to multiples of a step.
struct Levels {
  Box box;
  double step;
  bool triangular;  // row i starts at column i
};
// A bit is worth `price` squared steps of error; at 0 each value goes to the nearest multiple.
// `out` may be `values`.
std::string encode_levels(const Levels& levels, const double* values, double price, double* out);
void decode_levels(const Levels& levels, std::string_view bytes, double* out);

// Cells from 0 to `top`, each predicted from its decoded neighbours and from a coarse prediction.
struct Cells {
  Box box;
  double step, top;
  bool whole;                 // predictions are rounded, so that whole numbers stay whole
  double centre;              // the coarse prediction, where there is no other
  const double* coarse;       // from 0 to top, or null
  const std::uint8_t* kinds;  // cells of a kind other than 0 are left out; may be null
};
// Errors are at most (0.5 + slack) steps.
std::string encode_cells(const Cells& cells, const double* values, double slack, double* out);
void decode_cells(const Cells& cells, std::string_view bytes, double* out);

// The same, many times as fast: multilevel interpolation and rANS (docs/fast-format.md). It takes
// no coarse prediction and no centre.
std::string encode_multilevel(const Cells& cells, const double* values, double slack, double* out);
void decode_multilevel(const Cells& cells, std::string_view bytes, double* out);

// A kind from 0 to 2 for each cell.
std::string encode_kinds(Box box, const std::uint8_t* kinds);
void decode_kinds(Box box, std::string_view bytes, std::uint8_t* kinds);

// The low widths[i] bits of each value, end to end. Widths are below 64.
std::string pack_bits(const std::uint64_t* values, const std::uint8_t* widths, Index count);
void unpack_bits(std::string_view bytes, const std::uint8_t* widths, Index count,
                 std::uint64_t* values);

// Values from `low` to `high`, whose heights above `low` are counted in `unit`.
struct Uniform {
  double low, high, unit;
};
template <class T>
void restore(const double* heights, Index count, const Uniform& uniform, T* out);

// The inverse: value / unit - low / unit, with the quotient rounded if the heights are `whole`.
template <class T>
void to_heights(const T* values, Index count, double low, double unit, bool whole, double* out);

// The multiple of `step` nearest to each value. A value is a stray, and stays as it is, if that is
// further off than `bound` after its cast, or is more than `most` steps from zero.
struct Lattice {
  double step, bound, most;
};
template <class T>
void round_to_lattice(const T* values, Index count, const Lattice& lattice, T* out, bool* strays);

// 2^t in place, within a few units in the last place, and with the same bits on any machine.
void power_of_two(double* exponents, Index count);

// The largest difference over the cells of kind 0, and the sum of their squares in `unit`.
struct Misses {
  double largest, squares;
};
template <class T>
Misses measure(const T* one, const T* other, const std::uint8_t* kinds, Index count, double unit);

// Gives each cell of a kind other than 0 a value that is cheap to transform.
void bridge_gaps(double* block, Box box, const std::uint8_t* kinds, double centre);

}  // namespace aodl::codec
