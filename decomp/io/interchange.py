"""A result in the formats of other programs."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from decomp.data.result import Decomposition
from decomp.io import nwb_units
from decomp.io.openhdemg import write_openhdemg
from decomp.quality import Quality

_SIDECAR = {
    "onset": {"Description": "Time of the discharge, from the first sample of the recording.", "Units": "s"},
    "duration": {"Description": "A discharge has no duration.", "Units": "s"},
    "sample": {"Description": "Sample of the discharge, counted from 0."},
    "unit_id": {"Description": "The motor unit, counted from 0 among those that were kept."},
    "event_type": {
        "Description": "Kind of event.",
        "Levels": {"motor-unit-spike": "A motor unit's discharge."},
    },
}


def _muniverse(folder: Path, result: Decomposition, quality: Quality) -> None:
    """A BIDS table of events, and its sidecar.

    MUniverse needs ids from 0 to N - 1 with no gap, and takes every row for a spike. So the units' names and
    the unresolved stretches are in the sidecar.
    """
    kept = [unit for unit in result.kept_units() if len(result.spikes[unit])]
    spikes = sorted((sample, k) for k, unit in enumerate(kept) for sample in result.spikes[unit].tolist())
    rows = (f"{sample / result.fs:.9f}\t0\t{sample}\t{k}\tmotor-unit-spike\n" for sample, k in spikes)
    (folder / "events.tsv").write_text("\t".join(_SIDECAR) + "\n" + "".join(rows), "ascii", newline="\n")
    names = {
        str(k): f"The unit named {result.unit_names()[unit]} in units.csv." for k, unit in enumerate(kept)
    }
    sidecar: dict[str, Any] = {**_SIDECAR, "SamplingFrequency": result.fs}
    sidecar["unit_id"] = {**sidecar["unit_id"], "Levels": names}
    sidecar["UnresolvedIntervals"] = (result.unresolved / result.fs).tolist()
    (folder / "events.json").write_text(json.dumps(sidecar, indent=1) + "\n", "ascii", newline="\n")


EXPORTS: dict[str, tuple[Callable[[Path, Decomposition, Quality], None], str]] = {
    "openhdemg": (write_openhdemg, "openhdemg.csv"),
    "muniverse": (_muniverse, "events.tsv"),
    "nwb": (nwb_units.write_nwb, nwb_units.NAME),
}


def as_exports(names: str | Iterable[str]) -> list[str]:
    """Check the names of some exports, which may be one string with commas."""
    chosen = [name.lower() for name in (names.replace(",", " ").split() if isinstance(names, str) else names)]
    for name in chosen:
        if name not in EXPORTS:
            raise ValueError(f"There is no export {name!r}. The choices are {', '.join(EXPORTS)}.")
    return list(dict.fromkeys(chosen))
