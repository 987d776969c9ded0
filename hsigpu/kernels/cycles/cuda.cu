// The twin of definition.py. K lanes share a pixel, and stop as soon as it has settled.

// starts, centres, fractions: (pixels, count); axes_matrix: (count, count).
template <int K>
__global__ void KERNEL_BOUNDS
    cycles(const double* __restrict__ starts, const double* __restrict__ centres,
           const double* __restrict__ rooms, const double* __restrict__ axes_matrix,
           const double* __restrict__ curvatures, i64 pixels, int count, int most_cycles,
           int newton_steps, double settled, double* __restrict__ fractions) {
  __shared__ double axes[K][K + 1];
  for (int i = threadIdx.x; i < K * K; i += THREADS) {
    const int row = i / K, column = i % K;
    axes[row][column] = row < count && column < count ? axes_matrix[row * count + column] : 0.0;
  }
  __syncthreads();
  const i64 pixel = (i64(blockIdx.x) * THREADS + threadIdx.x) / K;
  if (pixel >= pixels) return;
  const Group<K> group;
  const bool used = group.lane < count, wanted = rooms[pixel] == rooms[pixel];
  const i64 at = pixel * count + group.lane;
  const double centre = used ? centres[at] : 0.0, curvature = used ? curvatures[group.lane] : 0.0;
  const double room = max(rooms[pixel], 1e-300);
  double fraction = used ? starts[at] : 0.0;

  for (int cycle = 0; wanted && cycle < most_cycles; ++cycle) {
    double point = -centre, multiplier = 0;
    for (int j = 0; j < count; ++j) point += axes[group.lane][j] * group.from(j, fraction);
    double shrunk = point;
    for (int step = 0; step < newton_steps; ++step) {
      const double term = curvature * shrunk * shrunk, height = group.sum(term);
      if (!(height > room * (1 + 1e-14))) break;
      const double slope = group.sum(term * curvature / (1 + multiplier * curvature));
      multiplier += height / slope * (sqrt(height / room) - 1);
      shrunk = point / (1 + multiplier * curvature);
    }
    double moved = 0;
    for (int j = 0; j < count; ++j) moved += axes[j][group.lane] * group.from(j, shrunk + centre);
    moved -= (group.sum(moved) - 1) / count;
    const double previous = fraction;
    fraction = !used || moved < 0 ? 0.0 : moved;
    if (!(group.sum(fabs(fraction - previous)) > settled)) break;
  }
  if (used) fractions[at] = wanted ? fraction : not_a_number<double>();
}
