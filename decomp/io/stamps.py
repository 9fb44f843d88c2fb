"""Lost samples, from timestamps that jitter, drift and stall, as those of Lab Streaming Layer do.

A sample's lag is how far its stamp is behind the count of samples. Jitter and stalls raise the lag for a
while. Only a loss raises its floor for good.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.io.channels import Channel
from decomp.io.clock import roundest
from decomp.io.timeline import Break, placed

Array = NDArray[np.float64]

WINDOW_S = 0.25  # over which the floor is taken
_BLOCK_S = 0.5
_RESET_S = 1.0  # A clock that goes back by more was set anew.


def _window(fs: float) -> int:
    return max(round(WINDOW_S * fs), 8)


def tolerance(lag: Array, fs: float) -> float:
    """The rise of the floor, in samples, that the usual jitter explains."""
    steps, size = np.diff(lag), max(round(_BLOCK_S * fs), 16)
    if len(steps) < 3:
        return 0.5
    size = min(size, len(steps))
    blocks = steps[: len(steps) // size * size].reshape(-1, size)
    blocks = blocks[:: 1 + len(blocks) // 500]
    # Jitter goes both ways, or comes with every chunk. A loss goes one way, and is rare.
    usual = np.maximum(-blocks.min(axis=1), np.partition(np.abs(blocks), -3, axis=1)[:, -3])
    jitter = float(np.quantile(usual, 0.5, method="lower"))
    return 0.5 if jitter < 0.04 else max(2 * jitter, 3.0, 0.002 * fs)


def losses(lag: Array, fs: float, least: float, first: int = 1) -> list[tuple[int, int, bool]]:
    """For each loss from `first` on: the sample after it, its size, and whether more stamps could undo it."""
    from scipy.ndimage import minimum_filter1d

    width, found, last = _window(fs), [], 0
    jumps = np.flatnonzero(np.diff(lag[max(first, 1) - 1 :]) > least / 2) + max(first, 1)
    if not len(jumps):
        return []
    ahead = minimum_filter1d(lag, width, mode="nearest", origin=-(width // 2))
    for k in jumps[ahead[jumps] - ahead[np.maximum(jumps - width, 0)] > least].tolist():
        floor, level, end = lag[max(k - width, last) : k].min(), ahead[k], k + width
        while end < len(lag) and ahead[end] < level - least:  # The source is catching up.
            level, end = ahead[end], end + width
        if level - floor > least:
            found.append((k, round(level - floor), end + width > len(lag)))
            last = k
    return found


def stamped(path: Path, channels: list[Channel], stamps: Array) -> list[Channel]:
    """Put channels that share these timestamps on their clock. A rate that they state is kept."""
    if len(stamps) < 2 or not channels or not np.isfinite(stamps).all():
        return channels
    steps = np.diff(stamps)
    if (steps < -_RESET_S).any():
        stamps = stamps[0] + np.r_[0, np.cumsum(np.where(steps < -_RESET_S, np.median(steps), steps))]
    stated = channels[0].fs
    rough = stated or len(stamps) / max(np.ptp(stamps), 1e-9)
    span = max(1, min(_window(rough), len(stamps) // 8))
    step = float(np.median(stamps[span:] - stamps[:-span])) / span
    if not step > 0:
        return channels
    pace = stated if stated and abs(stated * step - 1) < 0.02 else 1 / step
    lag = (stamps - stamps[0]) * pace - np.arange(len(stamps))
    lost = [(k, count) for k, count, _ in losses(lag, pace, tolerance(lag, pace))]
    measured = (len(stamps) - 1 + sum(count for _, count in lost)) / (stamps[-1] - stamps[0])
    error = (float(np.std(np.diff(lag[:1000]))) + 1e-3) / len(stamps)
    fs = stated or roundest(measured, error)
    breaks = [Break(k / fs, count / fs) for k, count in lost]
    breaks += [Break((k + 1) / fs) for k in np.flatnonzero(steps < -_RESET_S)]
    facts = {"fs": fs, "start_s": float(stamps[0]), "fs_error": 0.0 if stated else error, "guess": ""}
    if abs(measured / fs - 1) > 0.01 + 0.1 * fs / len(stamps):
        facts["guess"] = f"the timestamps show {measured:.5g} Hz, but the stated rate was taken"
        facts["fs_error"] = np.inf
    return [placed(path, replace(each, **facts), sorted(breaks)) for each in channels]  # type: ignore[arg-type]
