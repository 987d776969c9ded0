// The portable vector type, on the vector extensions of GCC and Clang. It is as wide as the
// instruction set of this build allows, and no other file asks which that is.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__SANITIZE_ADDRESS__)  // with a check on every access, unrolled code compiles for
                                   // minutes
#define INLINE inline
#define UNROLLED
#else
#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#endif

namespace hsigpu {

using i64 = std::int64_t;
using u64 = std::uint64_t;

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64, REGISTERS = 32;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32, REGISTERS = 16;
#elif defined(__aarch64__)
constexpr int VECTOR_BYTES = 16, REGISTERS = 32;
#else
constexpr int VECTOR_BYTES = 16, REGISTERS = 16;
#endif

template <typename T, int N>
struct VectorOf {
  typedef T type __attribute__((vector_size(N * sizeof(T))));
  typedef T anywhere __attribute__((vector_size(N * sizeof(T)), aligned(1), may_alias));
};

template <typename F>
constexpr int LANES = VECTOR_BYTES / sizeof(F);
template <typename F>
using Vector = typename VectorOf<F, LANES<F>>::type;
// What comparing two vectors gives: whole numbers of the same width, -1 for true.
template <typename F>
using Flags = decltype(Vector<F>{} < Vector<F>{});

template <typename F>
constexpr F NOT_A_NUMBER = std::numeric_limits<F>::quiet_NaN();
template <typename F>
constexpr F UNBOUNDED = std::numeric_limits<F>::infinity();

template <typename F>
INLINE Vector<F> splat(F value) {
  return value - Vector<F>{};
}

template <typename F, typename Lane>
INLINE Vector<F> of_lanes(Lane value) {
  Vector<F> values{};
  UNROLLED
  for (int lane = 0; lane < LANES<F>; ++lane) values[lane] = value(lane);
  return values;
}

template <typename F>
INLINE Vector<F> load(const F* from) {
  return *reinterpret_cast<const typename VectorOf<F, LANES<F>>::anywhere*>(from);
}

template <typename F>
INLINE void store(F* to, Vector<F> values) {
  *reinterpret_cast<typename VectorOf<F, LANES<F>>::anywhere*>(to) = values;
}

// A vector of F from as many values of type T, at any address.
template <typename F, typename T>
INLINE Vector<F> load_as(const void* from) {
  // GCC widens in halves, with twice the instructions.
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 2 && sizeof(F) == 4) {
    const __m256i narrow = _mm256_loadu_si256(static_cast<const __m256i*>(from));
    const __m512i wide = std::is_signed_v<T> ? _mm512_maskz_cvtepi16_epi32(0xffff, narrow)
                                             : _mm512_maskz_cvtepu16_epi32(0xffff, narrow);
    return __builtin_convertvector(Flags<F>(wide), Vector<F>);
  }
  if constexpr (std::is_same_v<T, float> && sizeof(F) == 8)
    return _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(static_cast<const float*>(from)));
#elif defined(__AVX2__)
  if constexpr (std::is_same_v<T, float> && sizeof(F) == 8)
    return _mm256_cvtps_pd(_mm_loadu_ps(static_cast<const float*>(from)));
  if constexpr (sizeof(T) == 2 && sizeof(F) == 4) {
    const __m128i narrow = _mm_loadu_si128(static_cast<const __m128i*>(from));
    return _mm256_cvtepi32_ps(std::is_signed_v<T> ? _mm256_cvtepi16_epi32(narrow)
                                                  : _mm256_cvtepu16_epi32(narrow));
  }
#endif
  typename VectorOf<T, LANES<F>>::type stored;
  std::memcpy(&stored, from, sizeof stored);
  if constexpr (std::is_integral_v<T>) {
    using Whole = typename VectorOf<std::int32_t, LANES<F>>::type;
    return __builtin_convertvector(__builtin_convertvector(stored, Whole), Vector<F>);
  } else {
    return __builtin_convertvector(stored, Vector<F>);
  }
}

template <typename T, typename F>
INLINE void store_as(T* to, Vector<F> values) {
  const auto converted = __builtin_convertvector(values, typename VectorOf<T, LANES<F>>::type);
  std::memcpy(to, &converted, sizeof converted);
}

template <typename M>
INLINE bool any(M flags) {
#if defined(__AVX512F__)
  return _mm512_test_epi32_mask(__m512i(flags), __m512i(flags));
#elif defined(__AVX2__)
  return _mm256_movemask_epi8(__m256i(flags));
#elif defined(__SSE2__)
  return _mm_movemask_epi8(__m128i(flags));
#else
  const auto halves = Vector<u64>(flags);
  return halves[0] | halves[1];
#endif
}

// Two bytes. Sums of pairs wrap round.
using Pair = std::uint16_t;

// For each lane, `a b + c d` of its unsigned bytes a, c and its signed ones b, d. That must fit.
INLINE Vector<Pair> byte_products(Vector<Pair> unsigned_bytes, Vector<Pair> signed_bytes) {
#if defined(__AVX512F__)
  return Vector<Pair>(_mm512_maddubs_epi16(__m512i(unsigned_bytes), __m512i(signed_bytes)));
#elif defined(__AVX2__)
  return Vector<Pair>(_mm256_maddubs_epi16(__m256i(unsigned_bytes), __m256i(signed_bytes)));
#else
  const auto upper = [](Vector<Pair> pairs) {
    return Vector<Pair>(Vector<std::int16_t>(pairs) >> 8);
  };
  return (unsigned_bytes & 255) * upper(signed_bytes << 8) +
         (unsigned_bytes >> 8) * upper(signed_bytes);
#endif
}

// Both give `second` where either is NaN.
template <typename V>
INLINE V larger(V first, V second) {
  return first > second ? first : second;
}

template <typename V>
INLINE V smaller(V first, V second) {
  return first < second ? first : second;
}

template <typename V>
INLINE auto largest_lane(V values) {
  auto most = values[0];
  for (unsigned lane = 1; lane < sizeof values / sizeof most; ++lane)
    most = values[lane] > most ? values[lane] : most;
  return most;
}

template <typename V>
INLINE V magnitude(V values) {
  return larger(-values, values);
}

template <typename V>
INLINE auto is_finite(V values) {
  return values - values == 0;
}

template <typename Order, typename V, int... LANE>
INLINE V shuffled(V first, V second, std::integer_sequence<int, LANE...>) {
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(first, second, Order::source(LANE)...);
#else
  return __builtin_shuffle(first, second, decltype(first < second){Order::source(LANE)...});
#endif
}

// Within each group of lanes, the lower or upper halves of two vectors in turn.
template <int WIDTH, int GROUP, bool UPPER>
struct Interleaving {
  static constexpr int source(int lane) {
    return lane / GROUP * GROUP + UPPER * GROUP / 2 + lane % GROUP / 2 + lane % 2 * WIDTH;
  }
};

// The even or odd groups of lanes of two vectors in turn.
template <int WIDTH, int GROUP, bool ODD>
struct Exchange {
  static constexpr int source(int lane) {
    return (lane & ~GROUP) + ODD * GROUP + (lane & GROUP ? WIDTH : 0);
  }
};

// Squares of 16 bytes a side first, which every instruction set shuffles cheaply; then whole
// squares.
template <typename F, int SIZE = 1>
INLINE void transpose(Vector<F> (&rows)[LANES<F>]) {
  constexpr int WIDTH = LANES<F>, GROUP = 16 / sizeof(F);
  constexpr auto lanes = std::make_integer_sequence<int, WIDTH>{};
  if constexpr (SIZE < WIDTH) {
    Vector<F> next[WIDTH];
    UNROLLED
    for (int pair = 0; pair < WIDTH / 2; ++pair) {
      if constexpr (SIZE < GROUP) {
        const int top = pair / (GROUP / 2) * GROUP + pair % (GROUP / 2), bottom = top + GROUP / 2;
        next[2 * pair] =
            shuffled<Interleaving<WIDTH, GROUP, false>>(rows[top], rows[bottom], lanes);
        next[2 * pair + 1] =
            shuffled<Interleaving<WIDTH, GROUP, true>>(rows[top], rows[bottom], lanes);
      } else {
        const int top = pair / SIZE * 2 * SIZE + pair % SIZE, bottom = top + SIZE;
        next[top] = shuffled<Exchange<WIDTH, SIZE, false>>(rows[top], rows[bottom], lanes);
        next[bottom] = shuffled<Exchange<WIDTH, SIZE, true>>(rows[top], rows[bottom], lanes);
      }
    }
    UNROLLED
    for (int row = 0; row < WIDTH; ++row) rows[row] = next[row];
    transpose<F, 2 * SIZE>(rows);
  }
}

}  // namespace hsigpu
