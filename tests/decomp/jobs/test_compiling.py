"""The second process of a first run."""

import subprocess

import pytest
from numba import njit

import decomp
import simemg
from decomp.engines.fast.loop import run
from decomp.engines.pursuit.search import sweep
from decomp.jobs import compiling


def test_it_starts_once_only_if_something_is_compiled_and_never_outlives_the_job(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    double = njit(lambda x: 2 * x)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt), compiling.helped(1):
            double(1), double(1.0)
            raise KeyboardInterrupt
    assert len(started) == 1 and started[0].poll() is not None
    assert subprocess.call(started[0].args) == 0


@pytest.mark.parametrize("channels", [1, 2])
def test_it_compiles_the_very_kernels_that_a_recording_needs(channels, monkeypatch):
    seen = {"run": set(), "sweep": set()}

    def noting(name, kernel):
        return lambda *args: seen[name].add(tuple(map(kernel.typeof_pyval, args))) or kernel(*args)

    monkeypatch.setattr("decomp.engines.fast.loop.run", noting("run", run))
    monkeypatch.setattr("decomp.engines.pursuit.bank.sweep", noting("sweep", sweep))
    compiling._compile(channels)
    ahead = {name: set(types) for name, types in seen.items()}
    sim = simemg.simulate(2, 2.0, channels=channels)
    decomp.decompose(sim.signal, sim.fs)
    assert seen == ahead and all(ahead.values())
