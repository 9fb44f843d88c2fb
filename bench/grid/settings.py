"""The settings of one run."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simemg.checks import number
from simemg.muscle import ELECTRODES

FIRST_TUNING_SEED = 1000
MUSCLE_KEYS = ("effort", "electrode", "profile", "myopathy", "neuropathy")
_MUSCLE = dict(zip(MUSCLE_KEYS, (0.3, "concentric", "steady", 0.0, 0.0), strict=True))
_CHOICES = {"templates": ("rough", "true", "learnt"), "mode": ("batch", "stream"), "backend": ("cpu", "cuda")}


@dataclass(frozen=True)
class Settings:
    """All that decides a run. The names are the keys of ``conf/config.yaml``.

    `engine` is an engine of `decomp`, and `engine_options` are its further keyword arguments. With a
    `target`, the dotted name of a function ``f(signal, fs, templates, **engine_options)`` that returns a
    train for each unit, `engine` is only a label. `label` replaces `engine` in tables.
    `signal` is "protocol" or "realistic"; `signal_options` go to `simemg.simulate` on top of that. If it is
    "muscle", they go to `simemg.muscle.simulate`, and `mus` and `snr_db` mean nothing.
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
        for name, choices in (_CHOICES | {"signal": ("protocol", "realistic", "muscle")}).items():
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
        if self.signal == "muscle":
            object.__setattr__(self, "signal_options", _muscle_options(self.signal_options))

    def columns(self) -> dict[str, Any]:
        """Return the settings as the leading columns of a table."""
        row: dict[str, Any] = dataclasses.asdict(self) | {"engine": self.label or self.engine}
        hidden = ["target", "label", "latency", "together"]
        if self.signal == "muscle":
            row |= {key: row["signal_options"].pop(key) for key in MUSCLE_KEYS}
            hidden += ["mus", "snr_db"]
        for name in ("engine_options", "signal_options"):
            row[name] = " ".join(f"{key}={value}" for key, value in sorted(row[name].items()))
        return {name: value for name, value in row.items() if name not in hidden}


def electrode_fs(electrode: Any) -> float:
    """Return an electrode's usual sampling rate, or refuse its name."""
    if not isinstance(electrode, str) or electrode not in ELECTRODES:
        raise ValueError(f"electrode must be one of {', '.join(ELECTRODES)}; got {electrode!r}.")
    return ELECTRODES[electrode].fs


def _muscle_options(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Complete a muscle's options, and check those that are columns before any work is done."""
    options = _MUSCLE | dict(chosen)
    electrode_fs(options["electrode"])
    if options["profile"] not in ("steady", "ramp"):
        raise ValueError(f"profile must be steady or ramp; got {options['profile']!r}.")
    names = {
        "effort": "effort (a share of the maximal force)",
        "myopathy": "myopathy",
        "neuropathy": "neuropathy",
    }
    return options | {key: number(name, options[key], 0, 1) for key, name in names.items()}


def whole(name: str, value: Any, least: int) -> int:
    """Return a setting as an int, or raise a ValueError that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def given(**arguments: Any) -> dict[str, Any]:
    """Return the arguments that are not left to the engine."""
    return {name: value for name, value in arguments.items() if value is not None}
