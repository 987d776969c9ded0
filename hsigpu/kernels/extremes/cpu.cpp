// The twin of definition.py. A cluster's pixels are decoded once, and each group of ends meets only
// the strips that its bound leaves. Heights are screened in bytes, and decided in double.

#include "../cpu/product.hpp"
#include "screen.hpp"

namespace hsigpu {
namespace {

constexpr int WIDE = STRIP<double>, WIDTH = LANES<double>;
constexpr int AHEAD = 16;  // a cluster's pixels lie all over the tile

// Keeps each end's highest pixel, and raises its floor to that.
struct Highest {
  static constexpr bool NEEDS_COPIES = false;

  Highest(Arguments& in, i64 ends, i64)
      : heights(in.array<double>(ends)), winners(in.array<i64>(ends)) {}

  double floor(i64 end, double given, double tie) const {
    return std::max(given, heights[end] - tie);
  }

  void meet(i64 end, double height, i64 pixel, double tie) const {
    if (height > heights[end] + tie || (height >= heights[end] - tie && pixel < winners[end]))
      winners[end] = pixel;
    heights[end] = std::max(heights[end], height);
  }

  double* const heights;
  i64* const winners;
};

// Counts the floors that each pixel reaches.
struct Counting {
  static constexpr bool NEEDS_COPIES = true;

  Counting(Arguments& in, i64, i64 pixels) : counts(in.array<std::int32_t>(pixels)) {}
  double floor(i64, double given, double) const { return given; }
  void meet(i64, double, i64 pixel, double) const { ++counts[pixel]; }

  std::int32_t* const counts;
};

template <typename Tally>
class Search {
 public:
  explicit Search(Arguments& in)
      : tile_(in),
        bands_(tile_.band_count),
        skewers_(in.whole()),
        clusters_(in.whole()),
        levels_(in.whole()),
        order_(in.array<const i64>(tile_.pixels)),
        edges_(in.array<const i64>(clusters_ * levels_ + 1)),
        ends_(in.array<const std::int32_t>(clusters_ * 2 * skewers_)),
        depths_(in.array<const std::uint8_t>(clusters_ * 2 * skewers_)),
        directions_(in.array<const double>(skewers_ * bands_)),
        floors_(in.array<const double>(2 * skewers_)),
        centres_(in.array<const double>(clusters_ * bands_)),
        radius_(in.real()),
        per_radius_(1 / radius_),
        tie_(in.real()),
        tally_(in, 2 * skewers_, tile_.pixels),
        reader_(tile_),
        byte_ends_(directions_, skewers_, bands_),
        gaps_(2 * skewers_) {}

  __attribute__((noinline)) void run() {
    for (i64 cluster = 0; cluster < clusters_; ++cluster)
      search(centres_ + cluster * bands_, edges_ + cluster * levels_,
             ends_ + cluster * 2 * skewers_, depths_ + cluster * 2 * skewers_);
  }

 private:
  double height_of(const double* point, i64 skewer) const {
    return dot(point, directions_ + skewer * bands_, bands_);
  }

  // From the centre's height up to the floor, in radii. Either height may be off by a tie.
  void set_gap(i64 end, double of_centre) {
    const double gap = tally_.floor(end, floors_[end], tie_) - 2 * tie_ - of_centre;
    gaps_[end] = smaller(larger(float(gap * per_radius_), -1e9f), 1e9f);
  }

  const char* start_of(i64 pixel) const { return tile_.at(pixel / tile_.cols, pixel % tile_.cols); }

  bool same(const char* first, const char* second) const {
    for (i64 band = 0; band < bands_; ++band)
      for (i64 byte = 0, at = tile_.bands[band] * tile_.band_stride; byte < tile_.value_bytes();
           ++byte)
        if (first[at + byte] != second[at + byte]) return false;
    return true;
  }

  void search(const double* centre, const i64* edges, const std::int32_t* ends,
              const std::uint8_t* depths) {
    const i64 most = edges[depths[0]] - edges[0], room = most + SCREEN_PIXELS;
    if (!most) return;
    const Buffer<i64> pixels(room), places(room);
    const i64 last_band = tile_.bands[bands_ - 1] * tile_.band_stride;
    i64 count = 0;
    const char* previous = nullptr;
    // A copy of an earlier pixel wins nothing, and fill or saturation can make thousands of them.
    for (i64 place = edges[0]; place < edges[0] + most; ++place) {
      const char* const coming = start_of(order_[std::min(place + AHEAD, edges[0] + most - 1)]);
      __builtin_prefetch(coming), __builtin_prefetch(coming + last_band);
      const char* const start = start_of(order_[place]);
      if (Tally::NEEDS_COPIES || !previous || !same(start, previous))
        pixels[count] = order_[place], places[count++] = place;
      previous = start;
    }

    const i64 strips = blocks_of(count, SCREEN_PIXELS);
    const Buffer<double> exact(strips * SCREEN_PIXELS * bands_);
    for (i64 first = 0; first < strips * SCREEN_PIXELS; first += WIDE)
      reader_.gather(pixels + first, count - first, exact + first * bands_);
    const ByteStrips bytes(exact, strips, bands_, centre, radius_, byte_ends_);
    for (i64 skewer = 0; skewer < skewers_; ++skewer) {
      const double height = height_of(centre, skewer);
      set_gap(skewer, height), set_gap(skewers_ + skewer, -height);
    }

    const i64 last = 2 * skewers_ - 1;
    for (i64 top = 0; top <= last && edges[depths[top]] > edges[0]; top += SCREEN_ROWS) {
      const std::uint32_t* group[SCREEN_ROWS];
      Gaps gaps{};
      UNROLLED
      for (int row = 0; row < SCREEN_ROWS; ++row) {
        const i64 end = ends[std::min(top + row, last)];
        group[row] = byte_ends_[end], gaps[row] = gaps_[end];
        const std::uint32_t* const next = byte_ends_[ends[std::min(top + SCREEN_ROWS + row, last)]];
        __builtin_prefetch(next), __builtin_prefetch(next + blocks_of(bands_, 2));
      }
      for (i64 first = 0; first < count && places[first] < edges[depths[top]];
           first += SCREEN_PIXELS)
        bytes.screen(first / SCREEN_PIXELS, group, gaps, [&](int row, const std::int16_t* flags) {
          if (top + row > last) return;
          decide(ends[top + row], flags, centre, exact + first * bands_, pixels + first);
          gaps[row] = gaps_[ends[top + row]];
        });
    }
  }

  __attribute__((noinline)) void decide(i64 end, const std::int16_t* flags, const double* centre,
                                        const double* exact, const i64* pixels) {
    const i64 skewer = end < skewers_ ? end : end - skewers_;
    const double *const direction = directions_ + skewer * bands_, sign = end < skewers_ ? 1 : -1;
    const double before = tally_.floor(end, floors_[end], tie_);
    for (int part = 0; part < SCREEN_PIXELS; part += WIDTH) {
      constexpr std::int16_t NONE[WIDTH] = {};
      if (!std::memcmp(flags + part, NONE, sizeof NONE)) continue;
      const double* const values = ByteStrips::at(exact, bands_, part);
      const Vector<double> heights = sign * sum_over<double>(bands_, [=](i64 band) {
                                       return load(values + band * WIDE) * direction[band];
                                     });
      for (int lane = 0; lane < WIDTH; ++lane)
        if (heights[lane] >= floors_[end])
          tally_.meet(end, heights[lane], pixels[part + lane], tie_);
    }
    if (tally_.floor(end, floors_[end], tie_) > before)
      set_gap(end, sign * height_of(centre, skewer));
  }

  const Tile tile_;
  const i64 bands_, skewers_, clusters_, levels_;
  const i64 *const order_, *const edges_;
  const std::int32_t* const ends_;
  const std::uint8_t* const depths_;
  const double *const directions_, *const floors_, *const centres_;
  const double radius_, per_radius_, tie_;
  const Tally tally_;
  const Reader<double> reader_;
  const ByteEnds byte_ends_;
  const Buffer<float> gaps_;  // of the cluster in hand
};

template <typename>
Status extremes(Arguments& in) {
  Search<Highest>(in).run();
  return DONE;
}

template <typename>
Status near_extremes(Arguments& in) {
  Search<Counting>(in).run();
  return DONE;
}

}  // namespace

EXPORT_KERNEL(extremes)
EXPORT_KERNEL(near_extremes)

}  // namespace hsigpu
