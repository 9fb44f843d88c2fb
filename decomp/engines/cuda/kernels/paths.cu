// The paths, with a thread for each: forks, scores, and the LMS and NLMS updates of the templates.
//
// A path's fork 0 has no new spike, and in fork u + 1 unit u fires (section 5.2.3). Until a fork has survived,
// it is only a bit and a score (section 5.4.2). Ties and slots follow published/scenarios.py.

__device__ double& fork_score(int slot, int fork) { return job.fork_scores[fork * (int)m.n_paths + slot]; }

// The variance of one of a unit's coefficients, over the noise's: (9.14) for LMS, (4.21) for NLMS.
__device__ double uncertainty(const Moment& t, int slot, int unit) {
    if (m.estimator == LMS) return job.trains[member(slot, unit)].interval / t.window;
    if (m.estimator == NLMS) return misalignment(slot, unit)[0] / t.noise;
    return 0.0;
}

// `ratio` is the innovation's variance over the noise's.
struct Innovation {
    double error, ratio;
};

// (4.23), less the terms that all forks share. It is exact only if it exceeds `cutoff`.
__device__ double score(const Moment& t, double prior, Innovation seen, double cutoff) {
    const double most = prior - 0.5 * seen.error * seen.error / (seen.ratio * t.noise);
    return most > cutoff && seen.ratio > 1.0 ? most - 0.5 * log(seen.ratio) : most;
}

// Make a path its own fork 0: its prior is (4.24), and its innovation (4.15).
__device__ void predict(const Moment& t, int slot, double sample) {
    Path& path = job.paths[slot];
    double prior = path.score;
    Innovation seen = {t.missing ? 0.0 : sample, 1.0};
    for (int unit = 0; unit < m.n_units && !t.missing; ++unit) {
        const Train& train = job.trains[member(slot, unit)];
        prior -= train.rise;
        if (train.tap != m.no_tap) {
            seen.error -= coefficient(slot, train.tap);
            seen.ratio += uncertainty(t, slot, unit);
        }
    }
    path.prior = prior;
    path.error = seen.error;
    path.ratio = seen.ratio;
    path.score = score(t, prior, seen, -INFINITE);
}

__device__ Innovation with_spike(const Moment& t, int slot, int unit) {
    const Path& path = job.paths[slot];
    return {path.error - coefficient(slot, unit), larger(path.ratio + uncertainty(t, slot, unit), 1.0)};
}

// Score the forks in which a unit fires (4.28) or is recruited (3.7). Returns those that may survive.
__device__ Bits branch(const Moment& t, int slot, Bits gate, double cutoff) {
    int n_inactive = 0;
    for (int unit = 0; unit < m.n_units; ++unit) n_inactive += !job.trains[member(slot, unit)].active;
    fork_score(slot, 0) = job.paths[slot].score;
    Bits forks = 1;
    for (int unit = 0; unit < m.n_units; ++unit) {
        const Train& train = job.trains[member(slot, unit)];
        const double prior = job.paths[slot].prior + (train.active ? train.odds : job.recruitment_odds[n_inactive]);
        if (!(gate >> unit & 1) || prior <= cutoff) continue;
        fork_score(slot, unit + 1) = score(t, prior, with_spike(t, slot, unit), cutoff);
        if (fork_score(slot, unit + 1) > cutoff) forks |= 2ULL << unit;
    }
    return forks;
}

// A surviving fork that moves to another slot.
struct Move {
    short parent, fork, slot;
};

__shared__ Move moves[MAX_THREADS];

template <class T>
__device__ void move_rows(T* table, int width, int n_moves) {
    SHARE_OUT(k, n_moves * width) {
        const Move move = moves[k / width];
        table[move.slot * width + k % width] = table[move.parent * width + k % width];
    }
}

// Collective. Make the surviving forks the paths. A path's first stays in its slot, and the others fill the
// vacant slots in order. Returns the unit that fires in this thread's new path, or -1.
__device__ int place(const Moment& t, Bits forks) {
    const int slot = threadIdx.x;
    const bool vacant = slot < m.n_paths && !forks;
    const Bits moving = forks & (forks - 1);
    const Scan order = scan({vacant, __popcll(moving)});
    const int n_moves = order.total.many;
    const bool filled = vacant && order.before.ones < n_moves;
    int next = order.before.many;
    FOR_EACH_BIT(fork, moving) {
        moves[next].parent = slot;
        moves[next++].fork = fork;
    }
    if (filled) moves[order.before.ones].slot = slot;
    __syncthreads();
    move_rows(job.members, m.n_units, n_moves);
    move_rows(job.templates, job.width, n_moves);
    if (m.estimator == NLMS) move_rows(job.misalignment, 2 * m.n_units, n_moves);
    const int parent = filled ? moves[order.before.ones].parent : slot;
    const int unit = (filled ? moves[order.before.ones].fork : __ffsll(forks) - 1) - 1;
    Innovation seen = {};
    double noise = 0.0;
    if (unit >= 0) {
        seen = with_spike(t, parent, unit);
        noise = job.paths[parent].noise;
    }
    __syncthreads();  // a parent may change only once its children have read it
    if (unit < 0) {
        if (vacant) job.paths[slot].score = -INFINITE;
        return -1;
    }
    Path& path = job.paths[slot];
    path.score = fork_score(parent, unit + 1);
    path.noise = noise;
    path.error = seen.error;
    path.ratio = seen.ratio;
    return unit;
}

// Collective. Fork all the paths, and keep the most probable (section 5.2.1).
__device__ void fork_paths(const Moment& t, Bits gate) {
    const int slot = threadIdx.x;
    // A fork with a spike has to beat the worst path. An empty slot has a score of -inf, so lets any in.
    const Pair own = {slot < m.n_paths ? job.paths[slot].score : INFINITE, 0.0};
    const double cutoff = reduce(own, [](Pair a, Pair b) { return b.first < a.first ? b : a; }).first;
    const Bits forks = holds_path() ? branch(t, slot, gate, cutoff) : 0;
    if (!__syncthreads_or(forks > 1)) return;
    const int unit = place(t, select_best(job.fork_scores + slot, m.n_paths, forks, m.n_paths));
    if (unit >= 0) ask_for_spike(t, member(slot, unit));
    __syncthreads();
    if (unit >= 0) member(slot, unit) = job.trains[member(slot, unit)].fired;
}

// Update a path's templates (4.14, 4.21, 4.22) and its noise (4.32), and mark its trains as in use.
__device__ void update_path(const Moment& t, int slot) {
    Path& path = job.paths[slot];
    for (int unit = 0; unit < m.n_units; ++unit) {
        job.seen[member(slot, unit)] = t.now;
        const unsigned tap = job.trains[member(slot, unit)].tap;
        if (tap == m.no_tap || t.missing) continue;
        const double gain = uncertainty(t, slot, unit) / path.ratio, step = gain * path.error;
        coefficient(slot, tap) += step;
        if (m.estimator == NLMS) {
            double* state = misalignment(slot, unit);
            const double length = job.lengths[unit];
            state[1] += m.smoothing / length * (step * step / length - state[1]);
            state[0] += state[1] - gain * state[0] / length;
        }
    }
    if (t.missing) return;
    const double residual = path.error / path.ratio;
    path.noise += (residual * residual - path.noise) / t.window;
}

// Collective. Find the best path (the first of equals), give it a score of 0, and average the noise (4.12).
__device__ void weigh(Moment& t) {
    const int slot = threadIdx.x;
    const bool live = holds_path();
    const Pair best = reduce({live ? job.paths[slot].score : -INFINITE, (double)slot}, [](Pair a, Pair b) {
        return b.first > a.first || (b.first == a.first && b.second < a.second) ? b : a;
    });
    t.best = (int)best.second;
    Pair own = {0.0, 0.0};
    if (live) {
        Path& path = job.paths[slot];
        path.score -= best.first;
        if (path.score > -NEGLIGIBLE_NATS) {
            own.first = exp(path.score);
            own.second = own.first * path.noise;
        }
    }
    const Pair sums = reduce(own, [](Pair a, Pair b) { return Pair{a.first + b.first, a.second + b.second}; });
    if (m.adapt_noise) t.noise = larger(sums.second / sums.first, MIN_NOISE);
}
