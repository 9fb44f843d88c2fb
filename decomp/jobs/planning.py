"""Find each given recording's place in a study, and what is left to do."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from decomp.io.interchange import EXPORTS
from decomp.io.stored import ARCHIVE, read_archive
from decomp.jobs import identity, single
from decomp.jobs.adoption import Strays
from decomp.jobs.design import stated
from decomp.report.entry import TABLE
from decomp.report.folder import STUDY, own
from decomp.report.index import PAGE
from decomp.report.study import Record, register

Say = Callable[[str], None]


class Task(NamedTuple):
    path: Path
    name: str
    content: str
    options: str


class _Given(NamedTuple):
    path: Path  # as the user wrote it
    file: Path
    content: str


def plan(
    paths: Sequence[Path], out: Path, options: single.Options, wanted: str, say: Say
) -> tuple[list[str], list[Task]]:
    """Enter the recordings in the register, and return their names and the work that they need.

    The caller has the study to itself among runs. So the register is free for editors while files are read.
    """
    given = _distinct(paths, options, say)
    with register(out) as saved:
        records = list(saved)
    _notice_replaced(out, records)
    if unknown := [
        each for each in given if not any(_holds(r, each, options) for r in records if r.finished)
    ]:
        strays = Strays(out, records)
        for each in unknown:
            for name in strays.adopt(each.path, each.content, options, wanted):
                say(
                    f"{name} holds the signal of {each.path}, and is kept. Not all of its options were "
                    f"recorded; if you have changed them or the templates, delete its folder and run again."
                )
    names, tasks = list[str](), list[Task]()
    for each in given:
        record = _place(each, given, out, records, options, wanted, say)
        if not (record.finished and record.source and Path(record.source).exists()):
            record.source = str(each.file)
        record.content, record.channel = each.content, options.channel or ""
        record.error, record.removed, record.stated = "", False, stated(each.file)
        names.append(record.name)
        if not (out / record.name).is_dir():
            record.finished = False
        if _is_done(out, record, wanted):
            if options.exports:  # A listed file that is missing is written from the result.
                own(out / record.name, [EXPORTS[name][1] for name in options.exports])
        else:
            tasks.append(Task(each.path, record.name, each.content, wanted))
    with register(out) as saved:
        saved[:] = records
    return names, tasks


def _distinct(paths: Sequence[Path], options: single.Options, say: Say) -> list[_Given]:
    found: dict[str | Path, _Given] = {}
    for file, path in {single.file_of(path, options): path for path in paths}.items():
        content = identity.content_hash(path, options)
        first = found.setdefault(content or file, _Given(path, file, content))
        if first.file != file:
            say(f"{path} has the same content as {first.path}, so they count as one recording.")
    return list(found.values())


def _notice_replaced(out: Path, records: list[Record]) -> None:
    """A folder into which another signal's result was written no longer stands for its recording."""
    for record in records:
        if record.finished and (checksum := identity.signal_checksum(out / record.name)):
            if record.checksum not in (0, checksum):
                record.content = record.options = record.source = record.digest_1 = ""
            record.checksum = checksum


def _holds(record: Record, given: _Given, options: single.Options) -> bool:
    return bool(given.content) and (record.content, record.channel) == (given.content, options.channel or "")


def _is_done(out: Path, record: Record, wanted: str) -> bool:
    return record.finished and record.options == wanted and (out / record.name / ARCHIVE).is_file()


def is_corrected(folder: Path) -> bool:
    try:
        return (folder / ARCHIVE).is_file() and bool(read_archive(folder, with_signal=False).edits)
    except (OSError, ValueError):  # What cannot be read may hold corrections.
        return True


def _place(
    given: _Given,
    batch: list[_Given],
    out: Path,
    records: list[Record],
    options: single.Options,
    wanted: str,
    say: Say,
) -> Record:
    """The record that a recording has, or a new one. It never has corrections that a run would replace."""
    same = [record for record in records if _holds(record, given, options)]
    same.sort(key=lambda record: not record.is_listed(out))
    for record in same:
        if _is_done(out, record, wanted):
            if record.source not in ("", str(given.file)):
                say(f"{given.path} is in the study already, as {record.name}.")
            return record
    channel = options.channel or ""
    record = (
        next((record for record in same if not is_corrected(out / record.name)), None)
        or _failure(given, batch, records, channel)
        or _new(given, batch, out, records, channel)
    )
    listed = [other for other in records if other is not record and other.finished and other.is_listed(out)]
    changed = [o for o in listed if (o.source, o.channel) == (str(given.file), channel)]
    if corrected := [other for other in same if other in listed and is_corrected(out / other.name)]:
        say(
            f"{corrected[0].name} has corrections, and was made with other options. It stays as it is, and "
            f"the new result goes to {record.name}. To have that in {TABLE}, use --remove {corrected[0].name}"
        )
    elif changed and given.content and not same:
        say(
            f"{given.path} has changed since {changed[-1].name} was made from it, so it is added as "
            f"{record.name}. The earlier one stays, with any corrections, until you use "
            f"--remove {changed[-1].name}"
        )
    return record


def _failure(given: _Given, batch: list[_Given], records: list[Record], channel: str) -> Record | None:
    """An earlier attempt at this file, which may have been mended since. Version 1 knows it only by name."""
    others = {each.content for each in batch if each.content and each is not given}
    failed = [record for record in records if not record.finished and record.content not in others]
    found = [record for record in failed if record.source == str(given.file)]
    found.sort(key=lambda record: record.channel != channel)
    found += [record for record in failed if not record.source and record.name in _names(given.file)]
    return found[0] if found else None


def _names(file: Path) -> list[str]:
    """Names for a recording's folder: its stem, then with more of its path, and last with its suffix."""
    folders = file.parts[1:-1]
    longer = ["-".join([*folders[-depth:], file.stem]) for depth in range(1, min(len(folders), 4) + 1)]
    return [file.stem, *longer, file.name.replace(".", "-")]


def _new(given: _Given, batch: list[_Given], out: Path, records: list[Record], channel: str) -> Record:
    """A record under a name that no other recording has or could claim. Some disks do not tell case."""
    present = [record for record in records if record.is_listed(out) or (out / record.name).exists()]
    taken = [PAGE, TABLE, STUDY, *(file.name for file in out.iterdir()), *(record.name for record in present)]
    taken += [name for each in batch if each is not given for name in _names(each.file)]
    kin = [
        r for r in present if r.source == str(given.file) or (given.content and r.content == given.content)
    ]
    stem, names = given.file.stem, _names(given.file)
    if again := [record for record in kin if record.channel == channel]:
        stem, names = again[0].name, []
    elif kin:
        stem = kin[0].name + "-" + re.sub(r"[^\w,-]+", "_", channel or "emg")[:40]
        names = [stem]
    elif any(Path(r.source).parent / Path(r.source).stem == given.file.parent / stem for r in present):
        names = names[-1:]
    folded = {name.casefold() for name in taken}
    numbered = (f"{stem}-{number}" for number in itertools.count(2))
    name = next(name for name in itertools.chain(names, numbered) if name.casefold() not in folded)
    records[:] = [record for record in records if record.name.casefold() != name.casefold()]
    records.append(Record(name))
    return records[-1]
