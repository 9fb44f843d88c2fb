"""The likeliest train of one unit, given the spikes of all the others.

The beam search knows only a unit's past, and weighs the fit in full. So it gives a faint unit the potentials
of unknown ones, and then misses the true discharge. Here each discharge answers to the intervals on both of
its sides, and its fit counts as it does in the learner's objective.
"""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.data.firing import Firing, density
from decomp.data.jit import entry, fastmath_entry
from decomp.data.rhythm import firing_laws
from decomp.data.trains import near
from decomp.data.windows import peaks
from decomp.learn.block import MAIN_S, SAME_S, Block, by_size
from decomp.learn.objective import Unit
from decomp.learn.single import DWARFED

Array = NDArray[np.float64]

_CHUNK = 1024  # outputs of the matched filter, which stay in the cache
_SMALLEST = 0.3  # of its template's size: a smaller potential fits worse than none
# The least rate at which the background offers a potential like those that the search took; and passed over.
_OWN_RIVALS_HZ, _RIVALS_HZ = 4.0, 13.0
_DOUBLETS = 0.005  # of any unit's intervals; else a train that has lost its doublets would never regain them
_ALIKE = 1.4  # in the log of its energy, by which a shape may differ from a unit whose spikes it has taken
_RECRUITMENT_HZ, _SILENT = 0.1, 4.0  # the rate at which a unit starts; after so many usual intervals


@entry
def _forward(times_s: Array, nats: Array, usual_s: Array, law: Array, before: NDArray[np.intp]) -> int:
    """Turn `nats` into the score of the best train that ends at each candidate, and note the one `before` it.

    Returns the end of the best train of all, or -1 for none.
    """
    first, silent, silent_nats, last = 0, -1, 0.0, -1
    for k in range(len(times_s)):
        while times_s[k] - times_s[first] > _SILENT * usual_s[k]:
            if nats[first] > silent_nats:
                silent, silent_nats = first, nats[first]
            first += 1
        own = Firing(usual_s[k], law[1], law[2], law[3], law[4], usual_s[k], law[6])
        best, before[k] = silent_nats + math.log(_RECRUITMENT_HZ), silent
        for j in range(first, k):
            interval_s = times_s[k] - times_s[j]
            if interval_s > SAME_S:
                prior = density(interval_s, own) + _RECRUITMENT_HZ * (interval_s > usual_s[k])
                if nats[j] + math.log(prior) > best:
                    best, before[k] = nats[j] + math.log(prior), j
        nats[k] += best
        if nats[k] > (nats[last] if last >= 0 else 0.0):
            last = k
    return last


def likeliest(times_s: Array, nats: Array, usual_s: Array, law: Firing) -> list[int]:
    """The Viterbi algorithm for a renewal process: which of some sorted candidates make the best train.

    Each candidate gains its `nats`, and has its own usual interval. Returns them from last to first.
    """
    before, chosen = np.empty(len(times_s), np.intp), []
    k = _forward(times_s, nats.copy(), usual_s, np.array(law), before)
    while k >= 0:
        chosen.append(k)
        k = before[k]
    return chosen


@fastmath_entry
def _matched(residual: Array, template: Array, channels: int) -> Array:
    """The residual's product with a template that starts at each sample."""
    output = np.zeros(max(len(residual) - len(template), 0) // channels + 1)
    values, taps = residual.astype(np.float32), template.astype(np.float32)
    sums = np.empty(_CHUNK, np.float32)
    for start in range(0, len(output), _CHUNK):
        count = min(_CHUNK, len(output) - start)
        sums[:] = 0.0
        for tap in range(min(len(taps), len(values))):
            later = values[start * channels + tap :]
            if channels == 1:  # which the compiler can vectorise
                for k in range(count):
                    sums[k] += taps[tap] * later[k]
            else:
                for k in range(count):
                    sums[k] += taps[tap] * later[k * channels]
        for k in range(count):
            output[start + k] = sums[k]
    return output


def _candidates(block: Block, unit: Unit) -> Array:
    """The times at which the residual holds something like a unit's MUAP: its matched filter's peaks."""
    shape = unit.shape
    output = _matched(block.residual, shape.mean, block.channels)
    tops = peaks(output, _SMALLEST * shape.energy, round(SAME_S * block.fs))
    tops = tops[(tops > 0) & (tops < len(output) - 1)]
    left, middle, right = output[tops - 1], output[tops], output[tops + 1]
    times = tops - shape.first + 0.5 * (left - right) / (left - 2.0 * middle + right - 1e-12)
    return times[~near(times, unit.times, SAME_S * block.fs)]


def _mend(block: Block, unit: Unit, irregular: list[Unit], margin: float) -> None:
    """The potentials of the `irregular` shapes are candidates too."""
    own = block.spike_worth(unit)
    # Under a far larger MUAP, a good fit may only patch how that one varies.
    giants = [other.times for other in block.units if other.shape.energy > DWARFED * unit.shape.energy]
    own[near(unit.times, np.sort(np.concatenate([[], *giants])), MAIN_S * block.fs) & (own > 0)] = 0.0
    block.lift(*irregular)
    (new,) = block.place([(unit.shape, _candidates(block, unit), -1)])
    # The search has passed over these, so their fit can only count against them, and counts twice.
    offered = np.minimum(2.0 * block.spike_worth(new), 0.0)
    # Where such potentials are common, chance alone would offer a regular train.
    sums, reach = np.r_[0.0, np.cumsum(np.exp(offered))], [[-block.fs / 2], [block.fs / 2]]
    common_hz = np.diff(sums[np.searchsorted(new.times, new.times + reach)], axis=0)[0]
    nats = np.r_[own - math.log(_OWN_RIVALS_HZ), offered - np.log(np.maximum(common_hz, _RIVALS_HZ))]
    nats += np.repeat([margin, -margin], [len(own), len(offered)])
    times = np.r_[unit.times, new.times]
    block.lift(new)
    order, kept = np.argsort(times), np.zeros(len(times), bool)
    law = firing_laws(unit.times / block.fs, unit.rhythm, np.zeros(1))[0]
    law = law._replace(doublets=max(law.doublets, _DOUBLETS))
    usual_s = np.interp(times[order], unit.times[1:], unit.rhythm.usual_s)
    kept[order[likeliest(times[order] / block.fs, nats[order], usual_s, law)]] = True
    added = new.times[kept[len(own) :]]
    for other in irregular:
        block.thin(block.put(other), near(other.times, added, SAME_S * block.fs))
    block.extend([(block.thin(unit, ~kept[: len(own)]), added)])


def _is_flawless(block: Block, unit: Unit) -> bool:
    """Whether a train fills its block, with no odd interval."""
    ends_s, usual_s = np.array([unit.times[0], block.length - unit.times[-1]]) / block.fs, unit.rhythm.usual_s
    ratios = np.r_[np.diff(unit.times) / block.fs / usual_s, np.maximum(ends_s / usual_s[[0, -1]], 1.0)]
    return bool(np.abs(np.log(ratios + 1e-9)).max() < 0.5)


def mend_trains(block: Block, margin: float = 0.0) -> None:
    """Give each steady unit the likeliest train among its own spikes and the potentials that fit it.

    Each spike that is added or taken away must gain `margin` nats. Bursts are left alone: two units' bursts
    would be trimmed into one regular train, and never be split.
    """
    for unit in [unit for unit in by_size(block.units) if unit.rhythm.regular]:
        if not (unit.rhythm.bursting or _is_flawless(block, unit)):
            loose = [other for other in block.units if not (other.rhythm.regular or other.fixed)]
            alike = [u for u in loose if abs(math.log(u.shape.energy / unit.shape.energy)) < _ALIKE]
            _mend(block, unit, alike, margin)
