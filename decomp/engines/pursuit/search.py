"""The local search for the spikes that explain a whitened signal best.

With r the residual and w a template at some tick, one more spike gains

    (r . w - w . w / 2) / T + log f(a) f(b) / f(a + b)

nats, where T is the variance of the background, f the unit's firing law, and a and b the intervals to its
spikes on either side. Each change moves r . w by the templates' cross-products, so channels never enter.

Time is cut into bins, in which a unit fires once at most. The search works on three bins at a time. It adds,
drops and moves spikes while that gains. Then it forbids each spike in turn, and searches again: what that
loses is the spike's log odds, and if it gains, the new explanation stays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import entry, kernel
from decomp.engines.fast.simd import LANES, greater, load, splat, store

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]

NONE, HOPELESS = -1, -60.0
WINDOW = 3  # bins
_MOST_STEPS = 24  # changes in one search
_FOLLOWING = 3.0  # times its own gain: more than a change and those that follow it are seen to bring
_LEAST_GAIN = 0.5  # nats; less is within the error of interpolation


class Problem(NamedTuple):
    outputs: Floats  # [tick, unit]: r . w
    products: Floats  # [unit, lag, unit], with the lag 0 in the middle
    energies: Floats
    weights: Floats  # [bin]: 1 / T
    laws: Floats  # [unit, interval in bins]: log f, per sample; the last stands for any longer one
    spikes: Ints  # [bin, unit]: the tick within the bin, or NONE
    odds: Floats  # [bin, unit]: the gain of the best explanation that differs here from the present one
    first: int  # the bin at which `outputs` starts; spikes outside them only shape the firing laws
    size: int  # ticks in a bin


class Work(NamedTuple):
    """One window."""

    outputs: Floats
    tops: Floats  # [bin, unit]: the highest output
    priors: Floats  # [bin, unit]: the firing law's term
    changes: Ints  # rows of bin, unit, tick and sign
    saved: Floats  # `tops` and `priors` as they were before the changes

    @classmethod
    def of(cls, size: int, units: int, width: int) -> "Work":
        outputs, saved = (
            np.zeros((WINDOW * size, width), np.float32),
            np.zeros((4, WINDOW, width), np.float32),
        )
        return cls(outputs, saved[2], saved[3], np.zeros((2 * _MOST_STEPS + 2, 4), np.int32), saved)


@kernel
def _set_priors(problem: Problem, work: Work, start: int, unit: int) -> None:
    spikes, law, longest = problem.spikes, problem.laws[unit], problem.laws.shape[1] - 1
    before, after = start - 1, start + WINDOW
    while before >= max(start - longest, 0) and spikes[np.uintp(before), unit] == NONE:
        before -= 1
    while after < min(start + longest, len(spikes)) and spikes[np.uintp(after), unit] == NONE:
        after += 1
    before, after = before if before >= 0 else -longest, after if after < len(spikes) else after + longest
    for row in range(WINDOW):
        a, b = start + row - before, after - start - row
        for other in range(WINDOW):
            if spikes[start + other, unit] != NONE:
                a, b = row - other if other < row else a, min(b, other - row) if other > row else b
        work.priors[row, unit] = law[min(a, longest)] + law[min(b, longest)] - law[min(a + b, longest)]


@kernel
def _shift(source: Floats, products: Floats, sign: np.float32, work: Work, size: int) -> None:
    """Set the window's outputs to `source - sign * products`, and find the highest in each bin."""
    width, factor = work.tops.shape[1], splat(sign)
    for row in range(WINDOW):
        for unit in range(0, width, 2 * LANES):
            low = high = splat(np.float32(-1e30))
            for at in range(row * size * width + unit, (row + 1) * size * width, width):
                one = load(source, at) - factor * load(products, at)
                other = load(source, at + LANES) - factor * load(products, at + LANES)
                store(work.outputs, at, one)
                store(work.outputs, at + LANES, other)
                low, high = greater(low, one), greater(high, other)
            store(work.tops, row * width + unit, low)
            store(work.tops, row * width + unit + LANES, high)


@kernel
def _change(problem: Problem, work: Work, start: int, count: int, unit: int, tick: int, sign: int) -> float:
    """Make the window's change number `count`, which adds or drops a spike, and return its gain."""
    size, row = problem.size, tick // problem.size
    source = work.outputs if count else problem.outputs[(start - problem.first) * size :]
    fit = sign * source[tick, unit] - 0.5 * problem.energies[unit]
    gain = problem.weights[start + 1] * fit + sign * work.priors[row, unit]
    _shift(
        source, problem.products[unit, problem.products.shape[1] // 2 - tick :], np.float32(sign), work, size
    )
    problem.spikes[start + row, unit] = tick - row * size if sign > 0 else NONE
    work.changes[count, 0], work.changes[count, 1] = start + row, unit
    work.changes[count, 2], work.changes[count, 3] = tick - row * size, sign
    _set_priors(problem, work, start, unit)
    return gain


@kernel
def _best_change(
    problem: Problem, work: Work, start: int, count: int, banned: int
) -> tuple[float, int, int, int]:
    """Its gain, its unit, the tick of a spike to drop, and that of one to add; each may be NONE."""
    size, weight, middle = problem.size, problem.weights[start + 1], problem.products.shape[1] // 2
    outputs = work.outputs if count else problem.outputs[(start - problem.first) * size :]
    most, best, old, new, added = _LEAST_GAIN, NONE, NONE, NONE, NONE
    for row in range(WINDOW):
        for unit in range(len(problem.energies)):
            half, own = 0.5 * problem.energies[unit], problem.spikes[start + row, unit]
            if own == NONE:
                gain = weight * (work.tops[row, unit] - half) + work.priors[row, unit]
                if gain > most and unit != banned:
                    most, best, old, added = gain, unit, NONE, row
                continue
            own += row * size
            gain = -weight * (outputs[own, unit] + half) - work.priors[row, unit]
            if gain > most:
                most, best, old, new, added = gain, unit, own, NONE, NONE
            for tick in range(max(own - size // 2, 0), min(own + size // 2, WINDOW * size)):
                lost = problem.energies[unit] - problem.products[unit, middle + tick - own, unit]
                gain = weight * (outputs[tick, unit] - outputs[own, unit] - lost)
                if gain > most and (
                    tick // size == row or problem.spikes[start + tick // size, unit] == NONE
                ):
                    most, best, old, new, added = gain, unit, own, tick, NONE
    if added != NONE:
        new = added * size
        while outputs[new, best] < work.tops[added, best]:
            new += 1
    return most, best, old, new


@kernel
def _climb(
    problem: Problem, work: Work, start: int, count: int, banned: int, total: float
) -> tuple[float, int]:
    """Make the best change while any gains. Returns the `total` gain and the `count` of changes so far."""
    for _ in range(_MOST_STEPS):
        gain, unit, old, new = _best_change(problem, work, start, count, banned)
        if unit == NONE or total + _FOLLOWING * gain < HOPELESS:
            break
        for tick, sign in ((old, -1), (new, 1)):
            if tick != NONE:
                total, count = total + _change(problem, work, start, count, unit, tick, sign), count + 1
    return total, count


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for row in range(WINDOW):
        for unit in range(source.shape[1]):
            target[row, unit] = source[row, unit]


@kernel
def _undo(problem: Problem, work: Work, count: int, gain: float) -> None:
    """Take the changes back, and credit their gain to the places where they differ."""
    for k in range(count - 1, -1, -1):
        at, unit, tick, sign = work.changes[k, 0], work.changes[k, 1], work.changes[k, 2], work.changes[k, 3]
        problem.spikes[at, unit] = NONE if sign > 0 else tick
        net = 0
        for j in range(count):
            net += work.changes[j, 3] * (work.changes[j, 1] == unit)
        if net * sign > 0:
            problem.odds[at, unit] = max(problem.odds[at, unit], gain)
    _copy(work.saved[0], work.tops)
    _copy(work.saved[1], work.priors)


@kernel
def _keep(problem: Problem, work: Work, count: int, stale: NDArray[np.bool_]) -> None:
    """Carry the changes to all the outputs that they reach."""
    middle, width = problem.products.shape[1] // 2, problem.outputs.shape[1]
    for change in work.changes[:count]:
        at, unit, sign = change[0], change[1], np.float32(change[3])
        tick = (at - problem.first) * problem.size + change[2]
        first, end = max(tick - middle, 0) * width, min(tick + middle + 1, len(problem.outputs)) * width
        products, offset = problem.products[unit], (middle - tick) * width
        for k in range(first, end, LANES):
            store(problem.outputs, k, load(problem.outputs, k) - splat(sign) * load(products, offset + k))
        for near in range(max(at - WINDOW, 0), min(at + WINDOW - 1, len(stale))):
            stale[near] = True
    _copy(work.tops, work.saved[0])
    _copy(work.priors, work.saved[1])


@kernel
def _visit(
    problem: Problem, work: Work, start: int, stale: NDArray[np.bool_], thorough: bool, free: bool
) -> None:
    """Search one window. The result may change only if the search is `free`."""
    source = problem.outputs[(start - problem.first) * problem.size :]
    _shift(source, source, np.float32(0.0), work, problem.size)
    for unit in range(len(problem.energies)):
        _set_priors(problem, work, start, unit)
    _keep(problem, work, 0, stale)
    forgone, count = _climb(problem, work, start, 0, NONE, 0.0)
    if free and forgone > 0:
        forgone = 0.0
        _keep(problem, work, count, stale)
    else:
        _undo(problem, work, count, forgone)
    for unit in range(len(problem.energies) * thorough):
        tick = problem.spikes[start + 1, unit]
        if tick == NONE:
            fit = problem.weights[start + 1] * (work.tops[1, unit] - 0.5 * problem.energies[unit])
            problem.odds[start + 1, unit] = max(problem.odds[start + 1, unit], fit + work.priors[1, unit])
            continue
        loss = _change(problem, work, start, 0, unit, problem.size + tick, -1)
        gain, count = _climb(problem, work, start, 1, unit, loss)
        if free and gain > _LEAST_GAIN:
            _keep(problem, work, count, stale)
        else:
            _undo(problem, work, count, gain - max(forgone, 0.0))


@entry
def sweep(problem: Problem, work: Work, stale: NDArray[np.bool_], thorough: bool, free: bool) -> None:
    """Search each `stale` window, from the first on. Only a `thorough` search forbids spikes in turn."""
    for start in range(problem.first, problem.first + len(problem.outputs) // problem.size - WINDOW + 1):
        if stale[start]:
            _visit(problem, work, start, stale, thorough, free)
            stale[start] = False
