// The twin of definition.py. Recipes and fractions are mostly zeros, which are skipped. The point
// to step towards is screened in float, within a bound on the rounding, and decided in double.

#include <cmath>

#include "../cpu/product.hpp"

namespace hsigpu {
namespace {

constexpr int WIDTH = LANES<float>, PIXELS = STRIP<float>;

INLINE void add_scaled(double* __restrict to, const double* values, i64 size, double weight) {
  for (i64 at = 0; at < size; ++at) to[at] += weight * values[at];
}

// `(count, depth)` points, and which of them lies farthest in a direction.
class Hull {
 public:
  Hull(const double* points, i64 count, i64 depth, i64 directions)
      : points_(points),
        count_(count),
        depth_(depth),
        directions_(directions),
        strips_(blocks_of(count, PIXELS)),
        panels_(strips_ * depth * PIXELS),
        heights_(strips_ * directions * PIXELS) {
    // The last point fills the last strip. Lengths are counted from the first.
    for (i64 point = 0; point < strips_ * PIXELS; ++point) {
      const double* const values = (*this)[std::min(point, count - 1)];
      float* const to = panels_ + point / PIXELS * depth * PIXELS + point % PIXELS;
      for (i64 axis = 0; axis < depth; ++axis)
        to[axis * PIXELS] = float(values[axis] - points[axis]);
    }
    Vector<float> longest{};
    for (i64 first = 0; first < strips_ * PIXELS; first += WIDTH) {
      const float* const values = panels_ + first / PIXELS * depth * PIXELS + first % PIXELS;
      longest = larger(longest, sum_over<float>(depth, [=](i64 axis) {
                         return load(values + axis * PIXELS) * load(values + axis * PIXELS);
                       }));
    }
    // Where the squares leave float's range, every point is decided in double.
    const float square = largest_lane(longest);
    slack_ = square > 1e-30f ? (depth + 4) * 2.4e-7f * std::sqrt(square) : UNBOUNDED<float>;
  }

  const double* operator[](i64 point) const { return points_ + point * depth_; }

  void find_farthest(const double* directions, i64* found) const {
    const Buffer<double> units(directions_ * depth_);
    for (i64 at = 0; at < directions_ * depth_; at += depth_) {
      const double length = std::sqrt(dot(directions + at, directions + at, depth_));
      if (length > 0) add_scaled(units + at, directions + at, depth_, 1 / length);
    }
    const Matrix<float> matrix(units, directions_, depth_);
    for (i64 strip = 0; strip < strips_; ++strip)
      matrix.times(panels_ + strip * depth_ * PIXELS, heights_ + strip * directions_ * PIXELS);
    for (i64 row = 0; row < directions_; ++row) found[row] = decide(row, directions + row * depth_);
  }

 private:
  i64 decide(i64 row, const double* direction) const {
    const auto heights = [&](i64 strip) { return heights_ + (strip * directions_ + row) * PIXELS; };
    const auto tops = [&](i64 strip) {
      return larger(load(heights(strip)), load(heights(strip) + WIDTH));
    };
    Vector<float> top = tops(0);
    for (i64 strip = 1; strip < strips_; ++strip) top = larger(top, tops(strip));
    const float floor = largest_lane(top) - slack_;
    double best = -UNBOUNDED<double>;
    i64 winner = 0;
    for (i64 strip = 0; strip < strips_; ++strip) {
      if (!any(~(tops(strip) < floor))) continue;
      for (i64 lane = 0, point = strip * PIXELS; lane < PIXELS && point < count_; ++lane, ++point) {
        if (heights(strip)[lane] < floor) continue;
        const double height = dot(direction, (*this)[point], depth_);
        if (height > best) best = height, winner = point;
      }
    }
    return winner;
  }

  const double* const points_;
  const i64 count_, depth_, directions_, strips_;
  const Buffer<float> panels_, heights_;
  float slack_;
};

class Round {
 public:
  explicit Round(Arguments& in)
      : count_(in.whole()),
        depth_(in.whole()),
        fitted_(in.whole()),
        n_(in.whole()),
        steps_(in.whole()),
        overshoot_(in.real()),
        least_step_(in.real()),
        inward_(in.real()),
        hull_(in.array<const double>(count_ * depth_), count_, depth_, n_),
        fractions_(in.array<const double>(fitted_ * n_)),
        weights_(in.array<const double>(fitted_)),
        recipes_(in.array<double>(n_ * count_)),
        overlap_(n_ * n_),
        pull_(n_ * depth_),
        corners_(n_ * depth_),
        downhill_(n_ * depth_),
        moves_(n_ * depth_),
        members_(n_),
        aims_(n_) {
    if (fitted_ > count_) throw WrongArguments{};
  }

  void run() {
    for (i64 i = 0; i < n_; ++i)
      for (i64 point = 0; point < count_; ++point)
        if (const double share = recipes_[i * count_ + point])
          add_scaled(corners_ + i * depth_, hull_[point], depth_, share);
    for (i64 point = 0; point < fitted_; ++point) add_pull(point);
    find_downhill();
    add_scaled(pull_, downhill_, n_ * depth_, overshoot_);
    for (i64 number = 0; number < steps_; ++number) step();
  }

 private:
  void add_pull(i64 point) {
    const double *const own = fractions_ + point * n_, weight = weights_[point];
    double total = 0;
    i64 present = 0;
    for (i64 i = 0; i < n_; ++i) total += own[i], members_[present] = i, present += own[i] != 0;
    for (i64 at = 0; at < present; ++at) {
      const i64 i = members_[at];
      const double share = own[i] / std::max(total, 1e-300), cube = share * share * share;
      const double inward = cube * cube * (inward_ * weight);
      add_scaled(overlap_ + i * n_, own, n_, own[i] * weight);
      overlap_[i * n_ + i] += inward;
      add_scaled(pull_ + i * depth_, hull_[point], depth_, own[i] * weight + inward);
    }
  }

  void find_downhill() {
    std::copy_n(&pull_[0], n_ * depth_, &downhill_[0]);
    for (i64 i = 0; i < n_; ++i)
      for (i64 j = 0; j < n_; ++j)
        add_scaled(downhill_ + i * depth_, corners_ + j * depth_, depth_, -overlap_[i * n_ + j]);
  }

  void step() {
    find_downhill();
    hull_.find_farthest(downhill_, aims_);
    for (i64 i = 0; i < n_; ++i)
      for (i64 axis = 0; axis < depth_; ++axis)
        moves_[i * depth_ + axis] = hull_[aims_[i]][axis] - corners_[i * depth_ + axis];
    for (i64 i = 0; i < n_; ++i) {
      const double* const move = moves_ + i * depth_;
      double curvature = 0;
      for (i64 j = 0; j < n_; ++j)
        curvature += std::abs(overlap_[i * n_ + j] * dot(move, moves_ + j * depth_, depth_));
      const double slope = dot(downhill_ + i * depth_, move, depth_);
      const double length = std::min(slope / std::max(curvature, 1e-300), 1.0);
      if (length < least_step_) continue;
      add_scaled(corners_ + i * depth_, move, depth_, length);
      double* const recipe = recipes_ + i * count_;
      for (i64 point = 0, count = count_; point < count; ++point) recipe[point] *= 1 - length;
      recipe[aims_[i]] += length;
    }
  }

  const i64 count_, depth_, fitted_, n_, steps_;
  const double overshoot_, least_step_, inward_;
  const Hull hull_;
  const double *const fractions_, *const weights_;
  double* const recipes_;
  const Buffer<double> overlap_, pull_, corners_, downhill_, moves_;
  const Buffer<i64> members_, aims_;
};

template <typename>
Status stepped(Arguments& in) {
  Round(in).run();
  return DONE;
}

}  // namespace

EXPORT_KERNEL(stepped)

}  // namespace hsigpu
