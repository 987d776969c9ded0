// The twin of definition.py. A cluster's pixels are decoded once, and each group of ends meets only
// the strips that its bound leaves, by the floors as they stand then. Heights are screened in
// bytes, and decided in double.

#include <numeric>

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
        directions_(in.array<const double>(skewers_ * bands_)),
        floors_(in.array<const double>(2 * skewers_)),
        bars_(in.array<const double>(2 * skewers_)),
        centres_(in.array<const double>(clusters_ * bands_)),
        radius_(in.real()),
        per_radius_(1 / radius_),
        tie_(in.real()),
        margin_(in.real()),
        per_step_(1 / in.real()),
        tally_(in, 2 * skewers_, tile_.pixels),
        reader_(tile_),
        byte_ends_(directions_, skewers_, bands_),
        room_(2 * skewers_ + WIDTH),
        raised_(room_),
        own_bars_(room_),
        heights_(room_),
        gaps_(room_),
        missed_(room_),
        meeting_(room_),
        ends_(room_) {
    for (i64 end = 0; end < 2 * skewers_; ++end)
      raised_[end] = tally_.floor(end, floors_[end], tie_), own_bars_[end] = bars_[end];
  }

  __attribute__((noinline)) void run() {
    for (i64 cluster = 0; cluster < clusters_; ++cluster)
      search(centres_ + cluster * bands_, edges_ + cluster * levels_);
  }

 private:
  // A gap in radii. Either of its heights may be off by a tie.
  template <typename V>
  INLINE V in_radii(V gap) const {
    return smaller(larger((gap - 2 * tie_) * per_radius_, V{} - 1e9), V{} + 1e9);
  }

  // Each end's gap from the centre's height up to its floor, and how many levels it misses.
  void measure_ends(const double* centre) {
    using V = Vector<double>;
    for (i64 skewer = 0; skewer < skewers_; ++skewer) {
      heights_[skewer] = dot(centre, directions_ + skewer * bands_, bands_);
      heights_[skewers_ + skewer] = -heights_[skewer];
    }
    const V deepest = splat(double(levels_));
    for (i64 end = 0; end < 2 * skewers_; end += WIDTH) {
      const V height = load(heights_ + end), gap = load(raised_ + end) - height;
      const V passed = smaller(larger((gap - margin_) * per_step_, V{}), deepest - 1);
      store_as<float, double>(gaps_ + end, in_radii(gap));
      store_as<std::int32_t, double>(missed_ + end,
                                     height >= load(own_bars_ + end) ? passed : deepest);
    }
  }

  // As `by_gap` in bound.py, but without the ends that meet no pixel. Gives their number.
  __attribute__((noinline)) i64 sort_ends(const double* centre, const i64* edges) {
    measure_ends(centre);
    const i64 shallowest = std::upper_bound(edges, edges + levels_ + 1, edges[0]) - edges;
    i64 count = 0;
    for (i64 end = 0, total = 2 * skewers_, most = levels_ - shallowest; end < total; ++end)
      meeting_[count] = std::int32_t(end), count += missed_[end] <= most;
    const Buffer<std::int32_t> starts(levels_ + 1);
    for (i64 at = 0; at < count; ++at) ++starts[missed_[meeting_[at]] + 1];
    std::partial_sum(&starts[0], starts + levels_ + 1, &starts[0]);
    for (i64 at = 0; at < count; ++at) ends_[starts[missed_[meeting_[at]]]++] = meeting_[at];
    return count;
  }

  const char* start_of(i64 pixel) const { return tile_.at(pixel / tile_.cols, pixel % tile_.cols); }

  bool same(const char* first, const char* second) const {
    for (i64 band = 0; band < bands_; ++band)
      for (i64 byte = 0, at = tile_.bands[band] * tile_.band_stride; byte < tile_.value_bytes();
           ++byte)
        if (first[at + byte] != second[at + byte]) return false;
    return true;
  }

  void search(const double* centre, const i64* edges) {
    const i64 last = edges[levels_] > edges[0] ? sort_ends(centre, edges) - 1 : -1;
    if (last < 0) return;
    const std::int32_t* const ends = ends_;
    const i64 most = edges[levels_ - missed_[ends[0]]] - edges[0], room = most + SCREEN_PIXELS;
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

    for (i64 top = 0; top <= last; top += SCREEN_ROWS) {
      const i64 stop = edges[levels_ - missed_[ends[top]]];
      const std::uint32_t* group[SCREEN_ROWS];
      Gaps gaps{};
      UNROLLED
      for (int row = 0; row < SCREEN_ROWS; ++row) {
        const i64 end = ends[std::min(top + row, last)];
        group[row] = byte_ends_[end], gaps[row] = gaps_[end];
        const std::uint32_t* const next = byte_ends_[ends[std::min(top + SCREEN_ROWS + row, last)]];
        __builtin_prefetch(next), __builtin_prefetch(next + blocks_of(bands_, 2));
      }
      for (i64 first = 0; first < count && places[first] < stop; first += SCREEN_PIXELS)
        bytes.screen(first / SCREEN_PIXELS, group, gaps, [&](int row, const std::int16_t* flags) {
          if (top + row > last) return;
          decide(ends[top + row], flags, exact + first * bands_, pixels + first);
          gaps[row] = gaps_[ends[top + row]];
        });
    }
  }

  __attribute__((noinline)) void decide(i64 end, const std::int16_t* flags, const double* exact,
                                        const i64* pixels) {
    const i64 skewer = end < skewers_ ? end : end - skewers_;
    const double *const direction = directions_ + skewer * bands_, sign = end < skewers_ ? 1 : -1;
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
    raised_[end] = tally_.floor(end, floors_[end], tie_);
    gaps_[end] = float(in_radii(raised_[end] - heights_[end]));
  }

  const Tile tile_;
  const i64 bands_, skewers_, clusters_, levels_;
  const i64 *const order_, *const edges_;
  const double *const directions_, *const floors_, *const bars_, *const centres_;
  const double radius_, per_radius_, tie_, margin_, per_step_;
  const Tally tally_;
  const Reader<double> reader_;
  const ByteEnds byte_ends_;
  const i64 room_;                          // for the ends in whole vectors
  const Buffer<double> raised_, own_bars_;  // the floors as they stand, and `bars_`
  // These are of the cluster in hand.
  const Buffer<double> heights_;
  const Buffer<float> gaps_;
  const Buffer<std::int32_t> missed_, meeting_, ends_;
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
