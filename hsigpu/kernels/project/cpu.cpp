// The twin of definition.py: projections of each pixel and their final step, in one read.

#include "../cpu/functions.hpp"
#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

enum Final { LINEAR, ANGLE, DISTANCE, CORRELATION };

constexpr double CLOSE_COSINE = 0.9996, CLOSE_SHARE = 0.02, LEAST_NORM = 1e-30, MOST_NORM = 1e37;

template <typename F>
class Projector {
  using V = Vector<F>;

 public:
  explicit Projector(Arguments& in)
      : tile(in),
        count(in.whole()),
        final(Final(in.whole())),
        scores(count),
        bands_(tile.band_count),
        reader_(tile, in.optional<const double>(bands_)),
        weights_(in.array<const double>(count * bands_)),
        offsets_(in.array<const double>(count)),
        matrix_(weights_, count, bands_),
        panel_(bands_ * STRIP<F>) {}

  // Fills `scores` for a strip. False if its values are too large or small to square in F.
  bool score(i64 first) {
    const Ahead ahead = reader_.read_leaving_half(first, tile.pixels, panel_);
    if (final == CORRELATION) remove_means();
    matrix_.times(panel_, scores[0], ahead);
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      if (final == LINEAR) {
        const auto valid = is_finite(load(scores[0] + half));
        finish(half, valid, [&](i64 k, V dot) { return dot + F(offsets_[k]); });
        continue;
      }
      const F* const values = panel_ + half;
      const V norm = sum_over<F>(bands_, [=](i64 band) { return squared(at(values, band)); });
      if (sizeof(F) == 4 && beyond_range(values, norm)) return false;
      const auto valid = is_finite(norm);
      const V scale = 1 / square_root<F>(norm);
      if (final == ANGLE) {
        finish(half, valid & (norm > 0),
               [&](i64 k, V dot) { return angle(values, k, dot, scale); });
      } else if (final == DISTANCE) {
        finish(half, valid, [&](i64 k, V dot) { return distance(values, k, dot, norm); });
      } else {
        finish(half, valid & (norm > 0),
               [&](i64, V dot) { return smaller(larger(dot * scale, V{}), splat(F(1))); });
      }
    }
    return true;
  }

  const Tile tile;
  const i64 count;
  const Final final;
  const Results<F> scores;

 private:
  static INLINE V at(const F* values, i64 band) { return load(values + band * STRIP<F>); }
  static INLINE V squared(V value) { return value * value; }

  template <typename Step>
  INLINE void finish(int half, Flags<F> valid, Step step) const {
    for (i64 k = 0; k < count; ++k)
      store(scores[k] + half, valid ? step(k, load(scores[k] + half)) : splat(NOT_A_NUMBER<F>));
  }

  // The first band goes first, which leaves a flat pixel at exactly zero.
  void remove_means() {
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      F* const values = panel_ + half;
      const V base = load(values);
      const V mean =
          sum_over<F>(bands_, [=](i64 band) { return at(values, band) - base; }) / F(bands_);
      for (i64 band = 0; band < bands_; ++band)
        store(values + band * STRIP<F>, (at(values, band) - base) - mean);
    }
  }

  bool beyond_range(const F* values, V norm) const {
    const auto outside = (norm < F(LEAST_NORM)) | (norm > F(MOST_NORM));
    if (!any(outside)) return false;
    const V size = sum_over<F>(bands_, [=](i64 band) { return magnitude(at(values, band)); });
    return any(outside & (size > 0) & valid_pixels(values, bands_));
  }

  // |scale r - w|, which does not cancel where the short formulas do.
  V chord(const F* values, i64 k, V scale) const {
    const double* const weights = weights_ + k * bands_;
    return square_root<F>(sum_over<F>(
        bands_, [=](i64 band) { return squared(at(values, band) * scale - F(weights[band])); }));
  }

  INLINE V angle(const F* values, i64 k, V dot, V scale) const {
    const V cosine = dot * scale, wide = arc_cosine<F>(cosine);
    const auto close = magnitude(cosine) > F(CLOSE_COSINE);
    if (!any(close)) return wide;
    const V narrow = 2 * arc_sine<F>(chord(values, k, dot < 0 ? -scale : scale) * F(0.5));
    return close ? (dot < 0 ? F(PI) - narrow : narrow) : wide;
  }

  INLINE V distance(const F* values, i64 k, V dot, V norm) const {
    const V size = norm + F(offsets_[k]), square = size - 2 * dot;
    const auto close = square < F(CLOSE_SHARE) * size;
    const V far = square_root<F>(square);
    return any(close) ? (close ? chord(values, k, splat(F(1))) : far) : far;
  }

  const i64 bands_;
  const Reader<F> reader_;
  const double *const weights_, *const offsets_;
  const Matrix<F> matrix_;
  Buffer<F> panel_;
};

template <typename F>
Status project(Arguments& in) {
  Projector<F> projector(in);
  const i64 pixels = projector.tile.pixels;
  F* const out = in.array<F>(pixels * projector.count);
  for (i64 first = 0; first < pixels; first += STRIP<F>) {
    if (!projector.score(first)) return NEEDS_DOUBLE;
    projector.scores.write(out, first, pixels);
  }
  return DONE;
}

template <typename F>
Status best_match(Arguments& in) {
  Projector<F> projector(in);
  const i64 pixels = projector.tile.pixels;
  const double* const limits = in.array<const double>(projector.count);
  std::int32_t* const labels = in.array<std::int32_t>(pixels);
  const F sign = projector.final == LINEAR || projector.final == CORRELATION ? -1 : 1;
  for (i64 first = 0; first < pixels; first += STRIP<F>) {
    if (!projector.score(first)) return NEEDS_DOUBLE;
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      Vector<F> lowest = splat(UNBOUNDED<F>), best{};
      for (i64 k = 0; k < projector.count; ++k) {
        const Vector<F> cost = sign * load(projector.scores[k] + half);
        best = cost < lowest ? splat(F(k + 1)) : best;
        lowest = smaller(cost, lowest);
      }
      for (int lane = 0; lane < LANES<F> && first + half + lane < pixels; ++lane) {
        const int label = int(best[lane]);
        labels[first + half + lane] = label && lowest[lane] <= sign * limits[label - 1] ? label : 0;
      }
    }
  }
  return DONE;
}

}  // namespace

EXPORT_KERNEL(project)
EXPORT_KERNEL(best_match)

}  // namespace hsigpu
