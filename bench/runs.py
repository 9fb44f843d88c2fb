"""One run: simulate a signal, decompose it and score the result.

>>> row = run_one(Settings(mus=8, paths=128, seed=3)).row
>>> row["sensitivity"], row["predictivity"], row["wall_s"]
"""

import dataclasses
import json
import math
import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import simemg
from bench.provenance import source_digest
from bench.scoring import score
from decomp.engines import CALIBRATION_S

FIRST_TUNING_SEED = 1000
LATENCY_COLUMNS = ("latency_median_ms", "latency_p99_ms", "latency_max_ms")

_CHOICES = {"templates": ("rough", "true", "learnt"), "mode": ("batch", "stream"), "backend": ("cpu", "cuda")}
_warm: set[str] = set()
_last_batch: dict[str, Any] = {}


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


@dataclass(frozen=True)
class Run:
    """A run's row of ``runs.csv``, and its rows of ``units.csv``."""

    row: dict[str, Any]
    units: list[dict[str, Any]]


@dataclass
class Timing:
    """Seconds that a block took, with the time that numba spent compiling kept apart."""

    wall_s: float = 0.0
    cpu_s: float = 0.0
    compile_s: float = 0.0


def whole(name: str, value: Any, least: int) -> int:
    """Return a setting as an int, or raise a ValueError that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def run_one(settings: Settings) -> Run:
    """Simulate, decompose and score one signal. Warnings are collected in the row."""
    sim = simulate(settings)
    warm_up(settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        spikes, timing, delays_ms = decode(settings, sim)
    scored = score(spikes, sim.spikes, sim.fs, pair=settings.templates == "learnt")
    columns = settings.columns()
    row = columns | scored.overall | dataclasses.asdict(timing)
    row["realtime_factor"] = settings.duration_s / timing.wall_s
    row |= dict(zip(LATENCY_COLUMNS, quantiles(delays_ms), strict=True))
    row["warnings"] = " | ".join(dict.fromkeys(str(warning.message) for warning in caught))
    return Run(row, [columns | unit for unit in scored.units])


def simulate(settings: Settings) -> simemg.Simulation:
    """Return the run's signal, which depends on no setting of the decomposition."""
    options = {**(simemg.REALISTIC if settings.signal == "realistic" else {}), **settings.signal_options}
    return simemg.simulate(
        n_units=settings.mus,
        duration_s=settings.duration_s,
        fs=settings.fs,
        snr_db=settings.snr_db,
        seed=settings.seed,
        **options,
    )


def warm_up(settings: Settings) -> None:
    """Import and compile an engine on a short signal, once in each process."""
    kind = [settings.engine, settings.target, settings.backend, settings.templates == "learnt"]
    key = json.dumps([*kind, settings.mode, settings.latency])
    if key in _warm:
        return
    short = dataclasses.replace(
        settings,
        mus=min(settings.mus, 3),
        duration_s=4.0 if settings.templates == "learnt" else 1.0,
        seed=FIRST_TUNING_SEED,
        signal_options={},
        together=(),
    )
    # A fault that matters shows again in the run itself, where it is reported.
    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        decode(short, simulate(short))
    _warm.add(key)


@contextmanager
def timed(threads: int = 1) -> Iterator[Timing]:
    """Time a block, with the numerical libraries held to `threads` threads."""
    from numba.core.event import install_timer
    from threadpoolctl import threadpool_limits

    timing = Timing()
    compiling: list[float] = []
    with threadpool_limits(threads), install_timer("numba:compiler_lock", compiling.append):
        wall, cpu = time.perf_counter(), time.process_time()
        yield timing
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    timing.compile_s = sum(compiling, 0.0)
    timing.wall_s, timing.cpu_s = wall - timing.compile_s, max(cpu - timing.compile_s, 0.0)


def open_stream(settings: Settings, templates: Any) -> Any:
    """Return a `decomp.Stream` with the run's settings."""
    import decomp

    return decomp.Stream(
        settings.fs,
        templates,
        engine=settings.engine,
        backend=settings.backend,
        **_given(paths=settings.paths, max_delay_ms=settings.max_delay_ms),
        **settings.engine_options,
    )


def chunk_samples(settings: Settings) -> int:
    return max(1, round(settings.chunk_ms * settings.fs / 1000))


def trains(events: NDArray[np.int64], n_units: int) -> list[NDArray[np.int64]]:
    """Split a Stream's rows of unit and sample into a train for each unit."""
    return [np.sort(events[events[:, 0] == unit, 1]) for unit in range(n_units)]


def quantiles(values: NDArray[np.float64]) -> list[float]:
    """Return the median, the 99th percentile and the maximum; NaN if there are no values."""
    return np.percentile(values, [50, 99, 100]).tolist() if len(values) else [math.nan] * 3


def locate(target: str) -> Callable[..., Any]:
    """Import the function that a ``_target_`` names."""
    from hydra.utils import get_object

    try:
        function = get_object(target)
    except ImportError as error:
        raise ValueError(f"Cannot import _target_ {target}: {error.__cause__ or error}") from error
    if not callable(function):
        raise ValueError(f"_target_ {target} is not a function.")
    return function


def method_digest(settings: Settings) -> str | None:
    """Return a digest of the source of the run's `target`, if it has one."""
    return source_digest(locate(settings.target)) if settings.target else None


def decode(settings: Settings, sim: simemg.Simulation) -> tuple[Sequence[Any], Timing, NDArray[np.float64]]:
    """Return the trains, the time that they took, and a Stream's delays in ms if one was fed."""
    templates: Any = {"rough": sim.rough_templates, "true": sim.templates, "learnt": None}[settings.templates]
    no_delays = np.empty(0)
    if settings.target:
        function = locate(settings.target)
        with timed(settings.threads) as timing:
            found = function(sim.signal, sim.fs, templates, **settings.engine_options)
        if found is None:
            raise ValueError(f"{settings.target} returned None; it must return a train for each unit.")
        return list(getattr(found, "spikes", found)), timing, no_delays

    import decomp

    if settings.together:
        result, timing = _from_batch(settings)
        if not settings.latency:
            return result.spikes, timing, no_delays
    elif settings.mode == "batch" or templates is None:
        with timed(settings.threads) as timing:
            result = decomp.decompose(
                sim.signal,
                sim.fs,
                templates,
                engine=settings.engine,
                backend=settings.backend,
                threads=settings.threads,
                **_given(paths=settings.paths, passes=settings.passes),
                **settings.engine_options,
            )
        if not len(result.spikes) or (settings.mode == "batch" and not settings.latency):
            return result.spikes, timing, no_delays
        templates = decomp.Templates(result.templates, result.anchors) if templates is None else templates
    with timed(settings.threads) as stream_timing:
        events, delays_ms = _feed(open_stream(settings, templates), sim.signal, settings)
    if settings.mode == "batch":
        return result.spikes, timing, delays_ms
    return trains(events, len(templates)), stream_timing, delays_ms


def _from_batch(settings: Settings) -> tuple[Any, Timing]:
    """Return a run's result and its share of the time. The first run of a batch to ask decodes it all."""
    from decomp import RecordingWarning
    from decomp.cuda import batch, device

    device.current()
    if repr(settings.columns()) not in _last_batch:
        fellows = [dataclasses.replace(settings, seed=seed) for seed in settings.together]
        sims = [simulate(each) for each in fellows]
        with timed(settings.threads) as timing:
            found = batch.decode_batch(
                [sim.signal for sim in sims],
                settings.fs,
                [sim.templates if settings.templates == "true" else sim.rough_templates for sim in sims],
                engine=settings.engine,
                **_given(paths=settings.paths, passes=settings.passes),
                **settings.engine_options,
            )
        share = Timing(*(seconds / len(sims) for seconds in dataclasses.astuple(timing)))
        _last_batch.clear()
        for each, result in zip(fellows, found, strict=True):
            _last_batch[repr(each.columns())] = result, share
    result, share = _last_batch.pop(repr(settings.columns()))
    for message in result.warnings:
        warnings.warn(message, RecordingWarning, stacklevel=1)
    return result, share


def _feed(
    stream: Any, signal: NDArray[np.float64], settings: Settings
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return a Stream's events, and how much signal followed each spike before its event came."""
    size = chunk_samples(settings)
    starts = np.arange(0, len(signal), size)
    batches = [stream.push(signal[start : start + size]) for start in starts.tolist()] + [stream.close()]
    events = np.concatenate(batches)
    newest = np.minimum(np.append(starts + size, len(signal)), len(signal)) - 1
    delays = np.repeat(newest, [len(batch) for batch in batches]) - events[:, 1]
    return events, delays[events[:, 1] >= CALIBRATION_S * settings.fs] * (1000 / settings.fs)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
