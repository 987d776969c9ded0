// The twin of definition.py. A cluster's pixels are decoded once, and each group of ends meets only
// the strips that its bound leaves. Heights are screened in float, and decided in double.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

constexpr int NARROW = STRIP<float>, WIDE = STRIP<double>;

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
        rounded_(in.array<const float>(skewers_ * bands_ + RUN)),
        floors_(in.array<const double>(2 * skewers_)),
        middles_(in.array<const double>(2 * skewers_)),
        center_(in.array<const double>(bands_)),
        radius_(in.real()),
        tie_(in.real()),
        slack_(in.real()),
        tally_(in, 2 * skewers_, tile_.pixels),
        reader_(tile_),
        screens_(2 * skewers_),
        group_(packed_size(bands_)) {}

  __attribute__((noinline)) void run() {
    for (i64 end = 0; end < 2 * skewers_; ++end) set_screen(end);
    for (i64 cluster = 0; cluster < clusters_; ++cluster)
      search(edges_ + cluster * levels_, ends_ + cluster * 2 * skewers_,
             depths_ + cluster * 2 * skewers_);
  }

 private:
  // Screened heights are those of (pixel - center) / radius, which float holds at any scale.
  void set_screen(i64 end) {
    const double level = (tally_.floor(end, floors_[end], tie_) - tie_ - middles_[end]) / radius_;
    screens_[end] = float(std::clamp(level, -2.0, 2.0) - slack_);
  }

  bool same(const char* first, const char* second) const {
    for (i64 band = 0; band < bands_; ++band)
      for (i64 byte = 0, at = tile_.bands[band] * tile_.band_stride; byte < tile_.value_bytes();
           ++byte)
        if (first[at + byte] != second[at + byte]) return false;
    return true;
  }

  void search(const i64* edges, const std::int32_t* ends, const std::uint8_t* depths) {
    const i64 most = edges[depths[0]] - edges[0], room = blocks_of(most, NARROW) * NARROW;
    const Buffer<i64> pixels(room), places(room);
    i64 count = 0;
    const char* previous = nullptr;
    // A copy of an earlier pixel wins nothing, and fill or saturation can make thousands of them.
    for (i64 place = edges[0]; place < edges[0] + most; ++place) {
      const char* const start = tile_.at(order_[place] / tile_.cols, order_[place] % tile_.cols);
      if (Tally::NEEDS_COPIES || !previous || !same(start, previous))
        pixels[count] = order_[place], places[count++] = place;
      previous = start;
    }

    const Buffer<double> exact(room * bands_);
    const Buffer<float> screened(room * bands_);
    for (i64 first = 0; first < blocks_of(count, NARROW) * NARROW; first += WIDE) {
      double* const panel = exact + first * bands_;
      reader_.gather(pixels + first, count - first, panel);
      float* const to = screened + first / NARROW * NARROW * bands_ + first % NARROW;
      for (i64 band = 0; band < bands_; ++band)
        for (int half = 0; half < WIDE; half += LANES<double>)
          store_as<float, double>(
              to + band * NARROW + half,
              (load(panel + band * WIDE + half) - center_[band]) * (1 / radius_));
    }

    for (i64 top = 0; top < 2 * skewers_ && edges[depths[top]] > edges[0]; top += GROUP_ROWS) {
      const int rows = int(std::min<i64>(GROUP_ROWS, 2 * skewers_ - top));
      pack(ends + top, rows, std::min<i64>(GROUP_ROWS, 2 * skewers_ - top - rows));
      for (i64 first = 0; first < count && places[first] < edges[depths[top]]; first += NARROW)
        meet(ends + top, rows, screened + first * bands_, exact + first * bands_, pixels + first);
    }
  }

  i64 skewer_of(i64 end) const { return end < skewers_ ? end : end - skewers_; }

  void pack(const std::int32_t* ends, int rows, i64 following) {
    for (int row = rows; row < rows + following; ++row) {
      __builtin_prefetch(rounded_ + skewer_of(ends[row]) * bands_);
      __builtin_prefetch(rounded_ + skewer_of(ends[row]) * bands_ + bands_ - 1);
    }
    for (int row = 0; row < rows; ++row) {
      const float* const from = rounded_ + skewer_of(ends[row]) * bands_;
      const float sign = float(1 - 2 * (ends[row] >= skewers_));
      for (i64 band = 0; band < bands_; band += LANES<float>)
        store(group_ + packed_at(row, band), sign * load(from + band));
    }
  }

  void meet(const std::int32_t* ends, int rows, const float* screened, const double* exact,
            const i64* pixels) {
    alignas(VECTOR_BYTES) float heights[GROUP_ROWS * NARROW];
    multiply_group<float>(rows, group_, screened, 0, bands_, heights);
    const auto clearance = [&](int row) {
      const float* const own = heights + row * NARROW;
      return larger(load(own + LANES<float>), load(own)) - screens_[ends[row]];
    };
    Vector<float> highest = splat(-1.0f);
    for (int row = 0; row < rows; ++row) highest = larger(clearance(row), highest);
    if (!any(highest >= 0)) return;
    for (int row = 0; row < rows; ++row)
      if (any(clearance(row) >= 0)) decide(ends[row], heights + row * NARROW, exact, pixels);
  }

  void decide(i64 end, const float* screened_heights, const double* exact, const i64* pixels) {
    const double* const direction = directions_ + skewer_of(end) * bands_;
    for (int part = 0; part < NARROW; part += LANES<double>) {
      if (!any(load_as<double, float>(screened_heights + part) >= double(screens_[end]))) continue;
      const double* const values = exact + part / WIDE * WIDE * bands_ + part % WIDE;
      const Vector<double> heights =
          (end < skewers_ ? 1.0 : -1.0) * sum_over<double>(bands_, [=](i64 band) {
            return load(values + band * WIDE) * direction[band];
          });
      for (int lane = 0; lane < LANES<double>; ++lane)
        if (heights[lane] >= floors_[end])
          tally_.meet(end, heights[lane], pixels[part + lane], tie_);
    }
    set_screen(end);
  }

  const Tile tile_;
  const i64 bands_, skewers_, clusters_, levels_;
  const i64 *const order_, *const edges_;
  const std::int32_t* const ends_;
  const std::uint8_t* const depths_;
  const double* const directions_;
  const float* const rounded_;  // the directions, and RUN values more to read past their end
  const double *const floors_, *const middles_, *const center_;
  const double radius_, tie_, slack_;
  const Tally tally_;
  const Reader<double> reader_;
  const Buffer<float> screens_, group_;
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
