// The twin of definition.py, and the first step of whiten's: everything before cuBLAS's product.

// Writes the (bands + 1, own) matrix Z of the first `own` pixels, less their neighbour if `paired`.
// The last row is 1, and an invalid pixel's column is 0, so Z Z' holds the Gram matrix, the sums
// and the count. No atomics are involved, so the result is repeatable.
// With `predicting`, Z holds the prediction errors, and is cut into zero-padded blocks of `length`
// pixels. These go to `turned` as well, transposed, as CuPy's batched product needs them.
template <typename T, typename F>
__global__ void KERNEL_BOUNDS
    expand(TILE_PARAMETERS, i64 own, bool paired, int down, int right, bool predicting,
           const F* __restrict__ predictor, i64 length, F* matrix, F* turned) {
  constexpr int CHUNK = 16, PREDICTORS = 4;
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

  const int height = band_count + 1;
  const bool stored = inside || predicting;
  F* const column = matrix + pixel / length * height * length + pixel % length;
  F before[PREDICTORS] = {};
  bool valid = true;
  for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
    const int width = min(CHUNK, band_count - first_band);
    __syncthreads();
    tile.stage(chunk, starts, first_band);
    if (paired) tile.stage(neighbour_chunk, neighbour_starts, first_band);
    __syncthreads();
    for (int band = 0; stored && band < width; ++band) {
      F value = chunk[band][threadIdx.x];
      if (paired) value -= neighbour_chunk[band][threadIdx.x];
      valid = valid && is_finite(value);
      if (predicting) {
        F error = value;
#pragma unroll
        for (int back = PREDICTORS - 1; back >= 0; --back) {
          error -= predictor[(first_band + band) * PREDICTORS + back] * before[back];
          before[back] = back ? before[max(back - 1, 0)] : value;
        }
        chunk[band][threadIdx.x] = value = error;
      }
      column[(first_band + band) * length] = value;
    }
    if (!predicting) continue;
    __syncthreads();
    for (int row = threadIdx.x / CHUNK, band = threadIdx.x % CHUNK; band < width && row < THREADS;
         row += THREADS / CHUNK)
      turned[(i64(blockIdx.x) * THREADS + row) * height + first_band + band] = chunk[band][row];
  }
  __syncthreads();  // other threads have written this pixel's row of `turned`
  for (int band = valid ? band_count : 0; stored && band < height; ++band) {
    column[band * length] = F(valid);
    if (predicting) turned[pixel * height + band] = F(valid);
  }
}
