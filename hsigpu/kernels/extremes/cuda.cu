// The twin of definition.py. A block holds 32 of a cluster's ends on chip and walks over the pixels
// that the bound leaves them; each warp takes 8 ends, and each lane a register tile of 4 pixels by
// those 8. Heights are screened in F, and the few that may reach a floor are repeated in double.

constexpr int WARP_ENDS = 8;
constexpr int BLOCK_ENDS = WARP_ENDS * THREADS / 32;
constexpr int LANE_PIXELS = THREADS / 32;
constexpr int MOST_BANDS = 64;
constexpr int NO_WINNER = 0x7fffffff;

__device__ __forceinline__ void keep_higher(double& height, int& pixel, double other_height,
                                            int other_pixel, double tie) {
  if (other_height > height + tie || (other_height >= height - tie && other_pixel < pixel))
    pixel = other_pixel;
  height = max(height, other_height);
}

// order, edges, ends and depths are bound.py's; skewers: (count, bands); floors: (2 count).
// Block (x, y) takes group x of cluster y's ends. COUNTING adds to `counts` each floor that a pixel
// reaches; otherwise `heights` and `winners`, (clusters, 2 count), get the cluster's extremes.
template <typename T, typename F, bool COUNTING>
__global__ void KERNEL_BOUNDS
    extremes(TILE_PARAMETERS, const i64* __restrict__ order, const i64* __restrict__ edges,
             const int* __restrict__ ends, const unsigned char* __restrict__ depths,
             const double* __restrict__ skewers, const double* __restrict__ floors, int count,
             int levels, double tie, F slack, double* __restrict__ heights,
             int* __restrict__ winners, int* counts) {
  constexpr int CHUNK = 16;
  __shared__ F held[MOST_BANDS][BLOCK_ENDS];
  __shared__ F screens[BLOCK_ENDS];
  __shared__ double top_heights[BLOCK_ENDS];
  __shared__ int top_pixels[BLOCK_ENDS];
  __shared__ F chunk[CHUNK][THREADS + 1];
  __shared__ i64 starts[THREADS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const int lane = threadIdx.x % 32, warp_first = threadIdx.x / 32 * WARP_ENDS;
  const int block_first = blockIdx.x * BLOCK_ENDS, slots = min(BLOCK_ENDS, 2 * count - block_first);
  const i64 cluster_first = i64(blockIdx.y) * 2 * count;
  const int* const own_ends = ends + cluster_first + block_first;
  const i64 start = edges[blockIdx.y * levels];
  const i64 stop = edges[blockIdx.y * levels + depths[cluster_first + block_first]];

  for (int i = threadIdx.x; start < stop && i < band_count * BLOCK_ENDS; i += THREADS) {
    const int slot = i / band_count, band = i % band_count, end = slot < slots ? own_ends[slot] : 0;
    const F weight = F(skewers[i64(end % count) * band_count + band]);
    held[band][slot] = end < count ? weight : -weight;
  }
  if (threadIdx.x < BLOCK_ENDS) {
    const int slot = threadIdx.x;
    screens[slot] = slot < slots ? F(floors[own_ends[slot]] - tie) : not_a_number<F>();
    top_heights[slot] = -infinite<double>();
    top_pixels[slot] = NO_WINNER;
  }

  for (i64 first = start; first < stop; first += THREADS) {
    __syncthreads();
    starts[threadIdx.x] = first + threadIdx.x < stop ? tile.locate(order[first + threadIdx.x]) : NO_PIXEL;
    F dots[LANE_PIXELS][WARP_ENDS] = {}, sizes[LANE_PIXELS] = {};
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
          for (int s = 0; s < WARP_ENDS; ++s)
            dots[p][s] += value * held[first_band + band][warp_first + s];
        }
      }
    }

    // One bit for each (end, pixel) of this lane that passes the screen.
    unsigned passed = 0;
#pragma unroll
    for (int s = 0; s < WARP_ENDS; ++s) {
#pragma unroll
      for (int p = 0; p < LANE_PIXELS; ++p)
        if (dots[p][s] + slack * sizes[p] >= screens[warp_first + s]) passed |= 1u << (s * LANE_PIXELS + p);
    }
    if (!__ballot_sync(WHOLE_WARP, passed != 0)) continue;

#pragma unroll 1
    for (int s = 0; s < WARP_ENDS; ++s) {
      const unsigned mine = passed >> (s * LANE_PIXELS) & ((1u << LANE_PIXELS) - 1);
      if (!__ballot_sync(WHOLE_WARP, mine != 0)) continue;
      const int slot = warp_first + s, end = own_ends[slot];
      const double* const skewer = skewers + i64(end % count) * band_count;
      double height = -infinite<double>();
      int winner = NO_WINNER;
#pragma unroll 1
      for (int p = 0; p < LANE_PIXELS; ++p) {
        if (!(mine >> p & 1)) continue;
        double exact = 0;
        for (int band = 0; band < band_count; ++band)
          exact += tile.value(starts[p * 32 + lane], band) * skewer[band];
        if (end >= count) exact = -exact;
        if (exact < floors[end]) continue;
        const int pixel = int(order[first + p * 32 + lane]);
        if (COUNTING) atomicAdd(counts + pixel, 1);
        else keep_higher(height, winner, exact, pixel, tie);
      }
      if (COUNTING) continue;
      for (int distance = 16; distance; distance /= 2)
        keep_higher(height, winner, __shfl_xor_sync(WHOLE_WARP, height, distance),
                    __shfl_xor_sync(WHOLE_WARP, winner, distance), tie);
      if (lane == 0) keep_higher(top_heights[slot], top_pixels[slot], height, winner, tie);
    }
  }

  __syncthreads();
  if (!COUNTING && int(threadIdx.x) < slots) {
    heights[cluster_first + own_ends[threadIdx.x]] = top_heights[threadIdx.x];
    winners[cluster_first + own_ends[threadIdx.x]] = top_pixels[threadIdx.x];
  }
}

// The keys of bound.py's visiting_order, with a thread for each pixel. clusters: (count, bands).
// per_step turns a distance into levels, with a margin for its rounding.
template <typename T, typename F>
__global__ void KERNEL_BOUNDS
    visiting_keys(TILE_PARAMETERS, const F* __restrict__ clusters, int count, int levels,
                  F per_step, short* __restrict__ keys) {
  constexpr int CHUNK = 16, GROUP = 16;
  __shared__ F chunk[CHUNK][THREADS + 1];
  __shared__ i64 starts[THREADS];
  const Tile<T, F> tile{TILE_ARGUMENTS};
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  starts[threadIdx.x] = tile.locate(pixel);
  F least = infinite<F>();
  int nearest = 0;
  bool valid = true;
  for (int first = 0; first < count; first += GROUP) {
    F squares[GROUP] = {};
    for (int first_band = 0; first_band < band_count; first_band += CHUNK) {
      __syncthreads();
      tile.stage(chunk, starts, first_band);
      __syncthreads();
      for (int band = 0; band < min(CHUNK, band_count - first_band); ++band) {
        const F value = chunk[band][threadIdx.x];
        valid = valid && is_finite(value);
#pragma unroll
        for (int c = 0; c < GROUP; ++c) {
          const F centre = clusters[min(first + c, count - 1) * band_count + first_band + band];
          const F step = (value - centre) * per_step;
          squares[c] += step * step;
        }
      }
    }
#pragma unroll
    for (int c = 0; c < GROUP; ++c)
      if (squares[c] < least) least = squares[c], nearest = first + c;
  }
  const int level = int(min(sqrt(least), F(levels - 1)));
  if (pixel < pixels) keys[pixel] = valid ? (nearest + 1) * levels - 1 - level : count * levels;
}

// Where each of `count` keys starts, in the order that sorts them.
template <typename Key>
__global__ void KERNEL_BOUNDS key_edges(const Key* __restrict__ keys, const i64* __restrict__ order,
                                        i64 pixels, int count, i64* __restrict__ edges) {
  const int key = blockIdx.x * THREADS + threadIdx.x;
  i64 low = 0, high = pixels;
  while (low < high) {
    const i64 middle = (low + high) / 2;
    if (keys[order[middle]] < key) low = middle + 1;
    else high = middle;
  }
  if (key < count) edges[key] = low;
}

// For each end, the best of the clusters' extremes, with the pixel's number in the scene.
template <typename Pixel>
__global__ void KERNEL_BOUNDS
    best_of_clusters(const double* __restrict__ heights, const int* __restrict__ winners,
                     int clusters, int ends, double tie, Pixel first_pixel, Pixel nowhere,
                     double* __restrict__ tops, Pixel* __restrict__ pixels) {
  const int end = blockIdx.x * THREADS + threadIdx.x;
  if (end >= ends) return;
  double top = -infinite<double>();
  for (i64 c = 0; c < clusters; ++c) top = max(top, heights[c * ends + end]);
  int winner = NO_WINNER;
  for (i64 c = 0; c < clusters; ++c)
    if (heights[c * ends + end] >= top - tie) winner = min(winner, winners[c * ends + end]);
  tops[end] = top, pixels[end] = winner == NO_WINNER ? nowhere : first_pixel + winner;
}
