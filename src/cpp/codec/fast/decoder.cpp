// The fast mode's decoder. docs/fast-format.md says the same in words.
#include "codec/strict.hpp"
//
#include "codec/fast/pass.hpp"

namespace aodl::codec {
namespace {

using namespace fast;

Model read_model(BitReader& header) {
  Model model;
  model.is_fitted = header.read(1);
  if (model.is_fitted) {
    for (int& weight : model.weights) weight = unzigzag(header.read_golomb(2 * Model::kLargest));
  }
  model.scale_code = header.read(8);
  return model;
}

struct Decoder {
  void start(const Level&, Index, int) {}
  __attribute__((always_inline)) void code(int, const float* expected, const double*,
                                           double* indices) {
    reader.read(indices, expected);
  }

  IndexReader reader;
};

}  // namespace

void decode_multilevel(const Cells& cells, std::string_view bytes, double* out) {
  BitReader header(bytes);
  const auto levels = levels_of(cells.box, [&](const Axes&) { return header.read_golomb(2); });
  double* const end = out + cells.box.size();
  end[-1] = std::min(header.read_golomb(1ull << 51) * cells.step, cells.top);
  std::vector<Model> models;
  while (models.size() < levels.size()) models.push_back(read_model(header));
  Decoder decoder{{header, bytes}};
  for (std::size_t k = 0; k < levels.size(); ++k)
    Pass(cells, levels[k], models[k], end).run(decoder);
  decoder.reader.finish();
}

}  // namespace aodl::codec
