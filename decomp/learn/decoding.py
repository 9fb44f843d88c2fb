"""The learner's use of the engine: find the spikes of units whose shapes are known."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from decomp.data.firing import ANY_MOMENT
from decomp.data.rhythm import firing_laws
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.simd import LANES
from decomp.learn.block import Block, union
from decomp.learn.objective import SPIKE_NATS, Unit
from decomp.learn.residual import STRIDE, spread
from decomp.learn.sure import sure_spikes
from decomp.learn.unit import envelope

Array = NDArray[np.float64]

_RETUNE_S = 0.25  # how often the engine is given the units' present means and laws
_LEAD_SHARE, _LEAD_MARGIN_S = 0.04, 0.0006
_LOUD = 0.002  # of the peak's power
_GAP_S = 0.003  # of quiet: whatever comes before it is a lead too
_SEAM_S = 0.0025  # from any spike, where two decodings can be joined
_FIRING_NATS = 10.0  # by which the firing laws may have overruled the fit


def _lead(unit: Unit, fs: float) -> int:
    """The samples before a waveform's body. They say too little of its time for the search to start there."""
    shape = unit.shape
    power = shape.power
    faint = int(np.searchsorted(np.cumsum(power), _LEAD_SHARE * shape.energy))
    loud = np.flatnonzero(envelope(power, fs)[: 1 - shape.first] > _LOUD * power.max())
    gaps = np.flatnonzero(np.diff(loud) > _GAP_S * fs)
    body = max(faint, loud[gaps[-1] + 1] if len(gaps) else 0) - round(_LEAD_MARGIN_S * fs)
    return max(int(body), 0)


def _body(values: Array, lead: int, channels: int) -> Array:
    padding = np.zeros((*values.shape[:-1], lead % LANES * channels))
    return np.concatenate([values[..., lead * channels :], padding], axis=-1)


def search(
    block: Block,
    units: Sequence[Unit],
    signal: Array,
    stretches: NDArray[np.intp],
    settings: Settings,
    *,
    timed: bool = True,
    sure: Sequence[NDArray[np.bool_]] = (),
) -> list[Array]:
    """Decode rows of start and end of a signal, joined end to end, and return each unit's times.

    If the stretches are not `timed` as they were recorded, every unit may fire at any moment. If they are,
    each unit's `sure` spikes are taken off the signal, and only the others are returned.
    """
    if not len(stretches):
        return [np.empty(0) for _ in units]
    fs, leads = block.fs, [_lead(unit, block.fs) for unit in units]
    signal, doubt, priors, channels = signal.copy(), block.rows[:, 1].astype(np.float64), [], block.channels
    for unit, lead, kept in zip(
        units, leads, sure or [np.zeros(len(u.times), bool) for u in units], strict=True
    ):
        shape, starts = unit.shape, unit.times + unit.shape.first
        block.paste(signal, starts[kept], unit.waves[kept], -1.0)
        spread(doubt, starts[kept], shape.rest, 1.0, channels)
        # The leads of the spikes that are known are taken off beforehand.
        block.paste(signal, starts[~kept], unit.waves[~kept, : lead * channels], -1.0)
        mean, rest, modes = (
            _body(values, lead, channels)
            for values in (shape.track[0] if len(shape.knots) == 1 else shape.mean, shape.rest, shape.modes)
        )
        priors.append(Prior(mean, rest, -shape.first - lead, modes, shape.swing, 0.0, known=unit.times[kept]))
    places = np.concatenate([np.arange(start, end) for start, end in stretches])
    rows = np.empty((len(places) * channels, 2), np.float32)
    spans = [slice(start * channels, end * channels) for start, end in stretches]
    rows[:, 0] = np.concatenate([signal[span] for span in spans])
    rows[:, 1] = np.concatenate([doubt[span] for span in spans])
    size = round(_RETUNE_S * fs * (1.0 if timed else 0.4))
    middles = places[np.minimum(np.arange(0, len(places), size) + size // 2, len(places) - 1)].astype(float)
    means = [_body(unit.shape.mean_at(middles), leads[k], channels) for k, unit in enumerate(units)]
    laws = np.array(
        [firing_laws(u.times / fs, u.rhythm, middles / fs, u.refractory) for u in units]
        if timed
        else [[ANY_MOMENT] * len(middles)] * len(units)
    )
    decoder = Decoder(fs, priors, settings, block.noise, channels)
    decoder.freeze(noise=not timed)
    decoder.plan(size, means, laws)
    events = np.concatenate([decoder.push(rows), decoder.close()])
    events = events[(events[:, 1] > -0.5) & (events[:, 1] < len(places) - 0.5)]
    whole = np.rint(events[:, 1]).astype(np.intp)
    times = places[whole] + events[:, 1] - whole
    return [np.sort(times[events[:, 0] == k]) for k in range(len(units))]


def _retimed(unit: Unit) -> Array:
    """A unit's times, each moved by as much as its waveform has of the mean's slope."""
    slope = unit.shape.slope
    return unit.times - np.clip(
        (unit.waves - unit.shape.mean_at(unit.times)) @ slope / (slope @ slope + 1e-9), -0.5, 0.5
    )


def _costs(block: Block) -> Array:
    """What the block's explanation costs up to each stride, but for the firing laws."""
    totals = block.misfit()
    times = np.concatenate([[], *(unit.times for unit in block.units)])
    costs = np.concatenate([[], *(unit.costs for unit in block.units)]) + SPIKE_NATS
    places = np.clip(times // STRIDE + 1, 0, len(totals) - 1).astype(np.intp)
    return totals + np.cumsum(np.bincount(places, costs, len(totals)))


def decode(block: Block, settings: Settings, *, anew: bool = False, slack: float = _FIRING_NATS) -> None:
    """Search for every unit's spikes, and keep the old ones where the search does over `slack` nats worse.

    Those that are sure stay, unless all are wanted `anew`.
    """
    units, before = sorted(block.units, key=lambda unit: -unit.shape.energy), _costs(block)
    sure = [np.zeros(len(unit.times), bool) if anew else sure_spikes(block, unit) for unit in units]
    block.clear()
    if not units:
        return
    trains = search(
        block,
        units,
        block.residual,
        np.array([[0, block.length]]),
        settings,
        sure=sure,
    )
    trains = [union(_retimed(unit)[sure[k]], trains[k], block.fs) for k, unit in enumerate(units)]
    fresh = block.place((unit.shape, times, unit.name) for unit, times in zip(units, trains, strict=True))
    every = np.sort(np.concatenate([*trains, *(unit.times for unit in units)]))
    seams = (every[1:] + every[:-1])[np.diff(every) > 2 * _SEAM_S * block.fs] / 2
    strides = np.clip(np.r_[0, seams // STRIDE, len(before)], 0, len(before) - 1).astype(np.intp)
    worse = np.diff((_costs(block) - before)[strides]) > slack
    kept = [block.thin(unit, worse[np.searchsorted(seams, unit.times)]) for unit in fresh]
    block.extend(
        (new, old.times[worse[np.searchsorted(seams, old.times)]])
        for new, old in zip(kept, units, strict=True)
    )
