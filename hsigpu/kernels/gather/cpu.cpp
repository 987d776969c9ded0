// The twin of definition.py.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status gathered(Arguments& in) {
  const Tile tile(in);
  const i64 bands = tile.band_count, count = in.whole();
  const i64* const pixels = in.array<const i64>(count);
  F* const out = in.array<F>(count * bands);
  const Reader<F> reader(tile);
  const Results<F> values(bands);
  for (i64 first = 0; first < count; first += STRIP<F>) {
    reader.gather(pixels + first, count - first, values[0]);
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      // Not `valid_pixels`: as in the definition, a sum that overflows is invalid too.
      const Flags<F> valid =
          is_finite(sum_over<F>(bands, [&](i64 band) { return load(values[band] + half); }));
      for (i64 band = 0; any(~valid) && band < bands; ++band)
        store(values[band] + half, valid ? load(values[band] + half) : splat(NOT_A_NUMBER<F>));
    }
    values.write(out, first, count);
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(gathered)

}  // namespace hsigpu
