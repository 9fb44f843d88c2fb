"""Read firing times."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import stored
from decomp.io.channels import check_rate
from decomp.io.eaf import read_eaf
from decomp.io.headers import stated_rate
from decomp.io.text.encoding import PathLike, existing, kind_of, read_text
from decomp.io.text.tables import Table, read_table

Array = NDArray[np.float64]

MAX_UNITS = 1000
_UNIT_WORDS = {
    "unit",
    "units",
    "mu",
    "motorunit",
    "unitid",
    "muid",
    "cluster",
    "label",
    "neuron",
    "id",
    "source",
}


@dataclass(frozen=True, eq=False)
class Annotation:
    """
    Attributes
    ----------
    times_s : list of ndarray of float
        For each unit, its sorted firing times in seconds.
    labels : list of str
        The file's name or number for each unit.
    """

    times_s: list[Array]
    labels: list[str]


def read_annotation(path: PathLike, fs: float | None = None) -> Annotation:
    """Read firing times from ``.eaf``, ``.ann``, CSV, or the folder of a result or a simulation.

    `fs`, in Hz, is needed only for a table that has sample numbers and no times.
    """
    if fs is not None:
        check_rate(fs)
    file = existing(path)
    if file.is_dir() and not (file / stored.ARCHIVE).exists():
        file = next((file / name for name in ("spikes.csv", "truth.csv") if (file / name).exists()), file)
    if file.suffix.lower() == ".ann" and file.is_file() and not read_text(file).strip():
        return Annotation([], [])
    kind = "zip" if file.is_dir() else kind_of(file)
    if kind == "zip":
        result = stored.read_archive(file, with_signal=False)
        times = [result.start_s + train / result.fs for train in result.spikes]
        return Annotation(times, [str(unit) for unit in range(len(times))])
    if kind not in ("eaf", "text"):
        raise ValueError(f"{file} is not an annotation. Those are .eaf, .ann, CSV or a result.")
    source = read_eaf(file) if kind == "eaf" else read_table(file, keep_text=True)
    try:
        if isinstance(source, Table):
            return _from_table(source, fs or stated_rate(source.preamble))
        pairs = list(zip(source.channels.tolist(), source.units.tolist(), strict=True))
        silent = [
            (template.channel, template.unit) for template in source.templates if template.waveform.any()
        ]
        # A number stands for one unit on all channels, unless it has spikes on several.
        several = len(set(pairs)) > len({unit for _, unit in pairs})
        labels = [f"{channel}:{unit}" if several else str(unit) for channel, unit in pairs + silent]
        return _grouped(source.times_s, labels)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _grouped(times_s: Array, labels: list[str]) -> Annotation:
    """Sort spikes into trains. Labels beyond the last spike name units that may have none."""
    order = sorted(set(labels), key=units.natural_order)
    if len(order) > MAX_UNITS:
        raise ValueError(f"it has {len(order)} units, and the limit is {MAX_UNITS}.")
    numbers = {label: k for k, label in enumerate(order)}
    owners = np.array([numbers[label] for label in labels[: len(times_s)]])
    return Annotation([np.sort(times_s[owners == k]) for k in range(len(order))], order)


def _whole(values: Array) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def _in_seconds(name: str, values: Array, fs: float | None) -> Array:
    if (seconds := units.seconds_in(name)) is not None:
        return values * seconds
    if not units.names_samples(name) and not (_whole(values) and (values > 100).any()):
        if len(values) >= 20 and np.median(np.diff(np.sort(values))) > 3:
            raise ValueError("its spikes lie too far apart for seconds. Name the column time_ms or time_s.")
        return values
    if fs is None:
        raise ValueError(
            "its spikes are given as whole numbers, with no sampling rate. "
            "Give fs if they are samples, or name the column time_s or time_ms."
        )
    return values / fs


def _without_row_numbers(table: Table) -> Table:
    """Blank the columns of row numbers that pandas and R write in front."""
    values, names = table.values.copy(), list(table.names)
    for k, name in enumerate(names[:-1] if len(values) else ()):
        counts = values[0, k] in (0, 1) and (np.diff(values[:, k]) == 1).all() and len(values) >= 3
        nameless = not name or name.startswith("Unnamed") or name.lower() in ("index", "row", "n", "no", "#")
        if not (nameless and (counts if any(names) else counts and len(values) >= 8)):
            break
        values[:, k], names[k] = np.nan, ""
    return replace(table, values=values, names=names)


def _from_table(table: Table, fs: float | None) -> Annotation:
    table = _without_row_numbers(table)
    names, values = table.names, table.values
    unit = next((k for k, name in enumerate(names) if _names_unit(name)), None)
    timed = [k for k, name in enumerate(names) if k not in table.text and k != unit and _names_spike(name)]
    if not len(values):
        if not timed:
            raise ValueError("it holds no firing times.")
        return Annotation([], [])
    numeric = [k for k in range(len(names)) if not np.isnan(values[:, k]).all()]
    if unit is None and len(timed) <= 1:
        unit = _unnamed_unit_column(table, [k for k in numeric if k not in timed], len(numeric))
    if unit is None:
        return _from_columns(table, numeric, fs)
    timed = (
        timed
        or [k for k in numeric if k != unit and (names[k] or not _whole(values[:, k]) or len(numeric) == 2)][
            :2
        ]
    )
    if not timed or (len(timed) > 1 and not _names_spike(names[timed[0]])):
        raise ValueError("no column is clearly the time. Name it time_s, time_ms or sample.")
    time = min(timed, key=lambda k: (units.seconds_in(names[k]) is None, units.names_samples(names[k])))
    if unit in table.text:
        labels = table.text[unit]
    elif _whole(values[:, unit]):
        labels = ["" if np.isnan(value) else f"{value:.0f}" for value in values[:, unit].tolist()]
    else:
        raise ValueError("its units must be names or whole numbers.")
    lacking = ~np.isfinite(values[:, time]) | (np.array(labels) == "")
    if lacking.any():
        raise ValueError(f"data row {lacking.argmax() + 1} lacks its time or its unit.")
    return _grouped(_in_seconds(names[time], values[:, time], fs), labels)


def _names_spike(name: str) -> bool:
    return units.names_time(name) or units.names_samples(name)


def _names_unit(name: str) -> bool:
    """Whether a column says which unit fired. ``unit3`` is rather the train of one unit."""
    return (
        not re.search(r"\d", name)
        and not _UNIT_WORDS.isdisjoint(units.words(name))
        and not units.names_time(name)
    )


def _unnamed_unit_column(table: Table, candidates: list[int], width: int) -> int | None:
    if table.text and width <= 2:
        return min(table.text)
    whole = [k for k in candidates if _whole(table.values[:, k]) and np.isfinite(table.values[:, k]).all()]
    repeating = [k for k in whole if len(np.unique(table.values[:, k])) < len(table.values)]
    if 2 <= width <= 3 and (repeating or len(whole) == 1):
        return min(
            repeating or whole, key=lambda k: (np.ptp(table.values[:, k]) == 0, table.values[:, k].max())
        )
    return None


def _from_columns(table: Table, numeric: list[int], fs: float | None) -> Annotation:
    """A column of times for each unit."""
    trains = [table.values[np.isfinite(table.values[:, k]), k] for k in numeric]
    if not trains or len(trains) > MAX_UNITS or any((np.diff(train) <= 0).any() for train in trains):
        raise ValueError(
            "it is not a list of spikes, which has columns for unit and time, "
            "or a column of rising times for each unit."
        )
    names = [table.names[k] for k in numeric]
    times = [_in_seconds(name, train, fs) for name, train in zip(names, trains, strict=True)]
    return Annotation(times, [name or str(k) for k, name in enumerate(names)])
