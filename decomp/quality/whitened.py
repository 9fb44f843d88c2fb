"""What a result leaves of the whitened signal, once each spike's time is fitted between samples."""

from dataclasses import dataclass, field

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioner, Conditioning, calibrate
from decomp.data.model import Site, checksum
from decomp.data.order import median
from decomp.data.result import Decomposition
from decomp.data.signals import Signal, pieces
from decomp.data.waveforms import PHASES, add_waveforms, as_events, placements, shifted
from decomp.data.windows import cut, paste

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Errors = dict[int, Array]  # by unit: what its template leaves in the stretch where it fits best

_FINEST_HZ = 12_000.0  # a higher working rate means sharper waveforms
_MAX_DOUBT = 2.0  # in noise variances
_CORE_S, _MARGIN = 0.004, 8
_SWEEPS, _NEIGHBOURS = 3, 8
_START_SD = 0.5  # of the engine's time, in whitened samples


@dataclass
class Whitened:
    """Spikes are in order of unit, then time. Positions and masks count whitened samples."""

    fs: float
    residual: Array  # (samples, channels); noise SD near 1; zero where not usable
    usable: Mask
    lost: Mask  # dropouts and artefacts; element k is input sample k * factor
    # (units, samples, channels): each whitened template about its centre, which is the middle sample
    cores: Array
    units: NDArray[np.int64]
    centres: Array  # where each spike's core has its middle
    times: Array  # of the spikes, in input samples
    errors: Errors = field(default_factory=dict)


def conditioning_of(result: Decomposition) -> Conditioning | None:
    """None if there is no signal, or if it holds nothing but dropouts."""
    if result.signal is None:
        return None
    try:
        return calibrate(result.signal, result.fs, result.templates)
    except ValueError:  # Templates on the wrong scale are for the assessment to expose.
        return calibrate(result.signal, result.fs)


def sites_of(result: Decomposition) -> tuple[Site, ...]:
    """Those of the result's model. Without one that belongs to its signal, the filters are chosen anew."""
    if result.model and result.signal is not None and result.model.checksum == checksum(result.signal):
        return result.model.sites
    conditioning = conditioning_of(result)
    return (Site(0, result.n_samples, conditioning),) if conditioning else ()


def _condition(signal: Signal, conditioning: Conditioning) -> tuple[Array, Mask, Mask]:
    conditioner = Conditioner(conditioning)
    rows = np.concatenate([*map(conditioner.push, pieces(signal)), conditioner.close()])
    samples, doubt = rows.T.reshape(2, -1, conditioning.channels)
    lost = np.minimum.reduce(list(doubt.T))[conditioning.delay // conditioning.factor :] > 0.5 * MISSING
    return (
        samples.astype(np.float64, "C"),
        np.ascontiguousarray(doubt < _MAX_DOUBT),
        lost[: -(-len(signal) // conditioning.factor)],
    )


def _centres(waveforms: Array, reach: int) -> NDArray[np.int64]:
    """The sample of each waveform about which most of its energy lies."""
    window = np.hanning(2 * reach + 1)
    return np.array(
        [np.convolve(np.sum(row**2, axis=1), window)[reach:-reach].argmax() for row in waveforms], np.int64
    )


@njit(cache=True, nogil=True)
def _retime(
    residual: Array,
    usable: Mask,
    table: Array,
    slopes: Array,
    units: NDArray[np.int64],
    starts: Array,
    limits: Array,
) -> None:
    """Move each spike in turn by Gauss-Newton steps, and keep the residual in step.

    Each row of ``limits`` holds the start that the engine gave, and the lowest and highest allowed.
    """
    length, channels = table.shape[2], table.shape[3]
    residual, usable = residual.reshape(-1), usable.reshape(-1)
    size = length * channels
    table, slopes = table.reshape(-1, PHASES, size), slopes.reshape(-1, PHASES, size)
    for _ in range(_SWEEPS):
        for j in range(len(units)):
            tick = round(starts[j] * PHASES)
            first, phase = divmod(tick + PHASES // 2, PHASES)
            first *= channels
            fit, information = (limits[j, 0] - tick / PHASES) / _START_SD**2, 1.0 / _START_SD**2
            for k in range(max(0, -first), min(size, len(residual) - first)):
                slope = slopes[units[j], phase, k] * usable[first + k]
                fit += slope * residual[first + k]
                information += slope * slope
            step = min(max(fit / information, -0.5), 0.5)
            starts[j] = min(max(tick / PHASES + step, limits[j, 1]), limits[j, 2])
            if round(starts[j] * PHASES) != tick:
                for k in range(max(0, -first), min(size, len(residual) - first)):
                    residual[first + k] += table[units[j], phase, k]
                first, phase = divmod(round(starts[j] * PHASES) + PHASES // 2, PHASES)
                first *= channels
                for k in range(max(0, -first), min(size, len(residual) - first)):
                    residual[first + k] -= table[units[j], phase, k]


def _follow_drift(
    residual: Array, units: NDArray[np.int64], centres: Array, reach: int, known: Errors
) -> Errors:
    """Take off each spike what its neighbours in the train share, so that a moving waveform is no misfit."""
    errors = {}
    for unit in np.unique(units).tolist():
        starts = centres[units == unit] - reach
        if len(starts) <= 2 * _NEIGHBOURS:
            continue
        windows = cut(residual.reshape(-1), starts, 2 * reach + 1, residual.shape[1])
        sizes = np.sum(windows**2, axis=1) + 1e-12
        windows *= np.sqrt(np.minimum(1.0, 2.0 * median(sizes) / sizes))[:, None]
        sums = np.cumsum(np.pad(windows, ((1, 0), (0, 0))), axis=0)
        first = np.clip(np.arange(len(starts)) - _NEIGHBOURS, 0, len(starts) - 2 * _NEIGHBOURS - 1)
        shared = (sums[first + 2 * _NEIGHBOURS + 1] - sums[first] - windows) / (2 * _NEIGHBOURS)
        # The template must fit some stretch: an error that never goes away is its own, and counts.
        lasting = errors[unit] = known.get(unit, shared[np.argmin(np.sum(shared**2, axis=1))].copy())
        shared, windows = shared - lasting, windows - lasting
        # Only as much as the spikes themselves bear out.
        gain = np.clip(np.sum(shared * windows) / (np.sum(shared**2) + 1e-12), 0, 1)
        paste(residual.reshape(-1), starts, shared, -gain, residual.shape[1])
    return errors


def whiten(
    result: Decomposition, conditioning: Conditioning | None = None, known: Errors | None = None
) -> Whitened | None:
    """Return None if there is no signal, or if it holds nothing but dropouts.

    For a piece of a recording, `known` has the errors of the templates that fit better in another piece.
    """
    signal, conditioning = result.signal, conditioning or conditioning_of(result)
    if signal is None or conditioning is None:
        return None
    factor, fs, channels = conditioning.factor, result.fs / conditioning.factor, conditioning.channels
    residual, usable, lost = _condition(signal, conditioning)
    reach = max(_MARGIN, round(_CORE_S * min(fs, _FINEST_HZ)))
    units, given = as_events(result.fine_spikes).T
    units = units.astype(np.int64)
    if not len(units):
        return Whitened(
            fs, residual * usable, usable, lost, np.empty((0, 2 * reach + 1, channels)), units, given, given
        )

    waveforms = np.array([conditioning.waveform(row).reshape(-1, channels) for row in result.templates])
    waveforms = np.pad(waveforms, ((0, 0), (_MARGIN, 0), (0, 0)))
    table = shifted(waveforms)
    leads = result.anchors[units] + _MARGIN * factor  # from a waveform's start to its spike, in input samples
    starts, whole = (given - leads) / factor, as_events(result.spikes)[:, 1]
    places = placements(np.column_stack([units, starts]), np.zeros(len(waveforms), np.int64))
    add_waveforms(residual, table, places, -1.0)
    limits = np.column_stack([starts, (whole - 1 - leads) / factor, (whole + 1 - leads) / factor])
    _retime(residual, usable, table, np.gradient(table, 1.0 / PHASES, axis=1), units, starts, limits)
    residual *= usable

    middles = _centres(waveforms, reach)
    errors = _follow_drift(residual, units, starts + middles[units], reach, known or {})
    residual *= usable
    padded = np.pad(waveforms, ((0, 0), (reach, reach), (0, 0)))
    cores = np.array([row[at : at + 2 * reach + 1] for row, at in zip(padded, middles, strict=True)])
    return Whitened(
        fs, residual, usable, lost, cores, units, starts + middles[units], starts * factor + leads, errors
    )
