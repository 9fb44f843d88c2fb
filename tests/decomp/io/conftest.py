import numpy as np
import pytest

import decomp
import simemg


@pytest.fixture(scope="session")
def sim():
    return simemg.simulate(3, 2.0, recruitment="all", snr_db=20.0, seed=0)


@pytest.fixture
def result(sim):
    """The truth as a result, so that no engine has to run."""
    return decomp.Result(
        spikes=sim.spikes,
        fine_spikes=[train + 0.25 for train in sim.spikes],
        templates=sim.templates,
        anchors=np.abs(sim.templates).argmax(axis=1),
        learnt=np.array([False, False, True]),
        doubtful=np.array([False, False, True]),
        fs=sim.fs,
        n_samples=len(sim.signal),
        settings={"engine": "fast", "paths": np.int64(64)},
        warnings=["Clipped samples at 0.100-0.102 s."],
        signal=sim.signal,
        unit="µV",
        labels=["=1+1", "<b>é"],
    )
