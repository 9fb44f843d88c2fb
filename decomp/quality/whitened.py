"""What a result leaves of the whitened signal, once each spike's time and waveform are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioner, Conditioning, calibrate
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.model import Site, checksum
from decomp.data.result import Decomposition
from decomp.data.signals import pieces
from decomp.data.waveforms import PHASES, add_train, train_sum
from decomp.data.windows import cut, paste, slope_of
from decomp.engines.pursuit.bank import Bank
from decomp.engines.pursuit.mixture import Mixture, given_source, whitened
from decomp.learn.levels import residual_levels
from decomp.learn.objective import explain
from decomp.learn.unit import SPIKES_PER_MODE, fit_shape

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]

_STEPS = 2  # of the fit of the times
_PRIOR_SPIKES = 3.0  # that a template counts for, when it is fitted to a piece of the signal
_ABSENT = 0.7  # of its size: a template that would lose more is not refitted, so the signal can refute it
_MOST_SHRINKAGE = 0.2  # of a spike's size; or else a false one would shrink to fit whatever is there
_START_SD = 0.5  # of the engine's time, in whitened samples


@dataclass
class Whitened:
    fs: float
    residual: Floats  # (samples, channels); noise SD near 1; zero where faulty
    seen: Array  # the share of each sample's channels that is not faulty
    lost: Mask  # dropouts and artefacts; element k is input sample k * factor
    levels: Array  # rows of a whitened sample, and the background's power there behind the site's own filter
    bank: Bank | None  # None if there are no units
    centres: list[Array]  # of each unit's spikes, in whitened samples
    times: list[Array]  # the same spikes, in input samples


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


def _vary(residual: Floats, template: Floats, starts: Array, fs: float) -> None:
    """Take off each spike how it differs from the template, as far as the learner's model of a unit allows.

    Drift and jiggle are then no misfit. A mean that is unlike the template still is.
    """
    loud = np.flatnonzero(template.any(axis=1))
    if len(starts) <= SPIKES_PER_MODE or not len(loud):
        return
    starts, channels = starts + loud[0], template.shape[1]
    own = template[loud[0] : loud[-1] + 1].ravel().astype(np.float64)
    windows = own + cut(residual.ravel(), starts, len(own) // channels, channels)
    shape, means = fit_shape(starts, windows, np.ones(len(starts)), 0, 1.0, fs, channels)
    varied = explain(shape.basis, windows - means, np.tile(shape.rest + 1.0, (len(starts), 1)), channels)[0]
    varied -= np.outer(np.minimum(varied @ own / (own @ own + 1e-12) + _MOST_SHRINKAGE, 0.0), own)
    paste(residual.reshape(-1), starts, means - shape.mean + varied, -1.0, channels)


def whiten(
    result: Decomposition, conditioning: Conditioning | None = None, artefacts: Sequence[Array] = ()
) -> Whitened | None:
    """Return None if there is no signal, or if it holds nothing but dropouts.

    What recurs at the samples of each train of `artefacts` is subtracted too.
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
        source.weight = _PRIOR_SPIKES
        mixture.put(source)
    for train in artefacts:
        if len(own := train[(train >= 0) & (train < len(signal))]) > 1:
            mixture.sources.remove(mixture.fit((own + conditioning.delay) / factor))
    for source in mixture.sources:
        error = train_sum(mixture.residual, source.times - source.centre, len(source.template))
        if -np.vdot(error, source.template) < _ABSENT * len(source.times) * np.sum(source.template**2):
            mixture.refit(source)
    left = np.where(mixture.residual != 0, mixture.residual, np.nan)
    levels = np.array(residual_levels(left, mixture.fs), np.float64).T
    residual = mixture.behind(taps := mixture.whitener())
    if not offsets:
        return Whitened(mixture.fs, residual, mixture.seen(), lost, levels, None, [], [])
    templates, centre = whitened(mixture.sources, taps, mixture.fs)
    given = starts = [source.times - centre for source in mixture.sources]
    limits = [
        (np.add.outer([-1, 1], train) - at) / factor - centre
        for train, at in zip(result.spikes, offsets, strict=True)
    ]
    for _ in range(_STEPS):
        starts = [_retimed(residual, *own) for own in zip(templates, starts, given, limits, strict=True)]
    for template, own in zip(templates, starts, strict=True):
        _vary(residual, template, own, mixture.fs)
    bank, centres = Bank(templates, centre, mixture.fs), [own + centre for own in starts]
    times = [own * factor + offset for own, offset in zip(centres, offsets, strict=True)]
    return Whitened(mixture.fs, mixture.blanked(residual), mixture.seen(), lost, levels, bank, centres, times)
