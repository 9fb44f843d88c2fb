"""A study's design: whose muscle each recording is. A table gives it, and the headers give the defaults."""

import contextlib
import difflib
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from decomp.analysis.muscles import MEASURES, Limits
from decomp.data.units import words
from decomp.io.text import cells
from decomp.io.text.encoding import kind_of, read_text
from decomp.jobs.sheets import Row, read_rows
from decomp.report.study import Record

_COLUMNS = {
    "recording": "recordings record file filename path file_path",
    "subject": "participant patient",
    "muscle": "",
    "side": "",
    "group": "cohort",
    "site": "",
    "trial": "",
}
_REFERENCE = {"measure": "parameter", "low": "lower min", "high": "upper max", "muscle": ""}
_STATED = {
    "subject": "subject",
    "patient": "subject",
    "muscle": "muscle",
    "side": "side",
    "diagnosis": "group",
}


def stated(file: Path) -> dict[str, str]:
    """What the comments of a WFDB header state, as in ``# muscle: biceps``."""
    with contextlib.suppress(OSError, ValueError):
        if file.is_file() and kind_of(file) == "wfdb":
            pairs = re.findall(r"^#\s*<?(\w+)>?:[ \t]*([^<\n]*[^<\s])", read_text(file), re.MULTILINE)
            return {_STATED[key.lower()]: value for key, value in pairs if key.lower() in _STATED}
    return {}


def _parts(path: str) -> tuple[str, ...]:
    plain = " ".join(unicodedata.normalize("NFKC", path).split()).replace("\\", "/").casefold()
    return tuple(part for part in PurePosixPath(plain).parts if part != "..")


def _named(cell: str, records: Sequence[Record]) -> list[Record]:
    """By the end of its file's path, with or without the suffix; or else by its folder in the study."""
    wanted = _parts(cell)

    def ends(path: str, parts: tuple[str, ...]) -> bool:
        return bool(parts) and _parts(path)[-len(parts) :] == parts

    def bare(path: str) -> str:
        return path.removesuffix(PurePosixPath(path).suffix)

    for fits in (
        lambda record: ends(record.source, wanted) or ends(bare(record.source), wanted),
        lambda record: (record.name.casefold(),) == wanted,
        # A spreadsheet drops the zeros of 007. A table may name the data file, or another machine's folder.
        lambda record: cell.isdecimal() and Path(record.source).stem.lstrip("0") == cell,
        lambda record: ends(bare(record.source), _parts(bare(cell))),
        lambda record: ends(bare(record.source), _parts(bare(cell))[-2:]),
        lambda record: ends(bare(record.source), _parts(bare(cell))[-1:]),
    ):
        if found := [record for record in records if fits(record)]:
            return found
    return []


class Design:
    def __init__(self, path: Path) -> None:
        self._path, self._rows = path, read_rows(path, _COLUMNS)

    def check(self, records: Sequence[Record]) -> None:
        """Each row must name one of the study's recordings, and no two rows may disagree about one."""
        seen: dict[str, Row] = {}
        for line, row in self._rows:
            where, cell = f"{self._path}, line {line}", row.get("recording", "")
            if not cell:
                raise ValueError(f"{where} names no recording: that cell is empty.")
            if not (found := _named(cell, records)):
                near = difflib.get_close_matches(Path(cell).stem, [Path(r.source).stem for r in records], 1)
                hint = f"Did you mean {near[0]}?" if near else "Give its file too, or take the row out."
                raise ValueError(f"{where}: {cell!r} is no recording of this study. {hint}")
            if len(files := sorted({record.source or record.name for record in found})) > 1:
                raise ValueError(f"{where}: {cell!r} may be {files[0]} or {files[1]}. Give more of its path.")
            first, other = seen.setdefault(files[0], (line, row))
            if other | {"recording": cell} != row:
                raise ValueError(f"{where}: {cell!r} has another row at line {first}, which differs.")

    def apply(self, records: Sequence[Record]) -> None:
        """A row takes the place of its recording's earlier one. Other recordings keep theirs."""
        for _, row in self._rows:
            for record in _named(row["recording"], records):
                record.design = {name: cell for name, cell in row.items() if name != "recording"}


def _limit(cell: str | None, where: str) -> float | None:
    if cell is None:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"{where}: {cell!r} may hold thousands or decimals. Write it with no comma.")
    if (value := cells.number(cell, "," if "," in cell else ".")) is None or not math.isfinite(value):
        raise ValueError(f"{where}: {cell!r} is not a number. The measure's name gives the unit.")
    return value


def read_limits(path: Path) -> Limits:
    """A lab's limits for single MUAPs: a measure, its low and high, and perhaps a muscle."""
    limits: dict[str, dict[str, list[float | None]]] = {}
    known = {"_".join(words(own)): name for name, label in MEASURES.items() for own in (name, label)}
    for line, row in read_rows(path, _REFERENCE):
        where, muscle = f"{path}, line {line}", limits.setdefault(row.get("muscle", "").casefold(), {})
        if (name := known.get("_".join(words(row.get("measure", ""))))) is None:
            raise ValueError(f"{where}: the measure must be one of {', '.join(MEASURES)}.")
        low, high = (_limit(row.get(side), where) for side in ("low", "high"))
        if (low, high) == (None, None) or (low is not None and high is not None and low >= high):
            raise ValueError(f"{where} needs a low limit, a high one, or both in that order.")
        if muscle.setdefault(name, [low, high]) != [low, high]:
            raise ValueError(f"{where} gives other limits for {name} than an earlier line.")
    return limits
