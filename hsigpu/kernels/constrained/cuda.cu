// The twin of definition.py. Where there is a table of solvers, `pivoted` settles nearly every
// pixel with a thread for each. `constrained` does the rest, by Lawson and Hanson's active-set
// method. There K lanes share a pixel: lane i owns fraction i and row i of the system, so a lane
// needs K doubles where a thread with a whole matrix would spill.

// coordinates, fractions: (pixels, count); lift: (count, count); table: definition.py's.
template <typename F, int K>
__global__ void KERNEL_BOUNDS
    pivoted(const F* __restrict__ coordinates, const double* __restrict__ lift,
            const double* __restrict__ table, i64 pixels, int count, bool sum_to_one,
            double tolerance, int rounds, F* __restrict__ fractions, bool* __restrict__ pending) {
  const i64 pixel = i64(blockIdx.x) * THREADS + threadIdx.x;
  if (pixel >= pixels) return;
  double products[K] = {}, size = 0;
#pragma unroll 1
  for (int j = 0; j < count; ++j) {
    const double coordinate = coordinates[pixel * count + j];
#pragma unroll
    for (int i = 0; i < K; ++i)
      if (i < count) products[i] += coordinate * lift[j * count + i];
  }
#pragma unroll
  for (int i = 0; i < K; ++i) size += fabs(products[i]);
  const double slack = tolerance * (size / count + sum_to_one);

  F found[K] = {};
  unsigned free = (1u << count) - 1, wrong = 0;
#pragma unroll 1
  for (int round = 0; round <= rounds; ++round, free ^= wrong) {
    const double* row = table + free * count * (count + 1);
    wrong = 0;
#pragma unroll
    for (int i = 0; i < K; ++i, row += count + 1) {
      if (i >= count) break;
      double value = row[count];
#pragma unroll
      for (int j = 0; j < K; ++j)
        if (j < count) value += row[j] * products[j];
      const bool is_free = free >> i & 1;
      wrong |= unsigned(value < (is_free ? 0.0 : -slack)) << i;
      found[i] = is_free ? F(value + 0.0) : F(0);
    }
    if (!wrong) break;
  }
  pending[pixel] = wrong && is_finite(slack);
#pragma unroll
  for (int i = 0; i < K; ++i)
    if (i < count) fractions[pixel * count + i] = is_finite(slack) ? found[i] : not_a_number<F>();
}

// The optimum over the `free` fractions, by Gauss-Jordan elimination. It starts from the Gram
// matrix each time, so that no rounding builds up.
template <int K>
__device__ __forceinline__ double optimum(const Group<K>& group, const double (&gram)[K][K],
                                          unsigned free, double product, bool sum_to_one,
                                          double& multiplier) {
  double row[K], unit = 1, diagonal = 1;
  // Only the free columns are held, and each step shifts them left: register numbers stay static.
  unsigned columns = free;
#pragma unroll
  for (int slot = 0; slot < K; ++slot, columns &= columns - 1)
    row[slot] = columns ? gram[__ffs(columns) - 1][group.lane] : 0.0;
#pragma unroll 1
  for (columns = free; columns; columns &= columns - 1) {
    const int pivot = __ffs(columns) - 1, width = __popc(columns);
    const double head = group.from(pivot, row[0]);
    const double factor = group.lane == pivot ? 0.0 : row[0] / head;
    if (group.lane == pivot) diagonal = head;
#pragma unroll
    for (int slot = 1; slot < K; ++slot)
      if (slot < width) row[slot - 1] = row[slot] - factor * group.from(pivot, row[slot]);
    product -= factor * group.from(pivot, product);
    unit -= factor * group.from(pivot, unit);
  }
  const bool mine = free >> group.lane & 1;
  product = mine ? product / diagonal : 0.0;
  unit = mine ? unit / diagonal : 0.0;
  multiplier = sum_to_one ? (group.sum(product) - 1) / group.sum(unit) : 0.0;
  return product - multiplier * unit;
}

// gram_matrix: (count, count). With `only_pending`, the other pixels are left as they are.
template <typename F, int K>
__global__ void KERNEL_BOUNDS
    constrained(const F* __restrict__ coordinates, const double* __restrict__ gram_matrix,
                const double* __restrict__ lift, i64 pixels, int count, bool sum_to_one,
                double tolerance, bool only_pending, const bool* __restrict__ pending,
                F* __restrict__ fractions) {
  __shared__ double gram[K][K];
  for (int i = threadIdx.x; i < K * K; i += THREADS) {
    const int row = i / K, column = i % K;
    gram[row][column] = row < count && column < count ? gram_matrix[row * count + column] : 0.0;
  }
  __syncthreads();
  const i64 pixel = (i64(blockIdx.x) * THREADS + threadIdx.x) / K;
  if (pixel >= pixels || (only_pending && !pending[pixel])) return;
  const Group<K> group;
  const int lane = group.lane;
  const bool used = lane < count;

  double product = 0;
  for (int j = 0; used && j < count; ++j)
    product += coordinates[pixel * count + j] * lift[j * count + lane];
  const double slack = tolerance * (group.sum(fabs(product)) / count + sum_to_one);
  if (!is_finite(slack)) {
    if (used) fractions[pixel * count + lane] = not_a_number<F>();
    return;
  }

  unsigned free = 0, barred = 0;
  double fraction = 0, multiplier = 0;
  if (sum_to_one) {  // start from the nearest endmember
    double closeness = used ? product - gram[lane][lane] / 2 : -infinite<double>();
    const int nearest = group.highest(closeness);
    free = 1u << nearest;
    fraction = lane == nearest;
    multiplier = group.from(nearest, product - gram[lane][lane]);
  }

  int entering = -1;
  bool settled = true;  // whether the fractions are the optimum over the free ones
  for (int step = 0; step < 20 * count + 40; ++step) {
    if (settled) {
      double descent = product - multiplier;
#pragma unroll 1
      for (int j = 0; j < count; ++j)
        if (free >> j & 1) descent -= gram[j][lane] * group.from(j, fraction);
      if (!used || (free | barred) >> lane & 1) descent = -infinite<double>();
      entering = group.highest(descent);
      if (descent <= slack) break;
      free |= 1u << entering;
    }
    double new_multiplier;
    const double aim = optimum(group, gram, free, product, sum_to_one, new_multiplier);
    if (settled && !(group.from(entering, aim) > 0)) {  // its descent was only rounding
      free ^= 1u << entering;
      barred |= 1u << entering;
      continue;
    }
    double stride = aim < 0 ? -fraction / (fraction - aim) : -infinite<double>();
    const int leaving = group.highest(stride);
    settled = !is_finite(stride);
    if (settled) {
      fraction = aim, multiplier = new_multiplier, barred = 0;
    } else {
      fraction = lane == leaving ? 0.0 : max(fraction - stride * (aim - fraction), 0.0);
      free ^= 1u << leaving;
    }
  }
  if (used) fractions[pixel * count + lane] = F(fraction);
}
