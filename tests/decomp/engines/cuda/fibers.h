// Test equipment: enough of CUDA for g++ to run the kernels on one CPU thread.
//
// Each thread of a block is a fiber that runs until its next barrier. Between two barriers the threads go one
// after another, forwards or backwards, so a read and a write that no barrier separates happen in both orders.
#include <math.h>
#include <stdint.h>
#include <string.h>

#include <vector>

#if defined(__x86_64__) && defined(__ELF__) && !defined(USE_UCONTEXT)
// The registers that a callee must keep go on the fiber's stack, and its context is the stack pointer.
typedef void* Context;
extern "C" __attribute__((visibility("hidden"))) void switch_context(Context* from, Context* to);
asm(R"(
    .pushsection .text
switch_context:
    .irp name, rbx, rbp, r12, r13, r14, r15
    push %\name
    .endr
    mov %rsp, (%rdi)
    mov (%rsi), %rsp
    .irp name, r15, r14, r13, r12, rbp, rbx
    pop %\name
    .endr
    ret
    .popsection
)");

static void make_context(Context* context, char* stack, size_t size, void (*entry)()) {
    void** top = (void**)((uintptr_t)(stack + size) & ~(uintptr_t)15);
    top[-1] = nullptr;  // in place of a return address, which aligns the stack as a call would
    top[-2] = (void*)entry;
    *context = top - 8;
}
#else
#include <ucontext.h>
typedef ucontext_t Context;
static void switch_context(Context* from, Context* to) { swapcontext(from, to); }

static void make_context(Context* context, char* stack, size_t size, void (*entry)()) {
    getcontext(context);
    context->uc_stack.ss_sp = stack;
    context->uc_stack.ss_size = size;
    context->uc_link = nullptr;
    makecontext(context, entry, 0);
}
#endif

static struct {
    unsigned x;
} threadIdx, blockIdx, blockDim;

#define __device__ static
#define __global__
#define __launch_bounds__(...)
#ifdef __ELF__
#define __shared__ static __attribute__((section("shared_memory")))
extern char __start_shared_memory[], __stop_shared_memory[];
static void scramble_shared() { memset(__start_shared_memory, 0x5a, __stop_shared_memory - __start_shared_memory); }
#else
#define __shared__ static
static void scramble_shared() {}
#endif

namespace fibers {

constexpr size_t STACK = 32768 + 192;  // not a power of two, or all the stacks would share a few cache lines
static Context scheduler, contexts[1024];
static void (*kernel)(void*);
static void* argument;
static const char *reached, *skipped;  // a barrier is known by its file and line
static const char* const PAUSED = "paused";
static int votes, outcome;

static int barrier(const char* site, int vote) {
    if (skipped && !strcmp(site, skipped)) return vote;
    reached = site;
    votes |= vote != 0;
    switch_context(&contexts[threadIdx.x], &scheduler);
    return outcome;
}

// Let the other threads reach their barrier first.
static void pause() {
    reached = PAUSED;
    switch_context(&contexts[threadIdx.x], &scheduler);
}

static void run_thread() {
    kernel(argument);
    barrier("", 0);
}

// False if the threads part ways: on a GPU that is undefined, and may hang.
static bool run_block(char* stacks, bool backwards) {
    scramble_shared();
    for (unsigned k = 0; k < blockDim.x; ++k) make_context(&contexts[k], stacks + k * STACK, STACK, run_thread);
    unsigned queue[1024];
    do {
        const char* first = nullptr;
        votes = 0;
        for (unsigned k = 0; k < blockDim.x; ++k) queue[k] = backwards ? blockDim.x - 1 - k : k;
        for (unsigned k = 0, end = blockDim.x; k < end; ++k) {
            threadIdx.x = queue[k % 1024];
            switch_context(&scheduler, &contexts[threadIdx.x]);
            if (reached == PAUSED) {
                queue[end++ % 1024] = threadIdx.x;
                continue;
            }
            if (!first) first = reached;
            if (reached != first && strcmp(reached, first)) return false;
        }
        outcome = votes;
    } while (*reached);
    return true;
}

}  // namespace fibers

// Launch a kernel of one pointer argument. `skipped` may name a barrier, as "file:line", to leave out.
extern "C" bool emulate(
    void (*kernel)(void*), void* argument, int blocks, int threads, bool backwards, const char* skipped
) {
    static std::vector<char> stacks;
    if (stacks.size() < threads * fibers::STACK) stacks.resize(threads * fibers::STACK);
    fibers::kernel = kernel;
    fibers::argument = argument;
    fibers::skipped = skipped;
    blockDim.x = threads;
    for (int k = 0; k < blocks; ++k) {
        blockIdx.x = backwards ? blocks - 1 - k : k;
        if (!fibers::run_block(stacks.data(), backwards)) return false;
    }
    return true;
}

#define QUOTE(text) #text
#define SITE(line) __FILE__ ":" QUOTE(line)
#define __syncthreads() ((void)fibers::barrier(SITE(__LINE__), 0))
#define __syncthreads_or(vote) fibers::barrier(SITE(__LINE__), vote)

template <class T>
static T exchange(T* place, T value) {
    const T old = *place;
    *place = value;
    return old;
}

typedef unsigned long long Word;
static inline int atomicAdd(int* place, int value) { return exchange(place, *place + value); }
static inline int atomicMin(int* place, int value) { return exchange(place, value < *place ? value : *place); }
static inline int atomicMax(int* place, int value) { return exchange(place, value > *place ? value : *place); }
static inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
static inline int __popcll(Word bits) { return __builtin_popcountll(bits); }

// The winner pauses. If it ran on, no loser could ever see its work unfinished.
static inline Word atomicCAS(Word* place, Word expected, Word value) {
    if (*place != expected) return *place;
    *place = value;
    fibers::pause();
    return expected;
}

static inline long long __double_as_longlong(double value) {
    long long bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#ifdef ROUND_OTHERWISE
// A GPU's exp and log are not the C library's. Move two results in three by one unit in the last place.
static inline double misround(double value) {
    const int way = ((Word)__double_as_longlong(value) * 0x9e3779b97f4a7c15ULL >> 40) % 3;
    return way && value != 0.0 && value != 1.0 ? nextafter(value, way == 1 ? INFINITY : -INFINITY) : value;
}
#define exp(x) misround(exp(x))
#define expm1(x) misround(expm1(x))
#define log(x) misround(log(x))
#endif
