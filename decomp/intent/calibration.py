"""`calibrate`: from one trial with force to a decoder."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.api import Result, decompose
from decomp.data.checks import RecordingWarning, as_floats, as_rate, as_signal
from decomp.data.history import entries, with_entries
from decomp.data.signals import by_channel, count_channels, piece
from decomp.intent.decoder import SETTLING_S, Decoder, Fit
from decomp.intent.drive import fit_laws
from decomp.intent.readout import Features, fit_weights
from decomp.intent.sensor import STEP_S, Reading, Sensor, step_of

Array = NDArray[np.float64]

SHORTEST_S, MOST_OUTPUTS = 5.0, 32
_RESOLVED = 0.5  # of the energy: spikes that explain less cannot show a change of gain, or their own failure
_STEADY = 0.04  # the SD of the amplitude's root from second to second, over its mean, in a steady effort


def _as_force(force: ArrayLike, n_samples: int, fs: float) -> Array:
    values = as_floats("force", force)
    if values.ndim not in (1, 2) or len(values) != n_samples:
        hint = "Pass force.T." if values.shape[1:] == (n_samples,) else "Resample it, as numpy.interp does."
        raise ValueError(
            f"force must have a row for each of the signal's {n_samples} samples, got the shape "
            f"{values.shape}. {hint}"
        )
    if n_samples < SHORTEST_S * fs:
        raise ValueError(
            f"The calibration lasts {n_samples / fs:.3g} s, and needs at least {SHORTEST_S:g} s. "
            "Twenty seconds that cover the range of forces are better."
        )
    columns = by_channel(values)
    if not 1 <= columns.shape[1] <= MOST_OUTPUTS:
        raise ValueError(f"force must have 1 to {MOST_OUTPUTS} outputs, got {columns.shape[1]}.")
    if len(gaps := np.flatnonzero(~np.isfinite(columns).all(axis=1))):
        raise ValueError(
            f"The force has gaps: {len(gaps)} samples are not numbers, the first at {gaps[0] / fs:.3f} s. "
            "Fill them, or calibrate on a part that has none."
        )
    for output, column in enumerate(columns.T):
        name = "The force" if values.ndim == 1 else f"Output {output} of the force"
        if not np.ptp(column):
            raise ValueError(f"{name} is constant, so there is nothing to learn from it.")
    return values


def _limit(readings: list[Reading]) -> tuple[Array, float]:
    """A line in the energy, under which the unexplained energy nearly always lies.

    Also the share of the energy above the noise that the spikes explain.
    """
    energy, left = np.array([(each.energy, each.unexplained) for each in readings]).T
    floor = max(np.percentile(left, 2), 1e-6 * energy.mean(), 1e-300)
    line = np.array([max(np.sum(left - floor), 0.0) / (energy.sum() or 1.0), floor])
    return line * max(np.percentile(left / (line[0] * energy + line[1]), 98), 0.5), float(
        1.0 - np.sum(left - floor) / max(np.sum(energy - floor), 1e-300)
    )


def fit_readout(fired: Array, amplitudes: Array, outputs: Array) -> tuple[Array, Array]:
    """The units' laws and the weights. Each argument has a row for each step."""
    used = np.arange(len(fired)) * STEP_S >= 1.5 * SETTLING_S
    # A force that is recorded as negative still rises with the drive.
    signs = np.where(
        (amplitudes.sum(axis=1) + fired.sum(axis=1)) @ (outputs - outputs.mean(axis=0)) < 0, -1, 1
    )
    laws = np.array([fit_laws(fired, output, used) for output in (outputs * signs).T])
    features = Features(laws)
    groups = [np.array(rows)[used] for rows in zip(*map(features.step, fired, amplitudes), strict=True)]
    return laws, np.array([fit_weights(groups, output) for output in outputs[used].T])


def calibrate(signal: ArrayLike, fs: float, force: ArrayLike, *, units: Result | None = None) -> Decoder:
    """Learn the units of one trial, and how they tell its force.

    Parameters
    ----------
    signal : array_like, shape (samples,) or (samples, channels)
        At least 5 s. NaN marks a dropout.
    fs : float
        The sampling rate in Hz.
    force : array_like, shape (samples,) or (samples, outputs)
        On the signal's clock, in any unit. It should cover the range that is to be decoded.
    units : Result, optional
        A decomposition of the signal, perhaps corrected. By default one is made.
    """
    samples, fs = as_signal(signal), as_rate(fs)
    values = _as_force(force, len(samples), fs)
    if units is None:
        units = decompose(samples, fs)
    elif not isinstance(units, Result):
        raise ValueError(f"units must be the Result of decomp.decompose, got {type(units).__name__}.")
    elif (units.n_channels, round(units.fs / fs, 3)) != (count_channels(samples), 1):
        raise ValueError(f"units is of {units.n_channels} channel(s) at {units.fs:g} Hz, unlike the signal.")
    if len(kept := units.kept_units()) < len(units.spikes):
        units = replace(with_entries(units, [entries(units)[unit] for unit in kept]), model=None)
    units = replace(units, signal=None, force=None, edits=[], source="")

    # The readout is fitted on what a stream reports, with its delays and its errors.
    sensor, size = Sensor(units), step_of(fs)
    with warnings.catch_warnings(action="ignore", category=RecordingWarning):
        steps = {
            end - 1: reading
            for end in range(size, len(samples) + 1, size)
            if (reading := sensor.read(by_channel(piece(samples, end - size, end))))
        }
    if len(steps) * STEP_S < 0.9 * SHORTEST_S:
        raise ValueError(
            f"Only {len(steps) * STEP_S:.3g} s of the signal are free of dropouts, and a calibration needs "
            f"{SHORTEST_S:g} s."
        )
    readings = list(steps.values())
    fired, amplitudes = (np.array([each[k] for each in readings]) for k in (0, 1))
    levels = [part.mean() for part in np.array_split(amplitudes, int(len(amplitudes) * STEP_S))]
    if np.std(levels) < _STEADY * np.mean(levels):
        message = "The effort hardly varies in the calibration, so the estimate holds only near that force."
        warnings.warn(message, RecordingWarning, stacklevel=2)
    laws, weights = fit_readout(fired, amplitudes, by_channel(values)[list(steps)])
    limit, explained = _limit(readings[round(2 * SETTLING_S / STEP_S) :])
    if not (resolved := explained >= _RESOLVED):
        message = (
            f"The spikes explain only {max(explained, 0):.0%} of the signal, so its amplitude alone is used."
        )
        warnings.warn(message, RecordingWarning, stacklevel=2)
    return Decoder(units, Fit(laws, weights, limit, sensor.mean_size * resolved, values.ndim == 1))
