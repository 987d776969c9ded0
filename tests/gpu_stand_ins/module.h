// What a module that CuPy compiles needs beyond emulator.h, to be loaded into the tests' process.

#include <assert.h>
#include <stdio.h>

#include "emulator.h"

#define __host__
#define __constant__
#define __noinline__
#define __shared__ alignas(16) static
#define __syncwarp(...) __ballot_sync(~0u, false)
#define __any_sync(mask, vote) (__ballot_sync(mask, vote) != 0)
constexpr int warpSize = 32;
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }

// CuPy's templates name this type; no test computes with it.
namespace thrust {
template <typename T>
struct complex {
  complex(T real = 0, T imaginary = 0);
  T real() const;
  T imag() const;
};
}  // namespace thrust
using thrust::complex;

#include <cupy/carray.cuh>
#include <cupy/math_constants.h>

namespace emulator {

// An array starts with its address and its size, an indexer with its size. As in modules.py.
enum Kind { VALUE, POINTER, ARRAY, INDEXER };
struct Layout { int kind, bytes, item_bytes; };

template <typename T>
constexpr Layout layout(T*) { return {std::is_pointer_v<T> ? POINTER : VALUE, sizeof(T), 0}; }
template <typename T, int axes, bool... flags>
constexpr Layout layout(CArray<T, axes, flags...>* array) { return {ARRAY, sizeof *array, sizeof(T)}; }
template <int axes, bool narrow>
constexpr Layout layout(CIndexer<axes, narrow>* indexer) { return {INDEXER, sizeof *indexer, 0}; }

template <typename... Parameters>
int describe(void (*)(Parameters...), Layout* layouts) {
  ((*layouts++ = layout((Parameters*)nullptr)), ...);
  return sizeof...(Parameters);
}

}  // namespace emulator

#define EXPORT_KERNEL(...)                                                                  \
  extern "C" void run_thread(void** arguments) { emulator::call(__VA_ARGS__, arguments); }  \
  extern "C" int describe(emulator::Layout* layouts) { return emulator::describe(__VA_ARGS__, layouts); }
