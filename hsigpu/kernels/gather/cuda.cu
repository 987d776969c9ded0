// The twin of definition.py, with a warp for each pixel.

template <typename T, typename F>
__global__ void KERNEL_BOUNDS
    gather(TILE_PARAMETERS, const i64* __restrict__ chosen, i64 count, F* __restrict__ values) {
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const i64 row = (i64(blockIdx.x) * THREADS + threadIdx.x) / 32;
  if (row >= count) return;
  const i64 start = tile.locate(chosen[row]);
  bool valid = true;
  for (int band = threadIdx.x % 32; band < band_count; band += 32) {
    const F value = tile.value(start, band);
    valid = valid && is_finite(value);
    values[row * band_count + band] = value;
  }
  if (!__ballot_sync(WHOLE_WARP, !valid)) return;
  for (int band = threadIdx.x % 32; band < band_count; band += 32)
    values[row * band_count + band] = not_a_number<F>();
}
