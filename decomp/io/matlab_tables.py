"""The tables and timetables of a MATLAB file, through mat-io."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io.libraries import parsing

Column = tuple[str, NDArray[Any], str]  # its path, such as T.EMG; its values; its unit


def table_columns(path: Path) -> list[Column]:
    """The columns of all tables. There are none if mat-io cannot read the file's objects."""
    try:
        with parsing(path, "a MATLAB file"):
            import matio

            loaded = matio.load_from_mat(str(path), add_table_attrs=True)
            return [column for name, value in loaded.items() for column in _columns(name, value)]
    except ValueError:
        return []


def _columns(name: str, value: Any) -> Iterator[Column]:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        spellings = [str(unit) for unit in value.attrs.get("VariableUnits", value.attrs.get("varUnits", ()))]
        spellings = spellings if len(spellings) == value.shape[1] else [""] * value.shape[1]
        if value.index.dtype.kind in "mM":
            yield f"{name}.time_s", _seconds(value.index.to_numpy()), ""
        for (key, column), unit in zip(value.items(), spellings, strict=True):
            if column.dtype.kind in "mM":
                yield f"{name}.time_s", _seconds(column.to_numpy()), ""
            elif column.dtype.kind in "fiu":
                yield f"{name}.{key}", column.to_numpy(), unit
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for number, item in enumerate(value.flat, 1):
            scope = f"{name}({number})" if value.size > 1 else name
            for key in value.dtype.names or ():
                yield from _columns(f"{scope}.{key}", item[key])
            if not value.dtype.names:
                yield from _columns(scope, item)


def _seconds(times: NDArray[Any]) -> NDArray[np.float64]:
    """Durations as they are, and dates from the first."""
    return (times - times[:1] if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")
