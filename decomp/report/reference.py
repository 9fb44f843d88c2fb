"""A lab's own limits for single MUAPs, as a study keeps them."""

import json
from pathlib import Path

from decomp.analysis.muscles import Limits
from decomp.report.folder import STUDY
from simemg.files import atomic_file

FORMAT, VERSION = "simemg reference", 1
_FILE = "reference.json"


def store_limits(study: Path, limits: Limits) -> None:
    with atomic_file(study / STUDY / _FILE) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, "version": VERSION, "limits": limits}), "utf-8")


def stored_limits(study: Path) -> Limits:
    if not (file := study / STUDY / _FILE).exists():
        return {}
    try:
        state = json.loads(file.read_bytes())
        if state["version"] <= VERSION:
            return dict(state["limits"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{file} is damaged. Give --reference again, or --reference none.") from None
    raise ValueError(f"{file} was saved by a newer release. Upgrade simemg to open it.")
