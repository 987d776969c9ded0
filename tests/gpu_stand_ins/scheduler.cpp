// Runs the threads of a CUDA kernel on the CPU.
//
// Each CUDA thread is a fiber, and blocks run one after another. Fibers switch only at barriers
// and warp exchanges, in an order that the caller chooses. For ThreadSanitizer, only barriers
// order one fiber after another, so it sees the races that a GPU could have, within and between
// blocks. Every shared array is its own allocation, so AddressSanitizer guards its ends.

#include <setjmp.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "emulator.h"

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

// The sanitizers follow only swapcontext, which is slow for its system call, and need new fibers
// for each block: a reused stack would look like a race. Without them, fibers live on.
#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
constexpr bool SANITIZED = true;
#else
constexpr bool SANITIZED = false;
#endif

// The scheduler's own state is shared by all fibers, and is not what is being checked.
#define SCHEDULER __attribute__((no_sanitize("thread"), noinline))

namespace emulator {

enum class Status { runnable, at_barrier, at_exchange, finished };

struct Thread {
  ucontext_t context;
  jmp_buf resume;
  bool started;
  Status status;
  int line, source_lane;  // where it waits, and whose value it wants (-1 for a ballot)
  unsigned mask;
  unsigned long long offered, received;
  char* stack;
  void* race_fiber;
};

constexpr size_t STACK_BYTES = 65 * 1024;  // a power of two would crowd the fibers in the cache
constexpr int MOST_THREADS = 1024, MOST_LINES = 4096;

Thread threads[MOST_THREADS], scheduler, *running;
Index grid, block, running_block;
void* shared_by_line[MOST_LINES];
int lines_in_use;
bool strict;
void** arguments;
void (*kernel_body)(void**);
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
  if constexpr (SANITIZED) {
    swapcontext(&from->context, &to->context);
  } else if (from->started = true; !_setjmp(from->resume)) {
    if (to->started) _longjmp(to->resume, 1);
    setcontext(&to->context);
  }
  FOR_BOUNDS(__sanitizer_finish_switch_fiber(saved, nullptr, nullptr);)
}

SCHEDULER void suspend(Status status, int line) {
  running->status = status, running->line = line;
  switch_between(running, &scheduler);
}

SCHEDULER void thread_main() {
  FOR_BOUNDS(__sanitizer_finish_switch_fiber(nullptr, &main_stack, &main_stack_bytes);)
  FOR_RACES(__tsan_acquire(&launch_token);)
  for (;;) {
    kernel_body(arguments);
    FOR_RACES(__tsan_release(&finish_token);)
    suspend(Status::finished, 0);
  }
}

SCHEDULER Index thread_index() { return {unsigned(running - threads), 0, 0}; }
SCHEDULER Index block_index() { return running_block; }
SCHEDULER Index block_size() { return block; }
SCHEDULER Index grid_size() { return grid; }

// One array for each declaration and block, filled with NaN so that an early read shows.
SCHEDULER void* shared_memory(int line, size_t bytes) {
  if (!shared_by_line[line]) {
    FOR_RACES(AnnotateIgnoreWritesBegin("", 0);)
    lines_in_use = max(lines_in_use, line + 1);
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
    if (strict && threads[i].line != threads[0].line) fail("threads diverge at a barrier", threads[i].line | threads[0].line);
  }
  bool opened = false;
  for (unsigned i = 0; i < block.x; ++i)
    if (threads[i].status == Status::at_barrier) threads[i].status = Status::runnable, opened = true;
  return opened;
}

SCHEDULER void run_block(unsigned order) {
  static char* stacks;
  FOR_RACES(AnnotateIgnoreWritesBegin("", 0);)
  if (!stacks || SANITIZED)
    stacks = (char*)mmap(nullptr, (SANITIZED ? block.x : MOST_THREADS) * STACK_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  FOR_RACES(AnnotateIgnoreWritesEnd("", 0);)
  unsigned turns[MOST_THREADS];
  for (unsigned i = 0; i < block.x; ++i) {
    Thread& thread = threads[i];
    turns[i] = order == 1 ? block.x - 1 - i : i;
    thread.status = Status::runnable, thread.stack = stacks + i * STACK_BYTES;
    if (thread.started) continue;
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
  for (int line = 0; line < lines_in_use; ++line) {
    bool reusable = true;
    FOR_RACES(reusable = false;)
    if (reusable) std::free(shared_by_line[line]);
    shared_by_line[line] = nullptr;
  }
}

extern "C" void run_grid(void (*body)(void**), void** values, unsigned blocks_x, unsigned blocks_y,
                         unsigned count, unsigned order, Waits waits) {
  strict = waits == STRICTLY;
  kernel_body = body, arguments = values, grid = {blocks_x, blocks_y, 1}, block = {count, 1, 1};
  FOR_RACES(scheduler.race_fiber = __tsan_get_current_fiber(); __tsan_release(&launch_token);)
  const unsigned blocks = grid.x * grid.y;
  for (unsigned i = 0; i < blocks; ++i) {
    const unsigned number = order % 2 ? blocks - 1 - i : i;
    running_block = {number % grid.x, number / grid.x, 0};
    if (waits) run_block(order);
    else for (running = threads; running < threads + count; ++running) body(values);
  }
  FOR_RACES(__tsan_acquire(&finish_token);)
}

}  // namespace emulator
