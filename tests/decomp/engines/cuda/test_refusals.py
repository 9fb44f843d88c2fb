"""What cannot run is refused at once, in one line. Nothing falls back to the CPU."""

import re
import sys

import numpy as np
import pytest

import decomp
import simemg
from bench.commands.bench import app as bench_app
from decomp.commands.decompose import app as decomp_app
from simemg import cli

CUDA = {"engine": "yu-lms", "backend": "cuda"}


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(2, 0.6, seed=0)


def failing(error):
    def call(*arguments, **options):
        raise error

    return call


@pytest.fixture(params=["cupy", "broken cupy", "driver", "new driver", "device", "start", "nvrtc"])
def missing(request, emulated, monkeypatch, tmp_path):
    """Take one thing away, and give the words that must tell of it."""
    runtime = emulated.cuda.runtime
    if request.param == "cupy":
        monkeypatch.setitem(sys.modules, "cupy", None)
        return r'needs CuPy.*pip install "\.\[cuda12\]"'
    if request.param == "broken cupy":
        (tmp_path / "cupy.py").write_text(
            "raise ImportError('Failed\\nto import') from OSError('no\\nlibcudart')"
        )
        monkeypatch.delitem(sys.modules, "cupy")
        monkeypatch.syspath_prepend(tmp_path)
        return r"CuPy does not load \(no libcudart\).*pip install"
    if request.param == "nvrtc":
        emulated.cuda.nvrtc.getVersion = failing(RuntimeError("CuPy failed to load libnvrtc.so.12"))
        return r"needs NVRTC.*cupy-cuda12x\[ctk\]"
    status, driver, words = {
        "driver": (35, 0, "needs an NVIDIA driver, and none is installed"),
        "new driver": (35, 11040, "needs an NVIDIA driver, and this one is too old"),
        "device": (100, 12090, "needs an NVIDIA GPU, and the driver finds none"),
        "start": (999, 12090, r"CUDA does not start \(cudaError 999\)"),
    }[request.param]
    runtime.getDeviceCount, runtime.driverGetVersion = (
        failing(runtime.CUDARuntimeError(status)),
        lambda: driver,
    )
    return words


def test_python_says_what_is_missing(missing, sim):
    for call in (
        lambda: decomp.decompose(sim.signal, sim.fs, sim.rough_templates, **CUDA),
        lambda: decomp.decompose(sim.signal, sim.fs, **CUDA),
        lambda: decomp.decompose(sim.signal[:3], sim.fs, sim.rough_templates, **CUDA),
        lambda: decomp.Stream(sim.fs, sim.rough_templates, **CUDA),
    ):
        with pytest.raises(ValueError, match=missing) as caught:
            call()
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("missing", ["cupy", "driver", "device"], indirect=True)
@pytest.mark.parametrize(
    ("app", "words"),
    [
        (decomp_app, "signal.npy --fs 5000 --engine yu-lms --backend cuda --out out"),
        (bench_app, "multirun engine=yu-lms backend=cuda signals=2 duration_s=1 hydra.launcher.n_jobs=1"),
        (bench_app, "figures gpu --out out"),
    ],
    ids=["decomp", "multirun", "figures"],
)
def test_a_command_ends_in_one_line(missing, sim, app, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    np.save("signal.npy", sim.signal)
    with pytest.raises(SystemExit, match="1"):
        cli.run(app, "command", words.split())
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and re.search(missing, error), error
    assert not list(tmp_path.rglob("*.csv"))


@pytest.mark.parametrize("engine", ["fast", "monsifrot", "yu-kalman"])
def test_an_engine_without_a_gpu_version_says_so(sim, engine):
    with pytest.raises(ValueError, match=f"{engine} has no GPU version. These have one: yu-lms, yu-nlms"):
        decomp.Stream(sim.fs, sim.rough_templates, engine=engine, backend="cuda")


@pytest.mark.parametrize(
    ("options", "limits", "words"),
    [
        ({"paths": 1025}, {}, "a block has at most 1024; got paths=1025"),
        ({"simultaneous": True}, {}, "one unit fire in each sample"),
        ({"paths": 300}, {"register_limit": 256}, "300 paths need 320 threads of 100 registers.* holds 256"),
        (
            {},
            {"attributes": {"MaxSharedMemoryPerBlock": 16384}},
            "20,000 bytes of shared memory.* has 16,384",
        ),
        ({}, {"edit": lambda code: "#error unknown architecture\n" + code}, "could not build.*unknown arch"),
    ],
)
def test_a_size_that_cannot_fit_is_refused_before_the_first_sample(emulated, sim, options, limits, words):
    vars(emulated).update(limits)
    with pytest.raises(ValueError, match=words) as caught:
        decomp.Stream(sim.fs, sim.rough_templates, **CUDA, **options)
    assert "\n" not in str(caught.value)


def test_too_many_units_are_refused(emulated, sim):
    templates = np.random.default_rng(0).normal(size=(64, 30))
    with pytest.raises(ValueError, match="at most 63 units, got 64"):
        decomp.Stream(sim.fs, templates, **CUDA)


def test_a_full_device_is_named(emulated, sim):
    emulated.free_bytes = 10_000
    with pytest.raises(ValueError, match=r"emulated device has no room for 0\.\d MB more"):
        decomp.decompose(sim.signal, sim.fs, sim.rough_templates, **CUDA)
