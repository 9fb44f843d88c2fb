"""Everything the fast engine remembers. Its size is fixed, so memory cannot grow with time.

Times count samples at the working rate. Amplitudes are in units of the noise SD at calibration.
A *column* is one hypothesis that a path can fork into: a unit at one sub-sample phase. The units at phase
zero come first. A *mode* is a direction in which a unit's waveform varies, scaled to one SD.

The channels of a signal or a waveform are interleaved: sample k of channel c is *value* k * channels + c.
Arrays whose size depends on the units and channels lie in one pool, and a `Place` is where one starts.
"""

from typing import Annotated, Any, NamedTuple

from numba import types

from decomp.data.checks import MAX_CHANNELS
from decomp.data.firing import Firing
from decomp.data.jit import inlined
from decomp.data.templates import MAX_UNITS
from decomp.engines.fast.records import Fixed, Integers, Single, Singles, Table
from decomp.engines.fast.settings import MAX_PHASES
from decomp.engines.fast.simd import LANES, Site, instruction

Place = Fixed

COLUMNS = MAX_UNITS * MAX_PHASES
LENGTH = 960  # the longest template: over 50 ms at the usual working rates
HEAD = 2 * LANES  # samples scored in hindsight at a fork; also the zero padding around a template
ROW = HEAD + LENGTH + HEAD
BLOCK = LANES  # samples between two rounds of checking and settling
TAPS = 12  # of the interpolators
MODES = LANES - 2  # that are learnt; the first two lanes are a spike's size and its timing
SLOTS = 6  # spikes on one path whose modes are being estimated
PENDING = 30  # unsettled spikes on one path
BUFFER = 8192
EVENTS = 4096  # that wait for Python to take them
QUEUE = 256  # settled spikes that wait to be learnt from
AGES = 256  # bins of a hazard table
BINS = 64  # of the histogram of scores
LEVELS = 3  # widths of the beam
CLUTTER = -1
NEVER = -(2**40)
START = 2 * ROW  # the clock's value at the first sample, which leaves room for spikes that began before it
IMPOSSIBLE = -1e30


class Slot:
    """The Kalman filter of one spike's modes, on one path."""

    mean: Annotated[Singles, LANES]
    gain: Annotated[Singles, LANES]  # the covariance times the modes, at the newest sample
    covariance: Annotated[Singles, LANES * LANES]
    listening: bool  # whether its modes reached that sample
    spike: int
    until: int  # the last sample that its modes reach


class Window:
    """What one path has made of the last samples of one channel."""

    error: Annotated[Singles, HEAD]  # of its predictions
    variance: Annotated[Singles, HEAD]  # of those errors
    clutter: Single  # the variance of an unexplained event in progress, or zero
    tails: Single  # 1 / ν of the newest error's Student law


class Path:
    score: Single
    clutter: Single  # the mean of its windows'
    loudest: Single  # the largest variance of the last such event
    began: int  # its first sample
    lasted: int  # and its last
    excess: Single  # what its newest errors cost beyond a Gaussian's price
    ahead: Single  # the part of its score that is only a guess at the next samples
    misfit: Single  # the χ² of its newest eight errors
    count: int
    n_slots: int
    key: int
    windows: Table[Window]  # one for each channel
    slots: Table[Slot]
    spikes: Annotated[Integers, PENDING]


class Fork:
    score: Single
    ahead: Single
    parent: int
    column: int  # or CLUTTER


class Law:
    """A unit's firing law, and where the unit stands in it."""

    firing: Firing
    weight: float  # the intervals that it rests on, with forgetting
    intervals: int
    wary: int  # the spikes that must yet keep its rhythm before its shape learns from them again
    fired: int  # when its last settled spike forked
    known: int  # the place of the time of its next spike that was known beforehand
    hazard: Annotated[Singles, AGES]
    log_hazard: Annotated[Singles, AGES]
    hazard_now: Single
    log_hazard_now: Single


class Unit:
    template: Place
    uncertainty: Place  # a variance of each sample, beyond the modes and the jiggle
    slope: Place
    sketch: Place  # the deviations' principal axes, noise included
    modes: Place
    pitch: int  # from one row of the sketch or the modes to the next
    size: Fixed  # values in a waveform
    energy: Single
    amplitude_variance: Single  # the variance of a spike's size, relative to 1
    jiggle: Single  # the variance of each sample that no mode holds, relative to its square
    jitter: Single  # and relative to its slope's square
    drift: Single  # the variance that the template gains in a second, relative to its square
    length: Fixed
    anchor: int
    phases: int
    columns: Annotated[Integers, MAX_PHASES]
    updates: int
    updated: int
    law: Law


class Column:
    unit: Fixed
    length: Fixed
    split: int  # the age at which it forks
    core: int  # the age by which its main part has passed
    varies_to: int  # the age up to which its modes matter; zero if they do not
    shift: Single
    taps: Annotated[Singles, TAPS]
    mean: Place
    spread: Place  # each sample's variance, if nothing is known of the modes
    rest: Place  # and if all is
    modes: Place  # laid out as (value, mode)


class Heads:
    """What a fork needs of each column, laid out so that eight are scored at once."""

    mean: Place  # (group of eight columns, channel, sample, column)
    spread: Place
    next: Place  # the means of the samples after the fork: (group, value, column)
    next_spread: Annotated[Singles, 2 * COLUMNS]  # summed over each half of those
    prior: Annotated[Singles, COLUMNS]
    energy: Annotated[Singles, COLUMNS]
    early_nats: Annotated[Singles, COLUMNS]
    peak: Annotated[Singles, COLUMNS]  # the largest square of the whole waveform
    weakest: Single
    largest: Single
    long: bool
    n_units: int
    n_columns: int
    on_grid: bool  # spikes fall on whole samples, so that the other phases rest
    scatter: Single  # the mean square of their distance from a whole sample


class Trace:
    """The signal less the settled spikes, and what those spikes and bad samples add to its variance."""

    residual: Place
    variance: Place
    sample_variance: Annotated[Singles, BUFFER]  # of each sample's best channel
    origin: int
    received: int


class Noise:
    level: Single  # a variance
    floor: Single
    clutter_hazard: Single  # of an unexplained event, in each sample
    clutter_prior: Single
    cluttered: bool  # whether the last samples that were tracked held one
    tracked: int


class Width(NamedTuple):
    """One width of the beam. Its distances are in nats."""

    cap: int  # on the number of paths
    delta: Single  # how far behind the best a path may fall
    least_delta: Single  # the same while the best path leaves only noise
    leeway: Single  # what each nat that it leaves beyond that adds
    admit: Single  # and a fork may be born
    alarm: Single  # the surprise that sends the search back, to the next width
    gate_share: Single  # of the weakest head's energy, that a path must leave unexplained to fork
    foresight: Single  # nats for each e-fold of what a path leaves of the next samples; 4 would be all
    mismatch: Single  # e-folds by which a fork may make those worse, summed over several channels


class Beam:
    now: int
    settled: int
    alive: int
    n_forks: int
    level: int
    width: Width  # that of this level
    level_until: int
    effort: float  # the recent work of the search, in paths × groups of columns for each second
    best: Single
    delta: Single  # from the best down to the floor, unless the cap binds
    floor: Single  # a path must score more than this to live
    bar: Single  # and a fork more than this to be born
    reach: Single  # from the best down to the bar; it shrinks while the cap binds
    weights: Annotated[Singles, HEAD * MAX_CHANNELS]
    coming: Annotated[Singles, HEAD * MAX_CHANNELS]  # the next samples, less what one path expects of them
    coming_spread: Annotated[Singles, 2]
    coming_weights: Annotated[Singles, MAX_CHANNELS]  # one over each channel's sum of squares
    guesses: Annotated[Singles, LANES]
    gains: Annotated[Singles, LANES]
    histogram: Annotated[Integers, BINS]


class Queue:
    """Settled spikes that wait for their neighbours to settle."""

    spikes: Annotated[Integers, QUEUE]
    modes: Annotated[Singles, QUEUE * LANES]
    queued: int
    learnt: int
    nats: Annotated[Singles, LENGTH]  # scratch


class Rules:
    """The settings, as the kernels need them."""

    fs: float
    channels: Fixed
    levels: int
    widths: Annotated[Table[Width], LEVELS]
    budget: Annotated[Singles, LEVELS]  # the effort over which the beam does not widen from each
    slope_taps: Annotated[Singles, TAPS]
    channel_nats: Single  # to say on which channel an event starts
    fork_nats: Single
    merge_nats: Single
    room: int  # the paths that can be held, one of them as a spare
    fork_room: int
    rounds: int
    dead_time: int
    guard: int
    ahead: Fixed  # groups of eight samples by which the search runs behind the signal
    gap: int  # this many quiet samples end a waveform's main part
    max_lag: int
    bins_per_sample: float
    variability: bool
    clutter: bool
    adapt_templates: bool
    adapt_laws: bool
    adapt_variance: bool
    adapt_noise: bool


class State:
    """The pieces of which there is one, and the tables."""

    rules: Rules
    beam: Beam
    noise: Noise
    heads: Heads
    trace: Trace
    queue: Queue
    scratch: Place  # two waveforms' worth
    spare: Place
    pool: Singles
    units: Table[Unit]
    columns: Table[Column]
    paths: Table[Path]  # the best is the first
    forks: Table[Fork]
    buckets: Integers  # a hash table of paths
    events: Table[float]  # rows of unit, onset, and the variance of any clutter about it over the noise's
    n_events: int


class SingleState(State):
    """The same for one channel. As a type of its own, it is compiled without the loops over channels."""

    one_channel: bool


@instruction(types.boolean, types.Any)
def _is_single(site: Site, state: Any) -> Any:
    return site.context.get_constant(types.boolean, site.signature.args[0].declaration is SingleState)


@inlined
def channels_of(state: State) -> int:
    return 1 if _is_single(state) else state.rules.channels


@inlined
def value_of(state: State, sample: int) -> int:
    """Where the trace holds a sample's first channel."""
    return (sample - state.trace.origin) * channels_of(state)


@inlined
def live_phases(heads: Heads, unit: Unit) -> int:
    return 1 if heads.on_grid else unit.phases


@inlined
def live_columns(heads: Heads) -> int:
    return heads.n_units if heads.on_grid else heads.n_columns


@inlined
def pack(born: int, split: int, column: int) -> int:
    """A spike as one integer, which sorts by the sample at which it forked."""
    return (born << 20) | (split << 10) | column


@inlined
def born_of(spike: int) -> int:
    return spike >> 20


@inlined
def onset_of(spike: int) -> int:
    return (spike >> 20) - ((spike >> 10) & 1023)


@inlined
def column_of(spike: int) -> int:
    return spike & 1023


@inlined
def column_at(state: State, spike: int) -> Column:
    return state.columns[column_of(spike)]
