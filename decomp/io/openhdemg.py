"""A result for openhdemg: in its own JSON, which holds the rate, and as the table of its custom import."""

import gzip
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.layout import as_layout, pitch_mm
from decomp.data.result import Decomposition
from decomp.data.signals import by_channel, pieces
from decomp.quality import Quality

Array = NDArray[np.float64]

_ROWS = 1 << 16  # that are turned into text at once
_IED_MM = 8.0  # openhdemg's default, which only its analyses of grids use
_SCORES = ("pnr_db", "silhouette")


def write_openhdemg(folder: Path, result: Decomposition, quality: Quality) -> None:
    """Neither of its readers takes blanks, so gaps become zeros."""
    if result.signal is None:
        raise ValueError("The export for openhdemg needs the signal, and this result has none.")
    accuracy = quality.units.estimated_accuracy.fillna(0.0).round(6).tolist()
    scores = {name: quality.units[name].to_numpy().round(4) for name in _SCORES if name in quality.units}
    _write_csv(folder / "openhdemg.csv", result, result.signal, accuracy, scores)
    _write_json(folder / "openhdemg.json", result, result.signal, accuracy, scores)


def _force(result: Decomposition, start: int, count: int) -> Array:
    if result.force is None:
        return np.full(count, np.nan)
    times_s = result.start_s + (start + np.arange(count)) / result.fs
    return result.force.at(np.clip(times_s, *result.force.span_s))


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _write_csv(
    path: Path, result: Decomposition, signal: NDArray[Any], accuracy: list[float], scores: dict[str, Array]
) -> None:
    kept, forced = result.kept_units(), result.force is not None
    names = ["REF_SIGNAL"] * forced + [f"RAW_SIGNAL ({k})" for k in result.file_channels()]
    names += [f"{kind} ({unit})" for kind in ("MUPULSES", "ACCURACY") for unit in kept]
    short = [*(result.spikes[unit].tolist() for unit in kept), *([accuracy[unit]] for unit in kept)]
    names += [f"EXTRAS ({name})" for name in scores]
    short += [own[kept].tolist() for own in scores.values()]
    longest, at = max(map(len, short), default=0), 0
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(",".join(names) + "\n")
        for part in map(by_channel, pieces(signal)):
            if forced:
                part = np.column_stack([_force(result, at, len(part)), part])
            form = ",".join(["%.9g"] * part.shape[1])
            for row in _finite(part).tolist():
                rest = (
                    "".join(f",{own[at]}" if at < len(own) else "," for own in short)
                    if at < longest
                    else "," * len(short)
                )
                file.write(form % tuple(row) + rest + "\n")
                at += 1


def _frame(columns: Iterable[int | str], length: int, parts: Iterable[Array]) -> Iterator[str]:
    """A table in pandas's "split" JSON, piece by piece, so that a long one never fills the memory."""
    yield f'{{"columns":{json.dumps(list(columns))},"index":['
    for at in range(0, length, _ROWS):
        yield "," * (at > 0) + ",".join(map(str, range(at, min(at + _ROWS, length))))
    yield '],"data":['
    for k, part in enumerate(parts):
        form = "[" + ",".join(["%.9g"] * part.shape[1]) + "]"
        yield "," * (k > 0) + (",".join([form] * len(part)) % tuple(part.ravel().tolist())).replace(
            "nan", "null"
        )
    yield "]}"


def _scale(result: Decomposition) -> tuple[float, float, str]:
    """openhdemg takes the force for % of the maximum. Gives its rest, its maximum above that, and a note."""
    if result.mvc:
        return result.rest, result.mvc, ""
    if result.force is None or "%" in result.force.unit + result.force.channel:
        return 0.0, 100.0, ""
    values = _finite(result.force.signal)
    peak = float(values[np.abs(values).argmax()]) or 1.0
    return 0.0, peak, f" (force in % of its peak, {f'{peak:.6g} {result.force.unit}'.strip()})"


def _write_json(
    path: Path, result: Decomposition, signal: NDArray[Any], accuracy: list[float], scores: dict[str, Array]
) -> None:
    """A gzipped object whose values are JSON texts in their turn."""
    kept, length = [unit for unit in result.kept_units() if len(result.spikes[unit])], len(signal)
    trains, columns = [np.asarray(result.spikes[unit]) for unit in kept], range(len(kept))
    spans = [(at, min(_ROWS, length - at)) for at in range(0, length, _ROWS)]
    (rest, full, note), microvolts = _scale(result), units.conversion(result.unit, "µV")

    def binary(at: int, count: int) -> Array:
        rows = np.zeros((count, len(trains)))
        for k, train in enumerate(trains):
            rows[train[(train >= at) & (train < at + count)] - at, k] = 1
        return rows

    def force(at: int, count: int) -> Array:
        values = 100 * (_force(result, at, count)[:, None] - rest) / full
        return values if result.force is None else _finite(values)

    ied_mm = (
        _IED_MM if result.layout_mm is None else round(pitch_mm(as_layout(result.layout_mm)), 6) or _IED_MM
    )
    plain = {"SOURCE": "CUSTOMCSV", "FILENAME": (result.title or "simemg") + note, "FSAMP": float(result.fs)}
    plain |= {"IED": ied_mm, "EMG_LENGTH": length, "NUMBER_OF_MUS": len(kept)}
    plain |= {"MUPULSES": [train.tolist() for train in trains]}
    raw = (microvolts * _finite(by_channel(part)) for part in pieces(signal))
    extras = np.column_stack([result.unit_names(), *scores.values()])[kept]
    fields: dict[str, Iterable[str]] = {key: [json.dumps(value)] for key, value in plain.items()}
    fields |= {
        "RAW_SIGNAL": _frame(range(result.n_channels), length, raw),
        "REF_SIGNAL": _frame([0], length, itertools.starmap(force, spans)),
        "BINARY_MUS_FIRING": _frame(columns, length, itertools.starmap(binary, spans)),
        "ACCURACY": _frame([0], len(kept), [np.array([accuracy[unit] for unit in kept])[:, None]]),
        "IPTS": _frame(columns, 0, []),
        "EXTRAS": _frame(["name", *scores], len(kept), [extras]),
    }
    with path.open("wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        for k, (key, texts) in enumerate(fields.items()):
            packed.write(f'{"," if k else "{"}"{key}":"'.encode())
            packed.writelines(json.dumps(text)[1:-1].encode() for text in texts)
            packed.write(b'"')
        packed.write(b"}")
