// The twin of definition.py. Pixels and their differences would take a product each; along chains
// of neighbours, one product serves both.
//
// Take a chain of m pixels x, with the sum s and the differences d. Let y = S d, where S is the
// orthonormal sine transform, and w_k = 4 sin^2(pi k / 2 m). Then, exactly,
//
//   sum d d' = sum y_k y_k'        sum x x' = s s' / m + sum y_k y_k' / w_k
//
// since S gives the eigenvectors of the differencing. With the link to the next chain, that is
// m + 1 products in place of 2 m. All weights are positive, so nothing cancels.

#include <optional>

#include "../cpu/functions.hpp"
#include "sums.hpp"

namespace hsigpu {
namespace {

constexpr int LONGEST_CHAIN = 8;
// Chains that leave the tile's side are broken, and save nothing.
constexpr int NARROWEST_TILE = 64;

template <typename F>
void subtract(const F* first, const F* second, i64 bands, F* out) {
  for (i64 at = 0; at < bands * STRIP<F>; at += STRIP<F>)
    store(out + at, load(first + at) - load(second + at));
}

// Chains that run down the rows, one to a lane. A vector with a broken one is summed pixel by
// pixel.
template <typename F>
class Chains {
  static constexpr int WIDTH = LANES<F>, MODES = LONGEST_CHAIN - 1;

 public:
  Chains(int length, const double* predictor, Total& pixels, Total& differences)
      : length_(length),
        bands_(pixels.bands),
        size_(pixels.side * STRIP<F>),
        pixels_(pixels),
        differences_(differences),
        panels_((length + 1) * size_) {
    const double turn = PI / length;
    modes_[0].emplace(bands_, predictor, Share{&pixels, 1, 1.0 / length});
    for (int k = 1; k < length; ++k) {
      double total = 0;
      for (int j = 1; j < length; ++j) {
        const double sine = std::sqrt(2.0 / length) * std::sin(turn * j * k);
        sines_[k - 1][j - 1] = F(sine), total += sine;
      }
      const double eigenvalue = 4 * std::pow(std::sin(turn * k / 2), 2);
      modes_[k].emplace(bands_, predictor, Share{&pixels, 0, 1 / eigenvalue},
                        Share{&differences, total, 1});
    }
  }

  // The strip of chains that start at `row`, from `col` on, which may lie beside the tile.
  void add(const Reader<F>& reader, i64 row, i64 col, i64 right, Sums<F>& pixels,
           Sums<F>& differences) {
    for (int j = 0; j <= length_; ++j) reader.read_row(row + j, col + j * right, panel(j));
    for (int half = 0; half < STRIP<F>; half += WIDTH) {
      Flags<F> broken{};
      for (int j = 0; j < length_; ++j)
        broken |= ~valid_pixels(panel(j) + half, reader.telling_bands());
      const bool whole = !any(broken);
      for (int j = length_ - 1; j >= (whole ? length_ - 1 : 0); --j) {
        subtract(panel(j) + half, panel(j + 1) + half, bands_, panel(j + 1) + half);
        differences.add_and_count(panel(j + 1) + half);
        if (!whole) pixels.add_and_count(panel(j) + half);
      }
      if (!whole) continue;
      transform(panel(0) + half);
      for (int k = 0; k < length_; ++k) modes_[k]->add(panel(k) + half, ~broken);
      pixels_.count += length_ * WIDTH;
      differences_.count += (length_ - 1) * WIDTH;
    }
  }

  void finish() {
    for (int k = 0; k < length_; ++k) modes_[k]->finish();
  }

 private:
  F* panel(int j) const { return panels_ + j * size_; }

  // In place, from x to s and y.
  void transform(F* values) const {
    const int length = length_;
    const i64 size = size_;
    for (F* const end = values + bands_ * STRIP<F>; values < end; values += STRIP<F>) {
      Vector<F> last = load(values), sum = last, modes[MODES] = {};
      for (int j = 1; j < length; ++j) {
        const Vector<F> next = load(values + j * size), step = last - next;
        sum += last = next;
        UNROLLED
        for (int k = 0; k < MODES; ++k) modes[k] += step * sines_[j - 1][k];
      }
      store(values, sum);
      UNROLLED
      for (int k = 0; k < MODES; ++k)
        if (k + 1 < length) store(values + (k + 1) * size, modes[k]);
    }
  }

  const int length_;
  const i64 bands_, size_;
  Total &pixels_, &differences_;
  const Buffer<F> panels_;
  F sines_[MODES][MODES] = {};  // symmetric
  std::optional<Sums<F>> modes_[LONGEST_CHAIN];
};

// Of the first `own` pixels if `alone`, and of their differences from a neighbour if `paired`.
template <typename F>
Status moments(Arguments& in) {
  const Tile tile(in);
  const i64 bands = tile.band_count, own = in.whole();
  const i64 alone = in.whole(), paired = in.whole(), down = in.whole(), right = in.whole();
  const Reader<F> reader(tile, in.array<const double>(bands));
  const double* const predictor = in.optional<const double>(bands * PREDICTORS);
  const i64 side = blocks_of(bands, LANES<F>) * LANES<F>;
  Total totals[] = {{bands * alone, side * alone}, {bands * paired, side * paired}};
  Sums<F> pixels(bands * alone, predictor, {&totals[0]});
  Sums<F> differences(bands * paired, predictor, {&totals[1]});

  i64 row = 0;
  const bool chained = alone && paired && down == 1 && tile.cols >= NARROWEST_TILE;
  while (chained && own / tile.cols - row > 1) {
    const int length = int(std::min<i64>(own / tile.cols - row, LONGEST_CHAIN));
    Chains<F> chains(length, predictor, totals[0], totals[1]);
    const i64 lean = (length - 1) * right;
    for (; row + length <= own / tile.cols; row += length)
      for (i64 col = std::min<i64>(-lean, 0); col < tile.cols + std::max<i64>(-lean, 0);
           col += STRIP<F>)
        chains.add(reader, row, col, right, pixels, differences);
    chains.finish();
  }

  const Buffer<F> panel(side * STRIP<F>), neighbours(paired * side * STRIP<F>);
  for (i64 first = row * tile.cols; first < own; first += STRIP<F>) {
    reader.read(first, own, panel);
    if (paired) reader.read(first, own, neighbours, down, right);
    for (int half = 0; half < STRIP<F>; half += LANES<F>) {
      if (alone) pixels.add_and_count(panel + half);
      if (!paired) continue;
      subtract<F>(panel + half, neighbours + half, bands, neighbours + half);
      differences.add_and_count(neighbours + half);
    }
  }
  pixels.finish();
  differences.finish();
  if (alone) totals[0].write(in);
  if (paired) totals[1].write(in);
  return DONE;
}

}  // namespace

EXPORT_KERNEL(moments)

}  // namespace hsigpu
