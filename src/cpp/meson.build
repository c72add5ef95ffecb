# Each part is compiled as one file (a unity build), so that the templates which its sources share
# are parsed and instantiated once. Private names must therefore differ within a part, and a
# file that instantiates a whole class comes before those that define more of its methods.
core_parts = {
  'base': files(
    'base/build.cpp',
    'base/matrix.cpp',
    'base/parallel.cpp',
    'base/product.cpp',
  ),
  'dictionaries': files(
    'coding/admm.cpp',
    'coding/batch.cpp',
    'coding/descent.cpp',
    'coding/elimination.cpp',
    'coding/greedy.cpp',
    'coding/sample.cpp',
    'coding/search.cpp',
    'coding/continuation.cpp',
    'coding/shears.cpp',
    'coding/sweep.cpp',
    'learning/atoms.cpp',
    'learning/online.cpp',
    'learning/sums.cpp',
    'learning/varimax.cpp',
    'baselines/batch.cpp',
    'baselines/lasso.cpp',
    'baselines/problem.cpp',
    'baselines/pursuit.cpp',
  ),
  'posterior': files(
    'posterior/autoregression/solve.cpp',
    'posterior/autoregression/statistics.cpp',
    'posterior/gate.cpp',
    'posterior/kriging.cpp',
    'posterior/scaling.cpp',
    'posterior/series.cpp',
    'posterior/trees.cpp',
    'posterior/two_way/bases.cpp',
    'posterior/two_way/solve.cpp',
    'posterior/two_way/variances.cpp',
  ),
  # It turns off fused multiply-add for the rest of its file, so it shares that with nothing.
  'codec': files(
    'codec/cells.cpp',
    'codec/fast/decoder.cpp',
    'codec/fast/encoder.cpp',
    'codec/fast/rans.cpp',
    'codec/kinds.cpp',
    'codec/levels.cpp',
    'codec/transform.cpp',
    'codec/values.cpp',
  ),
}

# So large a file spends GCC's budget for inlining. Elsewhere a few `always_inline` loops are
# enough, but the range coder's state stays in registers only if all its methods are inlined.
part_flags = {'codec': cpp.get_id() == 'gcc' ? ['--param=inline-unit-growth=100'] : []}
