"""What the tables and the plots call the channels and the force."""

import re

from decomp.data.result import Decomposition

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]+)[)\]]\s*$")


def channel_names(result: Decomposition) -> list[str]:
    places = result.file_channels()
    names = result.channel_names or list(map(str, places))
    return [name if name == str(k) else f"{k} ({name})" for k, name in zip(places, names, strict=True)]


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
