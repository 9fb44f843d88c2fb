"""The options of the fast engine."""

from dataclasses import dataclass

from decomp.data.checks import check_number

MAX_PATHS = 65536
MAX_PHASES = 4
HURRIED_EFFORT = 0.5  # the `max_effort` of a stream that has fallen behind


@dataclass(frozen=True)
class Settings:
    """The defaults are the product. The switches exist so that each idea can be measured alone.

    Attributes
    ----------
    paths : int
        The most paths that the widest beam may hold.
    max_delay_ms : float, optional
        A bound on the time from a spike to its event, in signal time.
    max_effort : float, optional
        The beam stops widening while the search does more than this many million steps for each second of
        signal. A step scores one path against eight waveforms. Ten units take about 0.1.
    beam_nats : float
        How far behind the best path the widest beam reaches.
    leeway : float
        The beam narrows while the best path fits well, as no rival can then catch up. This scales what is
        left of it. From 3 on, it never narrows.
    fork_nats : float
        The evidence that a waveform's head must hold before a path forks into it.
    widen : bool
        Search with a narrow beam, and widen it only over stretches that stay unexplained.
    merge : bool
        Merge paths that have the same waveforms in progress.
    coincident : bool
        Let up to three spikes fork in one sample.
    phases : int, optional
        Sub-sample phases for each unit. By default, as many as its bandwidth and size call for.
    variability : bool
        Add each waveform's own variance, and its template's uncertainty, to the noise.
    clutter : bool
        Let a path put a burst down to a unit with no template.
    whiten : bool
        Whiten the noise.
    revisit : bool
        In a single pass over a whole recording, decode its start again once the templates have settled.
    bystanders : bool
        If a whole recording's trains show signs of units with no template, learn those and decode again.
    adapt_templates, adapt_laws, adapt_variance : bool
        Learn templates; firing laws; the noise level and each unit's variability.
    """

    paths: int = 512
    max_delay_ms: float | None = None
    max_effort: float | None = None
    beam_nats: float = 40.0
    fork_nats: float = 7.0
    widen: bool = True
    merge: bool = True
    coincident: bool = True
    phases: int | None = None
    variability: bool = True
    clutter: bool = True
    whiten: bool = True
    revisit: bool = True
    bystanders: bool = True
    adapt_templates: bool = True
    adapt_laws: bool = True
    adapt_variance: bool = True
    leeway: float = 1.0

    def __post_init__(self) -> None:
        check_number("paths", self.paths, 1, MAX_PATHS, whole=True)
        check_number("beam_nats", self.beam_nats, 1, 1e6)
        check_number("leeway", self.leeway, 0.5, 1e3)
        check_number("fork_nats", self.fork_nats, 0, 1e3)
        if self.max_delay_ms is not None:
            check_number("max_delay_ms", self.max_delay_ms, 0, 1e6)
        if self.max_effort is not None:
            check_number("max_effort", self.max_effort, 0.01, 1e6)
        if self.phases is not None:
            check_number("phases", self.phases, 1, MAX_PHASES, whole=True)
