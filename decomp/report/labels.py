"""What the tables and the plots call the channels, the force and a unit's scores."""

import math
import re
from typing import Any

from decomp.data.result import Decomposition

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]+)[)\]]\s*$")


def channel_names(result: Decomposition) -> list[str]:
    places = result.file_channels()
    names = result.channel_names or list(map(str, places))
    return [name if name == str(k) else f"{k} ({name})" for k, name in zip(places, names, strict=True)]


def scores_of(row: dict[Any, Any]) -> str:
    """A unit's estimated accuracy, pulse-to-noise ratio and silhouette in words, if it has the last two."""
    if not math.isfinite(row.get("pnr_db", math.nan) + row.get("silhouette", math.nan)):
        return ""
    return "accuracy {estimated_accuracy:.1%}, PNR {pnr_db:.1f} dB, SIL {silhouette:.3f}".format(**row)


def force_unit(result: Decomposition) -> str:
    """The unit that the file states, or else the one in a channel's name such as "Force (N)"."""
    if result.force is None:
        return ""
    named = _BRACKETED.search(result.force.channel)
    return result.force.unit or (named[1] if named else "")


def force_name(result: Decomposition) -> str:
    """The force's name, with its unit once."""
    channel, unit = "" if result.force is None else result.force.channel, force_unit(result)
    name = channel.removesuffix(f"({unit})").removesuffix(f"[{unit}]").strip()
    return (name if name and not name.isdecimal() else "Force") + f" ({unit})" * bool(unit)
