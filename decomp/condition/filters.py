"""The causal filters: a screen for faults, a high-pass, and one FIR that decimates and whitens."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.condition.faults import ARTEFACT, CLIPPED, DROPOUT, GOOD, FaultLog
from decomp.data.jit import inlined

MISSING = 1e12  # the doubt of a sample that says nothing
HIGHPASS_HZ = 100.0
_FLAT_S, _BLANK_S, _STEP_S = 0.004, 0.002, 0.02
_RAIL_HITS = 3

_STATE = np.dtype(
    [(name, "f8") for name in ("leak", "baseline", "previous", "transient", "level", "peak", "limit")]
    + [("rail", "f8", 2), ("hits", "i8", 2)]
    + [(name, "i8") for name in ("flat", "blank", "step", "repeats", "held", "blanked", "outside", "clean")]
    + [(name, "i8") for name in ("screened", "factor", "delay", "head")]
    + [("lost", "?")],
    align=True,
)


def quantile(values: NDArray[np.float64], share: float) -> float:
    """NumPy's quantile, without an overhead that on one template is many times the work."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return low + (high - low) * (place % 1.0)


def white_variance(waveform: NDArray[np.float64]) -> float:
    """The variance of the white error in a waveform, from its median second difference."""
    squares = np.diff(waveform, 2) ** 2
    return quantile(squares, 0.5) / (6.0 * 0.455) if len(squares) else 0.0


def _rest(waveform: NDArray[np.float64], error: float) -> float:
    """The level from which a waveform starts. Its first sample's error would be high-passed into a lobe."""
    near = np.abs(waveform[: max(1, len(waveform) // 4)] - waveform[0]) <= 4.0 * error
    lead = waveform[: len(near) if near.all() else max(1, np.argmin(near))]
    level = float(lead.sum()) / len(lead)
    return level if abs(level) > 3.0 * error / math.sqrt(len(lead)) else 0.0


@dataclass(frozen=True)
class Conditioning:
    """The filters that suit one recording. Amplitudes are in the recording's own unit."""

    fs: float
    factor: int  # one output for this many samples
    taps: NDArray[np.float64]  # low-pass, whitening and scale in one: the output's noise SD is about 1
    delay: int  # of the low-pass, in input samples
    baseline: float  # at the start
    level: float  # RMS
    peak: float  # of the largest waveforms
    limit: float  # beyond this, a sample is an artefact
    rails: tuple[float, float] = (np.inf, -np.inf)  # low and high values at which it clips, if known

    @property
    def leak(self) -> float:
        return 1.0 - math.exp(-2.0 * math.pi * HIGHPASS_HZ / self.fs)

    def waveform(self, samples: NDArray[np.float64], *, rough: bool = False) -> NDArray[np.float64]:
        """Filter a waveform as the signal is filtered. Output k falls on input k * factor.

        It rests at its first and last values or, if it is ``rough``, at the levels that its ends suggest.
        """
        error = math.sqrt(white_variance(samples)) if rough else 0.0
        tail = np.full(len(self.taps) + round(3.0 / self.leak), _rest(samples[::-1], error))
        steps = np.diff(np.concatenate([samples, tail]), prepend=_rest(samples, error))
        return np.convolve(steps, self._step_response)[: len(steps) : self.factor]

    @functools.cached_property
    def _step_response(self) -> NDArray[np.float64]:
        return np.convolve((1.0 - self.leak) ** np.arange(round(12.0 / self.leak)), self.taps)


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
        # The true value lies beyond the rail, by an amount that is taken to be 30 ± 30 %.
        passed, doubt, flag = 1.3 * passed, doubt + (0.3 * passed) ** 2, CLIPPED
    state.baseline += state.leak * passed
    state.transient *= (1.0 - state.leak) ** 2 if state.transient > 1e-6 * state.level**2 else 0.0
    return passed, doubt, flag


@inlined
def _fir(taps: Any, ring: Any, head: int, power: int) -> float:
    total = 0.0
    for k in range(len(taps)):
        total += (taps[k] if power == 1 else taps[k] * taps[k]) * ring[np.uintp(head + k)]
    return total


@njit(cache=True, nogil=True)
def _condition(states: Any, taps: Any, rings: Any, chunk: Any, out: Any, flags: Any) -> tuple[int, int, int]:
    """Return the numbers of outputs, of samples screened, and of faults among those."""
    state, size = states[0], len(taps)
    n_out = n_flags = faults = 0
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
            rings[0, head] = rings[0, head + size] = passed
            rings[1, head] = rings[1, head + size] = doubt
            rings[2, head] = rings[2, head + size] = state.lost
            if state.factor == 1 or state.screened % state.factor == 0:
                out[n_out, 0] = _fir(taps, rings[0], head, 1)
                out[n_out, 1] = 0.0
                if rings[2, head + state.delay]:
                    out[n_out, 1] = MISSING
                elif state.clean < size:
                    out[n_out, 1] = min(state.factor * _fir(taps, rings[1], head, 2), 1e-3 * MISSING)
                n_out += 1
            state.screened += 1
        state.held = 0
    return n_out, n_flags, faults


class Conditioner:
    """Applies a `Conditioning` chunk by chunk, with the same output however the signal is cut."""

    def __init__(self, conditioning: Conditioning) -> None:
        self.faults = FaultLog(conditioning.fs)
        self.position = 0  # the number that warnings give to the next sample
        self._taps = conditioning.taps
        self._rings = np.zeros((3, 2 * len(self._taps)))
        self._rings[1], self._rings[2] = conditioning.level**2, 1.0
        self._flat = max(16, round(_FLAT_S * conditioning.fs))
        self._state = state = np.zeros(1, _STATE)
        for name in ("leak", "baseline", "level", "peak", "limit", "factor", "delay"):
            state[name] = getattr(conditioning, name)
        state["rail"], state["hits"] = conditioning.rails, _RAIL_HITS
        state["previous"], state["lost"], state["flat"] = np.nan, True, self._flat
        state["blank"], state["step"] = (
            math.ceil(_BLANK_S * conditioning.fs),
            round(_STEP_S * conditioning.fs),
        )

    def push(self, chunk: NDArray[np.float64]) -> NDArray[np.float32]:
        """Return rows of filtered sample and doubt: a variance to add to the noise's, or `MISSING`."""
        out, flags, faults = self._filter(chunk)
        if faults:
            self.faults.add(self.position, flags)
        self.position += len(flags)
        return out

    def close(self) -> NDArray[np.float32]:
        """Return what the filters still hold."""
        return self._filter(np.full(len(self._taps), np.nan))[0]

    def _filter(self, chunk: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.uint8], int]:
        room = len(chunk) + self._flat
        out, flags = np.empty((room, 2), np.float32), np.empty(room, np.uint8)
        n_out, n_flags, faults = _condition(self._state, self._taps, self._rings, chunk, out, flags)
        return out[:n_out], flags[:n_flags], faults
