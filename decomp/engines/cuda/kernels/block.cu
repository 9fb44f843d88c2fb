// What a block's threads do together: reduce, scan and select.
//
// A function marked "collective" holds barriers, so every thread of the block must call it. Threads meet only
// at barriers and in integer atomics. Nothing relies on warps, and no result depends on the threads' order.

typedef unsigned long long Bits;

#define INFINITE __longlong_as_double(0x7ff0000000000000LL)
#define FOR_EACH_BIT(bit, bits) \
    for (Bits rest = (bits), bit; rest && (bit = __ffsll(rest) - 1, true); rest &= rest - 1)
// Deal the numbers below `count` to the threads.
#define SHARE_OUT(k, count) for (int k = threadIdx.x; k < (count); k += blockDim.x)

// As in Python, the first argument wins unless the second beats it.
__device__ double smaller(double a, double b) { return b < a ? b : a; }
__device__ double larger(double a, double b) { return b > a ? b : a; }

struct Pair {
    double first, second;
};

__shared__ Pair partials[MAX_THREADS];
__shared__ Pair reduced;

// Collective. Combines all the threads' values, in an order that depends only on the block's size.
template <class Combine>
__device__ Pair reduce(Pair value, Combine combine) {
    const int thread = threadIdx.x;
    partials[thread] = value;
    __syncthreads();
    if (thread < WARP) {
        for (int k = thread + WARP; k < (int)blockDim.x; k += WARP) value = combine(value, partials[k]);
        partials[thread] = value;
    }
    __syncthreads();
    if (thread == 0) {
        for (int k = 1; k < WARP; ++k) value = combine(value, partials[k]);
        reduced = value;
    }
    __syncthreads();
    return reduced;
}

// Two counts. `ones` is 0 or 1 in each thread, so its sum fits in 12 bits and one scan serves both.
struct Counts {
    int ones, many;
};

struct Scan {
    Counts before, total;
};

__shared__ int scanned[MAX_THREADS / WARP][WARP + 1];  // the last column holds each row's sum

// Collective. The sums over the threads before this one, and over all.
__device__ Scan scan(Counts own) {
    const int thread = threadIdx.x, n_rows = blockDim.x / WARP;
    scanned[thread / WARP][thread % WARP] = own.many << 12 | own.ones;
    __syncthreads();
    if (thread < n_rows) {
        int sum = 0;
        for (int k = 0; k < WARP; ++k) {
            const int value = scanned[thread][k];
            scanned[thread][k] = sum;
            sum += value;
        }
        scanned[thread][WARP] = sum;
    }
    __syncthreads();
    int before = scanned[thread / WARP][thread % WARP], total = 0;
    for (int row = 0; row < n_rows; ++row) {
        if (row == thread / WARP) before += total;
        total += scanned[row][WARP];
    }
    return {{before & 0xfff, before >> 12}, {total & 0xfff, total >> 12}};
}

// An integer that sorts as the score does.
__device__ Bits sort_key(double score) {
    const Bits bits = __double_as_longlong(score + 0.0);  // the sum turns -0 into 0
    return bits >> 63 ? ~bits : bits | 1ULL << 63;
}

// For each byte of the keys: how many have each value, and each value of its upper half.
__shared__ int fine_counts[8][256];
__shared__ int coarse_counts[8][16];

// Collective. A thread offers scores[bit * stride] for each bit of `offered`, and gets back the bits of those
// that are among the block's `wanted` best. Of equal scores, those at bit 0 come first; then the order is by
// thread, and by bit.
//
// The thesis sorts (section 5.4.1), but only the last place matters. A radix selection finds it byte by byte,
// in linear work and with one barrier for each byte, and stops at the first byte that separates the keys.
__device__ Bits select_best(const double* scores, int stride, Bits offered, int wanted) {
    SHARE_OUT(k, 8 * 256) fine_counts[k / 256][k % 256] = 0;
    SHARE_OUT(k, 8 * 16) coarse_counts[k / 16][k % 16] = 0;
    __syncthreads();
    Bits kept = 0, open = offered;
    for (int byte = 7; byte >= 0; --byte) {
        int *fine = fine_counts[byte], *coarse = coarse_counts[byte];
        FOR_EACH_BIT(bit, open) {
            const int digit = sort_key(scores[bit * stride]) >> 8 * byte & 255;
            atomicAdd(&fine[digit], 1);
            atomicAdd(&coarse[digit / 16], 1);
        }
        __syncthreads();
        int group = 15;
        while (group > 0 && coarse[group] < wanted) wanted -= coarse[group--];
        int last = 16 * group + 15;
        while (last > 16 * group && fine[last] < wanted) wanted -= fine[last--];
        FOR_EACH_BIT(bit, open) {
            const int digit = sort_key(scores[bit * stride]) >> 8 * byte & 255;
            if (digit > last) kept |= 1ULL << bit;
            if (digit != last) open ^= 1ULL << bit;
        }
        if (fine[last] <= wanted) return kept | open;
    }
    const Scan ties = scan({(int)(open & 1), __popcll(open >> 1)});
    if (ties.before.ones < wanted) kept |= open & 1;
    int place = ties.total.ones + ties.before.many;
    FOR_EACH_BIT(bit, open & ~1ULL) {
        if (place++ < wanted) kept |= 1ULL << bit;
    }
    return kept;
}
