// K neighbouring lanes that share one pixel, so that a lane holds one of its K unknowns.

template <int K>
struct Group {
  unsigned mask;
  int lane;

  __device__ __forceinline__ Group() : lane(threadIdx.x % K) {
    mask = WHOLE_WARP >> (32 - K) << (threadIdx.x % 32 - lane);
  }

  __device__ __forceinline__ double from(int source, double value) const {
    return __shfl_sync(mask, value, source, K);
  }

  // All get the same bits, to branch alike: a fused multiply-add could round each lane's own way.
  __device__ __forceinline__ double sum(double value) const {
    for (int distance = K / 2; distance; distance /= 2)
      value += __shfl_xor_sync(mask, value, distance);
    return from(0, value);
  }

  // The first lane with the highest value, which every lane receives in `value`.
  __device__ __forceinline__ int highest(double& value) const {
    int owner = lane;
    for (int distance = K / 2; distance; distance /= 2) {
      const double other = __shfl_xor_sync(mask, value, distance);
      const int other_owner = __shfl_xor_sync(mask, owner, distance);
      if (other > value || (other == value && other_owner < owner))
        value = other, owner = other_owner;
    }
    return owner;
  }
};
