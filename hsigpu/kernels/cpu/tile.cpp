// Filling a panel. Pixels that lie side by side are loaded as they are, and those whose bands do
// are transposed in registers; any other layout is read value by value.

#include "tile.hpp"

namespace hsigpu {
namespace {

constexpr int CACHE_LINE = 64;

template <typename T>
INLINE bool side_by_side(const char* const* starts, int count) {
  bool found = true;
  for (int lane = 1; lane < count; ++lane)
    found &= starts[lane] - starts[0] == lane * i64(sizeof(T));
  return found;
}

}  // namespace

template <typename F>
struct Reader<F>::Strip {
  const char* starts[STRIP<F>];
  u64 invalid = 0;
  i64 ahead[2] = {};  // for each half, from a value to the same one of the likely next strip

  INLINE void place(const Tile& tile, int lane, bool inside, i64 row, i64 col) {
    starts[lane] = inside ? tile.at(row, col) : tile.at(0, 0);
    invalid |= u64(!inside || (tile.mask && !tile.mask[row * tile.cols + col])) << lane;
  }
};

template <typename F>
Reader<F>::Reader(const Tile& tile, const double* center)
    : tile_(tile), gain_(tile.band_count), shift_(tile.band_count), run_(tile.band_count) {
  for (i64 band = tile.band_count; band--;) {
    gain_[band] = F(tile.gain ? tile.gain[band] : 1);
    shift_[band] = F((tile.offset ? tile.offset[band] : 0) - (center ? center[band] : 0));
    const bool followed =
        band + 1 < tile.band_count && tile.bands[band + 1] == tile.bands[band] + 1;
    run_[band] = followed ? run_[band + 1] + 1 : 1;
    stored_bands_ = std::max(stored_bands_, tile.bands[band] + 1);
    if (gain_[band] != 1 || shift_[band] != 0) steps_ = SCALED;
  }
  if (tile.nodata == tile.nodata) steps_ = WITH_NODATA;
}

template <typename F>
INLINE typename Reader<F>::Strip Reader<F>::locate(i64 first, i64 stop, i64 down, i64 right) const {
  Strip strip;
  const i64 step = tile_.cols > 1 ? tile_.col_stride : tile_.row_stride;
  strip.ahead[0] = strip.ahead[1] = STRIP<F> * step;
  i64 row = first / tile_.cols + down, col = first % tile_.cols;
  const bool one_run =
      tile_.cols > 1 ? col + right >= 0 && col + std::max<i64>(right, 0) + STRIP<F> <= tile_.cols
                     : !down && !right;
  if (one_run && row < tile_.rows && first + STRIP<F> <= stop) {
    const char* const start = tile_.at(row, col + right);
    for (int lane = 0; lane < STRIP<F>; ++lane) strip.starts[lane] = start + lane * step;
    for (int lane = 0; tile_.mask && lane < STRIP<F>; ++lane)
      strip.invalid |= u64(!tile_.mask[row * tile_.cols + col + right + lane]) << lane;
    return strip;
  }
  for (int lane = 0; lane < STRIP<F>; ++lane) {
    const bool inside =
        first + lane < stop && row < tile_.rows && u64(col + right) < u64(tile_.cols);
    strip.place(tile_, lane, inside, row, col + right);
    if (++col == tile_.cols) col = 0, ++row;
  }
  return strip;
}

template <typename F>
void Reader<F>::read(i64 first, i64 stop, F* panel, i64 down, i64 right) const {
  fill(locate(first, stop, down, right), panel);
}

template <typename F>
void Reader<F>::read_row(i64 row, i64 col, F* panel) const {
  Strip strip;
  strip.ahead[0] = strip.ahead[1] = STRIP<F> * tile_.col_stride;
  for (int lane = 0; lane < STRIP<F>; ++lane)
    strip.place(tile_, lane, row < tile_.rows && u64(col + lane) < u64(tile_.cols), row,
                col + lane);
  fill(strip, panel);
}

template <typename F>
Ahead Reader<F>::read_leaving_half(i64 first, i64 stop, F* panel) const {
  Strip strip = locate(first, stop, 0, 0);
  const i64 ahead = std::exchange(strip.ahead[1], 0), bytes = tile_.value_bytes();
  fill(strip, panel);
  return {reinterpret_cast<std::uintptr_t>(strip.starts[WIDTH]) + ahead,
          tile_.band_stride == bytes ? WIDTH * bytes : tile_.band_stride};
}

template <typename F>
void Reader<F>::gather(const i64* pixels, i64 count, F* panel) const {
  Strip strip;
  for (int lane = 0; lane < STRIP<F>; ++lane) {
    const i64 pixel = lane < count ? pixels[lane] : 0;
    strip.place(tile_, lane, lane < count, pixel / tile_.cols, pixel % tile_.cols);
  }
  fill(strip, panel);
}

template <typename F>
void Reader<F>::fill(const Strip& strip, F* panel) const {
  if (steps_ == AS_STORED) fill_by_type<AS_STORED>(strip, panel);
  else if (steps_ == SCALED) fill_by_type<SCALED>(strip, panel);
  else fill_by_type<WITH_NODATA>(strip, panel);
  for (u64 rest = strip.invalid; rest; rest &= rest - 1)
    panel[__builtin_ctzll(rest)] = NOT_A_NUMBER<F>;
}

template <typename F>
template <typename Reader<F>::Decoding STEPS>
void Reader<F>::fill_by_type(const Strip& strip, F* panel) const {
  switch (tile_.raw.type) {
    case TYPE_CODE<std::int16_t>: return fill_from<std::int16_t, STEPS>(strip, panel);
    case TYPE_CODE<std::uint16_t>: return fill_from<std::uint16_t, STEPS>(strip, panel);
    case TYPE_CODE<float>: return fill_from<float, STEPS>(strip, panel);
    case TYPE_CODE<double>:
      if constexpr (sizeof(F) == 8) return fill_from<double, STEPS>(strip, panel);
  }
  throw WrongArguments{};
}

template <typename F>
template <typename T, typename Reader<F>::Decoding STEPS>
__attribute__((noinline)) void Reader<F>::fill_from(const Strip& strip, F* panel) const {
  const i64 count = tile_.band_count, band_stride = tile_.band_stride;
  const i64* const bands = tile_.bands;
  const F *const gain = gain_, *const shift = shift_;
  const Vector<F> nodata = splat(F(tile_.nodata));
  const auto decoded = [=](Vector<F> stored, F gain, F shift) {
    if constexpr (STEPS == WITH_NODATA) stored = stored == nodata ? splat(NOT_A_NUMBER<F>) : stored;
    return STEPS == AS_STORED ? stored : stored * gain + shift;
  };
  // Then one request serves both halves.
  if (STRIP<F> * sizeof(T) <= CACHE_LINE && side_by_side<T>(strip.starts, STRIP<F>)) {
    const char* const start = strip.starts[0];
    const i64 ahead = strip.ahead[0] + CACHE_LINE;
    for (i64 band = 0; band < count; ++band) {
      const char* const from = start + bands[band] * band_stride;
      const F own_gain = gain[band], own_shift = shift[band];
      Ahead{reinterpret_cast<std::uintptr_t>(from) + ahead}.fetch();
      UNROLLED
      for (int half = 0; half < STRIP<F>; half += WIDTH)
        store(panel + band * STRIP<F> + half,
              decoded(load_as<F, T>(from + half * sizeof(T)), own_gain, own_shift));
    }
    return;
  }
  for (int half = 0; half < STRIP<F>; half += WIDTH) {
    const char* const* const starts = strip.starts + half;
    const auto fetch = [ahead = strip.ahead[half / WIDTH]](const char* from) {
      Ahead{reinterpret_cast<std::uintptr_t>(from) + ahead}.fetch();
      return load_as<F, T>(from);
    };
    const auto put = [=](i64 band, Vector<F> stored) {
      store(panel + band * STRIP<F> + half, decoded(stored, gain[band], shift[band]));
    };
    if (side_by_side<T>(starts, WIDTH)) {
      const char* const start = starts[0];
      for (i64 band = 0; band < count; ++band) put(band, fetch(start + bands[band] * band_stride));
    } else if (band_stride == i64(sizeof(T)) && stored_bands_ >= WIDTH) {
      for (i64 band = 0; band < count;) {
        const i64 lowest = std::min(bands[band], stored_bands_ - WIDTH);
        Vector<F> square[WIDTH];
        UNROLLED
        for (int lane = 0; lane < WIDTH; ++lane)
          square[lane] = fetch(starts[lane] + lowest * sizeof(T));
        transpose<F>(square);
        if (run_[band] >= WIDTH) {
          UNROLLED
          for (int row = 0; row < WIDTH; ++row) put(band + row, square[row]);
          band += WIDTH;
          continue;
        }
        F spilled[WIDTH][WIDTH];
        UNROLLED
        for (int row = 0; row < WIDTH; ++row) store(spilled[row], square[row]);
        for (; band < count && u64(bands[band] - lowest) < u64(WIDTH); ++band)
          put(band, load(spilled[bands[band] - lowest]));
      }
    } else {
      // The next pixels are likely to lie as far on again.
      const i64 span = starts[WIDTH - 1] - starts[0], ahead = 2 * span;
      for (i64 band = 0; band < count; ++band) {
        const i64 at = bands[band] * band_stride;
        T stored[WIDTH];
        UNROLLED
        for (int lane = 0; lane < WIDTH; ++lane) {
          Ahead{reinterpret_cast<std::uintptr_t>(starts[lane]) + at + ahead}.fetch();
          std::memcpy(stored + lane, starts[lane] + at, sizeof(T));
        }
        put(band, of_lanes<F>([&](int lane) { return F(stored[lane]); }));
      }
    }
  }
}

template class Reader<float>;
template class Reader<double>;

}  // namespace hsigpu
