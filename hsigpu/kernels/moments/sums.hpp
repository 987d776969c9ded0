// Sums and Gram matrices of strips. They are packed into the block that the Gram product reads.
// Only its upper triangle is computed, and each block's sums are added in double.
#pragma once

#include "../cpu/product.hpp"

namespace hsigpu {

constexpr int BLOCK_PIXELS = 256;
constexpr int PREDICTORS = 4;

// One set of sums, in double. Only the upper triangle of `gram` is filled.
struct Total {
  Total(i64 bands, i64 side) : bands(bands), side(side), sums(side), gram(side * side) {}

  void write(Arguments& in) const {
    *in.array<double>(1) = double(count);
    std::copy_n(&sums[0], bands, in.array<double>(bands));
    double* const out = in.array<double>(bands * bands);
    for (i64 row = 0; row < bands; ++row)
      for (i64 col = row; col < bands; ++col)
        out[row * bands + col] = out[col * bands + row] = gram[row * side + col];
  }

  const i64 bands, side;
  const Buffer<double> sums, gram;
  i64 count = 0;
};

// A total to add to, if any, with the weights of the values and of their products.
struct Share {
  Total* total = nullptr;
  double of_values = 1, of_products = 1;
};

template <typename F>
class Sums {
  static constexpr int WIDTH = LANES<F>;
  // A register tile is HEIGHT bands by SPAN vectors of bands.
  static constexpr int HEIGHT = std::min(WIDTH, REGISTERS / 4), SPAN = 3;
  // The block is `[vector of bands][pixel][lane]`; the extra pixel keeps its parts in different
  // cache sets.
  static constexpr i64 PART = (BLOCK_PIXELS + 1) * WIDTH;

 public:
  Sums(i64 bands, const double* predictor, Share first, Share second = {})
      : bands_(bands),
        parts_(blocks_of(bands, WIDTH)),
        side_(parts_ * WIDTH),
        predicting_(predictor),
        shares_{first, second},
        predictor_(side_ * PREDICTORS),
        block_(parts_ * PART),
        sums_(side_) {
    if (predictor) std::copy_n(predictor, bands * PREDICTORS, &predictor_[0]);
  }

  // The valid pixels of half a panel, which has `side` bands, of which the padding is zero.
  void add_and_count(const F* values) {
    const Flags<F> valid = valid_pixels(values, bands_);
    for (int lane = 0; lane < WIDTH; ++lane) shares_[0].total->count -= valid[lane];
    if (any(valid)) add(values, valid);
  }

  __attribute__((noinline)) void add(const F* values, Flags<F> valid) {
    if (predicting_) pack<true>(values, valid);
    else pack<false>(values, valid);
    if ((filled_ += WIDTH) == BLOCK_PIXELS) flush();
  }

  void finish() {
    flush();
    for (const Share& share : shares_)
      for (i64 band = 0; share.total && band < bands_; ++band)
        share.total->sums[band] += share.of_values * sums_[band];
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
      add_in_double(sums_ + part * WIDTH, lanes, WIDTH, 1);
    }
  }

  static INLINE void add_in_double(double* to, const F* values, int count, double weight) {
    for (int at = 0; at < count; at += LANES<double>)
      store(to + at, load(to + at) + weight * load_as<double, F>(values + at));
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
    for (const Share& share : shares_)
      for (int row = 0; share.total && row < HEIGHT; ++row)
        add_in_double(share.total->gram + (top + row) * side_ + part * WIDTH, done[row],
                      VECTORS * WIDTH, share.of_products);
  }

  const i64 bands_, parts_, side_;
  const bool predicting_;
  const Share shares_[2];
  Buffer<F> predictor_, block_;
  Buffer<double> sums_;
  i64 filled_ = 0;
};

}  // namespace hsigpu
