// The twin of `visiting_order` in bound.py, from each pixel's cluster on. It sorts by counting, and
// holds no copy of the tile.

#include <numeric>

#include "../cpu/functions.hpp"
#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

template <typename F>
Status visiting_order(Arguments& in) {
  const Tile tile(in);
  const i64 bands = tile.band_count, clusters = in.whole(), levels = in.whole();
  const double* const given = in.array<const double>(clusters * bands);
  const F per_step = F(in.real());
  const std::int32_t* const labels = in.array<const std::int32_t>(tile.pixels);
  const i64 last = clusters * levels;
  i64 *const order = in.array<i64>(tile.pixels), *const edges = in.array<i64>(last + 1);
  const Reader<F> reader(tile);
  const Buffer<F> centres(clusters * bands), panel(bands * STRIP<F>);
  std::copy_n(given, clusters * bands, &centres[0]);
  const Buffer<std::uint16_t> keys(tile.pixels);
  const Buffer<i64> starts(last + 2);

  for (i64 first = 0; first < tile.pixels; first += LANES<F>) {
    if (first % STRIP<F> == 0) reader.read(first, tile.pixels, panel);
    const int lanes = int(std::min<i64>(LANES<F>, tile.pixels - first));
    const F* own[LANES<F>];
    for (int lane = 0; lane < LANES<F>; ++lane)
      own[lane] = centres + (lane < lanes ? std::max(labels[first + lane] - 1, 0) : 0) * bands;
    const Vector<F> distances = square_root<F>(sum_over<F>(bands, [&](i64 band) {
      const Vector<F> offset = (of_lanes<F>([&](int lane) { return own[lane][band]; }) -
                                load(panel + band * STRIP<F> + first % STRIP<F>)) *
                               per_step;
      return offset * offset;
    }));
    const Vector<F> level = smaller(distances, splat(F(levels - 1)));
    for (int lane = 0; lane < lanes; ++lane) {
      const i64 label = labels[first + lane];
      keys[first + lane] = std::uint16_t(label ? label * levels - 1 - i64(level[lane]) : last);
      ++starts[keys[first + lane] + 1];
    }
  }
  std::partial_sum(&starts[0], starts + last + 1, &starts[0]);
  std::copy_n(&starts[0], last + 1, edges);
  for (i64 pixel = 0; pixel < tile.pixels; ++pixel) order[starts[keys[pixel]]++] = pixel;
  return DONE;
}

}  // namespace

EXPORT_KERNEL(visiting_order)

}  // namespace hsigpu
