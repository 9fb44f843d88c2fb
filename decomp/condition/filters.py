"""The causal filters: a screen for faults, a high-pass, a FIR that decimates and whitens, and a mix."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition.faults import ARTEFACT, CLIPPED, DROPOUT, GOOD, FaultLog
from decomp.data.conditioning import Conditioning
from decomp.data.jit import entry, fastmath_entry, inlined, kernel
from decomp.data.signals import by_channel

MISSING = 1e12  # the doubt of a sample that says nothing
_FLAT_S, _BLANK_S, _STEP_S = 0.004, 0.002, 0.02
_RAIL_HITS = 3
# How far beyond its rail a clipped sample may lie, relative to it. Beside other channels it need not be
# guessed.
_BEYOND, _BEYOND_IF_SPARE = 0.3, 2.0

_STATE = np.dtype(
    [
        (name, "f8")
        for name in ("leak", "baseline", "previous", "transient", "level", "peak", "limit", "beyond")
    ]
    + [("rail", "f8", 2), ("hits", "i8", 2)]
    + [(name, "i8") for name in ("flat", "blank", "step", "repeats", "held", "blanked", "outside", "clean")]
    + [(name, "i8") for name in ("screened", "factor", "delay", "head")]
    + [("lost", "?")],
    align=True,
)


@inlined
def _clips(state: Any, value: float) -> bool:
    """Whether a sample lies on a rail: the most extreme value yet, and met too often for chance."""
    side = 1 if value > state.baseline else 0
    if (value - state.rail[side]) * (2 * side - 1) > 0:
        state.rail[side], state.hits[side] = value, 1
    elif value == state.rail[side] and abs(value - state.baseline) > 0.1 * state.peak:
        state.hits[side] += 1
        return state.hits[side] >= _RAIL_HITS
    return False


@inlined
def _screen(state: Any, value: float) -> tuple[float, float, int]:
    """High-pass one sample, and give the variance of our doubt about it, and its flag."""
    if not math.isfinite(value):
        state.lost = True
        return 0.0, state.level**2, DROPOUT
    if abs(value - state.baseline) > state.limit:
        state.blanked, state.outside = state.blank, state.outside + 1
        if state.outside > state.step:  # a step in the offset, not a passing artefact
            state.baseline, state.outside = value, 0
    if state.blanked:
        state.blanked, state.lost = state.blanked - 1, True
        return 0.0, state.level**2, ARTEFACT
    if state.lost:
        if abs(value - state.baseline) > state.peak:
            state.baseline = value
        state.lost, state.transient, state.outside = False, 0.25 * state.level**2, 0
    passed = value - state.baseline
    doubt, flag = state.transient, GOOD
    if _clips(state, value):
        # The true value lies beyond the rail, by about 30 %.
        passed, doubt, flag = 1.3 * passed, doubt + (state.beyond * passed) ** 2, CLIPPED
    state.baseline += state.leak * passed
    state.transient *= (1.0 - state.leak) ** 2 if state.transient > 1e-6 * state.level**2 else 0.0
    return passed, doubt, flag


@fastmath_entry
def _fir(taps: Any, ring: Any, head: int) -> float:
    total = 0.0
    for k in range(len(taps)):
        total += taps[k] * ring[np.uintp(head + k)]
    return total


@kernel
def _condition(state: Any, taps: Any, rings: Any, chunk: Any, out: Any, flags: Any, counts: Any) -> int:
    """Filter one channel into rows of value, doubt and loss. `counts` are those of the outputs and flags.

    Returns the number of faults.
    """
    size, n_out, n_flags, faults = taps.shape[1], counts[0], counts[1], 0
    gains, powers, values, doubts, losses = taps[0], taps[1], rings[0], rings[1], rings[2]
    for value in chunk:
        state.repeats = state.repeats + 1 if value == state.previous else 1
        state.previous = value
        flat = state.repeats >= state.flat
        # Zeros wait until it is clear whether they are signal or the start of a dropout.
        if value == 0.0 and not flat:
            state.held += 1
            continue
        for left in range(state.held, -1, -1):
            passed, doubt, flag = _screen(state, np.nan if flat else 0.0 if left else value)
            flags[n_flags] = flag
            n_flags, faults = n_flags + 1, faults + (flag != GOOD)
            state.clean = 0 if doubt > 0.0 else state.clean + 1
            # Each ring is stored twice over, newest first, so that any window of it is contiguous.
            head = state.head = state.head - 1 if state.head else size - 1
            values[head] = values[head + size] = passed
            doubts[head] = doubts[head + size] = doubt
            losses[head] = losses[head + size] = state.lost
            if not state.screened:
                out[n_out, 0], out[n_out, 1], out[n_out, 2] = (
                    _fir(gains, values, head),
                    0.0,
                    losses[head + state.delay],
                )
                if state.clean < size:
                    out[n_out, 1] = min(state.factor * _fir(powers, doubts, head), 1e-3 * MISSING)
                n_out += 1
            state.screened = state.screened + 1 if state.screened + 1 < state.factor else 0
        state.held = 0
    counts[0], counts[1] = n_out, n_flags
    return faults


@entry
def _mix(filtered: Any, mix: Any, count: int) -> NDArray[np.float32]:
    channels, outputs = mix.shape
    rows, values = np.zeros((count * outputs, 2), np.float32), np.empty(outputs)
    for k in range(count):
        lost = 0
        for j in range(outputs):
            values[j] = 0.0
        for channel in range(channels):
            value, doubt, lost = (
                filtered[channel, k, 0],
                filtered[channel, k, 1],
                lost + filtered[channel, k, 2],
            )
            for j in range(outputs):
                values[j] += mix[channel, j] * value
            # An output that is no channel's own takes a lost channel as zero, as it takes a dead one.
            for j in range(outputs if doubt and outputs == channels else 0):
                rows[k * outputs + j, 1] += mix[channel, j] ** 2 * doubt
        for j in range(outputs):
            row, missing = (
                k * outputs + j,
                filtered[j, k, 2] > 0 if outputs == channels else 2 * lost > channels,
            )
            rows[row, 0], rows[row, 1] = values[j], MISSING if missing else min(rows[row, 1], 1e-3 * MISSING)
    return rows


@entry
def _filter(
    states: Any,
    taps: Any,
    rings: Any,
    used: Any,
    mix: Any,
    chunk: Any,
    early: Any,
    early_flags: Any,
    counts: Any,
) -> tuple[NDArray[np.float32], NDArray[np.uint8], int]:
    """Return the rows and flags that every channel has reached, and keep those of the channels ahead."""
    channels, held = early_flags.shape
    room, faults = len(chunk) + 2 * held, 0
    out, flags = np.empty((channels, room // states[0].factor + 2, 3)), np.empty((channels, room), np.uint8)
    for j in range(channels):
        _move(early[j], early_flags[j], 0, 0, counts[j], out[j], flags[j])
        for k in range(counts[j, 1]):
            faults += early_flags[j, k] != GOOD
        faults += _condition(states[j], taps, rings[j], chunk[:, used[j]], out[j], flags[j], counts[j])
    n_out = n_flags = room
    for j in range(channels):
        n_out, n_flags = min(n_out, counts[j, 0]), min(n_flags, counts[j, 1])
    for j in range(channels):
        counts[j, 0], counts[j, 1] = counts[j, 0] - n_out, counts[j, 1] - n_flags
        _move(out[j], flags[j], n_out, n_flags, counts[j], early[j], early_flags[j])
    return _mix(out, mix, n_out), flags[:, :n_flags], faults


@kernel
def _move(rows: Any, flags: Any, row: int, flag: int, counts: Any, to_rows: Any, to_flags: Any) -> None:
    for k in range(counts[0]):
        for j in range(3):
            to_rows[k, j] = rows[row + k, j]
    for k in range(counts[1]):
        to_flags[k] = flags[flag + k]


class Conditioner:
    """Applies a `Conditioning` chunk by chunk, with the same output however the signal is cut."""

    def __init__(self, conditioning: Conditioning) -> None:
        self.faults = FaultLog(conditioning.fs)
        self.position = 0  # the number that warnings give to the next sample
        self._used, channels = np.array(conditioning.used), len(conditioning.used)
        self._taps = np.stack([conditioning.taps, conditioning.taps**2])
        self._mix = np.eye(channels) if conditioning.mix is None else np.ascontiguousarray(conditioning.mix)
        flat = max(16, round(_FLAT_S * conditioning.fs))
        self._early = (
            np.zeros((channels, flat, 3)),
            np.zeros((channels, flat), np.uint8),
            np.zeros((channels, 2), np.int64),
        )
        self._state = state = np.zeros(channels, _STATE)
        for name in ("leak", "baseline", "level", "peak", "limit", "factor", "delay"):
            state[name] = self._own(getattr(conditioning, name))
        state["rail"][:, 0], state["rail"][:, 1] = map(self._own, conditioning.rails)
        state["hits"], state["beyond"] = _RAIL_HITS, _BEYOND if channels == 1 else _BEYOND_IF_SPARE
        state["previous"], state["lost"], state["flat"] = np.nan, True, flat
        state["blank"], state["step"] = (
            math.ceil(_BLANK_S * conditioning.fs),
            round(_STEP_S * conditioning.fs),
        )
        self._rings = np.zeros((channels, 3, 2 * len(conditioning.taps)))
        self._rings[:, 1], self._rings[:, 2] = state["level"][:, None] ** 2, 1.0

    def _own(self, values: Any) -> Any:
        return values[self._used] if np.ndim(values) else values

    def push(self, chunk: NDArray[np.float64]) -> NDArray[np.float32]:
        """Return rows of filtered value and doubt: a variance to add to the noise's, or `MISSING`.

        Each sample has a row for each channel.
        """
        out, flags, faults = self._filter(chunk)
        if faults:
            self.faults.add(self.position, flags, self._used.tolist())
        self.position += flags.shape[1]
        return out

    def close(self) -> NDArray[np.float32]:
        """Return what the filters still hold."""
        return self._filter(np.full((self._taps.shape[1], self._used.max() + 1), np.nan))[0]

    def push_all(self, chunks: Iterable[NDArray[np.float64]]) -> NDArray[np.float32]:
        """The rows of all the chunks, and then those that `close` gives."""
        return np.concatenate([*map(self.push, chunks), self.close()])

    def whole(self, signal: NDArray[np.float64]) -> NDArray[np.float32]:
        """The rows of a whole signal. Their number does not depend on how it is whitened."""
        delay, factor = (int(self._state[name][0]) for name in ("delay", "factor"))
        return self.push_all([signal])[: (len(signal) + delay) // factor * self._mix.shape[1]]

    def _filter(self, chunk: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.uint8], int]:
        samples = np.ascontiguousarray(by_channel(chunk))
        return _filter(self._state, self._taps, self._rings, self._used, self._mix, samples, *self._early)
