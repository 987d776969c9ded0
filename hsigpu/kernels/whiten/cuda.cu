// The twin of definition.py: the quadratic forms, after cuBLAS has whitened what `expand` wrote.

// whitened: (rank + targets, pixels). Writes (pixels, 1) squared lengths where there are no
// targets, else (pixels, targets) squared cosines.
template <typename F>
__global__ void KERNEL_BOUNDS
    quadratic(const F* __restrict__ whitened, const F* __restrict__ valid, i64 pixels, int rank,
              int targets, F* __restrict__ scores) {
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  if (pixel >= pixels) return;
  F length = 0;
#pragma unroll 8
  for (int row = 0; row < rank; ++row) {
    const F value = whitened[row * pixels + pixel];
    length += value * value;
  }
  const bool usable = valid[pixel] != F(0) && is_finite(length);
  if (targets == 0) scores[pixel] = usable ? length : not_a_number<F>();
  for (int target = 0; target < targets; ++target) {
    const F along = whitened[(rank + target) * pixels + pixel];
    const F cosine = length > F(0) ? min(along * along / length, F(1)) : F(0);
    scores[pixel * targets + target] = usable ? cosine : not_a_number<F>();
  }
}
