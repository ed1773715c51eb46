// The kernels that sweep. A block has one lattice, and takes no more than `budget` node updates in a launch.
// `Precision` is the type in which steps are taken. `gpu-tree info --cuda-source` prints the whole module.

// A small lattice's columns lie here, and never in global memory. A large block trades its edges here instead.
__shared__ double near_memory[SHARED_WORDS];

// The steps of a lattice that fits one warp's registers, with at most MOST nodes to a thread.
template <bool BINOMIAL, int MOST>
__device__ inline void warp_steps(Slice slice, int steps, double unit) {
    typedef Precision T;
    if (MOST > 4 && slice.width > 4 * WARP)
        sweep_registers<T, MOST, BINOMIAL>(slice, steps, unit, WarpEdges<T>{});
    else if (slice.width > (BINOMIAL ? 2 : 3) * WARP)
        sweep_registers<T, 4, BINOMIAL>(slice, steps, unit, WarpEdges<T>{});
    else if (slice.width > 2 * WARP)
        sweep_registers<T, BINOMIAL ? 4 : 3, BINOMIAL>(slice, steps, unit, WarpEdges<T>{});
    else if (slice.width > WARP)
        sweep_registers<T, 2, BINOMIAL>(slice, steps, unit, WarpEdges<T>{});
    else
        sweep_registers<T, BINOMIAL ? 2 : 1, BINOMIAL>(slice, steps, unit, WarpEdges<T>{});
}

// A function of its own, so that the compiler reports its stack apart from the kernel's.
__device__ __noinline__ void narrow_steps(Slice slice, int steps, double unit) {
    __syncthreads();
    warp_steps<false, NARROW_WIDTH / WARP>(slice, steps, unit);
    __syncthreads();
}

template <bool BINOMIAL>
__device__ __noinline__ void take_steps(Lattice *lattice, double *work, Int state, int steps, double unit) {
    typedef Precision T;
    __syncthreads();
    if (lattice->width > NODES_A_THREAD * blockDim.x)
        sweep_wide(lattice, work, state, steps, BINOMIAL);
    else if (blockDim.x > WARP)
        sweep_registers<T, NODES_A_THREAD, BINOMIAL>(slice_of(lattice, work, state), steps, unit, BlockEdges<T>{(T *)near_memory, 0});
    else
        warp_steps<BINOMIAL, NODES_A_THREAD>(slice_of(lattice, work, state), steps, unit);
    __syncthreads();
}

__device__ inline void copy_words(void *to, const void *from, int words) {
    __syncthreads();
#pragma unroll 1
    for (int i = threadIdx.x; i < words; i += blockDim.x) ((Int *)to)[i] = ((const Int *)from)[i];
    __syncthreads();
}

template <class Record>
__device__ inline void copy_record(Record *to, const Record *from) {
    copy_words(to, from, sizeof(Record) / sizeof(Int));
}

// One thread's copy. It stays a loop: unrolled in full, it would put the lattice in registers, which the steps need.
__device__ inline void copy_alone(Lattice *to, const Lattice *from) {
#pragma unroll 16
    for (unsigned i = 0; i < sizeof(Lattice) / sizeof(Int); ++i) memcpy((Int *)to + i, (const Int *)from + i, sizeof(Int));
}

// Walk each task's whole time grid. A task is a group and the start of its memory. A `resolution` of 0 goes on
// with those that an earlier launch paused.
template <bool NARROW>
__device__ inline void walk_tasks(CHUNK_PARAMETERS, double *memory, Int *tasks, Int resolution, Int bump, Int budget) {
    Chunk chunk = CHUNK;
    const Int f = tasks[2 * blockIdx.x];
    if (resolution == 0 && demand[f] != PAUSED) return;
    __shared__ Case c;
    __shared__ Group group;
    __shared__ Lattice stored;
    copy_record(&group, groups + f);
    copy_record(&c, cases + f);
    copy_record(&stored, lattices + f);
    Lattice lattice;  // Every thread keeps its own, and all change them alike.
    copy_alone(&lattice, &stored);
    bool running = resolution == 0 || start_sweep(&c, &group, &lattice, resolution, bump);

    const int words = working_words<Int>(lattice.stride - PADDING, c.states);
    double *home = memory + tasks[2 * blockIdx.x + 1], *work = words <= SHARED_WORDS ? near_memory : home;
    lattice.saved = home - memory + words;
    if (resolution == 0 && work != home) copy_words(work, home, words);
    const double unit = larger(c.size, 1e-100);
    const Sheet sheet = own_sheet(chunk, f, work);
    const Tables tables = tables_of(chunk);
    while (running && budget > 0) {
        if (lattice.pending == 0) {
            running = next_run(&c, &group, tables, &lattice, work, sheet, memory) > 0;
            budget -= (lattice.pending == 1 ? 2 : EVENT_STEPS) * lattice.width * lattice.states;
        }
        if (!running) break;
        const Int updates = larger<Int>(lattice.width, STEP_OVERHEAD) * lattice.states;
        const Int steps = lattice.pending * updates > budget ? larger<Int>(budget / updates, 1) : lattice.pending;
#pragma unroll 1
        for (Int state = 0; state < lattice.states; ++state) {
            if (NARROW)
                narrow_steps(slice_of(&lattice, work, state), steps, unit);
            else
                take_steps<false>(&lattice, work, state, steps, unit);
        }
        lattice.pending -= steps;
        budget -= steps * updates;
    }
    if (running && work != home) copy_words(home, work, words);
    __syncthreads();
    if (threadIdx.x == 0) {
        copy_alone(&stored, &lattice);
        demand[f] = running ? PAUSED : 0;
    }
    copy_record(lattices + f, &stored);
}

extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1) walk(
    CHUNK_PARAMETERS, double *memory, Int *tasks, Int resolution, Int bump, Int budget) {
    walk_tasks<false>(CHUNK_ARGUMENTS, memory, tasks, resolution, bump, budget);
}

// For lattices of at most NARROW_WIDTH values, a warp each.
extern "C" __global__ void __launch_bounds__(WARP, 1) walk_narrow(
    CHUNK_PARAMETERS, double *memory, Int *tasks, Int resolution, Int bump, Int budget) {
    walk_tasks<true>(CHUNK_ARGUMENTS, memory, tasks, resolution, bump, budget);
}

// Take steps of lattices that the host has built, for the paper's schemes.
extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1) sweep(Lattice *lattices, double *work, Int steps, Int binomial) {
    Lattice *lattice = lattices + blockIdx.x;
    const double unit = larger(fabs(lattice->paper.anchor), 1e-100);
    if (binomial)
        take_steps<true>(lattice, work, 0, steps, unit);
    else
        take_steps<false>(lattice, work, 0, steps, unit);
}
