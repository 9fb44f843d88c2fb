"""The register of a study's recordings, from which its index and its table are kept up to date."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from html import unescape
from pathlib import Path

from decomp.report.entry import DESIGN, Entry, read_entry
from decomp.report.folder import STUDY, catch_up, is_behind
from decomp.report.index import KIND, write_summary
from simemg.files import atomic_file, listed_files

FORMAT, VERSION = "simemg study", 2
_REGISTER, _LOCK = "study.json", "study.lock"
_ROW_1 = re.compile(
    r'<th scope="row">(?:<a [^>]*>)?([^<]*)(?:</a>)?</th>(?:<td colspan="4"></td><td>.*?</strong> ([^<]*))?'
)


@dataclass
class Record:
    """One recording of a study. A new field needs a default, so that earlier registers open."""

    name: str  # of its folder, for good
    source: str = ""  # where its file was last seen
    content: str = ""  # a hash of its files, if it is known
    channel: str = ""  # as it was asked for; other channels of one file are other recordings
    options: str = ""  # a hash of the options and the templates of its result
    finished: bool = False  # whether a result was ever written
    checksum: int = 0  # of the signal in that result, to notice another in its place
    error: str = ""  # why the last attempt failed
    removed: bool = False
    digest_1: str = ""  # version 1's digest of names, sizes, dates and options
    stated: dict[str, str] = field(default_factory=dict)  # the subject, muscle and so on, by its header
    design: dict[str, str] = field(default_factory=dict)  # the same by the user, which overrules that

    def is_listed(self, study: Path) -> bool:
        return not self.removed and (not self.finished or (study / self.name).is_dir())


def is_study(folder: Path) -> bool:
    return (folder / STUDY).is_dir() or bool(listed_files(folder, KIND))


@contextlib.contextmanager
def register(study: Path) -> Iterator[list[Record]]:
    """Hold the study's records against other programs, and save them if the block succeeds."""
    from filelock import FileLock

    file = study / STUDY / _REGISTER
    file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(file.with_name(_LOCK)):
        before = file.read_bytes() if file.exists() else None
        records = _read_version_1(study) if before is None else _parsed(file, before)
        if before is None:  # At once, as the block may replace the index that version 1 is read from.
            _write(file, before := _encoded(records))
        yield records
        if (after := _encoded(records)) != before:
            _write(file, after)


def _encoded(records: list[Record]) -> bytes:
    state = {"format": FORMAT, "version": VERSION, "recordings": list(map(asdict, records))}
    return json.dumps(state, indent=1).encode() + b"\n"


def _write(file: Path, text: bytes) -> None:
    with atomic_file(file) as temporary:
        temporary.write_bytes(text)


def _parsed(file: Path, text: bytes) -> list[Record]:
    try:
        state = json.loads(text)
        if state["version"] <= VERSION:
            records = [Record(**each) for each in state["recordings"]]
            if not all(_is_name(record.name) for record in records):
                raise ValueError
            return records
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{file} is damaged. Delete it, and it is made again from the study's index and results."
        ) from None
    raise ValueError(
        f"{file} was saved by a newer release, in version {state['version']} of the format; "
        f"this one reads up to version {VERSION}. Upgrade simemg to open it."
    )


def _is_name(name: str) -> bool:
    return name not in ("", "..") and Path(name).name == name


def _read_version_1(study: Path) -> list[Record]:
    """Version 1 has a file with a digest for each result. Only its index holds the order and the failures."""
    records: dict[str, Record] = {}
    if listed_files(study, KIND) and (study / "index.html").is_file():
        for name, error in _ROW_1.findall((study / "index.html").read_text("utf-8", errors="replace")):
            if _is_name(name := unescape(name)):
                records[name] = Record(name, finished=not error, error=unescape(error))
    for file in sorted((study / STUDY).iterdir()):
        if file.is_file() and (study / file.name).is_dir():
            record = records.setdefault(file.name, Record(file.name))
            record.finished, record.digest_1 = True, file.read_text("ascii", errors="replace")
    return list(records.values())


def refresh(folder: Path) -> None:
    """Bring the study around a result's folder up to date, if there is one.

    Raises a `ValueError` with a line for the user if the study's files cannot be replaced.
    """
    study = folder.expanduser().resolve().parent
    if (study / STUDY).is_dir():
        summarise(study)


def summarise(study: Path) -> tuple[list[Entry], Path | None]:
    """Write the index and the table. Returns their entries, and where others' files of those names went."""
    with register(study) as records:
        names = [record.name for record in records if record.is_listed(study) and record.finished]
    for name in names:
        with contextlib.suppress(OSError, ValueError):  # Its entry is then read from the archive.
            if is_behind(study / name):
                catch_up(study / name)
    with register(study) as records:
        listed = [record for record in records if record.is_listed(study)]
        entries: list[Entry] = []
        for place, record in enumerate(listed):
            entries.append(_entry(study, record, list(zip(listed[:place], entries, strict=True))))
        entries = _spelt_alike(entries)
        return entries, write_summary(study, entries)


def _spelt_alike(entries: list[Entry]) -> list[Entry]:
    """Values of the design that differ only in case or a full stop are one, and get the first spelling."""
    first: dict[tuple[str, str], str] = {}
    return [
        entry._replace(
            design={k: first.setdefault((k, v.casefold().rstrip(".")), v) for k, v in entry.design.items()}
        )
        for entry in entries
    ]


def _entry(study: Path, record: Record, earlier: list[tuple[Record, Entry]]) -> Entry:
    """Of several results of one recording, only the first counts, so that no unit is in the table twice."""
    if not record.finished:
        error = record.error or "It is not finished. If no run is at work on it, run the command again."
        return Entry(record.name, source=record.source, error=error)
    design = {name: value for name in DESIGN if (value := (record.stated | record.design).get(name))}
    entry = read_entry(study / record.name, "measurable" if design else "unit")._replace(design=design)
    entry = entry._replace(source=record.source, error=entry.error or record.error)
    others = [other for other, its in earlier if its.has_result]
    if twin := next((other for other in others if _is_twin(record, other)), None):
        if record.digest_1:  # Version 1 counted every copy, and nothing leaves unasked.
            return entry._replace(note=f"It has the same signal as {twin.name}. Both are in units.csv.")
        note = f"Another result of {twin.name}. It stays out of units.csv until that one is removed."
        return entry._replace(counted=False, note=note)
    for other in others:
        if record.source and (other.source, other.channel) == (record.source, record.channel):
            return entry._replace(note=f"Its file had other content when {other.name} was made from it.")
    return entry


def _is_twin(record: Record, other: Record) -> bool:
    """The checksum tells a channel that was asked for once by its name and once by its number."""
    same_signal = bool(record.checksum) and record.checksum == other.checksum
    if record.digest_1 and other.digest_1:
        return same_signal
    same_file = bool(record.content) and record.content == other.content
    return same_file and (same_signal or record.channel == other.channel)
