// What gpu_tree/_core/simd/team.py means where a block of threads is the team, with a node to each thread.

__device__ inline bool any_lane(bool flag) { return flag; }

__device__ inline double largest(double value) {
    __shared__ double of_warp[WARP];
    for (int by = WARP / 2; by > 0; by /= 2) value = larger(value, __shfl_down_sync(ALL_LANES, value, by));
    __syncthreads();
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
    __syncthreads();
    value = of_warp[0];
#pragma unroll 1
    for (unsigned warp = 1; warp < blockDim.x / WARP; ++warp) value = larger(value, of_warp[warp]);
    return value;
}
