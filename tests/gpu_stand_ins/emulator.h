// What a CUDA kernel sees when it is compiled for the CPU. scheduler.cpp runs its threads.
// Not modelled: speed, and the GPU's rounding.
#pragma once

#include <math.h>
#include <stddef.h>
#include <string.h>

#include <type_traits>
#include <utility>

namespace emulator {

struct Index { unsigned x, y, z; };

// Whether a kernel has barriers or warp exchanges, so that its threads need stacks of their own.
// Ours must bring all threads to each barrier; some of CuPy's let threads finish early.
enum Waits { NEVER, LOOSELY, STRICTLY };

// order: 0 runs threads forwards, 1 backwards, and more is the seed of a shuffle for every round.
extern "C" void run_grid(void (*body)(void**), void** arguments, unsigned blocks_x, unsigned blocks_y,
                         unsigned threads, unsigned order, Waits waits);
[[noreturn]] void fail(const char* what, int line);

Index thread_index();
Index block_index();
Index block_size();
Index grid_size();
void* shared_memory(int line, size_t bytes);
void barrier(int line);
// source: the lane whose bits are wanted, or -1 for a ballot.
unsigned long long exchange(unsigned mask, unsigned long long bits, int source, int line);

inline int lane() { return thread_index().x % 32; }

template <typename T>
T shuffle(int line, unsigned mask, T value, int source, int width = 32) {
  unsigned long long bits = 0;
  memcpy(&bits, &value, sizeof value);
  bits = exchange(mask, bits, lane() / width * width + source % width, line);
  memcpy(&value, &bits, sizeof value);
  return value;
}

template <typename T>
T shuffle_up(int line, unsigned mask, T value, int distance, int width = 32) {
  return shuffle(line, mask, value, lane() % width >= distance ? lane() - distance : lane(), width);
}

template <typename... Parameters, size_t... positions>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<positions...>) {
  kernel(*(Parameters*)arguments[positions]...);
}

// As the driver passes them: `arguments` points to the value of each parameter.
template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
  call(kernel, arguments, std::index_sequence_for<Parameters...>{});
}

}  // namespace emulator

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define threadIdx emulator::thread_index()
#define blockIdx emulator::block_index()
#define blockDim emulator::block_size()
#define gridDim emulator::grid_size()
#define __syncthreads() emulator::barrier(__LINE__)
#define __shfl_sync(...) emulator::shuffle(__LINE__, __VA_ARGS__)
#define __shfl_up_sync(...) emulator::shuffle_up(__LINE__, __VA_ARGS__)
#define __shfl_xor_sync(mask, value, flip, ...) emulator::shuffle(__LINE__, mask, value, emulator::lane() ^ (flip))
#define __ballot_sync(mask, vote) unsigned(emulator::exchange(mask, bool(vote), -1, __LINE__))

// As in CUDA, min and max of floats ignore a NaN.
template <typename A, typename B>
std::common_type_t<A, B> min(A a, B b) { return a < b || b != b ? a : b; }
template <typename A, typename B>
std::common_type_t<A, B> max(A a, B b) { return a > b || b != b ? a : b; }
inline int atomicAdd(int* where, int amount) { return __atomic_fetch_add(where, amount, __ATOMIC_RELAXED); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
