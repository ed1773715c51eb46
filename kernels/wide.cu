// Steps for a slice too wide for registers. They run in double precision, between two of the lattice's own columns.

__device__ void sweep_wide(Lattice *lattice, double *work, Int state, int steps, bool binomial) {
    const int width = lattice->width;
    double *values = part_of(lattice, work, state, VALUE), *now = values, *next = part(lattice, work, GAIN);
#pragma unroll 1
    for (; steps > 0; --steps) {
        __syncthreads();
#pragma unroll 1
        for (int i = threadIdx.x; i < width; i += blockDim.x) {
            const int left = larger<int>(left_of<int>(i, binomial), 0), right = smaller<int>(right_of<int>(i, binomial), width - 1);
            Node<double> node;
            node.load(part_of(lattice, work, state, DOWN) + i, lattice->stride, true, 1.0);
            next[i] = smaller(node.step(now[left], now[i], now[right]), lattice->ceiling);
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
