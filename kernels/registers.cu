// Steps that keep a whole slice in registers, a run of COUNT nodes to each thread. A step touches no global memory:
// neighbouring threads trade only their edge values. gpu_tree/_pricers/lattice/roll/arrays.py is the definition.

// Single precision has too little range for every price, so it works in multiples of a unit.
template <class T>
struct Node {
    T down, stay, up, gain, band, scale;  // `gain` is minus the cost

    // A node past the slice's end keeps the value 0.
    __device__ void load(const double *weights, int stride, bool inside, double per_unit) {
        double found[] = {0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
#pragma unroll
        for (int which = DOWN; which <= SCALE; ++which)
            if (inside) found[which - DOWN] = weights[(which - DOWN) * stride];
        const bool single = sizeof(T) < sizeof(double);
        down = T(found[0]);
        up = T(found[UP - DOWN]);
        // Rounding three weights to single precision would upset their sum at every step, so there
        // `stay` holds that sum less 1, and a step adds a small change to the value.
        stay = T(single ? found[0] + found[STAY - DOWN] + found[UP - DOWN] - 1.0 : found[STAY - DOWN]);
        gain = T(0) - T(single ? found[COST - DOWN] * per_unit : found[COST - DOWN]);
        band = T(single ? found[BAND - DOWN] * per_unit : found[BAND - DOWN]);
        scale = T(found[SCALE - DOWN]);
    }

    __device__ T wait(T left, T here, T right) const {
        const T own = fma(stay, here, gain);
        if (sizeof(T) == sizeof(double)) return fma(up, right, fma(down, left, own));
        return here + fma(up, right - here, fma(down, left - here, own));
    }

    // A step, and then the holder's choice.
    __device__ T step(T left, T here, T right) const {
        const T z = wait(left, here, right), chosen = z < band ? T(0) : z;
        // About one node in a slice is beside the exercise boundary, so a warp takes this branch about once a step.
        if ((z < band) & (z > T(0.5) * gain) & (band > T(0)))
            return smaller(pasted<T>(z, -gain, down + up, scale), most_pasted<T>(z, -gain, here, smaller(left, right)));
        return chosen;
    }
};

// A shuffle moves 32 bits. The end lanes get their own values back.
template <bool UPWARDS, class T>
__device__ T from_neighbour(T value) {
    if constexpr (sizeof(T) == sizeof(double))
        return __hiloint2double(from_neighbour<UPWARDS>(__double2hiint(value)), from_neighbour<UPWARDS>(__double2loint(value)));
    else
        return UPWARDS ? __shfl_up_sync(ALL_LANES, value, 1) : __shfl_down_sync(ALL_LANES, value, 1);
}

// A warp trades edges by shuffle. Its end nodes weigh what they get by 0.
template <class T>
struct WarpEdges {
    __device__ void trade(T to_right, T to_left, T &left, T &right) {
        left = from_neighbour<true>(to_right);
        right = from_neighbour<false>(to_left);
    }
};

// A larger block trades them through shared memory. Two buffers take turns, so a step needs only one barrier.
template <class T>
struct BlockEdges {
    T *buffers;
    int turn;

    __device__ void trade(T to_right, T to_left, T &left, T &right) {
        const unsigned t = threadIdx.x;
        turn ^= 1;
        T *rightwards = buffers + 2 * turn * MOST_THREADS, *leftwards = rightwards + MOST_THREADS;
        rightwards[t] = to_right;
        leftwards[t] = to_left;
        __syncthreads();
        left = t > 0 ? rightwards[t - 1] : T(0);
        right = t + 1 < blockDim.x ? leftwards[t + 1] : T(0);
    }
};

template <bool BINOMIAL, bool CHOOSES, class T, int COUNT, class Edges>
__device__ void step_all(T (&u)[COUNT], const Node<T> (&nodes)[COUNT], Edges &edges) {
    T before, after, next[COUNT];
    edges.trade(u[BINOMIAL ? COUNT - 2 : COUNT - 1], u[BINOMIAL ? 1 : 0], before, after);
#pragma unroll
    for (int k = 0; k < COUNT; ++k) {
        const int left = left_of<Int>(k, BINOMIAL), right = right_of<Int>(k, BINOMIAL);
        const T below = left < 0 ? before : u[left], above = right >= COUNT ? after : u[right];
        next[k] = CHOOSES ? nodes[k].step(below, u[k], above) : nodes[k].wait(below, u[k], above);
    }
#pragma unroll
    for (int k = 0; k < COUNT; ++k) u[k] = next[k];
}

// All that the steps need of a lattice. It is passed by value, so they never read a thread's local memory.
struct Slice {
    double *values, *weights;
    int stride, width;
    bool acts;
    double ceiling;
};

__device__ inline Slice slice_of(Lattice *lattice, double *work, Int state) {
    return {part_of(lattice, work, state, VALUE), part_of(lattice, work, state, DOWN), int(lattice->stride),
            int(lattice->width), lattice->acts != 0, lattice->ceiling};
}

template <class T, int COUNT, bool BINOMIAL, class Edges>
__device__ void sweep_registers(Slice slice, int steps, double unit, Edges edges) {
    const int first = threadIdx.x * COUNT, width = slice.width;
    const double per_unit = sizeof(T) < sizeof(double) ? 1.0 / unit : 1.0;
    double *values = slice.values + first;
    const T cap = T(slice.ceiling * per_unit);
    const bool plain = !(cap < T(infinity()));
    Node<T> nodes[COUNT];
    T u[COUNT];
#pragma unroll
    for (int k = 0; k < COUNT; ++k) {
        nodes[k].load(slice.weights + first + k, slice.stride, first + k < width, per_unit);
        u[k] = first + k < width ? T(values[k] * per_unit) : T(0);
    }
    if (plain && !slice.acts) {
#pragma unroll 1
        for (; steps > 0; --steps) step_all<BINOMIAL, false>(u, nodes, edges);
    }
#pragma unroll 1
    for (; steps > 0; --steps) {
        step_all<BINOMIAL, true>(u, nodes, edges);
        if (plain) continue;
#pragma unroll
        for (int k = 0; k < COUNT; ++k) u[k] = smaller(u[k], cap);
    }
#pragma unroll
    for (int k = 0; k < COUNT; ++k)
        if (first + k < width) values[k] = sizeof(T) < sizeof(double) ? u[k] * unit : u[k];
}
