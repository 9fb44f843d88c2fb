"""On a first run, a second process compiles the largest kernels while the first compiles the others.

They meet in numba's cache: `decomp.data.jit.entry` has one wait for a kernel that the other is making.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from decomp.data.conditioning import MANY_CHANNELS


@contextlib.contextmanager
def helped(channels: int) -> Iterator[None]:
    """Start the second process if anything has to be compiled. Nothing is lost if it fails."""
    from numba.core import event

    class Helper(event.Listener):
        process: subprocess.Popen[bytes] | None = None

        def on_start(self, _: Any) -> None:
            with contextlib.suppress(OSError):
                self.process = self.process or subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(channels)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )

        def on_end(self, _: Any) -> None:
            pass

    helper = Helper()
    try:
        with event.install_listener("numba:compile", helper):
            yield
    finally:
        if helper.process:
            helper.process.kill()
            helper.process.wait()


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
