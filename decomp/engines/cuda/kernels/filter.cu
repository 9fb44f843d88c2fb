// The thesis's parallel filter (Figure 5.7), with the loop over the samples inside the kernel.

// For each unit, the extremes of `waited` over its trains.
__shared__ int longest_wait[MAX_UNITS];
__shared__ int shortest_wait[MAX_UNITS];

// The samples since a train's oldest undecided spike, or -1 if it has none.
__device__ int waited(const Moment& t, int train) {
    return job.trains[train].n_pending ? (int)(t.now - pending(train)[0]) : -1;
}

// Collective. Report each unit's oldest undecided spike once all paths have it. After `lag` samples the best
// path decides (4.34), and the paths that disagree with it are dropped.
__device__ void decide(Moment& t) {
    SHARE_OUT(k, t.n_trains) {
        const int id = job.ids[k], unit = job.trains[id].unit, wait = waited(t, id);
        atomicMax(&longest_wait[unit], wait);
        atomicMin(&shortest_wait[unit], wait);
    }
    __syncthreads();
    const int slot = threadIdx.x;
    Bits reported = 0;
    for (int unit = 0; unit < m.n_units; ++unit) {
        const int wait = longest_wait[unit];
        if (wait < 0 || (shortest_wait[unit] < wait && wait < m.lag)) continue;
        const bool fired = waited(t, member(t.best, unit)) == wait;
        if (holds_path() && (waited(t, member(slot, unit)) == wait) != fired) job.paths[slot].score = -INFINITE;
        if (!fired) continue;
        reported |= 1ULL << unit;
        t.n_events += 1;
        if (slot == 0) {
            job.events[2 * t.n_events] = unit;
            job.events[2 * t.n_events + 1] = t.now - wait;
        }
    }
    if (!reported) return;
    __syncthreads();
    SHARE_OUT(k, t.n_trains) {
        const int id = job.ids[k];
        Train& train = job.trains[id];
        if (!(reported >> train.unit & 1) || waited(t, id) != longest_wait[train.unit]) continue;
        train.n_pending -= 1;
        for (int j = 0; j < train.n_pending; ++j) pending(id)[j] = pending(id)[j + 1];
    }
}

// Collective. One step of Algorithm 1. `gate` has a bit for each unit that may fire: Z of section 5.2.2.
__device__ void take_sample(Moment& t, double sample, Bits gate) {
    t.now += 1;
    t.missing = sample != sample;
    if (t.missing) gate = 0;
    if (threadIdx.x == 0) tally = {0, 0, 0};
    SHARE_OUT(k, t.n_trains) look_ahead(job.trains[job.ids[k]], gate != 0);
    __syncthreads();  // the paths read the hazards
    if (holds_path()) predict(t, threadIdx.x, sample);
    if (gate) fork_paths(t, gate);
    if (holds_path()) update_path(t, threadIdx.x);
    SHARE_OUT(unit, m.n_units) {
        longest_wait[unit] = -1;
        shortest_wait[unit] = 0x7fffffff;
    }
    __syncthreads();  // the trains read the paths' marks
    advance_trains(t);
    weigh(t);
    decide(t);
    if (!t.missing) t.window = m.keep * t.window + 1.0;  // (4.30)
}

// Each block takes one recording through one chunk, with a thread for each path, rounded up to whole warps.
// A job's events are rows of unit and sample, below a row that begins with their number.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) filter_chunks(const Job* jobs) {
    if (threadIdx.x == 0) {
        job = jobs[blockIdx.x];
        m = *job.filter;
    }
    __syncthreads();
    Moment t = {m.now, m.window, m.noise, (int)*job.used, (int)m.best, 0, false};
    for (long long n = 0; n < job.n_samples; ++n) take_sample(t, job.samples[n], job.gates[n]);
    if (threadIdx.x == 0) {
        job.filter->now = t.now;
        job.filter->window = t.window;
        job.filter->noise = t.noise;
        job.filter->best = t.best;
        *job.used = t.n_trains;
        job.events[0] = t.n_events;
    }
}
