// The twin of definition.py, and the first step of whiten's: everything before cuBLAS's product.

// Writes the (bands + 1, own) matrix Z of the first `own` pixels, less their neighbour if `paired`.
// The last row is 1, and an invalid pixel's column is 0, so Z Z' holds the Gram matrix, the sums
// and the count. No atomics are involved, so the result is repeatable.
template <typename T, typename F>
__global__ void KERNEL_BOUNDS
    expand(TILE_PARAMETERS, i64 own, bool paired, int down, int right, F* __restrict__ matrix) {
  constexpr int CHUNK = 16;
  __shared__ F chunk[CHUNK][THREADS + 1];
  __shared__ F neighbour_chunk[CHUNK][THREADS + 1];
  __shared__ i64 starts[THREADS];
  __shared__ i64 neighbour_starts[THREADS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  const bool inside = pixel < own;
  const i64 neighbour_col = pixel % cols + right;
  const bool has_neighbour = paired && inside && neighbour_col >= 0 && neighbour_col < cols;
  starts[threadIdx.x] = inside ? tile.locate(pixel) : NO_PIXEL;
  neighbour_starts[threadIdx.x] = has_neighbour ? tile.locate(pixel + down * cols + right) : NO_PIXEL;

  bool valid = true;
  for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
    __syncthreads();
    tile.stage(chunk, starts, first_band);
    if (paired) tile.stage(neighbour_chunk, neighbour_starts, first_band);
    __syncthreads();
    for (int band = 0; inside && band < min(CHUNK, band_count - first_band); ++band) {
      F value = chunk[band][threadIdx.x];
      if (paired) value -= neighbour_chunk[band][threadIdx.x];
      valid = valid && is_finite(value);
      matrix[(first_band + band) * own + pixel] = value;
    }
  }
  if (!inside) return;
  matrix[band_count * own + pixel] = F(valid);
  for (int band = 0; !valid && band < band_count; ++band) matrix[band * own + pixel] = F(0);
}
