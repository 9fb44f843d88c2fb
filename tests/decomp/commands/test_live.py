"""``simemg live``, in a process of its own. Lab Streaming Layer is kept to 127.0.0.1."""

import json
import os
import secrets
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import decomp
import simemg
from decomp.io import Recording, read_recording
from decomp.io.sources import Gaps
from decomp.jobs.live import Session

LOCAL_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""
AMPLIFIER = """
import json, sys, time
import numpy as np, pylsl

name, signal, fs = sys.argv[1], np.load("a.npz")["emg"], 5000.0

def outlet():
    info = pylsl.StreamInfo(name, "EMG", 2, fs, "float32", "")
    info.set_channel_labels(["force", "needle"])
    info.set_channel_units(["N", "millivolts"])
    out = pylsl.StreamOutlet(info)
    assert out.wait_for_consumers(90)
    return out

out = outlet()
spikes = pylsl.StreamInlet(pylsl.resolve_byprop("name", name + "-spikes", 1, 30)[0])
spikes.open_stream(30)
began, got = pylsl.local_clock(), []
for at in range(0, len(signal), 50):
    if at == 15000:  # The amplifier goes away, and comes back.
        time.sleep(0.3)
        out = None
        time.sleep(1.2)
        out = outlet()
    if at not in (5000, 15000):
        out.push_chunk([[0.0, value] for value in signal[at : at + 50]], began + (at + 49) / fs)
    time.sleep(0.005)
while (pair := spikes.pull_sample(3.0))[0] is not None:
    got.append([*pair[0], pair[1] - began])
print(json.dumps(got))
"""


@pytest.fixture
def sim(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lsl_api.cfg").write_text(LOCAL_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    sim = simemg.simulate(3, 6.0, recruitment="all", snr_db=20.0, seed=1)
    np.savez("a.npz", emg=sim.signal, fs=sim.fs, unit="mV")
    return sim


def live(*words):
    command = [
        sys.executable,
        "-u",
        "-c",
        "from bench.commands.main import main; main()",
        "live",
        "--out=run",
        *words,
    ]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def read_until(process, words):
    assert any(words in line for line in process.stdout), process.stderr.read()


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_ctrl_c_leaves_a_result_and_a_kill_the_signal(sim):
    with live("--replay=a.npz") as process:
        read_until(process, "3 units")
        process.kill()
    killed = read_recording("run/live.npy")
    assert (killed.fs, killed.unit) == (sim.fs, "mV") and len(killed.signal) >= 2 * sim.fs
    np.testing.assert_array_equal(killed.signal, sim.signal[: len(killed.signal)])

    with live("--replay=a.npz") as process:
        read_until(process, "3 units")
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, err, "The result is saved" in out) == (0, "", True)
    result = decomp.load("run")
    np.testing.assert_array_equal(result.signal, sim.signal[: result.n_samples])
    assert len(result.spikes) == 3 and not os.path.exists("run/live-2.npy")  # noqa: PTH110
    np.testing.assert_array_equal(read_recording("run/live.npy").signal, killed.signal)


def test_a_real_outlet_that_drops_samples_and_comes_back(sim, accuracy):
    import importlib.util

    if importlib.util.find_spec("pylsl") is None:
        pytest.skip("pylsl is not installed")
    name = f"test-{secrets.token_hex(4)}"
    decomp.Stream(sim.fs).close()  # The kernels are compiled before the amplifier starts its clock.
    with live(f"--lsl={name}", "--channel=needle", "--duration-s=6", "--wait-s=60") as process:
        try:
            amplifier = subprocess.run(
                [sys.executable, "-c", AMPLIFIER, name], capture_output=True, text=True, timeout=240
            )
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (amplifier.returncode, process.returncode) == (0, 0), amplifier.stderr + err
    assert all(
        words in out
        for words in (
            "lost 50 samples at 1.000 s",
            "stalled or gone",
            "is back",
            "lost 50 samples at 3.000 s",
        )
    )
    result, (units, samples, stamps) = decomp.load("run"), np.array(json.loads(amplifier.stdout)).T
    assert (result.unit, result.channel_names, np.isnan(result.signal).sum()) == ("mV", ["needle"], 100)
    np.testing.assert_equal(
        [np.sort(samples[units == unit]) for unit in range(len(result.spikes))], result.spikes
    )
    np.testing.assert_allclose(stamps, samples / sim.fs, atol=2e-3)
    late = ([train[train > 4.5 * sim.fs] for train in trains] for trains in (result.spikes, sim.spikes))
    assert min(accuracy(*late, sim.fs, pair=True)) >= 95


def test_jitter_is_no_loss():
    said, rng = [], np.random.default_rng(0)
    gaps = Gaps(5000.0, said.append)
    for at in [*range(0, 5000, 50), *range(6000, 7000, 50)]:
        samples, _ = gaps.fill(np.ones(50), (at + np.arange(50)) / 5000 + rng.uniform(0, 0.01))
        assert len(samples) == 50 or at == 6000
    assert len(said) == 1 and "at 1.000 s" in said[0]


def test_falling_behind_is_said_and_loses_no_signal(sim, tmp_path):
    chunks, lags = iter(np.split(sim.signal, 60)), iter(np.repeat([0.0, 1.0, 9.0, 0.0], [20, 10, 10, 500]))
    source = SimpleNamespace(like=Recording(sim.signal[:0], sim.fs), ended=False, lag_s=lambda: next(lags))
    source.read = lambda: (next(chunks), np.zeros(500))
    result = (
        Session(print)
        .run(source, None, tmp_path / "run", learn=False, outlet=None, duration_s=6.0, show=print)
        .result
    )
    assert (
        "1.00 s behind; its effort is bounded" in result.warnings[0] and "not decoded" in result.warnings[1]
    )
    np.testing.assert_array_equal(decomp.load(tmp_path / "run").signal, sim.signal)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "Give one source"),
        (["--replay=no.csv"], "No such file"),
        (["--replay=a.npz", "--duration-s=0"], "--duration-s must"),
    ],
)
def test_a_mistake_ends_in_one_line(sim, words, cause):
    with live(*words) as process:
        err = process.communicate()[1]
    assert process.returncode == 1 and cause in err and err.count("\n") == 1
