// The steps of gpu_tree/_pricers/mesh/steps.py where a warp has one strike. Each thread keeps a run of COUNT nodes and
// their weights in registers, and trades only its edge values, so a step touches no memory.

constexpr int MOST_COUNT = 8, TILE_NODES = WARP * MOST_COUNT;
// A wider slice is stepped in overlapping tiles. Each step spoils one more node at each edge of a tile.
constexpr int TILE_STEPS = 24;

struct Tile {
    const Precision *weights;  // of node 0
    const Narrow *from, *costs;
    Narrow *to, *owed;
    int first, top;  // its first node, and the end of the slice
    Nodes kept;      // those that it writes
    Nodes exercised;
};

// What the holder makes of waiting, beside the exercise boundary. About one node in a slice is.
__device__ __noinline__ Precision beside_boundary(const Precision *own, Narrow value, Narrow cost, Narrow here, Narrow behind) {
    const Narrow parabola = pasted<Narrow>(value, cost, exactly(own[MOVING]), exactly(own[SCALE]));
    return smaller(parabola, most_pasted<Narrow>(value, cost, here, behind)).value;
}

template <int COUNT, bool ACTS, bool COMPENSATED>
__device__ __noinline__ void step_tile(Tile tile, int steps) {
    const int first = tile.first + threadIdx.x * COUNT;
    const Precision *weights = tile.weights + first * NODE_WORDS;
    Precision u[COUNT], down[COUNT], up[COUNT], decay[COUNT], cost[COUNT], band[COUNT], owed[COUNT];
#pragma unroll
    for (int k = 0; k < COUNT; ++k) {
        const Precision *own = weights + k * NODE_WORDS;
        const int node = first + k;
        u[k] = down[k] = up[k] = decay[k] = cost[k] = owed[k] = 0;
        band[k] = -Precision(infinity());
        if (node >= tile.top) continue;
        u[k] = tile.from[node].value, cost[k] = tile.costs[node].value;
        down[k] = own[DOWN], up[k] = own[UP], decay[k] = own[DECAY];
        if (COMPENSATED) owed[k] = tile.owed[node].value;
        if (ACTS && node < tile.exercised.end && cost[k] > 0) band[k] = cost[k] / own[MOVING];
    }
#pragma unroll 1
    for (; steps > 0; --steps) {
        const Precision after = __shfl_down_sync(ALL_LANES, u[0], 1);
        Precision left = __shfl_up_sync(ALL_LANES, u[COUNT - 1], 1), rise = u[0] - left;
#pragma unroll
        for (int k = 0; k < COUNT; ++k) {
            const Precision here = u[k], right = k + 1 < COUNT ? u[k + 1] : after, next_rise = right - here;
            const Precision kept = multiply_add(down[k], rise, multiply_add(decay[k], here, cost[k]));
            Precision lost = multiply_add(-up[k], next_rise, kept);
            if (COMPENSATED) lost += owed[k];
            const Precision value = here - lost;
            if (COMPENSATED) owed[k] = lost - (here - value);
            const bool stops = ACTS && value < band[k];
            u[k] = stops ? 0 : value;
            if (stops & (value > Precision(-0.5) * cost[k])) {
                const Narrow behind = exactly(smaller(left, right));
                u[k] = beside_boundary(weights + k * NODE_WORDS, exactly(value), exactly(cost[k]), exactly(here), behind);
            }
            left = here, rise = next_rise;
        }
    }
    __syncwarp();
#pragma unroll
    for (int k = 0; k < COUNT; ++k) {
        if (first + k < tile.kept.begin || first + k >= tile.kept.end) continue;
        tile.to[first + k].value = u[k];
        if (COMPENSATED) tile.owed[first + k].value = owed[k];
    }
    __syncwarp();
}

template <bool ACTS, bool COMPENSATED>
__device__ void step_slice(Tile tile, Narrow *spare, int steps) {
    const int nodes = tile.top - 1;
    if (nodes <= 2 * WARP) return step_tile<2, ACTS, COMPENSATED>(tile, steps);
    if (nodes <= 3 * WARP) return step_tile<3, ACTS, COMPENSATED>(tile, steps);
    if (nodes <= 5 * WARP) return step_tile<5, ACTS, COMPENSATED>(tile, steps);
    if (nodes <= TILE_NODES) return step_tile<MOST_COUNT, ACTS, COMPENSATED>(tile, steps);
    // The two columns take turns, an even number of times, so that the values end where they began.
    Narrow *values = tile.to;
#pragma unroll 1
    for (int turns = (steps + 2 * TILE_STEPS - 1) / (2 * TILE_STEPS) * 2; turns > 0; --turns) {
        const int now = steps / turns;
        tile.from = turns % 2 ? spare : values, tile.to = turns % 2 ? values : spare;
#pragma unroll 1
        for (tile.kept.begin = 1; tile.kept.begin < tile.top; tile.kept.begin = tile.kept.end) {
            tile.first = larger(tile.kept.begin - now, 1);
            tile.kept.end = tile.first + TILE_NODES < tile.top ? tile.first + TILE_NODES - now : tile.top;
            step_tile<MOST_COUNT, ACTS, COMPENSATED>(tile, now);
        }
        steps -= now;
    }
}

__device__ __noinline__ bool stepped_in_registers(Strikes rows, Stretch stretch, Nodes exercised, Int steps) {
    if (stretch.lower_link > 0 || stretch.upper_link > 0) return false;
    const int top = stretch.layers * stretch.nodes + 1;
    Narrow *values = rows.values.first, *owed = rows.later.first, *spare = rows.gains.first;
    const Tile tile{rows.table + stretch.weights - NODE_WORDS, values, rows.costs.first, values, owed, 1, top, {1, top}, exercised};
    const bool acts = exercised.begin < exercised.end;
    if (stretch.compensated == 0) {
        acts ? step_slice<true, false>(tile, spare, steps) : step_slice<false, false>(tile, spare, steps);
        return true;
    }
#pragma unroll 1
    for (int node = 1 + threadIdx.x; node < top; node += WARP) owed[node] = 0.0;
    __syncwarp();
    acts ? step_slice<true, true>(tile, spare, steps) : step_slice<false, true>(tile, spare, steps);
    return true;
}
