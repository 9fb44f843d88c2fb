"""A signal built from the parts of a real array recording: a rat's templates, and trains as in walking."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from simemg import synthesis

Array = NDArray[np.float64]

FILE = "rat.npz"
_VARIATION = {"amplitude_jitter": 0.05, "subsample": True, "shape_drift": 0.0}


def _scaled(template: Array, sizes: Array) -> Array:
    return sizes[..., None] * template


def rat(path: Path, seed: int, duration_s: float) -> tuple[Array, float, list[Array]]:
    """The signal with white noise of SD 1, its rate, and the true trains. The seed also picks the stretch."""
    with np.load(path) as parts:
        fs, templates, units, samples = float(parts["fs"]), parts["templates"], parts["unit"], parts["sample"]
    rng, length = np.random.default_rng(seed), round(duration_s * fs)
    samples = samples - rng.integers(max(samples.max() - length, 1))
    signal, trains = rng.standard_normal((length, templates.shape[2])), []
    for unit, template in enumerate(templates * tukey(templates.shape[1], 0.25)[:, None]):
        spikes = np.sort(samples[(units == unit) & (samples >= 0) & (samples < length)])
        options: dict[str, Any] = _VARIATION | {"rng": rng, "contacts": partial(_scaled, template)}
        trains.append(synthesis.add_unit(signal, spikes, np.ones(1), fs, fs, **options))
    return signal, fs, [train for train in trains if len(train)]
