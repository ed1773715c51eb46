// What gpu_tree/_core/simd/rows.py means where a thread has one row. A block is one warp.

// A sweep's number. Constants take its precision, and only multiply_add is fused, so float32 gives the CPU's bits.
struct Narrow {
    Precision value;
    Narrow() = default;
    __device__ Narrow(double wide) : value(Precision(wide)) {}
};

__device__ inline Narrow exactly(Precision value) {
    Narrow made;
    made.value = value;
    return made;
}

__device__ inline float unfused(float a, float b) { return __fmul_rn(a, b); }
__device__ inline double unfused(double a, double b) { return a * b; }
__device__ inline float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
__device__ inline double multiply_add(double a, double b, double c) { return fma(a, b, c); }

__device__ inline Narrow operator+(Narrow a, Narrow b) { return exactly(a.value + b.value); }
__device__ inline Narrow operator-(Narrow a, Narrow b) { return exactly(a.value - b.value); }
__device__ inline Narrow operator*(Narrow a, Narrow b) { return exactly(unfused(a.value, b.value)); }
__device__ inline Narrow operator/(Narrow a, Narrow b) { return exactly(a.value / b.value); }
__device__ inline Narrow operator-(Narrow a) { return exactly(-a.value); }
__device__ inline bool operator<(Narrow a, Narrow b) { return a.value < b.value; }
__device__ inline bool operator<=(Narrow a, Narrow b) { return a.value <= b.value; }
__device__ inline bool operator>(Narrow a, Narrow b) { return a.value > b.value; }
__device__ inline bool operator>=(Narrow a, Narrow b) { return a.value >= b.value; }
__device__ inline bool operator==(Narrow a, Narrow b) { return a.value == b.value; }
__device__ inline bool operator!=(Narrow a, Narrow b) { return a.value != b.value; }
__device__ inline Narrow magnitude(Narrow a) { return a.value < 0 ? -a : a; }
// The root of a negative number is never used, and would take the slow path.
__device__ inline Narrow root(Narrow a) { return exactly(root(a.value > 0 ? a.value : Precision(1)) * (a.value > 0)); }
__device__ inline float exponential(float a) { return expf(a); }
__device__ inline double exponential(double a) { return exp(a); }
__device__ inline Narrow narrow_exp(Narrow a) { return exactly(exponential(a.value)); }
__device__ inline Narrow multiply_add(Narrow a, Narrow b, Narrow c) {
    return exactly(multiply_add(a.value, b.value, c.value));
}

// A warp's columns lie node by node, so that its threads never meet in a bank and their loads coalesce.
struct Work {
    Narrow *first;
    int shared_words, capacity;
};

extern __shared__ double shared_memory[];

__device__ inline Work column(Work work, int start) { return {work.first + start * WARP, 0, 0}; }

// In global memory all threads have the launch's capacity, and in shared memory each has its own.
__device__ inline Work whole_column(Work work, int which, int capacity, int hot) {
    if (which >= hot || hot * capacity > work.shared_words) return column(work, which * work.capacity);
    return {(Narrow *)shared_memory + threadIdx.x + which * capacity * WARP, 0, 0};
}

__device__ inline Tuple<Narrow, 3> slide(Work work, int node, Narrow here, Narrow right) {
    return {{here, right, work.first[(node + 1) * WARP]}};
}
