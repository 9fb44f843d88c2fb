"""Lost samples in a live stream, told from jitter, drift and stalls."""

import os
import secrets
import subprocess
import sys

import numpy as np
import pytest

from decomp.io.gaps import Gaps

FS, CHUNK = 10_000.0, 100
LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""
BACKLOG = """
import sys, time
import numpy as np, pylsl
from decomp.io.sources import Inlet

def outlet(source):
    return pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EMG", 1, 5000.0, "float32", source))

out, began, got = outlet(sys.argv[2]), pylsl.local_clock(), []
inlet = Inlet(sys.argv[1], None, 30.0, print)
inlet.read()
for first, successor in ((0, "another"), (5000, None)):
    assert out.wait_for_consumers(30)
    out.push_chunk([[k] for k in range(first, first + 5000)], began + (first + 4999) / 5000)
    time.sleep(0.7)  # The decoder is busy, and meanwhile the source closes.
    del out
    out = successor and outlet(successor)
time.sleep(0.3)
while len(samples := inlet.read()[0]):
    got += samples.tolist()
assert got == list(range(10_000)), len(got)
"""


def received(sent_s, lost=()):
    """What comes of chunks that are stamped as they are sent, with each sample's number as its value."""
    said = []
    gaps, numbers = Gaps(FS, said.append), np.arange(CHUNK, dtype=float)
    parts = [
        gaps.push(k * CHUNK + numbers, time_s + (numbers - CHUNK + 1) / FS)[0]
        for k, time_s in enumerate(sent_s)
        if k not in lost
    ]
    assert gaps.flush() is None
    return np.concatenate(parts), said


def due(seconds, jitter_s):
    count = round(seconds * FS / CHUNK)
    return 500 + np.arange(count) * CHUNK / FS + np.random.default_rng(0).uniform(0, jitter_s, count)


@pytest.mark.parametrize("jitter_s", [0, 0.008])
@pytest.mark.parametrize(("stall_s", "pace_s"), [(0.3, 1e-5), (2.0, 1e-5), (0.3, 0.005)])
def test_a_stall_loses_nothing(jitter_s, stall_s, pace_s):
    sent_s = due(8, jitter_s)
    sent_s[300:] = np.maximum(sent_s[300:], sent_s[300] + stall_s + pace_s * np.arange(500))
    samples, said = received(sent_s)
    assert said == [] and np.array_equal(samples, np.arange(80_000))


@pytest.mark.parametrize(("jitter_s", "chunks", "slack"), [(0, 1, 0), (0.01, 8, 10), (0.025, 8, 30)])
def test_a_loss_is_seen_through_jitter(jitter_s, chunks, slack):
    samples, said = received(due(6, jitter_s), range(300, 300 + chunks))
    assert len(said) == 1 and "at 3.000 s" in said[0]
    assert abs(np.isnan(samples).sum() - CHUNK * chunks) <= slack and np.isnan(samples).argmax() == 30_000


@pytest.mark.parametrize("drift", [2e-5, -2e-5, 1e-4])
@pytest.mark.parametrize("every_s", [0.01, 2.0])
def test_a_drifting_or_corrected_clock_loses_nothing(drift, every_s):
    sent_s = due(20, 0)
    samples, said = received(sent_s + drift * every_s * (sent_s // every_s))
    assert (said, len(samples)) == ([], 200_000)


@pytest.mark.parametrize("source", ["", "amplifier"])
def test_the_backlog_outlives_its_source(tmp_path, source):
    pytest.importorskip("pylsl")
    (tmp_path / "lsl.cfg").write_text(LOOPBACK)
    done = subprocess.run(
        [sys.executable, "-c", BACKLOG, f"test-{secrets.token_hex(4)}", source],
        env=os.environ | {"LSLAPICFG": str(tmp_path / "lsl.cfg")},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
