// The twin of definition.py. It sums (p - q) (ln p - ln q) itself: no term of that is negative, so
// float is enough. Shares are taken times the bands, which keeps their logarithms near zero.

#include "../cpu/functions.hpp"
#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status divergence(Arguments& in) {
  using V = Vector<F>;
  const Tile tile(in);
  const i64 bands = tile.band_count, count = in.whole();
  const double* const given = in.array<const double>(count * bands);
  const double* const given_logs = in.array<const double>(count * bands);
  const V least = splat(F(in.real() * bands));
  F* const out = in.array<F>(tile.pixels * count);
  const Buffer<F> shares(count * bands), logs(count * bands);
  const double log_bands = std::log(double(bands));
  for (i64 i = 0; i < count * bands; ++i)
    shares[i] = F(given[i] * bands), logs[i] = F(given_logs[i] + log_bands);
  const Reader<F> reader(tile);
  const Buffer<F> panel(bands * STRIP<F>);
  const Buffer<V> own_shares(bands), own_logs(bands);
  const Results<F> scores(count);

  for (i64 first = 0; first < tile.pixels; first += STRIP<F>) {
    reader.read(first, tile.pixels, panel);
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      const F* const values = panel + half;
      const V total =
          sum_over<F>(bands, [=](i64 band) { return larger(load(values + band * STRIP<F>), V{}); });
      const auto valid = valid_pixels(values, bands) & (total > 0);
      if (sizeof(F) == 4 && any(valid & ((total < F(1e-30)) | (total > F(1e37)))))
        return NEEDS_DOUBLE;
      const V scale = F(bands) / total;
      V *const p = own_shares, *const log_p = own_logs;
      for (i64 band = 0; band < bands; ++band) {
        p[band] = larger(load(values + band * STRIP<F>) * scale, least);
        log_p[band] = logarithm<F>(p[band]);
      }
      for (i64 k = 0; k < count; ++k) {
        const F *const q = shares + k * bands, *const log_q = logs + k * bands;
        const V sum = sum_over<F>(
            bands, [=](i64 band) { return (p[band] - q[band]) * (log_p[band] - log_q[band]); });
        store(scores[k] + half, valid ? larger(sum / F(bands), V{}) : splat(NOT_A_NUMBER<F>));
      }
    }
    scores.write(out, first, tile.pixels);
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(divergence)

}  // namespace hsigpu
