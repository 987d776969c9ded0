// The twin of definition.py. Whitened values never leave the cache, and the triangle's zeros are
// skipped.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status whitened_score(Arguments& in) {
  const Tile tile(in);
  const i64 bands = tile.band_count, rank = in.whole(), targets = in.whole();
  const Reader<F> reader(tile, in.array<const double>(bands));
  const Matrix<F> matrix(in.array<const double>((rank + targets) * bands), rank + targets, bands);
  const double* const offsets = in.array<const double>(rank + targets);
  const i64 width = std::max<i64>(targets, 1);
  F* const out = in.array<F>(tile.pixels * width);
  const Buffer<F> panel(bands * STRIP<F>);
  const Results<F> scores(width);

  for (i64 first = 0; first < tile.pixels; first += STRIP<F>) {
    reader.read(first, tile.pixels, panel);
    Vector<F> lengths[2] = {};
    matrix.for_groups(panel, [&](i64 top, int rows, const F* products) {
      for (int row = 0; row < rows; ++row) {
        UNROLLED
        for (int half = 0; half < 2; ++half) {
          const Vector<F> value =
              load(products + (2 * row + half) * LANES<F>) + F(offsets[top + row]);
          if (top + row < rank) lengths[half] += value * value;
          else store(scores[top + row - rank] + half * LANES<F>, value * value);
        }
      }
    });
    for (int half = 0; half < 2; ++half) {
      const Vector<F> length = lengths[half];
      for (i64 column = 0; column < width; ++column) {
        F* const score = scores[column] + half * LANES<F>;
        const Vector<F> cosine =
            length > 0 ? smaller(load(score) / length, splat(F(1))) : Vector<F>{};
        store(score, is_finite(length) ? (targets ? cosine : length) : splat(NOT_A_NUMBER<F>));
      }
    }
    scores.write(out, first, tile.pixels);
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(whitened_score)

}  // namespace hsigpu
