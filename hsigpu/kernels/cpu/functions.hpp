// Elementary functions of vectors, to within a few units in the last place.
#pragma once

#include <cmath>
#include <initializer_list>

#include "vector.hpp"

namespace hsigpu {

constexpr double PI = 3.14159265358979323846;

template <typename F>
INLINE Vector<F> square_root(Vector<F> values) {
  F lanes[LANES<F>];
  store(lanes, values);
  for (F& lane : lanes) lane = std::sqrt(lane);
  return load(lanes);
}

// For values from -1/2 to 1/2.
template <typename F>
INLINE Vector<F> arc_sine(Vector<F> values) {
  if constexpr (sizeof(F) == 8) {
    for (int lane = 0; lane < LANES<F>; ++lane) values[lane] = std::asin(values[lane]);
    return values;
  } else {
    // A Chebyshev fit of (asin(x) / x - 1) / x^2, as a polynomial in x^2.
    const Vector<F> square = values * values;
    Vector<F> tail{};
    for (const float term :
         {0.0382241177f, 0.0264844094f, 0.0450125372f, 0.0749879651f, 0.16666673f})
      tail = tail * square + term;
    return values + values * square * tail;
  }
}

// For values from -1 to 1.
template <typename F>
INLINE Vector<F> arc_cosine(Vector<F> values) {
  const Vector<F> size = magnitude(values);
  const auto outer = size > F(0.5);
  const Vector<F> angle = arc_sine<F>(outer ? square_root<F>((1 - size) * F(0.5)) : values);
  return outer ? (values > 0 ? 2 * angle : F(PI) - 2 * angle) : F(PI / 2) - angle;
}

// For positive, normal values: e ln 2 + 2 atanh((m - 1) / (m + 1)) for the value m 2^e, m near 1.
template <typename F>
INLINE Vector<F> logarithm(Vector<F> values) {
  constexpr int FRACTION_BITS = std::numeric_limits<F>::digits - 1, TERMS = sizeof(F) == 4 ? 5 : 11;
  using Bits = Flags<F>;
  const Bits one = Bits(splat(F(1))), lowest = Bits(splat(F(0.70710678118654752)));
  const Bits shifted = Bits(values) + (one - lowest);
  const Bits biased_exponent = shifted >> FRACTION_BITS;
  const Vector<F> near_one = Vector<F>(shifted - (biased_exponent << FRACTION_BITS) + lowest);
  // As the last bits of a large power of two, it becomes a float without a conversion.
  const Vector<F> large = splat(F(i64(1) << FRACTION_BITS));
  const Vector<F> exponent = Vector<F>(Bits(large) | biased_exponent) -
                             (large + F(std::numeric_limits<F>::max_exponent - 1));
  const Vector<F> ratio = (near_one - 1) / (near_one + 1), square = ratio * ratio;
  Vector<F> series{};
  UNROLLED
  for (int term = TERMS - 1; term >= 0; --term) series = series * square + F(2.0 / (2 * term + 1));
  return exponent * F(0.69314718055994531) + ratio * series;
}

}  // namespace hsigpu
