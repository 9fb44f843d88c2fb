"""The options of the fast engine."""

from dataclasses import dataclass

from decomp.data.checks import check_number

MAX_PATHS = 65536
MAX_PHASES = 4
HURRIED_EFFORT = 0.5  # the `max_effort` of a stream that has fallen behind


@dataclass(frozen=True)
class Settings:
    """`decomp.Options` describes each. The switches exist so that each idea can be measured alone."""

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
