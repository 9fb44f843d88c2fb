import numpy as np
import pytest

import decomp


@pytest.fixture(scope="session")
def of_trains():
    """Makes a result with no signal from trains in seconds."""

    def make(trains_s, duration_s, fs=2048.0, **more):
        count, spikes = (
            len(trains_s),
            [np.rint(np.asarray(train) * fs).astype(np.int64) for train in trains_s],
        )
        fields = {
            "templates": np.random.default_rng(0).normal(size=(count, 9)),
            "anchors": np.full(count, 4),
            "learnt": np.zeros(count, bool),
            "doubtful": np.zeros(count, bool),
        }
        fine, size = [1.0 * train for train in spikes], round(duration_s * fs)
        return decomp.Result(spikes=spikes, fine_spikes=fine, fs=fs, n_samples=size, **fields | more)

    return make
