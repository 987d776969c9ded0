// Serves calls of the twins over standard input and output; see remote.py. Each array gets a heap
// block of exactly its size, so that a sanitizer sees any access beyond it.

#include <cstdio>
#include <cstdlib>
#include <vector>

#include "cpu/call.hpp"

using hsigpu::Argument;
using hsigpu::i64;

// remote.py defines KERNELS as X(name) for each.
#define X(name) extern "C" int hsigpu_##name(const Argument*, i64);
KERNELS
#undef X
#define X(name) hsigpu_##name,
int (*const kernels[])(const Argument*, i64) = {KERNELS};

static void receive(void* to, i64 bytes) {
  if (i64(std::fread(to, 1, bytes, stdin)) != bytes) std::exit(0);
}

int main() {
  for (;;) {
    i64 call[2];  // which kernel, and how many arguments
    receive(call, sizeof call);
    std::vector<Argument> arguments(call[1]);
    std::vector<std::pair<char*, i64>> blocks;
    for (Argument& argument : arguments) {
      i64 extent[2];  // the bytes of an array or -1, and where among them it starts
      receive(&argument, sizeof argument);
      receive(extent, sizeof extent);
      if (extent[0] < 0) continue;
      blocks.emplace_back(static_cast<char*>(std::malloc(extent[0])), extent[0]);
      receive(blocks.back().first, extent[0]);
      argument.data = blocks.back().first + extent[1];
    }
    const i64 status = kernels[call[0]](arguments.data(), call[1]);
    std::fwrite(&status, sizeof status, 1, stdout);
    for (const auto& [block, bytes] : blocks) {
      std::fwrite(block, 1, bytes, stdout);
      std::free(block);
    }
    std::fflush(stdout);
  }
}
