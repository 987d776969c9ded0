#include "product.hpp"

namespace hsigpu {
namespace {

// Where a group of rows keeps a weight: `[run][row][band within the run]`.
inline i64 packed_at(i64 row, i64 band) {
  return (band / RUN * GROUP_ROWS + row) * RUN + band % RUN;
}
inline i64 packed_size(i64 depth) { return blocks_of(depth, RUN) * GROUP_ROWS * RUN; }

// `out[row * STRIP + pixel]` for a packed group, over the bands `first` to `stop`.
template <typename F, int ROWS = GROUP_ROWS, typename... Fetching>
INLINE void multiply_group(int rows, const F* group, const F* panel, i64 first, i64 stop, F* out,
                           Fetching... ahead) {
  if constexpr (ROWS > 1)
    if (rows < ROWS)
      return multiply_group<F, ROWS - 1>(rows, group, panel, first, stop, out, ahead...);
  for (i64 band = first; band < stop;) {
    const bool adding = band > first;
    const F* weights = group + packed_at(0, band);
    Vector<F> sums[ROWS][2];
    UNROLLED
    for (int row = 0; row < ROWS; ++row) sums[row][0] = sums[row][1] = Vector<F>{};
    for (const i64 end = std::min(stop, band / RUN * RUN + RUN); band < end; ++band, ++weights) {
      (ahead.fetch(), ...);
      const F* const values = panel + band * STRIP<F>;
      const Vector<F> left = load(values), right = load(values + LANES<F>);
      UNROLLED
      for (int row = 0; row < ROWS; ++row) {
        sums[row][0] += left * weights[row * RUN];
        sums[row][1] += right * weights[row * RUN];
      }
    }
    UNROLLED
    for (int row = 0; row < ROWS; ++row) {
      UNROLLED
      for (int half = 0; half < 2; ++half) {
        F* const to = out + row * STRIP<F> + half * LANES<F>;
        store(to, adding ? load(to) + sums[row][half] : sums[row][half]);
      }
    }
  }
}

}  // namespace

template <typename F>
Matrix<F>::Matrix(const double* values, i64 rows, i64 depth)
    : rows_(rows),
      depth_(depth),
      groups_(blocks_of(rows, GROUP_ROWS)),
      height_(blocks_of(rows, groups_)),
      packed_(groups_ * packed_size(depth)),
      first_(groups_) {
  for (i64 row = 0; row < rows; ++row) {
    const i64 group = row / height_;
    F* const to = packed_ + group * packed_size(depth) + packed_at(row % height_, 0);
    const double* const from = values + row * depth;
    for (i64 run = 0; run < depth; run += RUN)
      std::copy(from + run, from + std::min(run + RUN, depth), to + packed_at(0, run));
    i64 zeros = 0;
    while (group && zeros < depth - 1 && from[zeros] == 0) ++zeros;
    first_[group] = row % height_ ? std::min(first_[group], zeros) : zeros;
  }
}

template <typename F>
__attribute__((noinline)) int Matrix<F>::multiply(i64 group, const F* panel, F* out) const {
  multiply_group(rows_of(group), packed_ + group * packed_size(depth_), panel, first_[group],
                 depth_, out);
  return rows_of(group);
}

template <typename F>
void Matrix<F>::times(const F* panel, F* out) const {
  for (i64 group = 0; group < groups_; ++group)
    multiply(group, panel, out + group * height_ * STRIP<F>);
}

template <typename F>
void Matrix<F>::times(const F* panel, F* out, Ahead ahead) const {
  multiply_group<F>(rows_of(0), packed_, panel, 0, depth_, out, ahead);
  for (i64 group = 1; group < groups_; ++group)
    multiply(group, panel, out + group * height_ * STRIP<F>);
}

template class Matrix<float>;
template class Matrix<double>;

}  // namespace hsigpu
