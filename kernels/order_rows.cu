// A round's bookkeeping on the plain lattice, in one block. `order_by_arrays` in _pricers/plain/ordering.py says what
// it finds. Each thread has a run of the pending rows, so they keep their order.

__device__ void places_of(int own, int *counts, int &before, int &total) {
    __syncthreads();
    counts[threadIdx.x] = own;
    __syncthreads();
    before = total = 0;
#pragma unroll 8
    for (int other = 0; other < THREADS; other++) {
        before += other < threadIdx.x ? counts[other] : 0;
        total += counts[other];
    }
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
order_rows(long long count, long long *pending, double *turns, double *widths, long long *still_pending,
           double *rows, double *summary) {
    __shared__ int counts[THREADS];
    __shared__ float widest_of[THREADS], sum_of[THREADS];
    const int run = (int(count) + THREADS - 1) / THREADS, begin = threadIdx.x * run;
    const int end = begin + run < count ? begin + run : int(count);

    int first_turn = NO_TURN, open = 0;
    float widest = 0.0f, sum = 0.0f;
    for (int at = begin; at < end; at++) {
        const int turn = int(turns[pending[at]]);
        if (turn == NO_TURN) continue;
        const float width = float(widths[pending[at]]);
        first_turn = turn < first_turn ? turn : first_turn;
        widest = width > widest ? width : widest;
        sum += width;
        open++;
    }
    counts[threadIdx.x] = first_turn, widest_of[threadIdx.x] = widest, sum_of[threadIdx.x] = sum;
    __syncthreads();
    sum = 0.0f;
#pragma unroll 8
    for (int other = 0; other < THREADS; other++) {
        first_turn = counts[other] < first_turn ? counts[other] : first_turn;
        widest = widest_of[other] > widest ? widest_of[other] : widest;
        sum += sum_of[other];
    }

    const int level = first_turn / 2;
    int with_bumps = 0, without = 0;
    for (int at = begin; at < end; at++) {
        const int turn = int(turns[pending[at]]);
        with_bumps += turn == 2 * level;
        without += turn == 2 * level + 1;
    }
    int next_open, left, next_bumped, bumped, next_unbumped, unbumped;
    places_of(open, counts, next_open, left);
    places_of(with_bumps, counts, next_bumped, bumped);
    places_of(without, counts, next_unbumped, unbumped);
    for (int at = begin; at < end; at++) {
        const long long row = pending[at];
        const int turn = int(turns[row]);
        if (turn == NO_TURN) continue;
        still_pending[next_open++] = row;
        if (turn == 2 * level) rows[next_bumped++] = double(row);
        if (turn == 2 * level + 1) rows[bumped + next_unbumped++] = double(row);
    }
    if (threadIdx.x == 0) {
        summary[0] = left, summary[1] = level, summary[2] = bumped, summary[3] = bumped + unbumped;
        summary[4] = widest * (1.0 + 1e-6), summary[5] = sum;  // A float may have rounded the widest down.
    }
}
