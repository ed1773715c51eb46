// What the functions translated from Python rely on. Bare NVRTC has no headers, so nothing is included.

typedef WHOLE_NUMBER Int;

template <class T, int N>
struct Tuple {
    T at[N];
};

template <class First, class Second>
struct Pair {
    First first;
    Second second;
};

__device__ inline double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }

// Python's rules: a NaN in first place is kept, and division rounds down.
template <class T> __device__ inline T smaller(T a, T b) { return b < a ? b : a; }
template <class T> __device__ inline T larger(T a, T b) { return b > a ? b : a; }
__device__ inline Int floor_divide(Int a, Int b) { return a / b - (a % b != 0 && (a < 0) != (b < 0)); }
__device__ inline Int modulo(Int a, Int b) { return a - floor_divide(a, b) * b; }

__device__ inline double magnitude(double x) { return fabs(x); }
__device__ inline float magnitude(float x) { return fabsf(x); }
__device__ inline float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
__device__ inline double multiply_add(double a, double b, double c) { return fma(a, b, c); }
__device__ inline double root(double x) { return sqrt(x); }
__device__ inline float root(float x) { return sqrtf(x); }

__device__ inline Int thread_number() { return (Int)blockIdx.x * blockDim.x + threadIdx.x; }

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;
