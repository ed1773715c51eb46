// What gpu_tree/_core/simd/rows.py means where a block of one warp has one row.
//
// A loop over nodes takes 32 at a time. Everywhere else the threads all do the same, so they never part.

constexpr int NODE_STRIDE = 1, NODES_AT_ONCE = WARP;

__device__ inline Int row_number() { return blockIdx.x; }
__device__ inline Narrow *own_memory(Precision *memory, long long words) {
    return (Narrow *)memory + blockIdx.x * words;
}

__device__ inline Work column(Work work, int start) { return {work.first + start, 0, 0}; }

__device__ inline Work whole_column(Work work, int which, int capacity, int hot) {
    if (which >= hot || hot * capacity > work.shared_words) return column(work, which * work.capacity);
    return {(Narrow *)shared_memory + which * capacity, 0, 0};
}

// The threads beyond a loop's end repeat its last node, and so write what that node's own thread writes.
__device__ inline int own_node(int first, int end) { return smaller(first + int(threadIdx.x), end - 1); }
__device__ inline int after(int node) { return __shfl_sync(ALL_LANES, node, WARP - 1) + 1; }
__device__ inline bool any_lane(bool flag) { return __ballot_sync(ALL_LANES, flag) != 0; }

__device__ inline bool so_far(bool before, bool now) {
    unsigned earlier = __ballot_sync(ALL_LANES, before), up_to_own = ALL_LANES >> (WARP - 1 - threadIdx.x);
    return (earlier | (__ballot_sync(ALL_LANES, now) & up_to_own)) != 0;
}

// Every thread has read the old values before any is replaced, and sees the new ones after.
__device__ inline void put(Work work, int node, Narrow value) {
    __syncwarp();
    work.first[node] = value;
    __syncwarp();
}

// Likewise for a number of the row's own, which all of the threads read and write.
__device__ inline void place(double *numbers, double at, double value) {
    __syncwarp();
    numbers[int(at)] = value;
    __syncwarp();
}

// The node below these 32 may have been replaced already, but the last thread still has what it was.
__device__ inline Tuple<Narrow, 3> slide(Work work, int node, Narrow here, Narrow right) {
    Narrow carried = exactly(__shfl_sync(ALL_LANES, here.value, WARP - 1)), below = work.first[node - 1];
    bool is_first = node == __shfl_sync(ALL_LANES, node, 0);
    return {{is_first ? carried : below, work.first[node], work.first[node + 1]}};
}
