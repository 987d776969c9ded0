// The twin of definition.py. A strip's products stay in the nearest cache while the models pass.

#include "../cpu/tile.hpp"

namespace hsigpu {
namespace {

using V = Vector<double>;
constexpr int WIDE = LANES<double>, PIXELS = STRIP<double>;

template <int SIZE>
void search(const double* panel, i64 count, const i64* members, const double* inverses,
            const double* limits, const Results<double>& found) {
  const double low = limits[0], high = limits[1], least = limits[2], most = limits[3];
  V best[2] = {splat(-1.0), splat(-1.0)}, number[2] = {best[0], best[0]};
  for (i64 model = 0; model < count; ++model, members += SIZE, inverses += SIZE * SIZE) {
    UNROLLED
    for (int half = 0; half < 2; ++half) {
      V own[SIZE], total = {}, explained = {};
      V lowest = splat(UNBOUNDED<double>), highest = -lowest;
      for (int i = 0; i < SIZE; ++i) own[i] = load(panel + members[i] * PIXELS + half * WIDE);
      for (int i = 0; i < SIZE; ++i) {
        V fraction = {};
        for (int j = 0; j < SIZE; ++j) fraction += inverses[i * SIZE + j] * own[j];
        lowest = smaller(lowest, fraction), highest = larger(highest, fraction);
        total += fraction, explained += fraction * own[i];
      }
      const V margin =
          smaller(smaller(lowest - low, high - highest), smaller(total - least, most - total));
      explained = margin >= 0 ? explained : splat(-1.0);
      number[half] = explained > best[half] ? splat(double(model)) : number[half];
      best[half] = larger(explained, best[half]);
    }
  }
  for (int half = 0; half < 2; ++half)
    store(found[0] + half * WIDE, best[half]), store(found[1] + half * WIDE, number[half]);
}

template <typename>
Status best_model(Arguments& in) {
  const Tile products(in);
  const i64 count = in.whole(), size = in.whole();
  const i64* const members = in.array<const i64>(count * size);
  const double* const inverses = in.array<const double>(count * size * size);
  const double* const limits = in.array<const double>(4);
  double* const out = in.array<double>(2 * products.pixels);
  const auto beyond = [&](i64 row) { return row < 0 || row >= products.band_count; };
  if (size < 1 || size > 3 || std::any_of(members, members + count * size, beyond))
    return WRONG_ARGUMENTS;

  const auto of_size = size == 1 ? search<1> : size == 2 ? search<2> : search<3>;
  const Reader<double> reader(products);
  const Buffer<double> panel(products.band_count * PIXELS);
  const Results<double> found(2);
  for (i64 first = 0; first < products.pixels; first += PIXELS) {
    reader.read(first, products.pixels, panel);
    of_size(panel, count, members, inverses, limits, found);
    found.write(out, first, products.pixels);
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(best_model)

}  // namespace hsigpu
