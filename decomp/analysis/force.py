"""Force as labs state it: above the rest, and as a share of the maximal voluntary contraction."""

import numbers
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.analysis.trains import check_result
from decomp.data.checks import as_floats, check_number
from decomp.data.recording import Recording
from decomp.data.result import Decomposition
from decomp.data.signals import by_channel, piece

Array = NDArray[np.float64]
R = TypeVar("R", bound=Decomposition)

_REST_S, _PEAK_S = 0.25, 0.5
_QUIET = 0.4  # the EMG at rest, over its largest
_ZEROED = 0.05  # of the force's range: a lowest force that is so near to 0 is the rest, whatever the EMG
_OFFSET = 0.2  # of the maximum: a recording of it whose baseline lies higher holds no rest
NO_REST = "The force shows no rest, so its offset is taken as 0. If it has one, give it with --rest."


def _blocks(force: Recording, span_s: float) -> Array:
    """The force in windows of some length, at every tenth of that."""
    times_s = force.start_s + np.arange(0, len(force.signal) / force.fs, span_s / 50)
    values = force.at(times_s)
    return np.lib.stride_tricks.sliding_window_view(values, min(50, len(values)))[::5]


def _baseline(force: Recording, emg: Recording) -> tuple[float | None, float]:
    """The force at rest, if the EMG shows one; and -1 if the force falls as the EMG grows, or else 1."""
    medians = np.median(_blocks(force, _REST_S), axis=1)
    starts_s = force.start_s + np.arange(len(medians)) * _REST_S / 10
    levels = np.full(len(medians), np.nan)
    size = round(_REST_S * emg.fs)
    for k, start in enumerate(np.rint((starts_s - emg.start_s) * emg.fs).astype(int).tolist()):
        if 0 <= start <= len(emg.signal) - size:
            levels[k] = np.ptp(np.diff(by_channel(piece(emg.signal, start, start + size))[:, :8], axis=0))
    if not (seen := np.isfinite(medians)).any():
        return None, 1.0
    medians, levels = medians[seen], levels[seen]
    quiet, sign = levels <= _QUIET * np.fmax.reduce(levels), -1.0 if medians.mean() < 0 else 1.0
    if quiet.any():
        sign = -1.0 if medians[quiet].mean() > medians.mean() else 1.0
    lowest = np.argmin(sign * medians)
    at_rest = quiet[lowest] or abs(medians[lowest]) < _ZEROED * np.ptp(medians)
    return float(medians[lowest]) if at_rest else None, sign


def _maximum(trial: Recording, rest: float, sign: float) -> float:
    """The highest half second of a maximal effort, above that recording's own rest if it has one."""
    means, medians = _blocks(trial, _PEAK_S).mean(axis=1), np.median(_blocks(trial, _REST_S), axis=1)
    if not np.isfinite(means).any():
        raise ValueError("The recording of the maximum holds no half second without a gap.")
    peak, lowest = np.nanmax(sign * means), np.nanmin(sign * medians)
    return float(peak - (lowest if lowest - sign * rest < _OFFSET * (peak - sign * rest) else sign * rest))


def scale_of(
    force: Recording, emg: Recording, mvc: float | Recording, rest: float | None
) -> tuple[float, float, list[str]]:
    """A result's `mvc` and `rest`, and what a user should know about them."""
    found, sign = _baseline(force, emg)
    notes = [NO_REST] * (rest is None and found is None)
    rest = (found or 0.0) if rest is None else rest
    check_number("The force at rest", rest, -1e12, 1e12)
    if found is None and np.isfinite(force.signal).any():
        sign = -1.0 if np.nanmean(force.signal) < rest else 1.0
    if isinstance(mvc, Recording):
        if mvc.unit and force.unit and mvc.unit != force.unit:
            raise ValueError(f"The maximum is in {mvc.unit}, and the force in {force.unit}.")
        mvc = _maximum(mvc, rest, sign)
    check_number("The size of the maximal force", abs(mvc), 1e-12, 1e12)
    highest = np.fmax.reduce(sign * (force.signal - rest), initial=0.0) / abs(mvc)
    if highest > 1.1 or highest < 0.005:
        notes.append(f"The force reaches {100 * highest:.3g} % of the maximum. Are both in the same unit?")
    return sign * abs(mvc), rest, notes


def _as_recording(name: str, values: Any, fs: float, start_s: float) -> Recording:
    if isinstance(values, Recording):
        return values
    samples = as_floats(name, values).squeeze()
    if samples.ndim != 1 or len(samples) < 2:
        raise ValueError(f"{name} must be one channel of samples, got the shape {np.shape(values)}.")
    return Recording(samples.copy(), fs, start_s=start_s)


def with_force(
    result: R,
    force: ArrayLike | Recording | None = None,
    fs: float | None = None,
    *,
    mvc: float | ArrayLike | Recording | None = None,
    rest: float | None = None,
) -> R:
    """The result with a force, which gives its tables and its report the thresholds.

    Parameters
    ----------
    force : array_like or Recording, optional
        An array starts with the signal, and lasts as long. By default, the result's own force.
    fs : float, optional
        The rate of the arrays, if it is not the signal's.
    mvc : float, array_like or Recording, optional
        The maximal force above the rest, in the force's unit; or the force of a maximal effort.
    rest : float, optional
        The force's value at rest. By default its lowest quarter second, if the EMG is quiet there.
    """
    check_result(result)
    check_number("fs", fs := result.fs if fs is None else fs, 1, 1e6)
    if force is not None:
        own = _as_recording("force", force, fs, result.start_s)
        spans_s = len(own.signal) / fs, result.n_samples / result.fs
        if own is not force and abs(spans_s[0] - spans_s[1]) > 2 / min(fs, result.fs):
            raise ValueError(
                f"The force lasts {spans_s[0]:.6g} s at {fs:g} Hz, and the signal {spans_s[1]:.6g} s. "
                "If the force has a rate of its own, give it as fs."
            )
        result = replace(result, force=own, mvc=None, rest=0.0)
    if result.force is None:
        raise ValueError("The result has no force, so give one.")
    if mvc is None:
        if rest is not None:
            raise ValueError("The rest serves the percentages of the maximum, so give mvc too.")
        return result
    signal = result.signal
    if signal is None:  # The spikes then tell where the muscle is quiet.
        signal = np.isin(np.arange(result.n_samples), np.concatenate([[], *result.spikes]))
    emg = Recording(signal, result.fs, start_s=result.start_s)
    largest = float(mvc) if isinstance(mvc, numbers.Real) else _as_recording("mvc", mvc, fs, 0.0)
    scale, rest, notes = scale_of(result.force, emg, largest, rest)
    return replace(result, mvc=scale, rest=rest, warnings=list(dict.fromkeys([*result.warnings, *notes])))
