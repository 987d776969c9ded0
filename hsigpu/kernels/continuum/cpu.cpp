// The twin of definition.py. Each pixel's hull is found by a scalar chain, in double; vectors thin
// the points out before it, and divide after it.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

using V = Vector<double>;
constexpr int WIDE = STRIP<double>;

// The upper hull of one spectrum, by Andrew's monotone chain. Returns the number of its vertices.
i64 find_vertices(const double* positions, const double* values, const i64* candidates, i64 count,
                  i64* vertices) {
  i64 size = 0;
  for (i64 i = 0; i < count; ++i) {
    const i64 band = candidates[i];
    for (; size > 1; --size) {
      const i64 before = vertices[size - 2], last = vertices[size - 1];
      const double rise = values[band * WIDE] - values[before * WIDE];
      const double last_rise = values[last * WIDE] - values[before * WIDE];
      if (last_rise * (positions[band] - positions[before]) >
          rise * (positions[last] - positions[before]))
        break;
    }
    vertices[size++] = band;
  }
  return size;
}

// A point under the chord between any two others is no vertex. Chords at a few distances rule out
// most points for a whole vector at once, which spares the chain its unpredictable branches.
void mark_candidates(const double* positions, const double* values, i64 bands, double* candidate) {
  for (i64 band = 0; band < bands; ++band) {
    const V here = load(values + band * WIDE);
    Flags<double> above = here == here;
    for (i64 reach = 1; reach < bands && band > 0 && band < bands - 1; reach *= 3) {
      const i64 left = std::max<i64>(band - reach, 0), right = std::min(band + reach, bands - 1);
      const V base = load(values + left * WIDE);
      above &= (here - base) * (positions[right] - positions[left]) >=
               (load(values + right * WIDE) - base) * (positions[band] - positions[left]);
    }
    store(candidate + band * WIDE, above ? splat(1.0) : V{});
  }
}

template <typename F>
Status continuum_removed(Arguments& in) {
  const Tile tile(in);  // its bands are in the order of their positions
  const i64 bands = tile.band_count, width = in.whole();
  const double* const positions = in.array<const double>(bands);
  const i64* const sources = in.array<const i64>(width);
  F* const out = in.array<F>(tile.pixels * width);
  const Reader<double> reader(tile);
  const Buffer<double> panel(bands * WIDE), marks(bands * WIDE), slopes(bands * WIDE);
  const Buffer<i64> candidates(bands + 1), vertices(bands);
  const Buffer<F> ratios((bands + 1) * WIDE);
  std::fill_n(ratios + bands * WIDE, WIDE, NOT_A_NUMBER<F>);

  for (i64 first = 0; first < tile.pixels; first += WIDE) {
    reader.read(first, tile.pixels, panel);
    for (int half = 0; half < WIDE; half += LANES<double>) {
      mark_candidates(positions, panel + half, bands, marks + half);
      V highest{};
      for (i64 band = 0; band < bands; ++band) {
        highest = larger(load(panel + band * WIDE + half), highest);
        store(slopes + band * WIDE + half, splat(NOT_A_NUMBER<double>));
      }
      const auto valid = valid_pixels<double>(panel + half, bands) & (highest > 0);
      for (int lane = half; lane < half + LANES<double>; ++lane) {
        if (!valid[lane - half]) continue;
        const double* const values = panel + lane;
        i64 count = 0;
        for (i64 band = 0; band < bands; ++band) {
          candidates[count] = band;
          count += i64(marks[band * WIDE + lane]);
        }
        count = find_vertices(positions, values, candidates, count, vertices);
        for (i64 i = 0; i + 1 < count; ++i) {
          const i64 left = vertices[i], right = vertices[i + 1];
          slopes[left * WIDE + lane] =
              (values[right * WIDE] - values[left * WIDE]) / (positions[right] - positions[left]);
        }
        slopes[(bands - 1) * WIDE + lane] = 0;
      }
      V height{}, start{}, slope{};  // of the side of the hull that each lane is on
      for (i64 band = 0; band < bands; ++band) {
        const V value = load(panel + band * WIDE + half),
                onward = load(slopes + band * WIDE + half);
        const auto vertex = onward == onward;
        height = vertex ? value : height, slope = vertex ? onward : slope;
        start = vertex ? splat(positions[band]) : start;
        const V hull = larger(height + slope * (positions[band] - start), value);
        const V ratio = hull > 0 ? value / hull : splat(1.0);
        store_as<F, double>(ratios + band * WIDE + half,
                            valid ? ratio : splat(NOT_A_NUMBER<double>));
      }
    }
    for (i64 lane = 0; lane < WIDE && first + lane < tile.pixels; ++lane)
      for (i64 column = 0; column < width; ++column)
        out[(first + lane) * width + column] = ratios[sources[column] * WIDE + lane];
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(continuum_removed)

}  // namespace hsigpu
