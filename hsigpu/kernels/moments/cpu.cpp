// The twin of definition.py. Strips are decoded straight into the packed block that the Gram
// product reads. Only its upper triangle is computed, and each block's sums are added in double.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

constexpr int BLOCK_PIXELS = 256;
constexpr int PREDICTORS = 4;

template <typename F>
class Sums {
  static constexpr int WIDTH = LANES<F>;
  // A register tile is HEIGHT bands by SPAN vectors of bands.
  static constexpr int HEIGHT = std::min(WIDTH, REGISTERS / 4), SPAN = 3;
  // The block is `[vector of bands][pixel][lane]`; the extra pixel keeps its parts in different
  // cache sets.
  static constexpr i64 PART = (BLOCK_PIXELS + 1) * WIDTH;

 public:
  Sums(i64 bands, const double* predictor)
      : bands_(bands),
        parts_(blocks_of(bands, WIDTH)),
        side_(parts_ * WIDTH),
        predicting_(predictor),
        predictor_(side_ * PREDICTORS),
        block_(parts_ * PART),
        sums_(side_),
        gram_(side_ * side_) {
    if (predictor) std::copy_n(predictor, bands * PREDICTORS, &predictor_[0]);
  }

  // The panel has `side` bands, of which the padding is zero.
  void add(const F* panel) {
    for (int half = 0; half < STRIP<F>; half += WIDTH) {
      const Flags<F> valid = valid_pixels(panel + half, bands_);
      if (!any(valid)) continue;
      for (int lane = 0; lane < WIDTH; ++lane) count_ -= valid[lane];
      if (predicting_) pack<true>(panel + half, valid);
      else pack<false>(panel + half, valid);
      if ((filled_ += WIDTH) == BLOCK_PIXELS) flush();
    }
  }

  void write(double* count, double* sums, double* gram) {
    flush();
    *count = double(count_);
    std::copy_n(&sums_[0], bands_, sums);
    for (i64 row = 0; row < bands_; ++row)
      for (i64 col = row; col < bands_; ++col)
        gram[row * bands_ + col] = gram[col * bands_ + row] = gram_[row * side_ + col];
  }

 private:
  template <bool PREDICTING>
  void pack(const F* values, Flags<F> valid) {
    Vector<F> before[PREDICTORS] = {};
    for (i64 part = 0; part < parts_; ++part) {
      Vector<F> square[WIDTH];
      UNROLLED
      for (int row = 0; row < WIDTH; ++row) {
        const i64 band = part * WIDTH + row;
        const Vector<F> value = square[row] = valid ? load(values + band * STRIP<F>) : Vector<F>{};
        if constexpr (PREDICTING) {
          UNROLLED
          for (int back = 0; back < PREDICTORS; ++back)
            square[row] -= before[back] * predictor_[band * PREDICTORS + back];
          UNROLLED
          for (int back = PREDICTORS - 1; back > 0; --back) before[back] = before[back - 1];
          before[0] = value;
        }
      }
      transpose<F>(square);
      F* const to = block_ + part * PART + filled_ * WIDTH;
      Vector<F> sum{};
      UNROLLED
      for (int pixel = 0; pixel < WIDTH; ++pixel) {
        store(to + pixel * WIDTH, square[pixel]);
        sum += square[pixel];
      }
      F lanes[WIDTH];
      store(lanes, sum);
      add_in_double(sums_ + part * WIDTH, lanes, WIDTH);
    }
  }

  static INLINE void add_in_double(double* to, const F* values, int count) {
    for (int at = 0; at < count; at += LANES<double>)
      store(to + at, load(to + at) + load_as<double, F>(values + at));
  }

  // The ragged span comes first, where the triangle is lowest.
  void flush() {
    for (i64 part = 0, span = (parts_ - 1) % SPAN + 1; filled_ && part < parts_;
         part += span, span = SPAN) {
      for (i64 row = 0; row < std::min(bands_, (part + span) * WIDTH); row += HEIGHT) {
        const i64 first = std::max(part, row / WIDTH), wanted = part + span - first;
        if (wanted == 3) multiply<3>(row, first);
        else if (wanted == 2) multiply<2>(row, first);
        else multiply<1>(row, first);
      }
    }
    filled_ = 0;
  }

  template <int VECTORS>
  __attribute__((noinline)) void multiply(i64 top, i64 part) {
    const F* down = block_ + top / WIDTH * PART + top % WIDTH;
    const F* across = block_ + part * PART;
    Vector<F> sums[HEIGHT][VECTORS];
    UNROLLED
    for (int row = 0; row < HEIGHT; ++row) {
      UNROLLED
      for (int i = 0; i < VECTORS; ++i) sums[row][i] = Vector<F>{};
    }
    for (const F* const end = across + filled_ * WIDTH; across < end;
         across += WIDTH, down += WIDTH) {
      Vector<F> values[VECTORS];
      UNROLLED
      for (int i = 0; i < VECTORS; ++i) values[i] = load(across + i * PART);
      UNROLLED
      for (int row = 0; row < HEIGHT; ++row) {
        UNROLLED
        for (int i = 0; i < VECTORS; ++i) sums[row][i] += values[i] * down[row];
      }
    }
    alignas(VECTOR_BYTES) F done[HEIGHT][VECTORS * WIDTH];
    UNROLLED
    for (int row = 0; row < HEIGHT; ++row) {
      UNROLLED
      for (int i = 0; i < VECTORS; ++i) store(done[row] + i * WIDTH, sums[row][i]);
    }
    for (int row = 0; row < HEIGHT; ++row)
      add_in_double(gram_ + (top + row) * side_ + part * WIDTH, done[row], VECTORS * WIDTH);
  }

  const i64 bands_, parts_, side_;
  const bool predicting_;
  Buffer<F> predictor_, block_;
  Buffer<double> sums_, gram_;
  i64 count_ = 0, filled_ = 0;
};

// Of the first `own` pixels, less their neighbours if `paired`.
template <typename F>
Status moments(Arguments& in) {
  const Tile tile(in);
  const i64 bands = tile.band_count, own = in.whole();
  const i64 paired = in.whole(), down = in.whole(), right = in.whole();
  const Reader<F> reader(tile, in.array<const double>(bands));
  Sums<F> sums(bands, in.optional<const double>(bands * PREDICTORS));
  const i64 size = blocks_of(bands, LANES<F>) * LANES<F> * STRIP<F>;
  const Buffer<F> panel(size), neighbours(paired ? size : 0);

  for (i64 first = 0; first < own; first += STRIP<F>) {
    reader.read(first, own, panel);
    if (paired) {
      reader.read(first, own, neighbours, down, right);
      F *const here = panel, *const there = neighbours;
      for (i64 at = 0; at < size; at += LANES<F>)
        store(here + at, load(here + at) - load(there + at));
    }
    sums.add(panel);
  }
  double *const count = in.array<double>(1), *const totals = in.array<double>(bands);
  sums.write(count, totals, in.array<double>(bands * bands));
  return DONE;
}

}  // namespace

EXPORT_KERNEL(moments)

}  // namespace hsigpu
