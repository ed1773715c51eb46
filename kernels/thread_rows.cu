// What gpu_tree/_core/simd/rows.py means where a thread has one row. A block with a work array is one warp.

// A warp's columns lie node by node, so that its threads never meet in a bank and their loads coalesce.
constexpr int NODE_STRIDE = WARP, NODES_AT_ONCE = 1;

__device__ inline Int row_number() { return thread_number(); }
__device__ inline Narrow *own_memory(Precision *memory, long long words) {
    return (Narrow *)memory + blockIdx.x * words * WARP + threadIdx.x;
}

__device__ inline Work column(Work work, int start) { return {work.first + start * WARP, 0, 0}; }

// In global memory all threads have the launch's capacity, and in shared memory each has its own.
__device__ inline Work whole_column(Work work, int which, int capacity, int hot) {
    if (which >= hot || hot * capacity > work.shared_words) return column(work, which * work.capacity);
    return {(Narrow *)shared_memory + threadIdx.x + which * capacity * WARP, 0, 0};
}

__device__ inline int own_node(int first, int end) { return first; }
__device__ inline int after(int node) { return node + 1; }
__device__ inline bool any_lane(bool flag) { return flag; }
__device__ inline bool so_far(bool before, bool now) { return before || now; }
__device__ inline void place(double *numbers, double at, double value) { numbers[int(at)] = value; }
__device__ inline void put(Work work, int node, Narrow value) { work.first[node * WARP] = value; }

__device__ inline Tuple<Narrow, 3> slide(Work work, int node, Narrow here, Narrow right) {
    return {{here, right, work.first[(node + 1) * WARP]}};
}
