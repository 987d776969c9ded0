#include "product.hpp"

namespace hsigpu {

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
