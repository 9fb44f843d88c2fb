// What a block knows of its recording. Filter, Path and Train are the records of published/state.py,
// and Job points to their arrays; decomp/engines/cuda/source.py declares all four.

__shared__ Job job;
__shared__ Filter m;  // constant during a launch

// What changes with each sample. Every thread holds an equal copy.
struct Moment {
    long long now;
    double window, noise;
    int n_trains, best, n_events;
    bool missing;
};

__device__ bool holds_path() { return threadIdx.x < m.n_paths && job.paths[threadIdx.x].score > -INFINITE; }
__device__ unsigned& member(int slot, int unit) { return job.members[slot * (int)m.n_units + unit]; }
__device__ float& coefficient(int slot, int tap) { return job.templates[slot * job.width + tap]; }
__device__ double* misalignment(int slot, int unit) { return job.misalignment + 2 * (slot * (int)m.n_units + unit); }
__device__ long long* pending(int train) { return job.pending + train * job.depth; }
