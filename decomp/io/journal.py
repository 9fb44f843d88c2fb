"""The edits that a result's archive does not hold yet: a line of JSON for each, beside the archive."""

import json
import os
from dataclasses import replace
from pathlib import Path

from decomp.data.history import R, difference, fingerprint, patched
from decomp.data.result import Decomposition

NAME, VERSION = "edits.jsonl", 2  # In version 1, units have no names.


def append(folder: Path, old: Decomposition, new: Decomposition) -> None:
    """Note a change. It is on the disk when this returns."""
    kept = next(
        (k for k, (a, b) in enumerate(zip(old.edits, new.edits, strict=False)) if a is not b),
        min(len(old.edits), len(new.edits)),
    )
    line = {
        "version": VERSION,
        "from": fingerprint(old),
        "units": difference(old, new),
        "kept": kept,
        "edits": new.edits[kept:],
    }
    with (folder / NAME).open("ab", buffering=0) as file:
        # Each line starts with its own break, so that it cannot run on from one that a kill has cut short.
        size, text = file.tell(), b"\n" + json.dumps(line, separators=(",", ":")).encode()
        try:
            if file.write(text) != len(text):
                raise OSError(f"The disk of {folder} is full.")
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def replay(folder: Path, result: R) -> R:
    """Apply the lines that lead on from the result. The others are already in it, or were never finished."""
    if not (folder / NAME).is_file():
        return result
    state = fingerprint(result)
    for text in (folder / NAME).read_bytes().split(b"\n"):
        try:
            line = json.loads(text)
        except ValueError:
            continue
        if line["version"] > VERSION:
            raise ValueError(f"{folder / NAME} was written by a newer release. Upgrade simemg to open it.")
        if line["from"] == state:
            result = replace(
                patched(result, line["units"]), edits=result.edits[: line["kept"]] + line["edits"]
            )
            state = fingerprint(result)
    return result
