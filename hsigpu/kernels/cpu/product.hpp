// The product of a small matrix and a panel, which most twins spend their time in.
#pragma once

#include "tile.hpp"

namespace hsigpu {

// As many rows as leave a few registers beside their two vectors of sums each.
constexpr int GROUP_ROWS = REGISTERS == 32 ? 12 : 6;
// Sums are taken over this many bands at a time, and then added: one long sum would round more.
constexpr int RUN = 32;

template <typename F>
class Matrix {
 public:
  // From `(rows, depth)` values. Leading zeros of a group of rows are skipped, but never the first
  // group's: that one shows which pixels are invalid.
  Matrix(const double* values, i64 rows, i64 depth);

  // Hands `use(first row, row count, products)` the products of each group while they are in cache.
  template <typename Use>
  INLINE void for_groups(const F* panel, Use use) const {
    alignas(VECTOR_BYTES) F products[GROUP_ROWS * STRIP<F>];
    for (i64 group = 0; group < groups_; ++group)
      use(group * height_, multiply(group, panel, products), static_cast<const F*>(products));
  }

  void times(const F* panel, F* out) const;
  void times(const F* panel, F* out, Ahead ahead) const;

 private:
  int rows_of(i64 group) const { return int(std::min(height_, rows_ - group * height_)); }
  int multiply(i64 group, const F* panel, F* out) const;

  const i64 rows_, depth_, groups_, height_;
  Buffer<F> packed_;
  Buffer<i64> first_;
};

// The sum of `term(band)` over the bands, in runs, and in four chains that do not wait on each
// other.
template <typename F, typename Term>
INLINE Vector<F> sum_over(i64 bands, Term term) {
  Vector<F> total{};
  for (i64 band = 0; band < bands;) {
    Vector<F> chains[4] = {};
    const i64 end = std::min(bands, band + 4 * RUN);
    for (; band + 4 <= end; band += 4) {
      UNROLLED
      for (int chain = 0; chain < 4; ++chain) chains[chain] += term(band + chain);
    }
    for (; band < end; ++band) chains[0] += term(band);
    total += (chains[0] + chains[1]) + (chains[2] + chains[3]);
  }
  return total;
}

INLINE double dot(const double* first, const double* second, i64 size) {
  Vector<double> products{};
  i64 at = 0;
  for (; at + LANES<double> <= size; at += LANES<double>)
    products += load(first + at) * load(second + at);
  double sum = 0;
  for (; at < size; ++at) sum += first[at] * second[at];
  for (int lane = 0; lane < LANES<double>; ++lane) sum += products[lane];
  return sum;
}

// The pixels of half a panel, starting at `values`, that are finite in every band.
template <typename F>
INLINE Flags<F> valid_pixels(const F* values, i64 bands) {
  return sum_over<F>(bands, [=](i64 band) { return load(values + band * STRIP<F>) * F(0); }) == 0;
}

}  // namespace hsigpu
