"""Everything the fast engine remembers, as NumPy records of a fixed size.

A record reaches a numba function as one pointer, with no reference counting, so the kernels can stay
small functions at no cost. It also means that memory cannot grow with time.

Times count samples at the working rate. Amplitudes are in units of the noise SD at calibration.
A *column* is one hypothesis that a path can fork into: a unit at one sub-sample phase, or clutter.
The units at phase zero come first, then clutter, then the other phases.
"""

from typing import Any

import numpy as np

from decomp.data.jit import inlined
from decomp.data.templates import MAX_UNITS
from decomp.engines.fast.settings import MAX_PHASES
from decomp.engines.fast.simd import LANES

CLUTTER_SIZES = 3
COLUMNS = MAX_UNITS * MAX_PHASES + LANES
LENGTH = 256  # the longest template
HEAD = 2 * LANES  # samples scored in hindsight at a fork; also the zero padding around a template
ROW = HEAD + LENGTH + HEAD
BLOCK = LANES  # samples between two rounds of checking and settling
TAPS = 12  # of the interpolators
PENDING = 30  # unsettled spikes on one path
BUFFER = 4096
QUEUE = 256  # settled spikes that wait to be learnt from
AGES = 256  # bins of a hazard table
LEVELS = 3  # widths of the beam
NEVER = -(2**40)
IMPOSSIBLE = -1e30


PATH = np.dtype([("score", "f4"), ("count", "i4"), ("key", "i8"), ("spikes", "i8", PENDING)], align=True)
FORK = np.dtype([("score", "f4"), ("parent", "i4"), ("column", "i4")], align=True)

UNIT = np.dtype(
    [
        ("template", "f4", ROW),
        ("uncertainty", "f4", ROW),  # the variance of each sample of the estimate
        ("slope", "f4", ROW),
        ("energy", "f4"),
        ("length", "i8"),
        ("anchor", "i8"),
        ("columns", "i8", MAX_PHASES),
        ("phases", "i8"),
        ("jiggle", "f4"),  # variance of the waveform from spike to spike, relative to its square
        ("jitter", "f4"),  # variance of its timing around the nearest phase
        ("updates", "i8"),
        ("updated", "i8"),
        ("fired", "i8"),  # when its last settled spike forked
        ("intervals", "i8"),
        ("moments", "f8", 3),  # of its intervals, with forgetting: weight, sum, sum of squares
        ("doublets", "f8"),
        ("hazard", "f4", AGES),
        ("log_hazard", "f4", AGES),
        ("hazard_now", "f4"),
        ("log_hazard_now", "f4"),
    ],
    align=True,
)

MODEL = np.dtype(
    [
        # The columns. The heads are laid out as (group of eight columns, sample, column).
        ("mean", "f4", COLUMNS * ROW),
        ("spread", "f4", COLUMNS * ROW),
        ("head_mean", "f4", COLUMNS * HEAD),
        ("head_spread", "f4", COLUMNS * HEAD),
        ("prior", "f4", COLUMNS),
        ("shift", "f4", COLUMNS),
        ("head_energy", "f4", COLUMNS),
        ("early_nats", "f4", COLUMNS),
        ("unit", "i4", COLUMNS),
        ("split", "i4", COLUMNS),
        ("core", "i4", COLUMNS),  # the age by which nearly all of the waveform has passed
        ("length", "i4", COLUMNS),
        ("delay_taps", "f4", COLUMNS * TAPS),
        ("slope_taps", "f4", TAPS),
        ("n_units", "i8"),
        ("n_clutter", "i8"),
        ("n_columns", "i8"),
        ("on_grid", "?"),  # spikes fall on whole samples, so that the other phases rest
        ("scatter", "f4"),  # the mean square of their distance from a whole sample
        ("top_prior", "f4"),
        ("long_heads", "?"),
        ("weakest_head", "f4"),
        ("clutter_hazard", "f4", CLUTTER_SIZES),
        # The signal less the settled spikes, and what those spikes and bad samples add to its variance.
        ("residual", "f4", BUFFER),
        ("variance", "f4", BUFFER),
        ("doubt", "f4", BUFFER),
        ("clutter", "f4", BUFFER),
        ("claimed", "f4", BUFFER),  # the squares of the settled spikes, less what the signal's square allows
        ("origin", "i8"),
        ("received", "i8"),
        ("noise", "f4"),
        ("noise_floor", "f4"),
        ("noise_tracked", "i8"),
        ("misfit", "f4"),  # a share of the residual's recent power, under spikes and clutter too
        # The recent mean of `claimed`. Over zero, spikes are cancelling each other's tails, in a chain that
        # would teach the model to go on so. Learning then stops, and forks cost more.
        ("overdraft", "f4"),
        # The search.
        ("now", "i8"),
        ("settled", "i8"),
        ("alive", "i8"),
        ("n_forks", "i8"),
        ("best", "f4"),
        ("floor", "f4"),  # a path must score more than this to live
        ("bar", "f4"),  # and a fork more than this to be born
        ("reach", "f4"),  # from the best down to the bar; it shrinks while the cap binds
        ("level", "i8"),
        ("level_until", "i8"),
        ("effort", "f8"),  # the recent work of the search, in paths × groups of columns for each second
        ("window", "f4", 2 * HEAD),
        ("gains", "f4", COLUMNS),
        ("histogram", "i4", 64),
        ("scratch", "f4", 2 * ROW),
        ("queue", "i8", QUEUE),
        ("queued", "i8"),
        ("learnt", "i8"),
        # Settings.
        ("fs", "f8"),
        ("levels", "i8"),
        ("cap", "i8", LEVELS),
        ("delta", "f4", LEVELS),
        ("admit", "f4", LEVELS),
        ("alarm", "f4", LEVELS),
        ("gate_share", "f4", LEVELS),
        ("budget", "f4", LEVELS),
        ("fork_nats", "f4"),
        ("merge_nats", "f4"),
        ("rounds", "i8"),
        ("dead_time", "i8"),
        ("guard", "i8"),
        ("max_lag", "i8"),
        ("bins_per_sample", "f8"),
        ("variability", "?"),
        ("adapt_templates", "?"),
        ("adapt_laws", "?"),
        ("adapt_variance", "?"),
    ],
    align=True,
)


@inlined
def live_phases(m: Any, unit: Any) -> int:
    return 1 if m.on_grid else unit.phases


@inlined
def live_columns(m: Any) -> int:
    return m.n_units + m.n_clutter if m.on_grid else m.n_columns


@inlined
def pack(born: int, split: int, column: int) -> int:
    """A spike as one integer, which sorts by the sample at which it forked."""
    return (born << 18) | (split << 9) | column


@inlined
def born_of(spike: int) -> int:
    return spike >> 18


@inlined
def onset_of(spike: int) -> int:
    return (spike >> 18) - ((spike >> 9) & 511)


@inlined
def column_of(spike: int) -> int:
    return spike & 511
