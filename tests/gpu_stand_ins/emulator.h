// Runs one CUDA kernel launch on the CPU, as a program that reads its arguments from standard
// input and writes its buffers back.
//
// Each CUDA thread is a fiber, and blocks run one after another. Fibers switch only at barriers
// and warp exchanges, in an order that the caller chooses. For ThreadSanitizer, only barriers
// order one fiber after another, so it sees the races that a GPU could have, within and between
// blocks. Every buffer and shared array is its own allocation, so AddressSanitizer guards its ends.
// Not modelled: speed, the GPU's rounding, and streams.

#include <sys/mman.h>
#include <ucontext.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__SANITIZE_THREAD__)
#include <sanitizer/tsan_interface.h>
extern "C" void AnnotateIgnoreWritesBegin(const char*, int);
extern "C" void AnnotateIgnoreWritesEnd(const char*, int);
#define FOR_RACES(...) __VA_ARGS__
#else
#define FOR_RACES(...)
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define FOR_BOUNDS(...) __VA_ARGS__
#else
#define FOR_BOUNDS(...)
#endif

// The scheduler's own state is shared by all fibers, and is not what is being checked.
#define SCHEDULER __attribute__((no_sanitize("thread"), noinline))

namespace emulator {

struct Index { unsigned x, y, z; };
enum class Status { runnable, at_barrier, at_exchange, finished };

struct Thread {
  ucontext_t context;
  Status status;
  int line, source_lane;  // where it waits, and whose value it wants (-1 for a ballot)
  unsigned mask;
  unsigned long long offered, received;
  char* stack;
  void* race_fiber;
};

constexpr size_t STACK_BYTES = 64 * 1024;
constexpr int MOST_THREADS = 1024, MOST_LINES = 4096, MOST_ARGUMENTS = 64;

Thread threads[MOST_THREADS], scheduler, *running;
Index grid, block, block_index;
void* shared_by_line[MOST_LINES];
void* arguments[MOST_ARGUMENTS];
void (*kernel_body)();
const void* main_stack;
size_t main_stack_bytes;
char launch_token, finish_token, *barrier_token;

[[noreturn]] void fail(const char* what, int line) {
  std::fprintf(stderr, "emulator: %s at line %d\n", what, line);
  std::_Exit(3);
}

SCHEDULER void switch_between(Thread* from, Thread* to) {
  FOR_RACES(__tsan_switch_to_fiber(to->race_fiber, __tsan_switch_to_fiber_no_sync);)
  FOR_BOUNDS(void* saved; const bool home = to == &scheduler;
             __sanitizer_start_switch_fiber(&saved, home ? main_stack : to->stack,
                                            home ? main_stack_bytes : STACK_BYTES);)
  swapcontext(&from->context, &to->context);
  FOR_BOUNDS(__sanitizer_finish_switch_fiber(saved, nullptr, nullptr);)
}

SCHEDULER void suspend(Status status, int line) {
  running->status = status, running->line = line;
  switch_between(running, &scheduler);
}

SCHEDULER void thread_main() {
  FOR_BOUNDS(__sanitizer_finish_switch_fiber(nullptr, &main_stack, &main_stack_bytes);)
  FOR_RACES(__tsan_acquire(&launch_token);)
  kernel_body();
  FOR_RACES(__tsan_release(&finish_token);)
  suspend(Status::finished, 0);
}

SCHEDULER Index thread_index() { return {unsigned(running - threads), 0, 0}; }
SCHEDULER Index current(const Index& index) { return index; }
SCHEDULER int lane() { return (running - threads) % 32; }

// One array for each declaration and block, filled with NaN so that an early read shows.
SCHEDULER void* shared_memory(int line, size_t bytes) {
  if (!shared_by_line[line]) {
    FOR_RACES(AnnotateIgnoreWritesBegin("", 0);)
    shared_by_line[line] = std::memset(std::malloc(bytes), 0xff, bytes);
    FOR_RACES(AnnotateIgnoreWritesEnd("", 0);)
  }
  return shared_by_line[line];
}

SCHEDULER void barrier(int line) {
  FOR_RACES(char* token = barrier_token; __tsan_release(token);)
  suspend(Status::at_barrier, line);
  FOR_RACES(__tsan_acquire(token);)
}

SCHEDULER unsigned long long exchange(unsigned mask, unsigned long long bits, int source, int line) {
  if (!(mask >> lane() & 1) || (source >= 0 && !(mask >> source & 1)))
    fail("a shuffle names a lane outside its mask", line);
  running->mask = mask, running->offered = bits, running->source_lane = source;
  suspend(Status::at_exchange, line);
  return running->received;
}

template <typename T>
T shuffle(int line, unsigned mask, T value, int source, int width = 32) {
  unsigned long long bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = exchange(mask, bits, lane() / width * width + source % width, line);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

SCHEDULER bool complete_exchanges() {
  bool progress = false;
  for (unsigned i = 0; i < block.x; ++i) {
    if (threads[i].status != Status::at_exchange) continue;
    Thread* warp = threads + i / 32 * 32;
    const unsigned mask = threads[i].mask;
    unsigned arrived = 0, votes = 0;
    for (int l = 0; l < 32; ++l) {
      if (warp[l].status == Status::at_exchange && warp[l].mask == mask && warp[l].line == threads[i].line)
        arrived |= 1u << l, votes |= unsigned(warp[l].offered != 0) << l;
    }
    if (arrived != mask) continue;
    for (int l = 0; l < 32; ++l) {
      if (!(mask >> l & 1)) continue;
      warp[l].received = warp[l].source_lane < 0 ? votes : warp[warp[l].source_lane].offered;
      warp[l].status = Status::runnable;
    }
    progress = true;
  }
  return progress;
}

// Once nothing else can happen, all threads must have finished, or be at the same barrier.
SCHEDULER bool open_barrier() {
  for (unsigned i = 0; i < block.x; ++i) {
    if (threads[i].status == Status::at_exchange) fail("a lane never reaches the shuffle", threads[i].line);
    if (threads[i].line != threads[0].line) fail("threads diverge at a barrier", threads[i].line | threads[0].line);
  }
  if (threads[0].status == Status::finished) return false;
  for (unsigned i = 0; i < block.x; ++i) threads[i].status = Status::runnable;
  return true;
}

// order: 0 runs threads forwards, 1 backwards, and more is the seed of a shuffle for every round.
SCHEDULER void run_block(unsigned order) {
  static char* stacks;
  bool fresh_stacks = !stacks;
  FOR_RACES(fresh_stacks = true;)  // a reused stack would look like a race between blocks
  FOR_BOUNDS(fresh_stacks = true;)
  FOR_RACES(AnnotateIgnoreWritesBegin("", 0);)
  if (fresh_stacks)
    stacks = (char*)mmap(nullptr, block.x * STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  FOR_RACES(AnnotateIgnoreWritesEnd("", 0);)
  unsigned turns[MOST_THREADS];
  for (unsigned i = 0; i < block.x; ++i) {
    Thread& thread = threads[i];
    turns[i] = order == 1 ? block.x - 1 - i : i;
    thread.status = Status::runnable, thread.stack = stacks + i * STACK_BYTES;
    getcontext(&thread.context);
    thread.context.uc_stack.ss_sp = thread.stack, thread.context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&thread.context, thread_main, 0);
    FOR_BOUNDS(thread.context.uc_stack.ss_size = 0;)  // else each switch wipes the stack's guards
    FOR_RACES(thread.race_fiber = __tsan_create_fiber(0);)
  }
  do {
    FOR_RACES(barrier_token = (char*)std::malloc(8);)
    do {
      for (unsigned i = block.x - 1; order > 1 && i > 0; --i) {
        const unsigned other = rand_r(&order) % (i + 1), turn = turns[i];
        turns[i] = turns[other], turns[other] = turn;
      }
      for (unsigned i = 0; i < block.x; ++i) {
        running = threads + turns[i];
        if (running->status == Status::runnable) switch_between(&scheduler, running);
      }
    } while (complete_exchanges());
  } while (open_barrier());
  FOR_RACES(for (unsigned i = 0; i < block.x; ++i) __tsan_destroy_fiber(threads[i].race_fiber);)
  for (void*& array : shared_by_line) {
    bool reusable = true;
    FOR_RACES(reusable = false;)
    if (reusable) std::free(array);
    array = nullptr;
  }
}

template <typename T>
T receive() {
  T value;
  if (std::fread(&value, sizeof value, 1, stdin) != 1) fail("the input ends early", 0);
  return value;
}

// A parameter in NumPy's terms: "f4", "*i2" for a pointer, and "&i2" for one that may be written.
template <typename Parameter>
void describe() {
  using Pointee = std::remove_pointer_t<Parameter>;
  using T = std::remove_cv_t<Pointee>;
  const char kind = std::is_same_v<T, bool> ? 'b' : std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
  std::printf("%s%c%zu ", !std::is_pointer_v<Parameter> ? "" : std::is_const_v<Pointee> ? "*" : "&", kind, sizeof(T));
}

template <typename Parameter>
Parameter argument(int position) {
  if constexpr (std::is_pointer_v<Parameter>) return (Parameter)arguments[position];
  else return *(Parameter*)arguments[position];
}

template <auto kernel, typename... Parameters, size_t... positions>
int serve(void (*)(Parameters...), std::index_sequence<positions...>, bool only_describe) {
  if (only_describe) return (describe<Parameters>(), ...), 0;
  grid = receive<Index>(), block = receive<Index>();
  const unsigned order = receive<unsigned>();
  constexpr bool written[] = {(std::is_pointer_v<Parameters> && !std::is_const_v<std::remove_pointer_t<Parameters>>)...};
  char* buffers[MOST_ARGUMENTS];
  size_t sizes[MOST_ARGUMENTS];
  for (size_t i = 0; i < sizeof...(Parameters); ++i) {
    sizes[i] = receive<size_t>(), buffers[i] = (char*)std::malloc(sizes[i]);
    arguments[i] = buffers[i] + receive<size_t>();
    if (std::fread(buffers[i], 1, sizes[i], stdin) != sizes[i]) fail("the input ends early", 0);
  }
  kernel_body = [] { kernel(argument<Parameters>(positions)...); };
  FOR_RACES(scheduler.race_fiber = __tsan_get_current_fiber(); __tsan_release(&launch_token);)
  const unsigned blocks = grid.x * grid.y;
  for (unsigned i = 0; i < blocks; ++i) {
    const unsigned number = order % 2 ? blocks - 1 - i : i;
    block_index = {number % grid.x, number / grid.x, 0};
    run_block(order);
  }
  FOR_RACES(__tsan_acquire(&finish_token);)
  for (size_t i = 0; i < sizeof...(Parameters); ++i)
    if (written[i]) std::fwrite(buffers[i], 1, sizes[i], stdout);
  return 0;
}

template <typename... Parameters>
constexpr auto positions_of(void (*)(Parameters...)) { return std::index_sequence_for<Parameters...>{}; }

}  // namespace emulator

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define threadIdx emulator::thread_index()
#define blockIdx emulator::current(emulator::block_index)
#define gridDim emulator::current(emulator::grid)
#define __syncthreads() emulator::barrier(__LINE__)
#define __shfl_sync(...) emulator::shuffle(__LINE__, __VA_ARGS__)
#define __shfl_xor_sync(mask, value, flip) emulator::shuffle(__LINE__, mask, value, emulator::lane() ^ (flip))
#define __ballot_sync(mask, vote) unsigned(emulator::exchange(mask, bool(vote), -1, __LINE__))

using std::acos, std::asin, std::fabs, std::sqrt;

// As in CUDA, min and max of floats ignore a NaN.
template <typename T>
T min(T a, T b) { return a < b || b != b ? a : b; }
template <typename T>
T max(T a, T b) { return a > b || b != b ? a : b; }
inline int atomicAdd(int* where, int amount) { return __atomic_fetch_add(where, amount, __ATOMIC_RELAXED); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
