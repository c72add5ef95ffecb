// Fuzzes the codec's decoders, which no checksum protects here, under the sanitizers:
//
//   g++ -std=c++17 -O1 -g -fsanitize=address,undefined,float-cast-overflow
//   -fno-sanitize-recover=all
//       -Isrc/cpp tools/fuzz_kernels.cpp src/cpp/codec/*.cpp src/cpp/codec/fast/*.cpp
//       -o build/fuzz && build/fuzz 180
//
// A case encodes random data and checks that it decodes to the same bits. Then damaged bytes, and
// settings that do not match them, must decode to finite values or throw Damaged.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <random>
#include <vector>

#include "codec/api.hpp"

namespace {

using namespace aodl::codec;
using aodl::Index;
using Reals = std::vector<double>;
using Kinds = std::vector<std::uint8_t>;

constexpr int kDamagedCopies = 8;
std::mt19937_64 generator;
long decoded = 0, refused = 0;

Index below(Index n) { return generator() % n; }
double uniform() { return std::ldexp(generator() >> 11, -53); }

void require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "fault: %s\n", what);
  std::abort();
}

Box any_box() {
  const auto length = [](Index most) { return 1 + below(below(3) ? most : 2); };
  return below(20) ? Box{length(5), length(12), length(50)} : Box{1, 1, length(5000)};
}

// A walk with jumps, flat stretches and returns to zero.
Reals any_values(Box box, double top) {
  Reals values(box.size());
  const double stride = top * std::ldexp(1, -below(20)), rest = uniform();
  double at = top * uniform();
  for (double& value : values) {
    if (uniform() > rest) at = std::fmin(std::fabs(at + stride * (uniform() - 0.5)), top);
    value = below(50) ? at : below(2) * top;
  }
  return values;
}

Kinds any_kinds(Box box) {
  Kinds kinds(box.size());
  const double share = uniform() * uniform();
  for (auto& kind : kinds) kind = uniform() < share ? 1 + below(2) : 0;
  return kinds;
}

std::string damage(std::string bytes) {
  if (below(8) == 0) bytes.resize(below(2 * bytes.size() + 9), below(2) ? 0 : '\xff');
  const Index count = below(8) ? below(3) : bytes.size();
  const Index reach = below(2) ? bytes.size() : std::min<Index>(bytes.size(), 100);  // headers
  for (Index k = 0; k < count && reach; ++k) bytes[below(reach)] = generator();
  return bytes;
}

template <class Decode>
void attack(const std::string& bytes, const Decode& decode) {
  for (int copy = 0; copy < kDamagedCopies; ++copy) {
    const std::string damaged = damage(bytes);
    const std::vector<char> exact(damaged.begin(), damaged.end());  // no spare byte hides a slip
    try {
      decode(std::string_view(exact.data(), exact.size()));
      ++decoded;
    } catch (const Damaged&) {
      ++refused;
    }
  }
}

// Takes the levels as atoms and as coefficients, as the decoder of a block would.
void synthesise(Reals levels, Box box) {
  const int axis = below(3);
  const Index length = axis == 0 ? box.samples : axis == 1 ? box.rows : box.cols;
  const Index count = below(std::min(length, box.size() / length) + 1);
  Reals atoms(levels), householder(count * length);
  find_householder(atoms.data(), count, length, nullptr, below(2), householder.data());
  const Basis basis{int(below(2) ? below(3) : below(32)), length < 512 && below(2),
                    householder.data(), count};
  transform(levels.data(), box, axis, basis, true);
  for (const double value : levels)
    require(std::isfinite(value), "a coarse prediction is not finite");
}

void fuzz_levels() {
  Levels levels{any_box(), std::ldexp(1 + uniform(), below(20) - 10), below(4) == 0};
  Reals values = any_values(levels.box, std::ldexp(1, below(56))), sent(values), got(values);
  for (double& value : values) value *= below(2) ? 1 : -1;
  const std::string bytes = encode_levels(levels, values.data(), 0.2 * below(2), sent.data());
  decode_levels(levels, bytes, got.data());
  require(got == sent, "levels do not come back");
  attack(bytes, [&](std::string_view damaged) {
    if (below(4) == 0) levels = {any_box(), std::ldexp(1, below(91) - 30), below(2) == 0};
    Reals out(levels.box.size());
    decode_levels(levels, damaged, out.data());
    synthesise(out, levels.box);
  });
}

void fuzz_cells() {
  const Box box = any_box();
  const double top = std::ldexp(1, below(45));
  Reals values = any_values(box, top);
  const Reals coarse = any_values(box, top);
  const Kinds kinds = any_kinds(box);
  Cells cells{box, 1.0 + 2 * below(3), top, below(2) == 0, top * uniform(), nullptr, nullptr};
  for (double& value : values) value = cells.whole ? std::round(value) : value;
  if (below(2)) cells.coarse = coarse.data();
  if (below(2)) cells.kinds = kinds.data();
  Reals sent(box.size()), got(box.size());
  const std::string bytes = encode_cells(cells, values.data(), 0, sent.data());
  decode_cells(cells, bytes, got.data());
  require(got == sent, "cells do not come back");
  for (Index at = 0; at < box.size(); ++at) {
    const bool is_close = std::fabs(got[at] - values[at]) <= 0.51 * cells.step;
    require(is_close || (cells.kinds && kinds[at]), "a cell is out of bounds");
  }
  attack(bytes, [&](std::string_view damaged) {
    if (below(4) == 0) cells.step = std::ldexp(1, below(65) - 4);
    if (below(8) == 0) cells.whole = !cells.whole;
    decode_cells(cells, damaged, got.data());
    for (const double value : got) require(std::isfinite(value), "a cell is not finite");
  });
}

// Larger boxes too, whose levels are fitted and take several chunks.
void fuzz_multilevel() {
  const Box box = below(4) ? any_box() : Box{1 + below(20), 1 + below(40), 1 + below(70)};
  const double top = std::ldexp(1, below(47));
  Reals values = any_values(box, top);
  const Kinds kinds = any_kinds(box);
  Cells cells{box, 1.0 + 2 * below(3), top, below(2) == 0, 0, nullptr, nullptr};
  for (double& value : values) value = cells.whole ? std::round(value) : value;
  if (!cells.whole && below(2)) cells.step = 0.125 + uniform();
  if (below(2)) cells.kinds = kinds.data();
  Reals sent(box.size(), NAN), got(box.size(), NAN);
  const std::string bytes = encode_multilevel(cells, values.data(), 0, sent.data());
  decode_multilevel(cells, bytes, got.data());
  require(got == sent, "multilevel cells do not come back");
  for (Index at = 0; at < box.size(); ++at) {
    const bool is_close = std::fabs(got[at] - values[at]) <= 0.5 * cells.step + top * 0x1p-51;
    require(is_close || (cells.kinds && kinds[at]), "a multilevel cell is out of bounds");
  }
  attack(bytes, [&](std::string_view damaged) {
    if (below(4) == 0) cells.step = std::ldexp(1, below(65) - 4);
    if (below(8) == 0) cells.kinds = cells.kinds ? nullptr : kinds.data();
    decode_multilevel(cells, damaged, got.data());
    for (const double value : got) require(std::isfinite(value), "a multilevel cell is not finite");
  });
}

void fuzz_kinds() {
  const Box box = any_box();
  Kinds kinds = any_kinds(box), got(box.size());
  const std::string bytes = encode_kinds(box, kinds.data());
  decode_kinds(box, bytes, got.data());
  require(got == kinds, "kinds do not come back");
  std::vector<std::uint64_t> words(box.size());
  for (auto& width : kinds) width = generator();
  attack(bytes, [&](std::string_view damaged) { decode_kinds(box, damaged, got.data()); });
  attack(bytes, [&](std::string_view damaged) {
    unpack_bits(damaged, kinds.data(), box.size(), words.data());
  });
}

}  // namespace

int main(int count, char** arguments) {
  const double seconds = count > 1 ? std::atof(arguments[1]) : 60;
  generator.seed(count > 2 ? std::atol(arguments[2]) : 1);
  double slowest = 0;
  const auto now = [] { return double(std::clock()) / CLOCKS_PER_SEC; };
  for (double start = now(); start < seconds; start = now()) {
    fuzz_levels();
    fuzz_cells();
    fuzz_multilevel();
    fuzz_kinds();
    slowest = std::fmax(slowest, now() - start);
  }
  std::printf("%ld decoded, %ld refused, slowest round %.2f s\n", decoded, refused, slowest);
}
