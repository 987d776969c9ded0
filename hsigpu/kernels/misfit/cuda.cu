// The twin of definition.py, with a thread for each pixel. The mixture is never stored.

// spectra: (count, bands); fractions: (pixels, count).
template <typename T, typename F, int K>
__global__ void KERNEL_BOUNDS
    misfit(TILE_PARAMETERS, const F* __restrict__ spectra, const F* __restrict__ fractions,
           int count, F unit, F* __restrict__ results) {
  constexpr int CHUNK = 16;
  __shared__ F chunk[CHUNK][THREADS + 1];
  __shared__ F panel[CHUNK][K];
  __shared__ i64 starts[THREADS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  starts[threadIdx.x] = tile.locate(pixel);
  F own[K], squares = 0;
#pragma unroll
  for (int k = 0; k < K; ++k) own[k] = pixel < pixels && k < count ? fractions[pixel * count + k] : F(0);

  const F per_unit = 1 / unit;
  for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
    __syncthreads();
    tile.stage(chunk, starts, first_band);
    for (int i = threadIdx.x; i < CHUNK * K; i += THREADS) {
      const int band = first_band + i % CHUNK, k = i / CHUNK;
      panel[i % CHUNK][k] = band < band_count && k < count ? spectra[k * band_count + band] : F(0);
    }
    __syncthreads();
#pragma unroll 2
    for (int band = 0; band < CHUNK; ++band) {
      F error = -chunk[band][threadIdx.x];
#pragma unroll
      for (int k = 0; k < K; ++k) error += own[k] * panel[band][k];
      squares += (error * per_unit) * (error * per_unit);
    }
  }
  const F result = sqrt(squares / band_count) * unit;
  if (pixel < pixels) results[pixel] = is_finite(result) ? result : not_a_number<F>();
}
