"""What a result leaves of the whitened signal, once each spike's time is fitted between samples."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioner, Conditioning, calibrate
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.model import Site, checksum
from decomp.data.order import median
from decomp.data.result import Decomposition
from decomp.data.signals import pieces
from decomp.data.waveforms import PHASES, add_train
from decomp.data.windows import cut, paste, slope_of
from decomp.engines.pursuit.bank import Bank
from decomp.engines.pursuit.mixture import Mixture, given_source, whitened

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Errors = dict[int, Array]  # by unit: what its template leaves in the stretch where it fits best

_STEPS, _NEIGHBOURS = 2, 8
_START_SD = 0.5  # of the engine's time, in whitened samples


@dataclass
class Whitened:
    fs: float
    residual: Floats  # (samples, channels); noise SD near 1; zero where faulty
    seen: Array  # the share of each sample's channels that is not faulty
    lost: Mask  # dropouts and artefacts; element k is input sample k * factor
    bank: Bank | None  # None if there are no units
    centres: list[Array]  # of each unit's spikes, in whitened samples
    times: list[Array]  # the same spikes, in input samples
    errors: Errors = field(default_factory=dict)


def conditioning_of(result: Decomposition) -> Conditioning | None:
    """None if there is no signal, or if it holds nothing but dropouts."""
    if result.signal is None:
        return None
    array = result.n_channels >= MANY_CHANNELS
    try:
        return calibrate(result.signal, result.fs, result.templates, array=array)
    except ValueError:  # Templates on the wrong scale are for the assessment to expose.
        return calibrate(result.signal, result.fs, array=array)


def sites_of(result: Decomposition) -> tuple[Site, ...]:
    """Those of the result's model. Without one that belongs to its signal, the filters are chosen anew."""
    if result.model and result.signal is not None and result.model.checksum == checksum(result.signal):
        return result.model.sites
    conditioning = conditioning_of(result)
    return (Site(0, result.n_samples, conditioning),) if conditioning else ()


def _retimed(residual: Floats, template: Floats, starts: Array, given: Array, limits: Array) -> Array:
    """Move a unit's spikes by one Gauss-Newton step, within `limits`, and keep the residual in step."""
    slope = slope_of(template.ravel(), template.shape[1])
    fits = -cut(residual.ravel(), starts, *template.shape) @ slope + (given - starts) / _START_SD**2
    moved = np.clip(starts + np.clip(fits / (slope @ slope + 1.0 / _START_SD**2), -0.5, 0.5), *limits)
    far = np.abs(moved - starts) > 0.5 / PHASES
    add_train(residual, starts[far], template)
    add_train(residual, moved[far], -template)
    return moved


def _follow_drift(residual: Floats, starts: Array, length: int, lasting: Array | None) -> Array:
    """Take off each spike what its neighbours in the train share, so that a moving waveform is no misfit.

    The template must fit some stretch: an error that never goes away is its own, and counts. That `lasting`
    error is returned, and may be known from another piece.
    """
    windows = cut(residual.ravel(), starts, length, residual.shape[1])
    sizes = np.einsum("wk,wk->w", windows, windows) + 1e-12
    windows *= np.sqrt(np.minimum(1.0, 2.0 * median(sizes) / sizes))[:, None]
    sums = np.cumsum(np.pad(windows, ((1, 0), (0, 0))), axis=0)
    first = np.clip(np.arange(len(starts)) - _NEIGHBOURS, 0, len(starts) - 2 * _NEIGHBOURS - 1)
    shared = (sums[first + 2 * _NEIGHBOURS + 1] - sums[first] - windows) / (2 * _NEIGHBOURS)
    lasting = shared[np.argmin(np.sum(shared**2, axis=1))].copy() if lasting is None else lasting
    shared, windows = shared - lasting, windows - lasting
    # Only as much as the spikes themselves bear out.
    gain = np.clip(np.vdot(shared, windows) / (np.vdot(shared, shared) + 1e-12), 0, 1)
    paste(residual.reshape(-1), starts, shared, -gain, residual.shape[1])
    return lasting


def whiten(
    result: Decomposition, conditioning: Conditioning | None = None, known: Errors | None = None
) -> Whitened | None:
    """Return None if there is no signal, or if it holds nothing but dropouts.

    For a piece of a recording, `known` has the errors of the templates that fit better in another piece.
    """
    signal, conditioning = result.signal, conditioning or conditioning_of(result)
    if signal is None or conditioning is None:
        return None
    factor, rows = conditioning.factor, Conditioner(conditioning).push_all(pieces(signal))
    missing = rows[:, 1].reshape(-1, conditioning.channels).min(axis=1) > 0.5 * MISSING
    lost = missing[conditioning.delay // factor :][: -(-len(signal) // factor)]
    mixture = Mixture(rows, conditioning, unresolved=result.unresolved // factor)
    offsets = list[float]()
    for template, anchor, train in zip(result.templates, result.anchors, result.fine_spikes, strict=True):
        source, offset = given_source(conditioning, template, anchor, rough=False)
        source.times, offsets = (train - offset) / factor, [*offsets, offset]
        mixture.put(source)
    residual = mixture.behind(taps := mixture.whitener())
    if not offsets:
        return Whitened(mixture.fs, residual, mixture.seen(), lost, None, [], [])
    templates, centre = whitened(mixture.sources, taps, mixture.fs)
    bank, errors = Bank(templates, centre, mixture.fs), {}
    given = starts = [source.times - centre for source in mixture.sources]
    limits = [
        (np.add.outer([-1, 1], train) - at) / factor - centre
        for train, at in zip(result.spikes, offsets, strict=True)
    ]
    for _ in range(_STEPS):
        starts = [_retimed(residual, *own) for own in zip(templates, starts, given, limits, strict=True)]
    centres = [own + centre for own in starts]
    for unit, own in enumerate(centres):
        if len(own) > 2 * _NEIGHBOURS:
            reach = 3 * bank.bin // 2
            errors[unit] = _follow_drift(residual, own - reach, 2 * reach + 1, (known or {}).get(unit))
    times = [own * factor + offset for own, offset in zip(centres, offsets, strict=True)]
    return Whitened(mixture.fs, mixture.blanked(residual), mixture.seen(), lost, bank, centres, times, errors)
