"""Several recordings in each launch. One recording occupies only one of a GPU's multiprocessors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp import engines
from decomp._decompose import _CHUNK_S, _too_short
from decomp.checks import as_rate, as_signal, check_number
from decomp.cuda.filter import CudaFilter, launch
from decomp.published.model import Array
from decomp.templates import Templates, as_templates


class Decoded(NamedTuple):
    spikes: list[NDArray[np.int64]]
    templates: Templates
    warnings: list[str]


def decode_batch(
    signals: Sequence[ArrayLike],
    fs: float,
    templates: Sequence[Any],
    *,
    engine: str,
    passes: int = 1,
    **options: Any,
) -> list[Decoded]:
    """What `decomp.decompose` finds in each signal from its own templates. Lengths and units may differ."""
    kind, fs = engines.engine_class(engine, "cuda"), as_rate(fs)
    check_number("passes", passes, 1, 100, whole=True)
    samples = [as_signal(signal) for signal in signals]
    given = [as_templates(each, fs) for each in templates]
    done = [Decoded([np.empty(0, np.int64)] * len(each), each, []) for each in given]
    usable = [k for k, pair in enumerate(zip(samples, given, strict=True)) if not _too_short(*pair)]
    for _ in range(passes if usable else 0):
        started = [kind(fs, done[k].templates, **options) for k in usable]
        found = _run_together(started, [samples[k] for k in usable], round(_CHUNK_S * fs))
        for k, each, events in zip(usable, started, found, strict=True):
            spikes = [np.sort(events[events[:, 0] == unit, 1]) for unit in range(len(given[k]))]
            done[k] = Decoded(spikes, Templates(each.templates, given[k].anchors), each.take_warnings())
    return done


def _run_together(started: list[Any], signals: list[Array], size: int) -> list[NDArray[np.int64]]:
    batch: list[CudaFilter] = []
    for engine, signal in zip(started, signals, strict=True):
        engine.join(batch, signal)
    found: list[list[NDArray[np.int64]]] = [[] for _ in started]
    for start in range(0, max(map(len, signals)), size):
        for engine, signal, events in zip(started, signals, found, strict=True):
            events.append(engine.push(signal[start : start + size]))
        launch(batch)
    return [np.concatenate([*events, engine.close()]) for engine, events in zip(started, found, strict=True)]
