"""Several recordings in each launch. One recording occupies only one of a GPU's multiprocessors."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_rate, as_signal, check_number
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.cuda.engine import CudaEngine


class Found(NamedTuple):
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
) -> list[Found]:
    """What `decomp.decompose` finds in each signal from its own templates. Lengths and units may differ."""
    kind, fs = cast(type[CudaEngine], registry.engine_class(engine, "cuda")), as_rate(fs)
    check_number("passes", passes, 1, 100, whole=True)
    samples = [as_signal(signal) for signal in signals]
    given = [as_templates(each, fs) for each in templates]
    found = []
    for each, decoded in zip(given, kind.decode_together(samples, fs, given, options, passes), strict=True):
        units, times = decoded.events.astype(np.int64).T
        spikes = [np.sort(times[units == unit]) for unit in range(len(each))]
        found.append(Found(spikes, Templates(decoded.templates, each.anchors), decoded.warnings))
    return found
