#include "posterior/bases.hpp"

#include "base/product.hpp"

namespace aodl::posterior {

std::vector<Group> Bases::groups(Index samples) const {
  std::vector<Group> result;
  for (Index first = 0; first < samples; first += result.back().size) {
    const View<float>* basis = across.empty() ? nullptr : &across[result.size()];
    result.push_back({first, basis ? basis->rows : 1, basis});
  }
  return result;
}

void mix(std::vector<Plane>& planes, View<float> matrix) {
  along_samples(planes, [&](Plane& chunk, Plane& spare, Index) {
    product(spare, chunk.view(), matrix);
    std::swap(chunk, spare);
  });
}

void analyse(Stack<const float> samples, const Bases& bases, Stack<float> out, const Team& team) {
  Plane right_t;
  right_t.assign(bases.right.t());
  const std::vector<Group> groups = bases.groups(samples.size);
  parallel_for(team, static_cast<Index>(groups.size()), [&](Index g) {
    const Group& group = groups[g];
    std::vector<Plane> planes(group.size);
    share(group.size, [&](Index s) {
      Plane half;
      product(half, right_t.view(), samples[group.first + s]);
      product(planes[s], half.view(), bases.left);
    });
    if (group.across) mix(planes, *group.across);
    share(group.size, [&](Index s) {
      for (Index i = 0; i < out.rows; ++i) {
        std::copy_n(planes[s].col(i), out.cols, out.row(group.first + s, i));
      }
    });
  });
}

}  // namespace aodl::posterior
