// The twin of definition.py. The mean is taken in double, so that no bit depends on rounding.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status agreement(Arguments& in) {
  using V = Vector<double>;
  constexpr int WIDE = STRIP<double>;
  const Tile tile(in);
  const i64 bands = tile.band_count, count = in.whole();
  const Matrix<float> signs(in.array<const double>(count * bands), count, bands);
  const double margin = in.real(), min_match = in.real();
  F* const out = in.array<F>(tile.pixels * count);
  const Reader<double> reader(tile);
  const Buffer<double> panel(bands * WIDE);
  const Buffer<float> own_signs(bands * STRIP<float>), products(count * STRIP<float>);

  for (i64 first = 0; first < tile.pixels; first += STRIP<float>) {
    for (int lane = 0; lane < STRIP<float>; lane += LANES<double>) {
      if (lane % WIDE == 0) reader.read(first + lane, tile.pixels, panel);
      const double* const values = panel + lane % WIDE;
      const V mean = sum_over<double>(bands, [=](i64 band) { return load(values + band * WIDE); }) /
                     double(bands);
      const V level = mean + margin * magnitude(mean);
      const V one = is_finite(mean) ? splat(1.0) : splat(NOT_A_NUMBER<double>);
      for (i64 band = 0; band < bands; ++band)
        store_as<float, double>(own_signs + band * STRIP<float> + lane,
                                load(values + band * WIDE) > level ? one : -one);
    }
    signs.times(own_signs, products);
    for (i64 lane = 0; lane < STRIP<float> && first + lane < tile.pixels; ++lane) {
      for (i64 k = 0; k < count; ++k) {
        const double share =
            (products[k * STRIP<float> + lane] + double(bands)) / double(2 * bands);
        out[(first + lane) * count + k] = F(share < min_match ? 0 : share);
      }
    }
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(agreement)

}  // namespace hsigpu
