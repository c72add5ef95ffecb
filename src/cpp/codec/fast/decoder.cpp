// The fast mode's decoder. docs/fast-format.md says the same in words.
#include "codec/strict.hpp"
//
#include "codec/fast/pass.hpp"

namespace aodl::codec {
namespace {

using namespace fast;

// The weights of one pass. Those that are not sent are 0.
struct Weights {
  explicit Weights(BitReader& header) {
    predictor[0] = kCubicWeight * kWeightUnit;
    const int n_taps = header.read_golomb(kMostTaps - 1);
    for (int k = 0; k < n_taps; ++k) {
      predictor[k] = unzigzag(header.read_golomb(2 * kLargestWeight)) * kWeightUnit;
    }
    for (int k = 0; n_taps && k <= n_taps; ++k) {
      if (header.read(1)) spread[k] = weight_of(kUnitCode - header.read(5));
    }
    constant = weight_of(header.read(8));
  }

  std::array<float, kMostTaps> predictor{}, spread{};
  float constant;
};

}  // namespace

void decode_multilevel(const Cells& cells, std::string_view bytes, double* out) {
  BitReader header(bytes);
  const auto levels = levels_of(cells.box, [&](const Axes&) { return header.read_golomb(2); });
  out[0] = std::min(header.read_golomb(1ull << 51) * cells.step, cells.top);
  std::vector<Weights> weights;
  while (weights.size() < levels.size()) weights.emplace_back(header);
  IndexReader reader(header, bytes);

  Pass pass(cells, levels, out, 0);
  auto sent = weights.begin();
  for (auto level = levels.rbegin(); level != levels.rend(); ++level, ++sent) {
    pass.start(*level);
    pass.predictor.weights = sent->predictor;
    pass.spread.weights = sent->spread;
    pass.spread.constant = sent->constant;
    pass.predictor.drop_idle_taps();
    pass.spread.drop_idle_taps();
    for (Index first = 0; first < pass.size; first += pass.batch) {
      const int count = std::min<Index>(pass.batch, pass.size - first);
      alignas(64) float expected[kBatch];
      alignas(64) std::uint64_t indices[kBatch];
      pass.expect(first, count, expected);
      reader.read(indices, expected, count);
      pass.reconstruct(first, count,
                       [&](int t, double) { return as_double(unzigzag(indices[t])); });
    }
    pass.finish(*level);
  }
  reader.finish();
}

}  // namespace aodl::codec
