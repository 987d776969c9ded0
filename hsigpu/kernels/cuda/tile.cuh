// Reading a raw tile in any interleave. This text is put in front of every kernel's.
// NVRTC has no standard headers, so nothing is included.

typedef long long i64;

constexpr int THREADS = 128;
// Asking for only two blocks on a multiprocessor keeps the assembler from spilling to fit more.
#define KERNEL_BOUNDS __launch_bounds__(THREADS, 2)
constexpr unsigned WHOLE_WARP = 0xffffffffu;
constexpr i64 NO_PIXEL = -9223372036854775807LL - 1;

template <typename F>
__device__ __forceinline__ F not_a_number() {
  return F(__int_as_float(0x7fc00000));
}

template <typename F>
__device__ __forceinline__ F infinite() {
  return F(__int_as_float(0x7f800000));
}

template <typename F>
__device__ __forceinline__ bool is_finite(F value) {
  return value - value == F(0);
}

// Strides count elements, and may be negative. Pixels are numbered along rows.
#define TILE_PARAMETERS                                                                       \
  const T *__restrict__ raw, const bool *__restrict__ mask, const int *__restrict__ bands,    \
      const F *__restrict__ gain, const F *__restrict__ offset, const F *__restrict__ center, \
      T nodata, bool has_nodata, bool has_mask, bool band_major, int band_count, i64 pixels,  \
      i64 cols, i64 row_stride, i64 col_stride, i64 band_stride
#define TILE_ARGUMENTS                                                                      \
  raw, mask, bands, gain, offset, center, nodata, has_nodata, has_mask, band_major, band_count, \
      pixels, cols, row_stride, col_stride, band_stride

template <typename T, typename F>
struct Tile {
  const T* raw;
  const bool* mask;
  const int* bands;
  const F *gain, *offset, *center;
  T nodata;
  bool has_nodata, has_mask, band_major;
  int band_count;
  i64 pixels, cols, row_stride, col_stride, band_stride;

  // Where a pixel starts in `raw`, or NO_PIXEL if it is masked or beyond the tile.
  __device__ __forceinline__ i64 locate(i64 pixel) const {
    if (pixel >= pixels || (has_mask && !mask[pixel])) return NO_PIXEL;
    return pixel / cols * row_stride + pixel % cols * col_stride;
  }

  // A decoded, centred value. No-data is NaN, so invalidity reaches every sum by itself.
  __device__ __forceinline__ F value(i64 start, int band) const {
    if (start == NO_PIXEL) return not_a_number<F>();
    const T stored = raw[start + bands[band] * band_stride];
    if (has_nodata && stored == nodata) return not_a_number<F>();
    return (F(stored) * gain[band] + offset[band]) - center[band];
  }

  // The block loads CHUNK bands of PIXELS pixels. Neighbouring threads follow whichever axis is
  // contiguous in memory, and the padded rows keep either order clear of bank conflicts.
  template <int CHUNK, int PIXELS>
  __device__ __forceinline__ void stage(F (&chunk)[CHUNK][PIXELS + 1], const i64 (&starts)[PIXELS],
                                        int first_band) const {
    if (band_major) stage_along<true, CHUNK, PIXELS>(chunk, starts, first_band);
    else stage_along<false, CHUNK, PIXELS>(chunk, starts, first_band);
  }

  // No load is behind a branch, so that a batch of them is in flight together: an absent pixel or
  // band reads one that exists. Unless BAND_MAJOR, a thread keeps its band, and so its constants.
  template <bool BAND_MAJOR, int CHUNK, int PIXELS>
  __device__ __forceinline__ void stage_along(F (&chunk)[CHUNK][PIXELS + 1],
                                              const i64 (&starts)[PIXELS], int first_band) const {
    constexpr int BATCH = 8;
    const auto pixel_at = [](unsigned step) {
      return BAND_MAJOR ? step * THREADS % PIXELS + threadIdx.x : (step * THREADS + threadIdx.x) / CHUNK;
    };
    const auto row_at = [](unsigned step) {
      return int(BAND_MAJOR ? step * THREADS / PIXELS : threadIdx.x % CHUNK);
    };
#pragma unroll 1
    for (int first = 0; first < CHUNK * PIXELS / THREADS; first += BATCH) {
      T stored[BATCH];
      bool missing[BATCH];
#pragma unroll
      for (int i = 0; i < BATCH; ++i) {
        const i64 start = starts[pixel_at(first + i)];
        const int band = min(first_band + row_at(first + i), band_count - 1);
        missing[i] = start == NO_PIXEL;
        stored[i] = raw[(missing[i] ? 0 : start) + bands[band] * band_stride];
      }
#pragma unroll
      for (int i = 0; i < BATCH; ++i) {
        const int row = row_at(first + i), band = min(first_band + row, band_count - 1);
        const F decoded = (F(stored[i]) * gain[band] + offset[band]) - center[band];
        const F value = missing[i] | (has_nodata & (stored[i] == nodata)) ? not_a_number<F>() : decoded;
        chunk[row][pixel_at(first + i)] = first_band + row < band_count ? value : F(0);
      }
    }
  }
};
