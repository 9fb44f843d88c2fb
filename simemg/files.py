"""Safe output: nothing earlier is lost, and nothing is left half-written."""

import contextlib
import itertools
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

__all__ = ["OutputFolder", "atomic_file", "csv_text", "output_folder"]

_HINT = ". If it is open in another program, such as Excel, close it there and try again"
_ABANDONED_S = 3600.0  # without a write, after which a temporary file has no writer


def csv_text(text: str) -> str:
    """Return `text` in a form that a spreadsheet shows and does not run. A CSV writer must still quote it."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + text if risky else text


def explain(error: Exception) -> str:
    """An error in one line, with its file if it has one."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename is not None else error.strerror
    return str(error)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Let a failure in the block name `path`, in place of a temporary file or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None or _HINT in str(error.strerror):
            raise
        if error.filename is not None and ".partial-" not in str(error.filename):
            if not isinstance(error, PermissionError):
                raise
            path = error.filename
        cause = (error.strerror or os.strerror(error.errno)) + _HINT * isinstance(error, PermissionError)
        raise type(error)(error.errno, cause, str(path)) from None


@contextlib.contextmanager
def staging(home: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `home`. A lock beside it tells `clear_partial` that it is in use."""
    from filelock import FileLock

    clear_partial(home)
    stage = home / f".partial-{secrets.token_hex(6)}"
    lock = FileLock(f"{stage}.lock")
    try:
        with contextlib.suppress(OSError, NotImplementedError):  # Some network disks have no locks.
            lock.acquire(timeout=0)
        stage.mkdir()
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        lock.release()
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()


def clear_partial(folder: Path, pattern: str = ".partial-" + "[0-9a-f]" * 12 + "*") -> None:
    """Remove what killed writers have left in a folder. By default, only under the names that they give."""
    from filelock import FileLock

    for entry in folder.glob(pattern):
        with contextlib.suppress(OSError, NotImplementedError):  # A lock that is held raises an OSError.
            if entry.is_dir():
                with FileLock(f"{entry}.lock", timeout=0):
                    shutil.rmtree(entry)
                Path(f"{entry}.lock").unlink()
            elif time.time() - entry.stat().st_mtime > _ABANDONED_S and not entry.with_suffix("").is_dir():
                entry.unlink()


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    >>> with atomic_file("rates.csv") as temporary:  # doctest: +SKIP
    ...     table.to_csv(temporary)
    """
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        with writing(target):
            yield temporary
            _flush(temporary)
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@dataclass
class OutputFolder:
    """A result being written.

    Attributes
    ----------
    path : Path
        The empty staging folder to write in. After the block, the final folder.
    kept : Path or None
        After the block, the folder that holds what the result displaced, if anything.
    """

    path: Path
    kept: Path | None = None


@contextlib.contextmanager
def output_folder(path: str | os.PathLike[str], kind: str = "result") -> Iterator[OutputFolder]:
    """Stage a result, and put it in the folder `path` if the block succeeds.

    A hidden manifest, ``.simemg-KIND.json``, lists the result's files. An earlier result of the same
    `kind` moves whole to ``path.1``, ``path.2``, ...; so does any file whose name the new result needs,
    with the rest of the result that it belongs to. All other files stay where they are. The working
    directory, a mount point and a folder in a read-only parent use ``path/earlier.1``, ... instead.

    An error, or a kill while the block runs, leaves `path` as it was. After a kill during the final
    renames, the earlier result is whole in `path` or in the numbered folder, and never mixed with the new.

    >>> with output_folder("run", "decomposition") as out:  # doctest: +SKIP
    ...     table.to_csv(out.path / "spikes.csv")
    >>> out.kept  # doctest: +SKIP
    """
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_dir():
        raise ValueError(f"{path} is a file; give the name of a folder.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"The folder {path} is read-only.")
    pinned = target.exists() and (
        Path.cwd().is_relative_to(target) or os.path.ismount(target) or not os.access(target.parent, os.W_OK)
    )
    home = target if pinned else target.parent
    home.mkdir(parents=True, exist_ok=True)
    with writing(target), staging(home) as stage:
        yield (out := OutputFolder(stage))
        new = _seal(stage, kind)
        if target.exists():
            clear_partial(target)
            out.kept = _swap(stage, target, new, stem=target / "earlier" if pinned else target)
        else:
            stage.rename(target)
        out.path = target


def listed_files(folder: Path, kind: str) -> list[str]:
    """The files that a result's manifest lists; none if it is missing or damaged."""
    try:
        return list(json.loads((folder / _manifest(kind)).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []


def list_files(folder: Path, kind: str, names: list[str]) -> None:
    """Replace the manifest of a result that is changed where it lies."""
    with atomic_file(folder / _manifest(kind)) as temporary:
        temporary.write_text(_listing(names))


def _manifest(kind: str) -> str:
    return f".simemg-{kind}.json"


def _listing(names: list[str]) -> str:
    return json.dumps({"version": 1, "files": names}, indent=1) + "\n"


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _files(folder: Path) -> Iterator[str]:
    for entry in folder.rglob("*"):
        if entry.is_symlink() or not entry.is_dir():
            yield entry.relative_to(folder).as_posix()


def _seal(stage: Path, kind: str) -> list[str]:
    """Write the manifest, flush every file, and return their names, the manifest's first."""
    manifest = _manifest(kind)
    names = sorted(set(_files(stage)) - {manifest})
    (stage / manifest).write_text(_listing(names))
    for name in (manifest, *names):
        _flush(stage / name)
    return [manifest, *names]


def _displaced(target: Path, new: list[str]) -> list[str]:
    """Name the files that must leave `target` to make way for `new`, manifests last."""
    for name in new:
        place = target / name
        folders = [target / parent for parent in Path(name).parents]
        if place.is_dir() or any(f.is_symlink() or f.is_file() for f in folders):
            raise ValueError(f"Cannot write {place}: a folder, file or link is in the way.")
    names = set(new)
    for manifest in target.glob(".simemg-*.json"):
        try:
            listed = {manifest.name, *map(str, json.loads(manifest.read_bytes())["files"])}
        except (ValueError, KeyError, TypeError):
            continue  # A damaged manifest claims nothing.
        if not listed.isdisjoint(new):
            names |= listed
    present = [
        name
        for name in names
        if not Path(name).is_absolute()
        and ".." not in Path(name).parts
        and (target / name).parent.resolve().is_relative_to(target)
        and ((target / name).is_file() or (target / name).is_symlink())
    ]
    return sorted(present, key=lambda name: (name.startswith(".simemg-"), name))


def _swap(stage: Path, target: Path, new: list[str], *, stem: Path) -> Path | None:
    """Move a sealed result into an existing folder, and return where the displaced files are."""
    old = _displaced(target, new)
    numbered = (stem.with_name(f"{stem.name}.{number}") for number in itertools.count(1))
    kept = next(place for place in numbered if not os.path.lexists(place))
    with contextlib.ExitStack() as undo:
        if old and stem == target and all(map(set(old).__contains__, _files(target))):
            shutil.copymode(target, stage)
            _move(target, kept, undo)
            _move(stage, target, undo)
        else:
            # The folder itself must stay. Nothing leaves it until `kept` holds all that will.
            if old:
                kept.mkdir()
                undo.callback(_discard_copy, kept, target, old)
            for name in old:
                _duplicate(target / name, kept / name)
            for name in old:
                (target / name).unlink()
            for name in new:
                _move(stage / name, target / name, undo)
        undo.pop_all()
    return kept if old else None


def _move(source: Path, destination: Path, undo: contextlib.ExitStack) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)
    undo.callback(destination.rename, source)


def _duplicate(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, destination, follow_symlinks=False)
    except (OSError, NotImplementedError):  # FAT and many network drives have no hard links.
        shutil.copy2(source, destination, follow_symlinks=False)


def _discard_copy(kept: Path, target: Path, names: list[str]) -> None:
    """Give back to `target` what it has lost, then remove the copy."""
    for name in names:
        if not os.path.lexists(target / name):
            _duplicate(kept / name, target / name)
    shutil.rmtree(kept)
