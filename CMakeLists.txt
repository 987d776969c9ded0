# Builds the CPU twins: one library for each instruction set, chosen at run time by
# hsigpu/kernels/cpu/builds.py. They are loaded with ctypes, and need nothing of Python.
cmake_minimum_required(VERSION 3.20)
project(hsigpu LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(FATAL_ERROR "The kernels need the vector extensions of g++ or clang++.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

# A library is named after its sources, so that a stale one is never loaded.
file(GLOB sources CONFIGURE_DEPENDS hsigpu/kernels/*/*.cpp hsigpu/kernels/*/*.hpp)
list(SORT sources)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 fingerprint ${digests})
string(SUBSTRING ${fingerprint} 0 12 fingerprint)

function(add_build name)
  add_library(${name} MODULE ${sources})
  # Never -ffast-math: NaN marks invalid pixels.
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -ffp-contract=fast ${ARGN})
  # Else half of the build would go on reading the compiler's own headers.
  target_precompile_headers(${name} PRIVATE hsigpu/kernels/cpu/vector.hpp)
  set_target_properties(${name} PROPERTIES PREFIX "" OUTPUT_NAME ${name}-${fingerprint})
  install(TARGETS ${name} LIBRARY DESTINATION hsigpu/kernels/cpu)
endfunction()

# The compiler is asked, since a cross build's processor is not this machine's.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" FOR_X86)
check_cxx_symbol_exists(__aarch64__ "" FOR_ARM)
if(FOR_ARM)
  add_build(neon)
else()
  add_build(baseline)
endif()
if(FOR_X86)
  set(avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  add_build(avx2 ${avx2})
  add_build(avx512 ${avx2} -mavx512f -mavx512dq -mavx512bw -mavx512vl -mprefer-vector-width=512)
endif()
