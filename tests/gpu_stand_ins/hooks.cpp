// C functions that CuPy can call in place of its own, and that hand the call to Python.
// Unlike a ctypes callback, they let an exception through.

#include <array>
#include <utility>

extern "C" {
void* PyObject_CallFunction(void* callable, const char* format, ...);
long PyLong_AsLong(void* number);
void Py_DecRef(void* object);
}

namespace {

constexpr size_t MOST_HOOKS = 64;
struct Hook { void* callable; long failure; } hooks[MOST_HOOKS];

// All their parameters and results fit a register, so one signature serves. Spare ones hold junk.
template <size_t number>
long forward(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j) {
  void* result = PyObject_CallFunction(hooks[number].callable, "llllllllll", a, b, c, d, e, f, g, h, i, j);
  if (!result) return hooks[number].failure;
  const long value = PyLong_AsLong(result);
  Py_DecRef(result);
  return value;
}

template <size_t... numbers>
void* forwarder(size_t number, std::index_sequence<numbers...>) {
  return (void*)std::array{forward<numbers>...}.at(number);
}

}  // namespace

// failure: the result that tells the caller to look for an exception.
extern "C" void* hook(void* callable, long failure) {
  static size_t count;
  hooks[count] = {callable, failure};
  return forwarder(count++, std::make_index_sequence<MOST_HOOKS>{});
}
