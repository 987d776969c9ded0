// Which of the wider builds this processor and its operating system can run.

#include "call.hpp"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

// 0 for only the baseline, 1 for AVX2 with FMA and BMI, 2 for AVX-512 F, DQ, BW and VL as well.
EXPORTED int hsigpu_widest_set() {
#if defined(__x86_64__)
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved_registers;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT))
    return 0;
  __asm__("xgetbv" : "=a"(saved_registers), "=d"(d) : "c"(0));
  if (!has(saved_registers, 0x06) || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 0;
  if (!has(b, bit_AVX2 | bit_BMI | bit_BMI2)) return 0;
  return 1 + (has(saved_registers, 0xe0) &&
              has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL));
#else
  return 0;
#endif
}
