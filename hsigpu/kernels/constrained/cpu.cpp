// The twin of definition.py, with a pixel in each lane. Every round sorts the unsettled pixels by
// their number of free fractions, so that the lanes of a vector factorize systems of about one
// size. No pixel starts from another's answer, so results do not depend on the tiling.

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

using V = Vector<double>;
constexpr int WIDTH = LANES<double>, WIDE = STRIP<double>, NARROW = STRIP<float>;
constexpr int BATCH = 1024, MOST_FRACTIONS = 64;

struct Pixel {
  u64 free;
  int number;  // within the batch
};

template <typename F>
class Solver {
 public:
  explicit Solver(Arguments& in)
      : tile_(in),
        k_(tile_.band_count),
        sum_to_one_(in.whole()),
        warm_steps_(in.whole()),
        pivot_rounds_(in.whole()),
        tolerance_(in.real()),
        given_gram_(in.array<const double>(k_ * k_)),
        gram_product_(given_gram_, k_, k_),
        lift_(in.array<const double>(k_ * k_), k_, k_),
        forcing_(in.array<const double>(k_ * (k_ + 1)), k_, k_ + 1),
        mixing_(in.array<const double>(k_ * k_), k_, k_),
        likely_(in.optional<const double>(tile_.pixels * k_)),
        out_(in.array<F>(tile_.pixels * k_)),
        reader_(tile_),
        gram_((k_ + 1) * (k_ + 1)),
        sides_(BATCH * (k_ + 1)),
        feasible_(BATCH * k_),
        panel_((k_ + 1) * WIDE),
        products_((k_ + 1) * WIDE),
        values_((k_ + 1) * WIDE),
        pull_(k_ * STRIP<float>),
        state_(k_ * STRIP<float>),
        sizes_(k_ * STRIP<float>),
        lower_(k_ * k_) {
    if (k_ > MOST_FRACTIONS) throw WrongArguments{};
    for (i64 row = 0; row < k_; ++row)
      std::copy_n(given_gram_ + row * k_, k_, gram_ + row * (k_ + 1));
  }

  void run() {
    for (first_ = 0; first_ < tile_.pixels; first_ += BATCH) {
      waiting_ = 0;
      for (int number = 0; number < BATCH && first_ + number < tile_.pixels; number += STRIP<float>)
        start(number);
      const i64 last_round = pivot_rounds_ + 10 * k_ + 20;  // only rounding can use them up
      for (i64 round = 0; waiting_; ++round) {
        const int count = sort_waiting();
        for (int at = 0; at < count; at += WIDE) {
          evaluate(sorted_ + at);
          const int lanes = std::min(WIDE, count - at);
          if (round <= pivot_rounds_) pivot(sorted_ + at, lanes, round == pivot_rounds_);
          else
            for (int lane = 0; lane < lanes; ++lane)
              descend(sorted_[at + lane], lane, round == last_round);
        }
      }
    }
  }

 private:
  static bool has(u64 set, i64 member) { return set >> member & 1; }
  double* side(int number) const { return sides_ + number * (k_ + 1); }
  F* result(int number) const { return out_ + (first_ + number) * k_; }

  // The right-hand sides of a strip of pixels, and a guess at their free fractions.
  void start(int number) {
    for (int part = 0; part < NARROW; part += WIDE) {
      reader_.read(first_ + number + part, tile_.pixels, panel_);
      lift_.times(panel_, products_);
      for (int lane = 0; lane < WIDE; ++lane) {
        double *const own = side(number + part + lane), size = 0;
        for (i64 i = 0; i < k_; ++i) size += __builtin_fabs(own[i] = products_[i * WIDE + lane]);
        slack_[number + part + lane] = tolerance_ * (size / double(k_) + double(sum_to_one_));
      }
      if (likely_) continue;
      std::fill_n(products_ + k_ * WIDE, WIDE, 1.0);
      forcing_.times(products_, panel_);
      for (i64 i = 0; i < k_; ++i) std::copy_n(panel_ + i * WIDE, WIDE, pull_ + i * NARROW + part);
    }
    const int lanes = int(std::min<i64>(NARROW, tile_.pixels - first_ - number));
    u64 free[NARROW] = {};
    if (likely_) {
      for (int lane = 0; lane < lanes; ++lane)
        for (i64 i = 0; i < k_; ++i)
          free[lane] |= u64(likely_[(first_ + number + lane) * k_ + i] > 0) << i;
    } else {
      guess_by_splitting(free);
    }
    for (int lane = 0; lane < lanes; ++lane) {
      if (is_finite(slack_[number + lane]))
        queue_[waiting_++] = {free[lane] || !sum_to_one_ ? free[lane] : 1, number + lane};
      else std::fill_n(result(number + lane), k_, NOT_A_NUMBER<F>);
    }
  }

  // A few steps of ADMM.
  void guess_by_splitting(u64 (&free)[NARROW]) {
    float *const state = state_, *const sizes = sizes_, *const pull = pull_;
    for (i64 at = 0; at < k_ * NARROW; at += LANES<float>)
      store(state + at, load(pull + at)), store(sizes + at, magnitude(load(pull + at)));
    for (i64 step = 0; step < warm_steps_; ++step) {
      mixing_.for_groups(sizes, [=](i64 top, int rows, const float* mixed) {
        for (i64 at = 0, to = top * NARROW; at < rows * NARROW;
             at += LANES<float>, to += LANES<float>)
          store(state + to,
                load(mixed + at) + load(pull + to) + smaller(load(state + to), Vector<float>{}));
      });
      for (i64 at = 0; at < k_ * NARROW; at += LANES<float>)
        store(sizes + at, magnitude(load(state + at)));
    }
    for (i64 i = 0; i < k_; ++i)
      for (int lane = 0; lane < NARROW; ++lane)
        free[lane] |= u64(state[i * NARROW + lane] > 0) << i;
  }

  // Empties the queue into `sorted_`, whose last pixel is repeated to fill a strip.
  int sort_waiting() {
    int starts[MOST_FRACTIONS + 2] = {};
    const int count = std::exchange(waiting_, 0);
    for (int i = 0; i < count; ++i) ++starts[__builtin_popcountll(queue_[i].free) + 1];
    for (i64 size = 0; size < k_; ++size) starts[size + 1] += starts[size];
    for (int i = 0; i < count; ++i)
      sorted_[starts[__builtin_popcountll(queue_[i].free)]++] = queue_[i];
    std::fill_n(sorted_ + count, WIDE, sorted_[count - 1]);
    return count;
  }

  // `values_`: the optimum over a strip's free fractions, and the gradient in place of the others.
  void evaluate(const Pixel* pixels) {
    int anchors[WIDE];
    double* const values = values_;
    std::fill_n(values, (k_ + 1) * WIDE, 0.0);
    for (int half = 0; half < WIDE; half += WIDTH)
      solve(pixels + half, anchors + half, values + half);
    gram_product_.times(values, products_);
    std::fill_n(products_ + k_ * WIDE, WIDE, 0.0);
    for (int half = 0; half < WIDE; half += WIDTH) {
      const Pixel* const own = pixels + half;
      const double* sides[WIDTH];
      Flags<double> free{}, wrong{};
      for (int lane = 0; lane < WIDTH; ++lane)
        sides[lane] = side(own[lane].number), free[lane] = i64(own[lane].free);
      const V slack = of_lanes<double>([&](int lane) { return slack_[own[lane].number]; });
      const V level = of_lanes<double>([&](int lane) {
        const int anchor = anchors[half + lane];
        return products_[anchor * WIDE + half + lane] - sides[lane][anchor];
      });
      for (i64 i = 0; i < k_; ++i) {
        const i64 bit = i64(u64(1) << i);
        const auto fixed = (free & bit) == 0;
        const V slope = load(products_ + i * WIDE + half) -
                        of_lanes<double>([&](int lane) { return sides[lane][i]; });
        const V value = fixed ? slope - level : load(values + i * WIDE + half);
        store(values + i * WIDE + half, value);
        wrong |= (value < (fixed ? -slack : V{})) & bit;
      }
      std::memcpy(wrong_ + half, &wrong, sizeof wrong);
    }
  }

  // One free fraction, the anchor, is one less the others, which leaves a smaller system with no
  // constraint. Without a sum of one, the anchor is a zero endmember after the last.
  void solve(const Pixel* pixels, int* anchors, double* fractions) {
    int members[MOST_FRACTIONS][WIDTH], size = 0;
    u64 rest[WIDTH];
    V counts{};
    for (int lane = 0; lane < WIDTH; ++lane) {
      const u64 free = pixels[lane].free;
      anchors[lane] = sum_to_one_ ? __builtin_ctzll(free) : int(k_);
      rest[lane] = sum_to_one_ ? free & (free - 1) : free;
      counts[lane] = __builtin_popcountll(rest[lane]);
      size = std::max(size, __builtin_popcountll(rest[lane]));
    }
    const i64 stride = k_ + 1;
    const double* const gram = gram_;
    const V corner = of_lanes<double>([&](int lane) { return gram[anchors[lane] * (stride + 1)]; });
    const V base =
        of_lanes<double>([&](int lane) { return side(pixels[lane].number)[anchors[lane]]; });
    V edge[MOST_FRACTIONS], inverse[MOST_FRACTIONS], solution[MOST_FRACTIONS],
        scaled[MOST_FRACTIONS];

    // L D L', row by row, with the forward substitution. A lane's spare rows get no weight.
    for (int i = 0; i < size; ++i) {
      const double* rows[WIDTH];
      UNROLLED
      for (int lane = 0; lane < WIDTH; ++lane) {
        members[i][lane] = rest[lane] ? __builtin_ctzll(rest[lane]) : anchors[lane];
        rest[lane] &= rest[lane] - 1;
        rows[lane] = gram + members[i][lane] * stride;
      }
      edge[i] = of_lanes<double>([&](int lane) { return rows[lane][anchors[lane]]; });
      const V common = edge[i] - corner;
      const auto entry = [&](int j) {
        return (of_lanes<double>([&](int lane) { return rows[lane][members[j][lane]]; }) -
                edge[j]) -
               common;
      };
      V right =
          of_lanes<double>([&](int lane) { return side(pixels[lane].number)[members[i][lane]]; });
      right = (right - base) - common;
      V diagonal = entry(i);
      V* const row = lower_ + i * k_;
      for (int j = 0; j < i; ++j) {
        const V* const above = lower_ + j * k_;
        V sum = entry(j);
        for (int m = 0; m < j; ++m) sum -= scaled[m] * above[m];
        scaled[j] = sum, row[j] = sum * inverse[j];
        diagonal -= sum * row[j], right -= row[j] * solution[j];
      }
      inverse[i] = ((counts > double(i)) & (diagonal > 0)) ? 1 / diagonal : V{};
      solution[i] = right;
    }
    for (int i = 0; i < size; ++i) solution[i] *= inverse[i];
    V remainder = splat(1.0);
    for (int i = size; i--;) {
      for (int j = 0; j < i; ++j) solution[j] -= lower_[i * k_ + j] * solution[i];
      remainder -= solution[i];
      for (int lane = 0; lane < WIDTH; ++lane)
        fractions[members[i][lane] * WIDE + lane] = solution[i][lane];
    }
    for (int lane = 0; lane < WIDTH; ++lane)
      fractions[anchors[lane] * WIDE + lane] = remainder[lane];
  }

  // Block principal pivoting. What is unsettled after its last round gets a feasible start.
  void pivot(const Pixel* pixels, int lanes, bool last) {
    for (int lane = 0; lane < lanes; ++lane) {
      Pixel pixel = pixels[lane];
      const double* const values = values_ + lane;
      if (!wrong_[lane]) {
        F* const out = result(pixel.number);
        std::fill_n(out, k_, F(0));
        for (u64 rest = pixel.free; rest; rest &= rest - 1)
          out[__builtin_ctzll(rest)] = F(values[__builtin_ctzll(rest) * WIDE]);
        continue;
      }
      pixel.free ^= last ? wrong_[lane] & pixel.free : wrong_[lane];
      if (last) {
        double *const fractions = feasible_ + pixel.number * k_, total = 0;
        for (i64 i = 0; i < k_; ++i)
          total += fractions[i] = has(pixel.free, i) ? values[i * WIDE] : 0;
        for (i64 i = 0; i < k_ && sum_to_one_; ++i) fractions[i] /= total;
      }
      queue_[waiting_++] = pixel;
    }
  }

  // One step of Lawson and Hanson's method, which cannot cycle.
  void descend(Pixel pixel, int lane, bool last) {
    const double* const values = values_ + lane;
    double* const fractions = feasible_ + pixel.number * k_;
    double stride = 1, steepest = -slack_[pixel.number];
    i64 leaving = -1, entering = -1;
    for (i64 i = 0; i < k_; ++i) {
      const double value = values[i * WIDE];
      if (!has(pixel.free, i)) {
        if (value < steepest) steepest = value, entering = i;
      } else if (value < 0 && fractions[i] / (fractions[i] - value) <= stride) {
        stride = fractions[i] / (fractions[i] - value), leaving = i;
      }
    }
    for (i64 i = 0; i < k_; ++i) {
      const double moved = fractions[i] + stride * (values[i * WIDE] - fractions[i]);
      fractions[i] = has(pixel.free, i) && i != leaving ? std::max(moved, 0.0) : 0;
    }
    const i64 changed = leaving < 0 ? entering : leaving;
    if (changed < 0 || last) std::copy_n(fractions, k_, result(pixel.number));
    else queue_[waiting_++] = {pixel.free ^ u64(1) << changed, pixel.number};
  }

  const Tile tile_;  // of the coordinates
  const i64 k_, sum_to_one_, warm_steps_, pivot_rounds_;
  const double tolerance_;
  const double* const given_gram_;
  const Matrix<double> gram_product_, lift_, forcing_;
  const Matrix<float> mixing_;
  const double* const likely_;
  F* const out_;
  const Reader<double> reader_;
  // The first two end in a zero for the anchor.
  const Buffer<double> gram_, sides_, feasible_, panel_, products_, values_;
  const Buffer<float> pull_, state_, sizes_;
  const Buffer<V> lower_;
  double slack_[BATCH];
  u64 wrong_[WIDE];
  Pixel queue_[BATCH], sorted_[BATCH + WIDE];
  int waiting_ = 0;
  i64 first_ = 0;
};

template <typename F>
Status solve_constrained(Arguments& in) {
  Solver<F>(in).run();
  return DONE;
}

}  // namespace

EXPORT_KERNEL(solve_constrained)

}  // namespace hsigpu
