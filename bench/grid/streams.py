"""Feed a run's signal to a Stream."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.grid.settings import Settings, given
from decomp.engines.protocol import CALIBRATION_S

LATENCY_COLUMNS = ("latency_median_ms", "latency_p99_ms", "latency_max_ms")


def open_stream(settings: Settings, templates: Any) -> Any:
    """Return a `decomp.Stream` with the run's settings."""
    import decomp

    return decomp.Stream(
        settings.fs,
        templates,
        engine=settings.engine,
        backend=settings.backend,
        **given(paths=settings.paths, max_delay_ms=settings.max_delay_ms),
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


def feed(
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
