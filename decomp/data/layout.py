"""Where the electrodes lie: grids by name, and tables of positions. A layout has x, y and z in mm."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_floats

Array = NDArray[np.float64]

_OTB = ("04MM1305", "08MM1305", "10MM0808", "10MM0804")  # after GR or HD: the pitch, the rows and the columns
_GENERIC = re.compile(r"([1-9]\d{0,2})\s*[X×]\s*([1-9]\d{0,2})\s*:\s*(\d+(?:\.\d+)?)\s*MM")
_CONTACT = re.compile(rf"\b((?:GR|HD)(?:{'|'.join(_OTB)}))\b.*\((\d+)\)")
NAMES = f"GR{', GR'.join(_OTB)}, the same with HD, or rows, columns and pitch as in 8x8:10mm"


def _places(name: str) -> tuple[Array, float] | None:
    """Each channel's column and row, from the top left, and the pitch."""
    if (found := _GENERIC.fullmatch(name)) and float(found[3]):
        rows = int(found[1])
        return np.column_stack(np.divmod(np.arange(rows * int(found[2])), rows)) * 1.0, float(found[3])
    if name[:2] not in ("GR", "HD") or name[2:] not in _OTB:
        return None
    rows, columns = int(name[6:8]), int(name[8:])
    # With 13 rows, the first corner is empty and the channels wind down and up. With 8, each column runs up.
    column, row = np.divmod(np.arange(rows == 13, rows * columns), rows)
    row = np.where((rows == 8) | (column % 2 == 1), rows - 1 - row, row)
    column = columns - 1 - column if (name[:2] == "HD") != (columns == 4) else column
    row = rows - 1 - row if name == "HD10MM0804" else row
    return np.column_stack([column, row]) * 1.0, float(name[2:4])


def named(names: str) -> Array | None:
    """The layout of a grid, or of several with commas between them, side by side. None if one is unknown."""
    grids, left = [], 0.0
    for name in names.upper().split(","):
        if not (found := _places(name.strip())):
            return None
        (column, row), pitch = found[0].T, found[1]
        grids.append(np.column_stack([left + pitch * column, pitch * (row.max() - row), 0.0 * row]))
        left += pitch * (column.max() + 2)
    return np.concatenate(grids)


def from_channel_names(names: Sequence[str]) -> Array | None:
    """OT BioLab ends a channel's name in its grid and its contact, as in ``GR08MM1305 (12)``."""
    grids, contacts, last = list[str](), list[tuple[int, int]](), ""
    for name in names:
        if not (found := _CONTACT.search(name)):
            return None
        if name[: found.end(1)] != last or (len(grids) - 1, int(found[2]) - 1) in contacts:
            grids.append(found[1])
        contacts.append((len(grids) - 1, int(found[2]) - 1))
        last = name[: found.end(1)]
    starts = np.cumsum([0, *(len(as_layout(grid)) for grid in grids)])
    if not all(0 <= contact < starts[k + 1] - starts[k] for k, contact in contacts):
        return None
    return as_layout(",".join(grids))[[starts[k] + contact for k, contact in contacts]]


def as_layout(layout: str | ArrayLike, channels: int | None = None) -> Array:
    """Check a grid's name or rows of two or three coordinates, and give the shape (channels, 3)."""
    places = named(layout) if isinstance(layout, str) else as_floats("layout", layout)
    if places is None:
        raise ValueError(f"There is no grid {layout!r}. The names are {NAMES}.")
    if places.ndim != 2 or places.shape[1] not in (2, 3) or not len(places):
        raise ValueError(f"A layout must have a row of x, y and any z for each channel, got {places.shape}.")
    if channels not in (None, len(places)):
        raise ValueError(f"The layout has {len(places)} positions, and the signal {channels} channel(s).")
    if not (finite := np.isfinite(places).all(axis=1)).all():
        raise ValueError(f"The layout has no position for channel {finite.argmin()}.")
    if len(places) > 1 and not np.ptp(places, axis=0).any():
        raise ValueError("The layout has all channels in one place.")
    return np.pad(places, [(0, 0), (0, 3 - places.shape[1])])


def pitch_mm(layout_mm: Array) -> float:
    """The usual distance from a contact to the nearest one that lies elsewhere; 0 if there is none."""
    apart = np.linalg.norm(layout_mm[:, None] - layout_mm, axis=2)
    return float(np.median(np.where(apart > 0, apart, apart.max()).min(axis=1)))
