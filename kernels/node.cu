// One node's step back, and the walk through a lattice's stops. The sweeps in registers.cu and wide.cu share them.
// gpu_tree/_sweep/arrays.py is the definition, and gpu_tree/_lattice/storage.py the layout.

// The lattice that a warp or a block sweeps.
template <class T>
struct Task {
    Family *family;
    Lattice *lattice;
    double *work;
    double unit;  // Single precision has too little range for every price, so it works in units of this.
    T cap;        // the penalty

    __device__ Task(Contract *contracts, Family *families, Lattice *lattices, double *work, Int f)
        : family(families + f), lattice(lattices + f), work(work) {
        Contract *c = contracts + family->first_row;
        unit = sizeof(T) == sizeof(double) ? 1.0 : larger(larger(family->spot_high, c->strike), 1e-100);
        cap = T(c->penalty / unit);
    }

    __device__ double weight(Int which, Int i) const { return work[column(lattice, which) + i]; }
    __device__ T amount(Int which, Int i) const { return T(weight(which, i) / unit); }
};

template <class T>
struct Node {
    T down, stay, up, cost, band;

    // A node past the lattice's end keeps the value 0.
    __device__ void load(const Task<T> &task, Int i) {
        down = stay = up = cost = band = T(0);
        if (i >= task.lattice->width) return;
        double weights[] = {task.weight(DOWN, i), task.weight(STAY, i), task.weight(UP, i)};
        down = T(weights[0]);
        up = T(weights[2]);
        // Rounding three weights to single precision would upset their sum at every step, so there
        // `stay` holds that sum less 1, and a step adds a small change to the value.
        stay = T(sizeof(T) == sizeof(double) ? weights[1] : weights[0] + weights[1] + weights[2] - 1.0);
        cost = task.amount(COST, i);
        band = task.amount(BAND, i);
    }

    __device__ T waiting(T left, T here, T right) const {
        if (sizeof(T) == sizeof(double)) return up * right + (down * left + (stay * here - cost));
        return here + (up * (right - here) + (down * (left - here) + (stay * here - cost)));
    }

    __device__ T chosen(T z) const { return z < band ? T(0) : z; }

    // True at the one or two nodes beside the exercise boundary, whose value is `pasted` instead of `chosen`.
    __device__ bool at_boundary(T z) const { return (z < band) & (z > (band > T(0) ? T(-0.5) * cost : band)); }
    __device__ T beside_boundary(T z) const { return pasted<T>(z, cost, down + up); }
};

// Takes `sweep.step()` from stop to stop, and has it `save` the slices at each.
template <class T, class Sweep>
__device__ void pass_stops(const Task<T> &task, Stop *stops, Int segment, Sweep &sweep) {
    Tuple<Int, 2> range = segment_stops<Int>(task.family->first_stop, task.family->stops, task.family->events, segment);
    for (Stop *stop = stops + range.at[0]; stop < stops + range.at[1]; ++stop) {
        for (int j = 0; j < stop->fresh; ++j) {
#pragma unroll 1
            for (int steps = j == 0 ? (int)stop->lead : 1; steps > 0; --steps) sweep.step();
            sweep.save(task.work + column(task.lattice, SAVED + stop->slot + SLICES_PER_STOP - stop->fresh + j));
        }
    }
}
