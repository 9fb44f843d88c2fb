"""On a first run, a second process compiles the largest kernels while the first compiles the others.

They meet in numba's cache: `decomp.data.jit.entry` has one wait for a kernel that the other is making.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from decomp.data.conditioning import MANY_CHANNELS


@contextlib.contextmanager
def helped(channels: int) -> Iterator[None]:
    """Start the second process if anything has to be compiled. Nothing is lost if it fails."""
    from decomp.data.jit import on_first_compile

    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        words = [sys.executable, "-P", "-m", __name__, str(channels)]
        settings, null = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        with contextlib.suppress(OSError):
            helpers.append(subprocess.Popen(words, stdin=null, stdout=null, stderr=null, env=settings))

    try:
        with on_first_compile(start):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _compile(channels: int) -> None:
    """The beam search, unless an array does without it, and then the verdict's search."""
    from decomp.engines.fast.decoder import Decoder
    from decomp.engines.fast.priors import Prior
    from decomp.engines.fast.settings import Settings
    from decomp.engines.pursuit.bank import Bank, weigh

    waveform, fs = np.hanning(16 * channels), 5000.0
    if channels < MANY_CHANNELS:
        Decoder(fs, [Prior(waveform, waveform, 0.0)], Settings(), channels=channels)
    bank = Bank(waveform.reshape(1, -1, 1).astype(np.float32), 0, fs)
    weigh(bank, np.zeros((100, 1), np.float32), [np.zeros(1)], np.ones(100))


if __name__ == "__main__":
    _compile(int(sys.argv[1]))
