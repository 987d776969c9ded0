// The twin of definition.py. The mixture is made a few bands at a time, and never stored.

#include "../cpu/functions.hpp"
#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status misfit(Arguments& in) {
  const Tile tile(in), fractions(in);
  const i64 bands = tile.band_count, count = fractions.band_count;
  const Matrix<F> mixer(in.array<const double>(bands * count), bands, count);
  const F unit = F(in.real()), per_unit = 1 / unit;
  F* const out = in.array<F>(tile.pixels);
  const Reader<F> pixel_reader(tile), fraction_reader(fractions);
  const Buffer<F> panel(bands * STRIP<F>), shares(count * STRIP<F>);
  const Results<F> errors(1);

  for (i64 first = 0; first < tile.pixels; first += STRIP<F>) {
    pixel_reader.read(first, tile.pixels, panel);
    fraction_reader.read(first, tile.pixels, shares);
    Vector<F> squares[2] = {};
    mixer.for_groups(shares, [&](i64 top, int rows, const F* mixed) {
      Vector<F> part[2] = {};
      for (int row = 0; row < rows; ++row) {
        UNROLLED
        for (int half = 0; half < 2; ++half) {
          const i64 at = row * STRIP<F> + half * LANES<F>;
          const Vector<F> error = (load(mixed + at) - load(panel + top * STRIP<F> + at)) * per_unit;
          part[half] += error * error;
        }
      }
      squares[0] += part[0], squares[1] += part[1];
    });
    for (int half = 0; half < 2; ++half) {
      const Vector<F> rms = square_root<F>(squares[half] / F(bands)) * unit;
      store(errors[0] + half * LANES<F>, is_finite(rms) ? rms : splat(NOT_A_NUMBER<F>));
    }
    errors.write(out, first, tile.pixels);
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(misfit)

}  // namespace hsigpu
