// The sweep for a lattice too wide for registers, and for knock-ins, whose two layers are linked.
// A block has one lattice. Its weights and two slices of values lie in `scratch`, in the sweep's precision.

template <class T, bool BINOMIAL>
struct WideSweep {
    const Task<T> &task;
    int width, stride;
    T *terms, *now, *next;

    __device__ WideSweep(const Task<T> &task, T *scratch)
        : task(task), width(task.lattice->width), stride(task.lattice->stride), terms(scratch + task.lattice->start) {
        now = terms + 5 * stride;
        next = now + stride;
        for (int i = threadIdx.x; i < width; i += blockDim.x) {
            Node<T> node;
            node.load(task, i);
            T fields[] = {node.down, node.stay, node.up, node.cost, node.band, task.amount(VALUE, i)};
#pragma unroll
            for (int k = 0; k < 6; ++k) terms[k * stride + i] = fields[k];
        }
    }

    __device__ void step() {
        const int nodes = task.lattice->nodes, lower = task.lattice->lower_link, upper = task.lattice->upper_link;
        __syncthreads();
#pragma unroll 1
        for (int to = threadIdx.x; to < width; to += blockDim.x) {
            // On a barrier, the waiting layer takes the plain option's value.
            const int i = !BINOMIAL && to >= nodes && (to - nodes == lower || to - nodes == upper) ? to - nodes : to;
            const int left = larger(left_of<int>(i, BINOMIAL), 0), right = smaller(right_of<int>(i, BINOMIAL), width - 1);
            const T *at = terms + i;
            Node<T> node = {at[0], at[stride], at[2 * stride], at[3 * stride], at[4 * stride]};
            const T z = node.waiting(now[left], now[i], now[right]);
            next[to] = smaller(node.at_boundary(z) ? node.beside_boundary(z) : node.chosen(z), task.cap);
        }
        T *done = now;
        now = next;
        next = done;
    }

    // Each thread saves the values that it wrote itself, so this needs no barrier.
    __device__ void save(double *slice) const {
        for (int i = threadIdx.x; i < width; i += blockDim.x) slice[i] = now[i] * task.unit;
    }
};

template <class T, bool BINOMIAL>
__global__ void __launch_bounds__(WIDE_THREADS, 1) sweep_wide(
    Contract *contracts, Family *families, Stop *stops, Lattice *lattices, double *work, Int *chosen, Int segment, T *scratch) {
    Task<T> task(contracts, families, lattices, work, chosen[blockIdx.x]);
    if (task.lattice->outcome != OPEN) return;
    WideSweep<T, BINOMIAL> sweep(task, scratch);
    pass_stops(task, stops, segment, sweep);
}
