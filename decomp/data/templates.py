"""Templates, with the sample of each that marks a spike's time."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_floats
from decomp.data.result import Decomposition
from decomp.data.signals import anchors_of, sizes_of

MAX_UNITS = 256
MAX_LENGTH_S = 0.25


@dataclass(frozen=True, eq=False)
class Templates:
    """Waveforms at the signal's rate and scale, with anchors of their own.

    Attributes
    ----------
    waveforms : ndarray, shape (units, samples) or (units, samples, channels)
    anchors : ndarray of int, shape (units,)
        A spike's time is that of this sample of its template.
    """

    waveforms: NDArray[np.float64]
    anchors: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.waveforms)

    @property
    def channels(self) -> int:
        return 1 if self.waveforms.ndim == 2 else self.waveforms.shape[2]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.waveforms, dtype=dtype, copy=copy)


def _stack(templates: Any) -> NDArray[np.float64]:
    if (
        isinstance(templates, list | tuple)
        and len(templates)
        and {np.ndim(row) for row in templates} in ({1}, {2})
    ):
        rows = [as_floats("templates", row) for row in templates]
        templates = [np.pad(row, [(0, max(map(len, rows)) - len(row)), (0, 0)][: row.ndim]) for row in rows]
    waveforms = np.array(as_floats("templates", templates), order="C")
    if waveforms.ndim == 1:
        waveforms = waveforms.reshape(min(1, len(waveforms)), len(waveforms))
    if waveforms.ndim not in (2, 3):
        raise ValueError(
            f"templates must have the shape (units, samples) or (units, samples, channels), got "
            f"{waveforms.shape}."
        )
    return waveforms[:, :, 0] if waveforms.shape[2:] == (1,) else waveforms


def _match_channels(waveforms: NDArray[np.float64], channels: int) -> NDArray[np.float64]:
    """Refuse templates with another number of channels than the signal's."""
    shape = waveforms.shape
    if not len(waveforms):
        return np.empty((0, shape[1], channels)[: 2 + (channels > 1)])
    if (*shape, 1)[2] != channels:
        hint = " Their last two axes look swapped." if len(shape) == 3 and shape[1] == channels else ""
        wanted = f"(units, samples, {channels})" if channels > 1 else "(units, samples)"
        raise ValueError(
            f"The signal has {channels} channel{'s' * (channels > 1)}, so templates must have the shape "
            f"{wanted}, got {shape}.{hint}"
        )
    return waveforms


def as_templates(
    templates: Templates | Decomposition | ArrayLike, fs: float, channels: int | None = None
) -> Templates:
    """Check templates. A plain array is anchored at the largest absolute value of each unit."""
    if isinstance(templates, Decomposition):
        if abs(templates.fs / fs - 1.0) > 1e-3:
            raise ValueError(
                f"These templates are from a result at {templates.fs:g} Hz; the signal is at {fs:g} Hz."
            )
        templates = Templates(templates.templates, templates.anchors)
    waveforms = _stack(templates.waveforms if isinstance(templates, Templates) else templates)
    units, length = waveforms.shape[:2]
    if channels is not None:
        waveforms = _match_channels(waveforms, channels)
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
                f"Template {unit} holds NaN or infinity, at sample "
                f"{np.nonzero(~np.isfinite(waveform))[0][0]}."
            )
        if not sizes_of(waveform[None]).any():
            raise ValueError(f"Template {unit} is {'constant' if waveform.any() else 'all zeros'}.")
    sizes = np.abs(waveforms).reshape(units, -1).max(axis=1)
    for a, b in itertools.combinations(range(units), 2):
        if (
            abs(sizes[a] - sizes[b]) <= 1e-6 * sizes[a]
            and np.abs(waveforms[a] - waveforms[b]).max() <= 1e-6 * sizes[a]
        ):
            raise ValueError(f"Templates {a} and {b} are identical, so their spikes cannot be told apart.")
    if not isinstance(templates, Templates):
        return Templates(waveforms, anchors_of(waveforms))
    anchors = as_floats("anchors", templates.anchors)
    if anchors.shape != (units,) or not np.isin(anchors, np.arange(length)).all():
        raise ValueError(
            f"anchors must be {units} whole numbers from 0 to {length - 1}, got {templates.anchors}."
        )
    return Templates(waveforms, anchors.astype(np.int64))
