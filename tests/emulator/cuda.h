// Enough of CUDA for g++ to build the kernels. Each thread of a block is a fiber, which runs
// alone until it meets a barrier or a shuffle, so a missing barrier shows as a wrong value.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __device__
#define __global__
#define __noinline__
#define __launch_bounds__(...)
#define __shared__ static

struct Place {
    unsigned x;
};
static Place threadIdx, blockIdx, blockDim, gridDim;

inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

// This product is never fused into a sum.
inline float __fmul_rn(float a, float b) {
    volatile float product = a * b;
    return product;
}

// A block's dynamic shared memory.
static double shared_memory[48 * 1024 / sizeof(double)];

inline int __double2hiint(double value) { return __builtin_bit_cast(long long, value) >> 32; }
inline int __double2loint(double value) { return __builtin_bit_cast(long long, value); }
inline double __hiloint2double(int high, int low) { return __longlong_as_double((unsigned long long)high << 32 | unsigned(low)); }

namespace emulator {

enum State { READY, AT_BARRIER, AT_SHUFFLE, DONE };
const int STACK_BYTES = 1 << 17;

struct Fiber {
    ucontext_t context;
    State state;
    double offered, received;
    int distance;
    unsigned votes;
    char *stack = (char *)malloc(STACK_BYTES);
};

static std::vector<Fiber> fibers(1024);
static ucontext_t scheduler;
static void (*body)(void **);
static void **arguments;

inline void pause(State state) {
    fibers[threadIdx.x].state = state;
    swapcontext(&fibers[threadIdx.x].context, &scheduler);
}

inline void start() {
    body(arguments);
    pause(DONE);
}

inline double shuffle(double value, int distance) {
    fibers[threadIdx.x].offered = value;
    fibers[threadIdx.x].distance = distance;
    pause(AT_SHUFFLE);
    return fibers[threadIdx.x].received;
}

inline unsigned count(State state, unsigned begin, unsigned end) {
    unsigned found = 0;
    for (unsigned t = begin; t < end; ++t) found += fibers[t].state == state;
    return found;
}

// Returns what went wrong, or null.
inline const char *run_block() {
    for (unsigned t = 0; t < blockDim.x; ++t) {
        Fiber &fiber = fibers[t];
        getcontext(&fiber.context);
        fiber.context.uc_stack = {fiber.stack, 0, STACK_BYTES};
        makecontext(&fiber.context, start, 0);
        fiber.state = READY;
    }
    for (;;) {
        for (unsigned warp = 0; warp < blockDim.x; warp += 32) {
            for (;;) {
                for (threadIdx.x = warp; threadIdx.x < warp + 32; ++threadIdx.x)
                    if (fibers[threadIdx.x].state == READY) swapcontext(&scheduler, &fibers[threadIdx.x].context);
                unsigned shuffling = count(AT_SHUFFLE, warp, warp + 32);
                if (shuffling == 0) break;
                if (shuffling < 32) return "a lane missed a shuffle";
                unsigned votes = 0;
                for (int lane = 0; lane < 32; ++lane) votes |= unsigned(fibers[warp + lane].offered != 0.0) << lane;
                for (int lane = 0; lane < 32; ++lane) {
                    fibers[warp + lane].votes = votes;
                    int from = lane + fibers[warp + lane].distance;
                    fibers[warp + lane].received = fibers[warp + (from < 0 || from > 31 ? lane : from)].offered;
                    fibers[warp + lane].state = READY;
                }
            }
        }
        unsigned waiting = count(AT_BARRIER, 0, blockDim.x);
        if (waiting == 0) return nullptr;
        if (waiting < blockDim.x) return "a thread missed a barrier";
        for (unsigned t = 0; t < blockDim.x; ++t) fibers[t].state = READY;
    }
}

// NumPy's letter for a parameter's type, after "*" for a pointer. Records count as 8-byte whole numbers.
template <class T>
std::string letter() {
    using Item = std::remove_pointer_t<T>;
    std::string name = std::is_same_v<Item, double> ? "f8" : std::is_same_v<Item, float> ? "f4" : "i8";
    if (std::is_integral_v<Item>) name = "i" + std::to_string(sizeof(Item));
    return (std::is_pointer_v<T> ? "*" : "") + name + " ";
}

template <class... Parameters>
const char *signature(void (*)(Parameters...)) {
    static std::string letters = (letter<Parameters>() + ...);
    return letters.c_str();
}

template <class... Parameters, size_t... K>
void unpack(void (*kernel)(Parameters...), void **values, std::index_sequence<K...>) {
    kernel(*(Parameters *)values[K]...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void **values) {
    unpack(kernel, values, std::index_sequence_for<Parameters...>());
}

// A kernel with no barrier or shuffle needs no fibers.
inline const char *launch(void (*kernel)(void **), unsigned blocks, unsigned threads, void **values, bool cooperates) {
    body = kernel, arguments = values, gridDim.x = blocks, blockDim.x = threads;
    for (unsigned back = blocks; back > 0; --back) {  // Blocks run in no promised order.
        blockIdx.x = back - 1;
        if (!cooperates)
            for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) kernel(values);
        else if (const char *fault = run_block())
            return fault;
    }
    return nullptr;
}

}  // namespace emulator

inline void __syncthreads() { emulator::pause(emulator::AT_BARRIER); }
inline int __syncthreads_or(int flag) {
    static int found;
    __syncthreads();
    found = 0;
    __syncthreads();
    found |= flag != 0;
    __syncthreads();
    return found;
}
template <class T> T __shfl_up_sync(unsigned, T value, int by) { return T(emulator::shuffle(value, -by)); }
template <class T> T __shfl_down_sync(unsigned, T value, int by) { return T(emulator::shuffle(value, by)); }
template <class T> T __shfl_sync(unsigned, T value, int lane) { return T(emulator::shuffle(value, lane - threadIdx.x % 32)); }
inline void __syncwarp() { emulator::shuffle(0.0, 0); }
inline unsigned __ballot_sync(unsigned, bool flag) {
    emulator::shuffle(flag, 0);
    return emulator::fibers[threadIdx.x].votes;
}
