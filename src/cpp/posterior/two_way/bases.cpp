// Changes of basis, and the scatter matrices from which bases are learned.
#include "posterior/two_way/bases.hpp"

#include "base/product.hpp"

namespace aodl::posterior::two_way {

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

void analyse(Stack<const float> samples, const float* centre, const Bases& bases, Stack<float> out,
             const Team& team) {
  Plane right_t, mean;
  if (centre) mean.assign(View<float>::row_major(centre, out.rows, out.cols).t());
  right_t.assign(bases.right.t());
  const std::vector<Group> groups = bases.groups(samples.size);
  parallel_for(team, static_cast<Index>(groups.size()), [&](Index g) {
    const Group& group = groups[g];
    std::vector<Plane> planes(group.size);
    for_each(group.size, out.rows * out.cols, [&](Index s) {
      thread_local Plane half;
      planes[s].assign(samples[group.first + s]);
      if (centre) planes[s].flat() -= mean.flat();
      product(half, right_t.view(), planes[s].view());
      product(planes[s], half.view(), bases.left);
    });
    if (group.across) mix(planes, *group.across);
    for_each(group.size, out.rows * out.cols, [&](Index s) {
      for (Index i = 0; i < out.rows; ++i) {
        std::copy_n(planes[s].col(i), out.cols, out.row(group.first + s, i));
      }
    });
  });
}

void scatters(Stack<const float> samples, const float* row_weights, const float* column_weights,
              double* left, double* right, const Team& team) {
  for (const bool is_left : {true, false}) {
    const Index n = is_left ? samples.rows : samples.cols, other = samples.rows + samples.cols - n;
    const float* const weights = is_left ? column_weights : row_weights;
    // Each task has a sum of its own, which must be small beside its samples.
    const Index run = parts_of(std::max<Index>(4 * n, (1 << 15) / n), other);
    std::vector<Plane> sums(parts_of(samples.size, run));
    parallel_for(team, static_cast<Index>(sums.size()), [&](Index part) {
      const Index first = part * run, count = std::min(run, samples.size - first);
      Plane sample, wide(n, count * other);
      for (Index s = 0; s < count; ++s) {
        sample.assign(is_left ? samples[first + s].t() : samples[first + s]);
        for (Index j = 0; j < other; ++j)
          wide.vec(s * other + j) = std::sqrt(weights[j]) * sample.vec(j);
      }
      outer_square(sums[part], wide.view());
    });
    Eigen::Map<Eigen::MatrixXd> total(is_left ? left : right, n, n);
    total.setZero();
    for (Plane& sum : sums) total += sum.map().cast<double>();
  }
}

}  // namespace aodl::posterior::two_way
