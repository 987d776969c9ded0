// The twin of definition.py. The mixture is made a few bands at a time, and never stored.

#include "../cpu/functions.hpp"
#include "../cpu/tile.hpp"

namespace hsigpu {
namespace {

constexpr int GROUP = 4;

// Adds the squared errors of BANDS bands of a strip, whose spectra are `(bands, count)`.
template <int BANDS, typename F>
INLINE void add_squares(const F* panel, const F* shares, const F* spectra, i64 count, F per_unit,
                        Vector<F> (&squares)[2]) {
  Vector<F> errors[BANDS][2];
  UNROLLED
  for (int i = 0; i < 2 * BANDS; ++i) errors[i / 2][i % 2] = load(panel + i * LANES<F>);
  for (i64 k = 0; k < count; ++k, shares += STRIP<F>) {
    const Vector<F> left = load(shares), right = load(shares + LANES<F>);
    UNROLLED
    for (int band = 0; band < BANDS; ++band) {
      errors[band][0] -= left * spectra[band * count + k];
      errors[band][1] -= right * spectra[band * count + k];
    }
  }
  UNROLLED
  for (int half = 0; half < 2; ++half) {
    Vector<F> part{};
    UNROLLED
    for (int band = 0; band < BANDS; ++band)
      part += (errors[band][half] * per_unit) * (errors[band][half] * per_unit);
    squares[half] += part;
  }
}

template <typename F>
Status misfit(Arguments& in) {
  const Tile tile(in), fractions(in);
  const i64 bands = tile.band_count, count = fractions.band_count;
  const Buffer<F> spectra(bands * count);
  std::copy_n(in.array<const double>(bands * count), bands * count, &spectra[0]);
  const F unit = F(in.real()), per_unit = 1 / unit;
  F* const out = in.array<F>(tile.pixels);
  const Reader<F> pixel_reader(tile), fraction_reader(fractions);
  const Buffer<F> panel(bands * STRIP<F>), shares(count * STRIP<F>);
  const Results<F> errors(1);

  for (i64 first = 0; first < tile.pixels; first += STRIP<F>) {
    pixel_reader.read(first, tile.pixels, panel);
    fraction_reader.read(first, tile.pixels, shares);
    Vector<F> squares[2] = {};
    i64 band = 0;
    for (; band + GROUP <= bands; band += GROUP)
      add_squares<GROUP, F>(panel + band * STRIP<F>, shares, spectra + band * count, count,
                            per_unit, squares);
    for (; band < bands; ++band)
      add_squares<1, F>(panel + band * STRIP<F>, shares, spectra + band * count, count, per_unit,
                        squares);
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
