"""The settings of one run."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

FIRST_TUNING_SEED = 1000
_CHOICES = {"templates": ("rough", "true", "learnt"), "mode": ("batch", "stream"), "backend": ("cpu", "cuda")}


@dataclass(frozen=True)
class Settings:
    """All that decides a run. The names are the keys of ``conf/config.yaml``.

    `engine` is an engine of `decomp`, and `engine_options` are its further keyword arguments. With a
    `target`, the dotted name of a function ``f(signal, fs, templates, **engine_options)`` that returns a
    train for each unit, `engine` is only a label. `label` replaces `engine` in tables.
    `signal` is "protocol" or "realistic"; `signal_options` go to `simemg.simulate` on top of that.
    With `latency`, a batch run also feeds a Stream, only to measure its delay.
    `together` holds the seeds, this run's among them, that the GPU decodes as one batch.
    """

    engine: str = "fast"
    mus: int = 10
    paths: int | None = None
    passes: int | None = None
    backend: str = "cpu"
    threads: int = 1
    templates: str = "rough"
    mode: str = "batch"
    chunk_ms: float = 1.0
    max_delay_ms: float | None = None
    signal: str = "protocol"
    snr_db: float = 10.0
    fs: float = 5000.0
    duration_s: float = 20.0
    seed: int = 0
    engine_options: Mapping[str, Any] = field(default_factory=dict)
    signal_options: Mapping[str, Any] = field(default_factory=dict)
    target: str | None = None
    label: str | None = None
    latency: bool = False
    together: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in (_CHOICES | {"signal": ("protocol", "realistic")}).items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}; got {getattr(self, name)!r}.")
        for name in ("mus", "paths", "passes", "threads", "seed"):
            if name not in ("paths", "passes") or getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), 0 if name == "seed" else 1))
        for name in ("snr_db", "fs", "duration_s", "chunk_ms", "max_delay_ms"):
            value = getattr(self, name)
            if name == "max_delay_ms" and value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
                raise ValueError(f"{name} must be a number, got {value!r}.")
            if name != "snr_db" and not 0 < float(value) < math.inf:
                raise ValueError(f"{name} must be positive and finite, got {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.target and self.mode == "stream":
            raise ValueError(f"Engine {self.label or self.engine} has no stream: use mode=batch.")

    def columns(self) -> dict[str, Any]:
        """Return the settings as the leading columns of a table."""
        row = dataclasses.asdict(self) | {"engine": self.label or self.engine}
        for name in ("engine_options", "signal_options"):
            row[name] = " ".join(f"{key}={value}" for key, value in sorted(getattr(self, name).items()))
        hidden = ("target", "label", "latency", "together")
        return {name: value for name, value in row.items() if name not in hidden}


def whole(name: str, value: Any, least: int) -> int:
    """Return a setting as an int, or raise a ValueError that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def given(**arguments: Any) -> dict[str, Any]:
    """Return the arguments that are not left to the engine."""
    return {name: value for name, value in arguments.items() if value is not None}
