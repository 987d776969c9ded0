// How Python calls a twin: one C function, with a list of tagged arguments. See library.py.
#pragma once

#include <new>

#include "vector.hpp"

namespace hsigpu {

enum Status { DONE, NEEDS_DOUBLE, OUT_OF_MEMORY, WRONG_ARGUMENTS };

// NumPy's kind of dtype, and its bytes.
template <typename T>
constexpr i64 TYPE_CODE = 256 * sizeof(T) + (std::is_floating_point_v<T> ? 'f'
                                             : std::is_same_v<T, bool>   ? 'b'
                                             : std::is_signed_v<T>       ? 'i'
                                                                         : 'u');
constexpr i64 NUMBER = -1, STRIDED = -2;

struct Argument {
  i64 type;
  i64 size;  // of a contiguous array, or NUMBER or STRIDED
  union {
    void* data;
    i64 whole;
    double real;
  };
};

struct WrongArguments {};

// Hands the arguments out in order, and refuses any of another type or size than is asked for.
class Arguments {
 public:
  Arguments(const Argument* first, i64 count) : next_(first), end_(first + count) {}

  i64 whole() { return take(TYPE_CODE<i64>, NUMBER).whole; }
  double real() { return take(TYPE_CODE<double>, NUMBER).real; }

  template <typename T>
  T* array(i64 size) {
    return static_cast<T*>(take(TYPE_CODE<std::remove_const_t<T>>, size).data);
  }

  // An array, or null for Python's None.
  template <typename T>
  T* optional(i64 size) {
    return peek().type == 0 ? (++next_, nullptr) : array<T>(size);
  }

  const Argument& strided() { return take(peek().type, STRIDED); }

  const Argument& peek() const {
    if (next_ == end_) throw WrongArguments{};
    return *next_;
  }

 private:
  const Argument& take(i64 type, i64 size) {
    if (peek().type != type || peek().size != size) throw WrongArguments{};
    return *next_++;
  }

  const Argument *next_, *end_;
};

// Zeroed working memory, aligned for vectors.
template <typename T>
class Buffer {
 public:
  explicit Buffer(i64 size) : data_(static_cast<T*>(::operator new(size * sizeof(T), ALIGNMENT))) {
    std::memset(data_, 0, size * sizeof(T));
  }
  Buffer(const Buffer&) = delete;
  ~Buffer() { ::operator delete(data_, ALIGNMENT); }
  operator T*() const { return data_; }

 private:
  static constexpr std::align_val_t ALIGNMENT{64};
  T* const data_;
};

using Kernel = Status (*)(Arguments&);

// The first argument is the bytes of the float to work in.
inline int run(const Argument* first, i64 count, Kernel in_float, Kernel in_double) {
  try {
    Arguments arguments(first, count);
    return (arguments.whole() == 4 ? in_float : in_double)(arguments);
  } catch (const std::bad_alloc&) {
    return OUT_OF_MEMORY;
  } catch (const WrongArguments&) {
    return WRONG_ARGUMENTS;
  }
}

#if defined(_WIN32)
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C" __attribute__((visibility("default")))
#endif

#define EXPORT_KERNEL(name)                                      \
  EXPORTED int hsigpu_##name(const Argument* first, i64 count) { \
    return run(first, count, name<float>, name<double>);         \
  }

}  // namespace hsigpu
