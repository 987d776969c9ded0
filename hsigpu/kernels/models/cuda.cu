// The twin of definition.py: a thread for each pixel. All threads of a warp are at the same model,
// so its table is one broadcast, and their products lie side by side.

// products: (k, pixels). Writes (pixels, 2).
template <int SIZE>
__global__ void KERNEL_BOUNDS models(const double* __restrict__ products, i64 pixels,
                                     const int* __restrict__ members,
                                     const double* __restrict__ inverses, int count, double low,
                                     double high, double least, double most,
                                     double* __restrict__ found) {
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  if (pixel >= pixels) return;
  double best = -1;
  int number = -1;
  for (int model = 0; model < count; ++model) {
    double own[SIZE], total = 0, explained = 0;
    bool allowed = true;
#pragma unroll
    for (int i = 0; i < SIZE; ++i) own[i] = products[members[model * SIZE + i] * pixels + pixel];
#pragma unroll
    for (int i = 0; i < SIZE; ++i) {
      double fraction = 0;
#pragma unroll
      for (int j = 0; j < SIZE; ++j) fraction += inverses[(model * SIZE + i) * SIZE + j] * own[j];
      allowed &= fraction >= low && fraction <= high;
      total += fraction, explained += fraction * own[i];
    }
    if (allowed && total >= least && total <= most && explained > best)
      best = explained, number = model;
  }
  found[2 * pixel] = best, found[2 * pixel + 1] = number;
}
