"""The order of the threads changes nothing, unless a barrier is missing."""

import faulthandler
import os
import pickle
import re
import signal
from importlib import resources

import numpy as np
import pytest

from decomp.engines.cuda import device
from decomp.engines.cuda.filter import CudaFilter

BARRIERS = [
    f"{file.name}:{number}"
    for file in sorted(
        (resources.files("decomp.engines.cuda") / "kernels").iterdir(), key=lambda file: file.name
    )
    for number, line in enumerate(file.read_text("utf-8").splitlines(), 1)
    if re.search(r"__syncthreads(_or)?\(", line)
]


def outcome(model, samples, gates):
    """The events, and the exact bytes of all that the paths hold."""
    cuda = CudaFilter(model)
    events = np.concatenate([cuda.push(samples, gates), cuda.close()])
    live = cuda.beam.paths["score"] > -np.inf
    trains = cuda.trains.rows[cuda.beam.members[live]]
    held = [cuda.beam.paths[live], cuda.beam.templates[live], trains["scale"], trains["beta"], trains["age"]]
    return events.tolist(), [array.tobytes() for array in held]


@pytest.fixture
def case(prepared):
    model, samples, gates = prepared("yu-nlms", 10, 1.2, 3, paths=64)
    return model, samples[2500:3300], gates[2500:3300]


@pytest.fixture
def both_ways(emulated, case, tmp_path):
    """Gives the outcomes forwards and backwards. A faulty kernel may crash or hang, so each has a process."""

    resource = pytest.importorskip("resource")

    def run(backwards):
        file = tmp_path / "outcome"
        file.write_bytes(pickle.dumps("broke down"))
        if (child := os.fork()) == 0:
            try:
                faulthandler.disable()
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                signal.setitimer(signal.ITIMER_VIRTUAL, 1.5)
                emulated.backwards = backwards
                file.write_bytes(pickle.dumps(outcome(*case)))
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        return pickle.loads(file.read_bytes())

    def outcomes():
        device.current().check_fit(case[0].paths)  # compiles once, for both
        return run(False), run(True)

    return outcomes


forks = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.mark.parametrize("engine", ["yu-lms", "yu-nlms"])
@pytest.mark.parametrize(
    "options", [{"paths": 70}, {"paths": 24, "max_delay_ms": 8.0}], ids=["70", "hurried"]
)
def test_forwards_and_backwards_agree_to_the_bit(emulated, prepared, engine, options):
    whole = prepared(engine, 6, 0.8, 9, **options)
    forwards = outcome(*whole)
    emulated.backwards = True
    assert outcome(*whole) == forwards and len(forwards[0]) > 20


@forks
def test_a_barrier_cut_from_the_source_shows_as_a_difference(emulated, case, both_ways):
    right = outcome(*case)
    assert both_ways() == (right, right)
    barrier = "__syncthreads();  // the paths read the hazards"
    emulated.edit = lambda code: code.replace(barrier, "")
    device.current.cache_clear()
    forwards, backwards = both_ways()
    assert forwards != backwards and "broke down" not in (forwards, backwards)


@forks
def test_the_loss_of_any_barrier_is_noticed(emulated, case, both_ways):
    right, unnoticed = outcome(*case), []
    assert both_ways() == (right, right)
    for barrier in BARRIERS:
        emulated.skipped_barrier = barrier.encode()
        if both_ways() == (right, right):
            unnoticed.append(barrier)
    assert len(BARRIERS) > 10 and unnoticed == []


def test_the_portable_context_switch_gives_the_same(emulated, case):
    model, samples, gates = case
    expected = outcome(model, samples[:200], gates[:200])
    emulated.flags = ("-DUSE_UCONTEXT",)
    device.current.cache_clear()
    assert outcome(model, samples[:200], gates[:200]) == expected
