"""An electrode layout as a user gives it: a grid's name, a table of positions, or a result that has one."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data import units
from decomp.data.layout import NAMES, as_layout, named
from decomp.data.recording import Recording
from decomp.data.signals import count_channels
from decomp.io.channels import announce
from decomp.io.text.encoding import PathLike, decoding, kind_of
from decomp.io.text.tables import Table, read_table

Array = NDArray[np.float64]

_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "μm": 1e-3, "in": 25.4, "inch": 25.4}
_LABELS = {"channel", "channels", "chan", "ch", "name", "label", "electrode", "contact", "kanal"}


def read_layout(layout: PathLike | ArrayLike, recording: Recording | None = None) -> Array:
    """Each channel's x, y and z in mm. ``docs/grids.md`` lists the names and the tables.

    Parameters
    ----------
    layout : str, path-like or array_like
        A grid's name, a file, the folder of a result or a simulation, or the positions themselves.
    recording : Recording, optional
        With it, the layout is that of its channels. It may then list further channels of the file.
    """
    labels: Sequence[str] = ()
    if not isinstance(layout, str | os.PathLike):
        places = as_layout(layout)
    elif (known := named(str(layout))) is not None:
        places = known
    elif os.path.exists(path := Path(layout).expanduser()):  # noqa: PTH110, as it takes any word
        places, labels = _from_file(path)
    else:
        raise ValueError(f"The layout {str(layout)!r} is neither a file nor a grid. The names are {NAMES}.")
    if recording is None:
        return places
    if set(recording.names) & set(labels):
        if lacking := [name for name in recording.names if name not in labels]:
            raise ValueError(
                f"The layout names some of the recording's channels, but no channel {lacking[0]!r}."
            )
        return places[[labels.index(name) for name in recording.names]]
    count = count_channels(recording.signal)
    if len(places) > max(count, *recording.indices, 0) and recording.indices:
        announce(
            f"The layout has {len(places)} positions for {count} channel(s), so each takes the position of "
            "its number in the file."
        )
        return places[list(recording.indices)]
    return as_layout(places, count)


def _from_file(path: Path) -> tuple[Array, Sequence[str]]:
    file = next((own for name in ("result.npz", "simulation.npz") if (own := path / name).is_file()), path)
    if file.is_dir():
        raise ValueError(f"The folder {path} holds no result or simulation to take a layout from.")
    table = None if kind_of(file) in ("numpy", "zip") else read_table(file, keep_text=True)
    if table is None:
        with decoding(file, "a NumPy file"), file.open("rb") as opened:
            held = np.load(opened)
            places = held if isinstance(held, np.ndarray) else held.get("layout_mm")
        if places is None:
            raise ValueError(f"{file} holds no layout_mm.")
    try:
        places, labels = _from_table(table) if table else (places, ())
        return as_layout(places), labels
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _from_table(table: Table) -> tuple[Array, Sequence[str]]:
    """The positions, in the order of any channel numbers, and any channel names."""
    words, rows = list(map(units.words, table.names)), table.values
    axes = [[k for k, own in enumerate(words) if axis in own] for axis in "xyz"]
    if not any(words) and rows.shape[1] in (2, 3) and (rows.shape[1] == 2 or not _counts(rows[:, 0])):
        return rows, ()
    if [len(own) for own in axes] not in ([1, 1, 0], [1, 1, 1]):
        raise ValueError("Its header must name one column x and one y, in mm. It may add z and channel.")
    columns = [own[0] for own in axes if own]
    if worded := [k for k in columns if k in table.text]:
        raise ValueError(f"{table.text[worded[0]][0]!r} is not a plain number. Put any unit in the header.")
    scales = [next((_MM[word] for word in words[k] if word in _MM), 1.0) for k in columns]
    places = rows[:, columns] * scales
    places = places[:, :2] if np.isnan(places[:, 2:]).all() else places
    k = next((k for k, own in enumerate(words) if _LABELS & set(own) and k not in columns), None)
    if k is None or k in table.text:
        return places, () if k is None else table.text[k]
    if not _counts(np.sort(rows[:, k])):
        raise ValueError("Its channels must count from 0 or from 1, and list each number once.")
    return places[np.argsort(rows[:, k])], ()


def _counts(values: Array) -> bool:
    return any(np.array_equal(values, first + np.arange(len(values))) for first in (0, 1))
