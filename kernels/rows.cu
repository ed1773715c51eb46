// The numbers of gpu_tree/_core/simd/rows.py. The rest of it is in thread_rows.cu or warp_rows.cu.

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

// A row's columns in global memory, with the room that it has in shared memory.
struct Work {
    Narrow *first;
    int shared_words, capacity;
};

extern __shared__ double shared_memory[];
