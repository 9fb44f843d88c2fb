"""The protocol that every engine follows."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from decomp.data.templates import Templates

Array = NDArray[np.float64]
Settings = TypeVar("Settings")

CALIBRATION_S = 0.5  # a live engine holds its events back for this long


class Decoded(NamedTuple):
    """What an engine makes of a whole recording."""

    events: Array  # rows of unit and time, in samples of the input
    templates: Array  # the final estimates, in the shape and scale of those given
    warnings: list[str]


class Engine(Protocol):
    """A causal decoder. Its events are (k, 2) integer rows of unit and sample, on the input's clock."""

    def __init__(self, fs: float, templates: Templates, **options: Any) -> None: ...

    def push(self, chunk: Array) -> NDArray[np.int64]: ...

    def close(self) -> NDArray[np.int64]: ...

    def take_warnings(self) -> list[str]:
        """What it has noticed in the signal since the last call."""

    @classmethod
    def decode(
        cls,
        signal: Array,
        fs: float,
        templates: Templates,
        options: dict[str, Any],
        passes: int,
        threads: int,
        done: Callable[[int], None],
    ) -> Decoded:
        """Decode a whole recording `passes` times. `done` is told each number of samples that is finished."""

    @classmethod
    def wants_bystanders(cls, options: dict[str, Any]) -> bool:
        """Check the options, and say whether units with no template should be learnt and decoded too."""


def too_short(signal: Array, templates: Templates) -> bool:
    return not len(templates) or len(signal) < templates.waveforms.shape[1]


def parse_options(kind: type[Settings], options: dict[str, Any]) -> Settings:
    """Fill a dataclass of settings. None asks for the default."""
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in names:
            raise ValueError(f"This engine has no option {name!r}. It has: {', '.join(names)}.")
    return kind(**given)
