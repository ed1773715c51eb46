// Steps for a slice too wide for registers. They run in double precision, between two of the lattice's own columns.

__device__ void sweep_wide(Lattice *lattice, double *work, int steps, bool binomial) {
    const int width = lattice->width, layer = lattice->layer, lower = lattice->lower_link, upper = lattice->upper_link;
    double *values = part(lattice, work, VALUE), *now = values, *next = part(lattice, work, CONTINUATION);
#pragma unroll 1
    for (; steps > 0; --steps) {
        __syncthreads();
#pragma unroll 1
        for (int to = threadIdx.x; to < width; to += blockDim.x) {
            const int i = layer > 0 && to >= layer && (to - layer == lower || to - layer == upper) ? to - layer : to;
            const int left = larger<int>(left_of<int>(i, binomial), 0), right = smaller<int>(right_of<int>(i, binomial), width - 1);
            Node<double> node;
            node.load(part(lattice, work, DOWN) + i, lattice->stride, true, 1.0);
            next[to] = smaller(node.step(now[left], now[i], now[right]), lattice->penalty);
        }
        double *done = now;
        now = next;
        next = done;
    }
    __syncthreads();
    if (now == values) return;
#pragma unroll 1
    for (int i = threadIdx.x; i < width; i += blockDim.x) values[i] = now[i];
}
