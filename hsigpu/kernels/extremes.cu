// The twin of extremes.py. A block holds 32 skewers on chip and walks over the pixels; each warp
// takes 8 of them, and each lane a register tile of 4 pixels by those 8. Projections are screened
// in F against the floors, and only the few that may reach one are repeated in double.

constexpr int WARP_SKEWERS = 8;
constexpr int BLOCK_SKEWERS = WARP_SKEWERS * THREADS / 32;
constexpr int LANE_PIXELS = THREADS / 32;
constexpr int MOST_BANDS = 64;
constexpr int NO_WINNER = 0x7fffffff;

__device__ __forceinline__ void keep_higher(double& height, int& pixel, double other_height,
                                            int other_pixel, double tie) {
  if (other_height > height + tie || (other_height >= height - tie && other_pixel < pixel))
    pixel = other_pixel;
  height = max(height, other_height);
}

// skewers: (count, bands); floors: (2, count). Block (x, y) takes skewer group x and every
// gridDim.y-th run of pixels. COUNTING adds to `counts` each floor that a pixel reaches; otherwise
// `heights` and `winners`, (gridDim.y, 2, count), get the block's extremes.
template <typename T, typename F, bool COUNTING>
__global__ void KERNEL_BOUNDS
    extremes(TILE_PARAMETERS, const double* __restrict__ skewers, const double* __restrict__ floors,
             int count, double tie, F slack, double* __restrict__ heights,
             int* __restrict__ winners, int* counts) {
  constexpr int CHUNK = 16;
  __shared__ F held[MOST_BANDS][BLOCK_SKEWERS];
  __shared__ F screens[2][BLOCK_SKEWERS];
  __shared__ double top_heights[2][BLOCK_SKEWERS];
  __shared__ int top_pixels[2][BLOCK_SKEWERS];
  __shared__ F chunk[CHUNK][THREADS + 1];
  __shared__ i64 starts[THREADS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const int lane = threadIdx.x % 32, warp_first = threadIdx.x / 32 * WARP_SKEWERS;
  const int block_first = blockIdx.x * BLOCK_SKEWERS;

  for (int i = threadIdx.x; i < band_count * BLOCK_SKEWERS; i += THREADS) {
    const int slot = i / band_count, band = i % band_count;
    const i64 skewer = block_first + slot;
    held[band][slot] = skewer < count ? F(skewers[skewer * band_count + band]) : F(0);
  }
  if (threadIdx.x < 2 * BLOCK_SKEWERS) {
    const int end = threadIdx.x / BLOCK_SKEWERS, slot = threadIdx.x % BLOCK_SKEWERS;
    const int skewer = block_first + slot;
    screens[end][slot] = skewer < count ? F(floors[i64(end) * count + skewer] - tie) : infinite<F>();
    top_heights[end][slot] = -infinite<double>();
    top_pixels[end][slot] = NO_WINNER;
  }

  for (i64 first = i64(blockIdx.y) * THREADS; first < pixels; first += i64(gridDim.y) * THREADS) {
    __syncthreads();
    starts[threadIdx.x] = tile.locate(first + threadIdx.x);
    F dots[LANE_PIXELS][WARP_SKEWERS] = {}, sizes[LANE_PIXELS] = {};
    for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
      __syncthreads();
      tile.stage(chunk, starts, first_band);
      __syncthreads();
      for (int band = 0; band < min(CHUNK, band_count - first_band); ++band) {
#pragma unroll
        for (int p = 0; p < LANE_PIXELS; ++p) {
          const F value = chunk[band][p * 32 + lane];
          sizes[p] += fabs(value);
#pragma unroll
          for (int s = 0; s < WARP_SKEWERS; ++s)
            dots[p][s] += value * held[first_band + band][warp_first + s];
        }
      }
    }

    // One bit for each (skewer, end, pixel) of this lane that passes the screen.
    unsigned long long passed = 0;
#pragma unroll
    for (int s = 0; s < WARP_SKEWERS; ++s) {
#pragma unroll
      for (int i = 0; i < 2 * LANE_PIXELS; ++i) {
        const int end = i / LANE_PIXELS, p = i % LANE_PIXELS;
        const F highest = (end ? -dots[p][s] : dots[p][s]) + slack * sizes[p];
        if (is_finite(sizes[p]) && highest >= screens[end][warp_first + s])
          passed |= 1ull << (s * 2 * LANE_PIXELS + i);
      }
    }
    if (!__ballot_sync(WHOLE_WARP, passed != 0)) continue;

#pragma unroll 1
    for (int pair = 0; pair < 2 * WARP_SKEWERS; ++pair) {
      const unsigned mine = passed >> (pair * LANE_PIXELS) & ((1u << LANE_PIXELS) - 1);
      if (!__ballot_sync(WHOLE_WARP, mine != 0)) continue;
      const int slot = warp_first + pair / 2, end = pair % 2;
      const i64 skewer = block_first + slot;
      double height = -infinite<double>();
      int winner = NO_WINNER;
#pragma unroll 1
      for (int p = 0; p < LANE_PIXELS; ++p) {
        if (!(mine >> p & 1)) continue;
        double exact = 0;
        for (int band = 0; band < band_count; ++band)
          exact += tile.value(starts[p * 32 + lane], band) * skewers[skewer * band_count + band];
        if (end) exact = -exact;
        const int pixel = int(first) + p * 32 + lane;
        if (!COUNTING) keep_higher(height, winner, exact, pixel, tie);
        else if (exact >= floors[i64(end) * count + skewer]) atomicAdd(counts + pixel, 1);
      }
      if (COUNTING) continue;
      for (int distance = 16; distance; distance /= 2)
        keep_higher(height, winner, __shfl_xor_sync(WHOLE_WARP, height, distance),
                    __shfl_xor_sync(WHOLE_WARP, winner, distance), tie);
      if (lane == 0) keep_higher(top_heights[end][slot], top_pixels[end][slot], height, winner, tie);
    }
  }

  __syncthreads();
  const int end = threadIdx.x / BLOCK_SKEWERS, slot = threadIdx.x % BLOCK_SKEWERS;
  if (!COUNTING && end < 2 && block_first + slot < count) {
    const i64 at = (i64(blockIdx.y) * 2 + end) * count + block_first + slot;
    heights[at] = top_heights[end][slot];
    winners[at] = top_pixels[end][slot];
  }
}
