// The twin of definition.py: up to K projections of each pixel and their final step, in one read.

enum Final { LINEAR, ANGLE, DISTANCE, CORRELATION };

constexpr int PIXELS_A_THREAD = 2;
constexpr int BLOCK_PIXELS = THREADS * PIXELS_A_THREAD;

// Close to a reference, the short formulas cancel. Such pairs are rare, and read their pixel again.
template <typename T, typename F>
__device__ __forceinline__ F finish(const Tile<T, F>& tile, i64 start, const F* weights, int stride,
                                    int final, F dot, F sum, F norm, F bias) {
  if (!is_finite(sum)) return not_a_number<F>();
  if (final == LINEAR) return dot + bias;

  // Where float cannot hold the squares, the values are read again times a power of two.
  const F size = final == DISTANCE ? norm + bias : norm;
  const bool out_of_range = sizeof(F) == 4 && !(size > F(1e-30) && size < F(1e37));
  const F unit = !out_of_range ? F(1) : size > 1 ? F(0x1p-90) : F(0x1p85);
  if (out_of_range && final != DISTANCE && (sum != 0 || norm != 0)) {
    dot = sum = norm = 0;
#pragma unroll 1
    for (int band = 0; band < tile.band_count; ++band) {
      const F value = tile.value(start, band) * unit;
      sum += value, norm += value * value, dot += value * weights[band * stride];
    }
  }
  if (final != DISTANCE && !(norm > 0 && is_finite(norm))) return not_a_number<F>();

  if (final == CORRELATION) {
    const F mean = sum / tile.band_count;
    F spread = norm - sum * mean;
    if (spread < F(0.02) * norm) {
      F drift = 0;
      spread = dot = 0;
#pragma unroll 1
      for (int band = 0; band < tile.band_count; ++band) {
        const F step = tile.value(start, band) * unit - mean;
        drift += step, spread += step * step, dot += step * weights[band * stride];
      }
      spread -= drift * drift / tile.band_count;
      if (spread <= F(sizeof(F) == 4 ? 1e-15 : 1e-28) * norm) return not_a_number<F>();
    }
    return min(max(dot / sqrt(spread), F(0)), F(1));
  }

  F scale = 1;
  if (final == ANGLE) {
    scale = 1 / sqrt(norm);
    if (fabs(dot * scale) <= F(0.9996)) return acos(dot * scale);
    scale *= dot < 0 ? -unit : unit;
  } else if (!out_of_range && norm + bias - 2 * dot >= F(0.02) * (norm + bias)) {
    return sqrt(norm + bias - 2 * dot);
  }
  const F chord_unit = final == DISTANCE ? unit : F(1);
  F chord = 0;
#pragma unroll 1
  for (int band = 0; band < tile.band_count; ++band) {
    const F step = (tile.value(start, band) * scale - weights[band * stride]) * chord_unit;
    chord += step * step;
  }
  if (final == DISTANCE) return sqrt(chord) / unit;
  const F angle = 2 * asin(sqrt(chord) / 2);
  return dot < 0 ? F(3.14159265358979323846) - angle : angle;
}

// weights: (bands, count + 1). Writes (pixels, count) scores, or with `labelling` the best labels.
template <typename T, typename F, int K>
__global__ void KERNEL_BOUNDS
    project(TILE_PARAMETERS, const F* __restrict__ weights, const F* __restrict__ bias, int count,
            int final, bool labelling, const double* __restrict__ limits, F* __restrict__ scores,
            int* __restrict__ labels) {
  constexpr int CHUNK = 64 / sizeof(F);
  __shared__ F chunk[CHUNK][BLOCK_PIXELS + 1];
  __shared__ F panel[CHUNK][K];
  __shared__ i64 starts[BLOCK_PIXELS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const i64 first_pixel = i64(blockIdx.x) * BLOCK_PIXELS;
  for (int i = threadIdx.x; i < BLOCK_PIXELS; i += THREADS) starts[i] = tile.locate(first_pixel + i);

  F dots[PIXELS_A_THREAD][K] = {}, sums[PIXELS_A_THREAD] = {}, norms[PIXELS_A_THREAD] = {};
  for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
    __syncthreads();  // the last chunk is used up
    tile.stage(chunk, starts, first_band);
    for (int i = threadIdx.x; i < CHUNK * K; i += THREADS) {
      const int band = first_band + i / K, k = i % K;
      panel[i / K][k] = band < band_count && k < count ? weights[band * (count + 1) + k] : F(0);
    }
    __syncthreads();  // this chunk is whole
    // In float, each chunk is summed on its own first: one long sum would round more.
    F chunk_dots[PIXELS_A_THREAD][K] = {}, chunk_norms[PIXELS_A_THREAD] = {};
    auto& running = sizeof(F) == 4 ? chunk_dots : dots;
#pragma unroll 2
    for (int band = 0; band < CHUNK; ++band) {
#pragma unroll
      for (int p = 0; p < PIXELS_A_THREAD; ++p) {
        const F value = chunk[band][p * THREADS + threadIdx.x];
        sums[p] += value, chunk_norms[p] += value * value;
#pragma unroll
        for (int k = 0; k < K; ++k) running[p][k] += value * panel[band][k];
      }
    }
#pragma unroll
    for (int p = 0; p < PIXELS_A_THREAD; ++p) {
      norms[p] += chunk_norms[p];
#pragma unroll
      for (int k = 0; k < K * (sizeof(F) == 4); ++k) dots[p][k] += chunk_dots[p][k];
    }
  }

  // Results pass through shared memory, so that they leave in the order of the output.
  const F sign = final == LINEAR || final == CORRELATION ? F(-1) : F(1);
  F lowest[PIXELS_A_THREAD];
  int best[PIXELS_A_THREAD] = {};
#pragma unroll
  for (int p = 0; p < PIXELS_A_THREAD; ++p) lowest[p] = infinite<F>();
#pragma unroll
  for (int first = 0; first < K; first += CHUNK) {
    const int width = max(0, min(count - first, CHUNK));
    __syncthreads();
#pragma unroll
    for (int p = 0; p < PIXELS_A_THREAD; ++p) {
#pragma unroll
      for (int k = 0; k < CHUNK; ++k)
        if (first + k < K) chunk[k][p * THREADS + threadIdx.x] = dots[p][(first + k) % K];
    }
#pragma unroll
    for (int p = 0; p < PIXELS_A_THREAD; ++p) {
      const int pixel = p * THREADS + threadIdx.x;
#pragma unroll 1
      for (int k = 0; k < width; ++k) {
        const F score = finish(tile, starts[pixel], weights + first + k, count + 1, final,
                               chunk[k][pixel], sums[p], norms[p], bias[first + k]);
        chunk[k][pixel] = score;
        if (sign * score < lowest[p]) lowest[p] = sign * score, best[p] = first + k + 1;
      }
    }
    __syncthreads();
    if (labelling) continue;
    for (int i = threadIdx.x; i < width * BLOCK_PIXELS; i += THREADS) {
      const int pixel = i / width, k = i % width;
      if (first_pixel + pixel < pixels)
        scores[(first_pixel + pixel) * count + first + k] = chunk[k][pixel];
    }
  }
  if (!labelling) return;
#pragma unroll
  for (int p = 0; p < PIXELS_A_THREAD; ++p) {
    const i64 pixel = first_pixel + p * THREADS + threadIdx.x;
    if (pixel < pixels)
      labels[pixel] = best[p] && lowest[p] <= sign * limits[best[p] - 1] ? best[p] : 0;
  }
}
