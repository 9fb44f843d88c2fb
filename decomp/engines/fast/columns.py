"""From a unit's template and modes to its columns: each phase, its variances, and where it forks."""

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.records import Singles, Table, single, unsigned
from decomp.engines.fast.simd import LANES, Lanes, load, splat, store, total
from decomp.engines.fast.state import COLUMNS, HEAD, MODES, ROW, TAPS, Column, Heads, State, Unit, live_phases

_EARLY_NATS = 1.5  # heads with more evidence than this before their last eight samples are scored on sixteen
_CORE_SHARE = 0.97  # of the energy; the rest cannot change which path is best
_MAIN_SHARE = (
    0.6  # after this much of it, a quiet stretch ends the main part, and what follows is a satellite
)
_WORTH_FILTERING = 4.0  # the modes' energy, in noise variances, under which they just add to the variance
_WIDEST_HEAD = 1e3  # variances, so that the product of eight stays within a float32


@kernel
def interpolate(
    source: Singles, start: int, taps: Singles, way: int, target: Singles, at: int, length: int
) -> None:
    """Convolve (``way`` -1) or correlate (+1) with an interpolator, whose middle tap has no delay."""
    for k in range(0, length, LANES):
        value = splat(0.0)
        for j in range(TAPS):
            value += splat(taps[j]) * load(source, start + k + way * (j - TAPS // 2))
        store(target, at + k, value)


@inlined
def power(waveform: Singles, at: int) -> Lanes:
    """The square of a waveform, smoothed so that it does not vanish where the waveform crosses zero."""
    before, here, after = load(waveform, at - 1), load(waveform, at), load(waveform, at + 1)
    return splat(0.6) * here * here + splat(0.2) * (before * before + after * after)


@kernel
def dot(a: Singles, a_start: int, b: Singles, b_start: int, length: int) -> float:
    products = splat(0.0)
    for k in range(0, length, LANES):
        products += load(a, a_start + k) * load(b, b_start + k)
    return total(products)


@kernel
def _place_fork(state: State, column: Column, index: int) -> None:
    """Fork where the head holds ``fork_nats`` of evidence, or half of all there is."""
    heads, nats, length, noise = state.heads, state.lessons.scratch, column.length, state.noise.level
    whole = peak = single(0.0)
    for k in range(unsigned(length)):
        square = column.mean[HEAD + k] * column.mean[HEAD + k]
        nats[k] = single(0.5) * square / noise
        whole, peak = whole + nats[k], max(peak, square)
    enough, split, head = min(state.rules.fork_nats, single(0.5) * whole), 0, nats[0]
    while head < enough and split < length - 1:
        split += 1
        head += nats[unsigned(split)]
    early = single(0.0)
    for k in range(split - LANES + 1):
        early += nats[k]
    core, passed, quiet = split + 1, head, 0
    while core < length and passed < _CORE_SHARE * whole and quiet < state.rules.gap:
        quiet = quiet + 1 if passed > _MAIN_SHARE * whole and nats[core] < 1e-3 * whole else 0
        core, passed = core + 1, passed + nats[core]
    column.split, column.core = split, core - (quiet if quiet == state.rules.gap else 0)
    heads.early_nats[index], heads.energy[index], heads.peak[index] = early, 2.0 * (head - early), peak
    target = (index & -LANES) * HEAD + (index & (LANES - 1))
    for half in range(2):
        heads.next_spread[half * COLUMNS + index] = total(
            load(column.spread, HEAD + split + 1 + half * LANES)
        )
    for k in range(HEAD):
        heads.next[unsigned(target + k * LANES)] = column.mean[unsigned(HEAD + split + 1 + k)]
        heads.mean[unsigned(target + k * LANES)] = column.mean[unsigned(split + 1 + k)]
        spread = min(column.spread[unsigned(split + 1 + k)], _WIDEST_HEAD * noise)
        heads.spread[unsigned(target + k * LANES)] = spread


@kernel
def _set_mode(state: State, column: Column, lane: int, source: Singles, start: int, scale: float) -> None:
    """Make one lane of a column's modes a waveform at the column's phase, and add it to the spread."""
    moved, size = state.lessons.scratch, splat(scale if state.rules.variability else 0.0)
    interpolate(source, start, column.taps, -1, moved, 0, column.length)
    for k in range(0, column.length, LANES):
        mode = size * load(moved, k)
        store(moved, k, mode)
        store(column.spread, HEAD + k, load(column.spread, HEAD + k) + mode * mode)
    for k in range(unsigned(column.length)):
        column.modes[k * unsigned(LANES) + unsigned(lane)] = moved[k]


@kernel
def _set_variances(state: State, unit: Unit, column: Column) -> None:
    for k in range(HEAD, HEAD + unit.length, LANES):
        rest = splat(unit.jiggle) * power(column.mean, k) + splat(unit.jitter) * power(unit.slope, k)
        rest = splat(state.rules.variability) * (rest + load(unit.uncertainty, k))
        store(column.rest, k, rest)
        store(column.spread, k, rest)
    for k in range(unit.length):
        store(column.modes, k * LANES, splat(0.0))
    _set_mode(state, column, 0, unit.template, HEAD, unit.swing**0.5)
    # A time that is uniform between two phases has this SD.
    _set_mode(state, column, 1, unit.slope, HEAD, 0.0 if state.heads.on_grid else 12.0**-0.5 / unit.phases)
    for mode in range(MODES):
        if dot(unit.modes, mode * ROW + HEAD, unit.modes, mode * ROW + HEAD, unit.length) > 0:
            _set_mode(state, column, 2 + mode, unit.modes, mode * ROW + HEAD, 1.0)
    left, age = 0.0, unit.length
    while age > 0 and left < _WORTH_FILTERING * state.noise.level:
        age -= 1
        left += column.spread[HEAD + age] - column.rest[HEAD + age]
    column.varies_to = min(age + LANES, unit.length - 1) if age else 0


@kernel
def refresh(state: State, unit: Unit, columns: Table[Column]) -> None:
    """Rebuild a unit's columns."""
    interpolate(unit.template, HEAD, state.rules.slope_taps, -1, unit.slope, HEAD, unit.length)
    unit.energy = dot(unit.template, HEAD, unit.template, HEAD, unit.length)
    for phase in range(live_phases(state.heads, unit)):
        column = columns[unit.columns[phase]]
        interpolate(unit.template, HEAD, column.taps, -1, column.mean, HEAD, unit.length)
        _set_variances(state, unit, column)
        _place_fork(state, column, unit.columns[phase])
    _survey(state.heads)


@kernel
def _survey(heads: Heads) -> None:
    weakest, early, largest = single(1e9), single(0.0), single(0.0)
    for k in range(unsigned(heads.n_units)):
        weakest, early = min(weakest, heads.energy[k]), max(early, heads.early_nats[k])
        largest = max(largest, heads.peak[k])
    heads.weakest, heads.long, heads.largest = weakest, early > _EARLY_NATS, largest
