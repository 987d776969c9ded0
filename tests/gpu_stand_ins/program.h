// One kernel launch as a program, which the sanitizers can watch. It reads its arguments from
// standard input and writes its buffers back. Each buffer is its own allocation.

#include <cstdio>
#include <cstdlib>

#include "emulator.h"

namespace emulator {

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

template <auto kernel, typename... Parameters>
int serve(void (*)(Parameters...), bool only_describe) {
  if (only_describe) return (describe<Parameters>(), ...), 0;
  const Index grid = receive<Index>(), block = receive<Index>();
  const unsigned order = receive<unsigned>();
  constexpr size_t COUNT = sizeof...(Parameters);
  constexpr bool pointer[] = {std::is_pointer_v<Parameters>...};
  constexpr bool constant[] = {std::is_const_v<std::remove_pointer_t<Parameters>>...};
  char *buffers[COUNT], *starts[COUNT];
  void* arguments[COUNT];
  size_t sizes[COUNT];
  for (size_t i = 0; i < COUNT; ++i) {
    sizes[i] = receive<size_t>(), buffers[i] = (char*)std::malloc(sizes[i]);
    starts[i] = buffers[i] + receive<size_t>();
    arguments[i] = pointer[i] ? (void*)&starts[i] : starts[i];
    if (std::fread(buffers[i], 1, sizes[i], stdin) != sizes[i]) fail("the input ends early", 0);
  }
  run_grid([](void** values) { call(kernel, values); }, arguments, grid.x, grid.y, block.x, order, STRICTLY);
  for (size_t i = 0; i < COUNT; ++i)
    if (pointer[i] && !constant[i]) std::fwrite(buffers[i], 1, sizes[i], stdout);
  return 0;
}

}  // namespace emulator
