"""Templates, with the sample of each that marks a spike's time."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_floats
from decomp.data.result import Decomposition

MAX_UNITS = 64
MAX_LENGTH_S = 0.25


@dataclass(frozen=True, eq=False)
class Templates:
    """Waveforms at the signal's rate and scale, with anchors of their own.

    Attributes
    ----------
    waveforms : ndarray, shape (units, samples)
    anchors : ndarray of int, shape (units,)
        A spike's time is that of this sample of its template.
    """

    waveforms: NDArray[np.float64]
    anchors: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.waveforms)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.waveforms, dtype=dtype, copy=copy)


def _stack(templates: Any) -> NDArray[np.float64]:
    if isinstance(templates, list | tuple) and len(templates) and all(np.ndim(row) == 1 for row in templates):
        rows = [as_floats("templates", row) for row in templates]
        templates = [np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows]
    waveforms = np.array(as_floats("templates", templates), order="C")
    if waveforms.ndim == 1:
        waveforms = waveforms.reshape(min(1, len(waveforms)), len(waveforms))
    if waveforms.ndim != 2:
        raise ValueError(f"templates must have the shape (units, samples), got {waveforms.shape}.")
    return waveforms


def as_templates(templates: Templates | Decomposition | ArrayLike, fs: float) -> Templates:
    """Check templates. A plain array is anchored at the largest absolute sample of each row."""
    if isinstance(templates, Decomposition):
        if abs(templates.fs / fs - 1.0) > 1e-3:
            raise ValueError(
                f"These templates are from a result at {templates.fs:g} Hz; the signal is at {fs:g} Hz."
            )
        templates = Templates(templates.templates, templates.anchors)
    waveforms = _stack(templates.waveforms if isinstance(templates, Templates) else templates)
    units, length = waveforms.shape
    if not units:
        return Templates(waveforms, np.zeros(0, np.int64))
    hint = " They must be (units, samples): transpose them?" if units > length else ""
    if units > MAX_UNITS:
        raise ValueError(f"Got {units} templates, and the limit is {MAX_UNITS}.{hint}")
    if not 3 <= length <= MAX_LENGTH_S * fs:
        raise ValueError(
            f"A template must have 3 to {int(MAX_LENGTH_S * fs)} samples at {fs:g} Hz, got {length}.{hint}"
        )
    for unit, waveform in enumerate(waveforms):
        if not np.isfinite(waveform).all():
            raise ValueError(
                f"Template {unit} holds NaN or infinity, at sample {np.argmin(np.isfinite(waveform))}."
            )
        if np.ptp(waveform) == 0:
            raise ValueError(f"Template {unit} is {'constant' if waveform[0] else 'all zeros'}.")
    sizes = np.abs(waveforms).max(axis=1)
    for a, b in itertools.combinations(range(units), 2):
        if (
            abs(sizes[a] - sizes[b]) <= 1e-6 * sizes[a]
            and np.abs(waveforms[a] - waveforms[b]).max() <= 1e-6 * sizes[a]
        ):
            raise ValueError(f"Templates {a} and {b} are identical, so their spikes cannot be told apart.")
    if not isinstance(templates, Templates):
        return Templates(waveforms, np.abs(waveforms).argmax(axis=1))
    anchors = as_floats("anchors", templates.anchors)
    if anchors.shape != (units,) or not np.isin(anchors, np.arange(length)).all():
        raise ValueError(
            f"anchors must be {units} whole numbers from 0 to {length - 1}, got {templates.anchors}."
        )
    return Templates(waveforms, anchors.astype(np.int64))
