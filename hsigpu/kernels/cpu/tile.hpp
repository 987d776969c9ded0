// Reading a raw tile in place, in any dtype and interleave, and writing per-pixel results.
//
// Every twin works on a panel: a strip of pixels as `panel[band * STRIP + pixel]`, decoded and
// centred, and small enough to stay in the nearest cache. Vectors then run along the pixels.
// An invalid pixel has NaN or an infinity in some band, which reaches every sum by itself.
#pragma once

#include <algorithm>

#include "call.hpp"

namespace hsigpu {

template <typename F>
constexpr int STRIP = 2 * LANES<F>;

inline i64 blocks_of(i64 count, i64 size) { return (count + size - 1) / size; }

// The arguments that `tile_arguments` in library.py gives. Strides count bytes.
struct Tile {
  explicit Tile(Arguments& in)
      : raw(in.strided()),
        rows(in.whole()),
        cols(in.whole()),
        row_stride(in.whole()),
        col_stride(in.whole()),
        band_stride(in.whole()),
        pixels(rows * cols),
        band_count(in.whole()),
        bands(in.array<const i64>(band_count)),
        gain(in.optional<const double>(band_count)),
        offset(in.optional<const double>(band_count)),
        nodata(in.real()),
        mask(in.optional<const bool>(pixels)) {}

  const char* at(i64 row, i64 col) const {
    return static_cast<const char*>(raw.data) + row * row_stride + col * col_stride;
  }

  i64 value_bytes() const { return raw.type / 256; }

  const Argument raw;
  const i64 rows, cols, row_stride, col_stride, band_stride, pixels, band_count;
  const i64* const bands;
  const double *const gain, *const offset;
  const double nodata;  // NaN for none
  const bool* const mask;
};

// Values of a coming strip to ask the memory for, one cache line at a time. It is an address as a
// number, since it may lie outside the tile.
struct Ahead {
  std::uintptr_t address = 0;
  i64 step = 0;

  INLINE void fetch() {
    __builtin_prefetch(reinterpret_cast<const char*>(address), 0, 2);
    address += step;
  }
};

template <typename F>
class Reader {
 public:
  explicit Reader(const Tile& tile, const double* center = nullptr);

  // The pixels from `first` on, which are numbered along rows. Those from `stop` on are invalid.
  // With `down` and `right`, each pixel's neighbour takes its place, and is invalid if there is
  // none.
  void read(i64 first, i64 stop, F* panel, i64 down = 0, i64 right = 0) const;

  // The pixels of a row from `col` on. Those outside the tile are invalid.
  void read_row(i64 row, i64 col, F* panel) const;

  // `read`, for a twin that waits on the memory: half of the asking ahead is left to the caller, to
  // be done beside its arithmetic.
  Ahead read_leaving_half(i64 first, i64 stop, F* panel) const;

  // The first `count` of these pixels, or as many as a strip holds.
  void gather(const i64* pixels, i64 count, F* panel) const;

  // How many leading bands show every invalid pixel. Whole numbers alone are never invalid.
  i64 telling_bands() const {
    const bool whole = tile_.raw.type % 256 != 'f' && !tile_.gain && !tile_.offset;
    return whole && steps_ != WITH_NODATA ? 1 : tile_.band_count;
  }

 private:
  static constexpr int WIDTH = LANES<F>;
  enum Decoding { AS_STORED, SCALED, WITH_NODATA };
  struct Strip;

  Strip locate(i64 first, i64 stop, i64 down, i64 right) const;
  void fill(const Strip& strip, F* panel) const;
  template <Decoding STEPS>
  void fill_by_type(const Strip& strip, F* panel) const;
  template <typename T, Decoding STEPS>
  void fill_from(const Strip& strip, F* panel) const;

  const Tile& tile_;
  Buffer<F> gain_, shift_;
  Buffer<i64> run_;  // how many bands from this one on are neighbours in the file
  i64 stored_bands_ = 0;
  Decoding steps_ = AS_STORED;
};

// A strip's `width` results, as a panel, and their way into a `(pixels, width)` array.
template <typename F>
class Results {
 public:
  explicit Results(i64 width) : width_(width), panel_(blocks_of(width, WIDTH) * WIDTH * STRIP<F>) {}

  F* operator[](i64 row) const { return panel_ + row * STRIP<F>; }

  // Strips must be written in rising order.
  void write(F* out, i64 first, i64 pixels) const {
    const i64 width = width_;
    for (int half = 0; half < STRIP<F> && first + half < pixels; half += WIDTH) {
      F* const to = out + (first + half) * width;
      const i64 left = pixels - first - half;
      if (width < 3 || left < 2 * WIDTH) {
        for (i64 lane = 0; lane < std::min<i64>(left, WIDTH); ++lane)
          for (i64 row = 0; row < width; ++row) to[lane * width + row] = (*this)[row][half + lane];
        continue;
      }
      // A ragged last square goes first: it runs over into places that are written after it.
      for (i64 top = (width - 1) / WIDTH * WIDTH; top >= 0; top -= WIDTH) {
        Vector<F> square[WIDTH];
        UNROLLED
        for (int row = 0; row < WIDTH; ++row) square[row] = load((*this)[top + row] + half);
        transpose<F>(square);
        UNROLLED
        for (int lane = 0; lane < WIDTH; ++lane) store(to + lane * width + top, square[lane]);
      }
    }
  }

 private:
  static constexpr int WIDTH = LANES<F>;
  const i64 width_;
  Buffer<F> panel_;
};

}  // namespace hsigpu
