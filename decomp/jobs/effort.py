"""The part of a recording that is asked for, and the maximum that its force is a share of."""

import math
from pathlib import Path

from decomp.data.recording import Recording
from decomp.io.recordings import locate, read_recordings


def window(source: Recording, start_s: float | None, end_s: float | None) -> Recording:
    """The samples between two times on the file's clock. A window that overhangs is cut to the recording."""
    if start_s is None and end_s is None:
        return source
    low, high = source.start_s, source.start_s + len(source.signal) / source.fs
    if start_s is not None and end_s is not None and not start_s < end_s:
        raise ValueError(f"--end must come after --start, got {start_s:.12g} and {end_s:.12g} s.")
    try:
        return source.between(start_s, end_s)
    except ValueError:
        raise ValueError(
            f"--start and --end leave nothing of the recording, whose clock runs from {low:.12g} to "
            f"{high:.12g} s."
        ) from None


def maximum_file(mvc: str) -> Path | None:
    """The recording that ``--mvc`` names, or None if it gives a number."""
    try:
        value = float(mvc)
    except ValueError:
        try:
            return locate(mvc)
        except OSError:
            raise ValueError(
                f"--mvc takes a number in the force's unit, such as 310, or a recording; {mvc!r} is neither."
            ) from None
    if not (math.isfinite(value) and value):
        raise ValueError(f"--mvc must be a finite number other than 0, got {mvc}.")
    return None


def maximum(mvc: str, force: Recording, fs: float | None) -> float | Recording:
    """A number; or from a recording, the channel that has the force's name, or else its only one."""
    if (file := maximum_file(mvc)) is None:
        return float(mvc)
    channels = read_recordings(file, fs)
    found = [own for own in channels if own.channel.casefold() == force.channel.casefold()]
    if len(found := found or channels) > 1:
        raise ValueError(
            f"{file} has no single channel called {force.channel}, so its maximum cannot be read. "
            "Give --mvc the value."
        )
    return found[0]
