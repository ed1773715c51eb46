// Sweeps that keep a whole lattice in registers, a run of COUNT nodes to each thread.
// A step touches no global memory: neighbouring threads trade only their edge values.

const unsigned ALL_LANES = 0xffffffffu;

// A warp trades edges by shuffle.
template <class T>
struct WarpEdges {
    __device__ void trade(T to_right, T to_left, T &left, T &right) {
        // The end lanes get their own values back, which their nodes weigh by 0.
        left = __shfl_up_sync(ALL_LANES, to_right, 1);
        right = __shfl_down_sync(ALL_LANES, to_left, 1);
    }
};

// A block trades them through shared memory. Two buffers take turns, so a step needs only one barrier.
template <class T>
struct BlockEdges {
    T (*buffers)[2][BLOCK_THREADS];
    int turn;

    __device__ void trade(T to_right, T to_left, T &left, T &right) {
        unsigned t = threadIdx.x;
        turn ^= 1;
        buffers[turn][0][t] = to_right;
        buffers[turn][1][t] = to_left;
        __syncthreads();
        left = t > 0 ? buffers[turn][0][t - 1] : T(0);
        right = t + 1 < blockDim.x ? buffers[turn][1][t + 1] : T(0);
    }
};

template <class T, int COUNT, bool BINOMIAL, class Edges>
struct RegisterSweep {
    const Task<T> &task;
    Edges edges;
    int first;
    Node<T> nodes[COUNT];
    T u[COUNT];

    __device__ RegisterSweep(const Task<T> &task, Edges edges, int place) : task(task), edges(edges), first(place * COUNT) {
#pragma unroll
        for (int k = 0; k < COUNT; ++k) {
            nodes[k].load(task, first + k);
            u[k] = first + k < task.lattice->width ? task.amount(VALUE, first + k) : T(0);
        }
    }

    // The main loop has no branch. Only a thread at the boundary, or with a penalty, goes on.
    __device__ void step() {
        T before, after, z[COUNT];
        bool boundary = false;
        edges.trade(u[BINOMIAL ? COUNT - 2 : COUNT - 1], u[BINOMIAL ? 1 : 0], before, after);
#pragma unroll
        for (int k = 0; k < COUNT; ++k) {
            const int left = left_of<Int>(k, BINOMIAL), right = right_of<Int>(k, BINOMIAL);
            z[k] = nodes[k].waiting(left < 0 ? before : u[left], u[k], right >= COUNT ? after : u[right]);
            boundary |= nodes[k].at_boundary(z[k]);
        }
#pragma unroll
        for (int k = 0; k < COUNT; ++k) u[k] = nodes[k].chosen(z[k]);
        if (boundary | (task.cap < T(infinity()))) {
#pragma unroll
            for (int k = 0; k < COUNT; ++k)
                if (nodes[k].at_boundary(z[k])) u[k] = nodes[k].beside_boundary(z[k]);
#pragma unroll
            for (int k = 0; k < COUNT; ++k) u[k] = smaller(u[k], task.cap);
        }
    }

    __device__ void save(double *slice) const {
#pragma unroll
        for (int k = 0; k < COUNT; ++k)
            if (first + k < task.lattice->width) slice[first + k] = u[k] * task.unit;
    }
};

// A warp for each lattice of up to 32 COUNT values.
template <class T, int COUNT, bool BINOMIAL>
__global__ void __launch_bounds__(WARP_KERNEL_THREADS, 1) sweep_warp(
    Contract *contracts, Family *families, Stop *stops, Lattice *lattices, double *work, Int *chosen, Int count, Int segment) {
    Int k = thread_number() / WARP;
    if (k >= count) return;
    Task<T> task(contracts, families, lattices, work, chosen[k]);
    if (task.lattice->outcome != OPEN) return;
    RegisterSweep<T, COUNT, BINOMIAL, WarpEdges<T>> sweep(task, {}, threadIdx.x % WARP);
    pass_stops(task, stops, segment, sweep);
}

// A block for each lattice of up to blockDim.x COUNT values.
template <class T, int COUNT, bool BINOMIAL>
__global__ void __launch_bounds__(BLOCK_THREADS, 1) sweep_block(
    Contract *contracts, Family *families, Stop *stops, Lattice *lattices, double *work, Int *chosen, Int segment) {
    __shared__ T buffers[2][2][BLOCK_THREADS];
    Task<T> task(contracts, families, lattices, work, chosen[blockIdx.x]);
    if (task.lattice->outcome != OPEN) return;
    RegisterSweep<T, COUNT, BINOMIAL, BlockEdges<T>> sweep(task, {buffers, 0}, threadIdx.x);
    pass_stops(task, stops, segment, sweep);
}
