"""A result in the formats of other programs."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from decomp.data.result import Decomposition
from decomp.data.signals import by_channel, pieces
from decomp.quality import Quality

_SIDECAR = {
    "onset": {"Description": "Time of the discharge, from the first sample of the recording.", "Units": "s"},
    "duration": {"Description": "A discharge has no duration.", "Units": "s"},
    "sample": {"Description": "Sample of the discharge, counted from 0."},
    "unit_id": {"Description": "The motor unit, numbered as in units.csv, which says how far to trust it."},
    "event_type": {
        "Description": "Kind of event.",
        "Levels": {"motor-unit-spike": "A motor unit's discharge."},
    },
}


def _openhdemg(folder: Path, result: Decomposition, quality: Quality) -> None:
    """The table that ``emg_from_customcsv`` reads. It drops rows with blanks, so gaps become zeros."""
    if result.signal is None:
        raise ValueError("The export for openhdemg needs the signal, and this result has none.")
    kept, forced = result.kept_units(), result.force is not None
    names = ["REF_SIGNAL"] * forced + [f"RAW_SIGNAL ({k})" for k in result.file_channels()]
    names += [f"{kind} ({unit})" for kind in ("MUPULSES", "ACCURACY") for unit in kept]
    accuracy = quality.units.estimated_accuracy.fillna(0.0).round(6).tolist()
    short = [*(result.spikes[unit].tolist() for unit in kept), *([accuracy[unit]] for unit in kept)]
    longest, at = max(map(len, short), default=0), 0
    with (folder / "openhdemg.csv").open("w", encoding="ascii", newline="\n") as file:
        file.write(",".join(names) + "\n")
        for part in map(by_channel, pieces(result.signal)):
            if result.force is not None:
                times_s = result.start_s + (at + np.arange(len(part))) / result.fs
                part = np.column_stack([result.force.at(np.clip(times_s, *result.force.span_s)), part])
            form = ",".join(["%.9g"] * part.shape[1])
            for row in np.nan_to_num(part, posinf=0.0, neginf=0.0).tolist():
                rest = (
                    "".join(f",{own[at]}" if at < len(own) else "," for own in short)
                    if at < longest
                    else "," * len(short)
                )
                file.write(form % tuple(row) + rest + "\n")
                at += 1


def _muniverse(folder: Path, result: Decomposition, quality: Quality) -> None:
    """A BIDS table of events, and its sidecar."""
    spikes = sorted((sample, unit) for unit in result.kept_units() for sample in result.spikes[unit].tolist())
    rows = (f"{sample / result.fs:.9f}\t0\t{sample}\t{unit}\tmotor-unit-spike\n" for sample, unit in spikes)
    (folder / "events.tsv").write_text("\t".join(_SIDECAR) + "\n" + "".join(rows), "ascii", newline="\n")
    sidecar = _SIDECAR | {"SamplingFrequency": result.fs}
    (folder / "events.json").write_text(json.dumps(sidecar, indent=1) + "\n", "ascii", newline="\n")


EXPORTS: dict[str, tuple[Callable[[Path, Decomposition, Quality], None], str]] = {
    "openhdemg": (_openhdemg, "openhdemg.csv"),
    "muniverse": (_muniverse, "events.tsv"),
}


def as_exports(names: str | Iterable[str]) -> list[str]:
    """Check the names of some exports, which may be one string with commas."""
    chosen = [name.lower() for name in (names.replace(",", " ").split() if isinstance(names, str) else names)]
    for name in chosen:
        if name not in EXPORTS:
            raise ValueError(f"There is no export {name!r}. The choices are {', '.join(EXPORTS)}.")
    return list(dict.fromkeys(chosen))
