// The trains, with a thread for each: hazards, Weibull laws and sawtooths, as in published/weibull.py.
//
// Paths that agree about a unit share its train, so the logarithms are taken once for all of them. The first
// `n_trains` of job.ids are in use. Which place a train gets depends on the threads' order; nothing else does.

struct Tally {
    int made, kept, freed;
};

__shared__ Tally tally;  // of this sample's trains

// Set the hazard of the coming sample (Monsifrot et al., equation 9), and the coefficient that it observes.
__device__ void look_ahead(Train& train, bool gate) {
    const long long wait = train.age + 1 - m.refractory;
    train.tap = job.taps[train.unit * (m.refractory + 1) + (wait < 0 ? train.age + 1 : m.refractory)];
    train.rise = 0.0;
    train.odds = -INFINITE;
    train.fired = -1;
    if (!train.active || wait <= 0) return;
    const double log_now = log(wait / train.scale), now = exp(train.beta * log_now);
    double log_before = 0.0, before = 0.0;
    if (wait > 1) {
        log_before = log((wait - 1) / train.scale);
        before = exp(train.beta * log_before);
    }
    train.by_scale = -train.beta / train.scale * (now - before);
    train.by_beta = now * log_now - before * log_before;
    train.rise = smaller(larger(now - before, MIN_RISE), MAX_RISE);
    if (gate) train.odds = log(expm1(train.rise));
}

// (4.5), (4.6) and (4.33).
__device__ void estimate_law(Train& train) {
    train.g11 *= m.keep;
    train.g12 *= m.keep;
    train.g22 *= m.keep;
    if (train.rise == 0.0) return;
    const double factor = train.spiking ? -1.0 / expm1(train.rise) : 1.0;
    const double by_scale = factor * train.by_scale, by_beta = factor * train.by_beta;
    train.g11 += by_scale * by_scale;
    train.g12 += by_scale * by_beta;
    train.g22 += by_beta * by_beta;
    const double determinant = train.g11 * train.g22 - train.g12 * train.g12;
    if (determinant > 1e-6 * train.g11 * train.g22) {
        train.scale -= (train.g22 * by_scale - train.g12 * by_beta) / determinant;
        train.beta -= (train.g11 * by_beta - train.g12 * by_scale) / determinant;
    } else if (train.g11 > 0.0) {  // Yu 2019, equation 42
        train.scale -= by_scale / train.g11;
    }
    train.scale = smaller(larger(train.scale, MIN_SCALE * m.refractory), MAX_SCALE * m.refractory);
    train.beta = smaller(larger(train.beta, MIN_BETA), MAX_BETA);
}

// Take in whether the unit fired: update its law, mean interval (4.14), sawtooth and activity (3.7).
__device__ void advance(Train& train, bool missing) {
    if (train.active && m.adapt_laws && !missing) estimate_law(train);
    if (train.spiking) {
        if (train.active) {
            train.n_intervals += 1;
            train.interval += (train.age + 1 - train.interval) / train.n_intervals;
        }
        train.age = 0;
        train.active = 1;
        train.spiking = 0;
    } else if (train.active && !(missing && train.age >= m.refractory)) {
        train.age += 1;
        train.active = train.age < m.idle_limit;
    }
}

// The first thread to ask makes the train that is `old` with a spike now. After a barrier, it is old's `fired`.
__device__ void ask_for_spike(const Moment& t, int old) {
    if (atomicCAS((Bits*)&job.trains[old].fired, (Bits)-1, (Bits)-2) != (Bits)-1) return;
    const int made = job.ids[t.n_trains + atomicAdd(&tally.made, 1)];
    Train& train = job.trains[made];
    train = job.trains[old];
    for (int k = 0; k < train.n_pending; ++k) pending(made)[k] = pending(old)[k];
    pending(made)[train.n_pending++] = t.now;
    train.spiking = 1;
    train.tap = train.unit;
    job.trains[old].fired = made;
}

// Collective. Advance the trains that a path has referred to at this sample, and free the others.
__device__ void advance_trains(Moment& t) {
    const int count = t.n_trains + tally.made;
    SHARE_OUT(k, count) {
        const int id = job.ids[k];
        if (job.seen[id] == t.now) {
            advance(job.trains[id], t.missing);
            job.swept[atomicAdd(&tally.kept, 1)] = id;
        } else {
            job.swept[count - 1 - atomicAdd(&tally.freed, 1)] = id;
        }
    }
    __syncthreads();
    SHARE_OUT(k, count) job.ids[k] = job.swept[k];
    t.n_trains = tally.kept;
}
