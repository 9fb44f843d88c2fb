"""Where results go, and how tables and messages are written."""

from __future__ import annotations

import itertools
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.grid import provenance
from simemg.files import atomic_file, csv_text, output_folder

if TYPE_CHECKING:
    import pandas as pd
    from rich.progress import Progress

ROOT = Path("results")
# What Markdown or HTML would act on. An underscore within a word and a star that ends a cell are plain.
_MARKUP = re.compile(r"[\\|<\[`~$]|&(?=#?\w+;)|\*(?!$)|(?<![^\W_])_|_(?![^\W_])|(?<=\w):(?=//)")


def check_destination(name: Any) -> str:
    """Return the name of a result folder, or refuse it before any work is done."""
    if name is None or not re.fullmatch(r"\w[\w .+-]{0,99}", str(name)):
        raise ValueError(f"name must be a plain folder name of up to 100 characters, got {name!r}.")
    for path in (ROOT, ROOT / str(name)):
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, where the results need a folder.")
    return str(name)


def folder(name: str, config: Mapping[str, Any]) -> AbstractContextManager[Path]:
    """Yield a folder that becomes ``results/<name>``, with its provenance, if the block succeeds."""
    return folder_at(ROOT / name, config, "benchmark")


@contextmanager
def folder_at(path: Path, config: Mapping[str, Any], kind: str) -> Iterator[Path]:
    with output_folder(path, kind) as out:
        write_json(out.path / "provenance.json", provenance.describe() | {"config": config})
        yield out.path
        if kind == "benchmark" and (mark := changed_mark()):
            for page in out.path.glob("*.md"):
                write_text(page, f"{page.read_text('utf-8')}\n{mark}\n")
    note(
        f"Saved in {path}" + (f"; the earlier result is now {os.path.relpath(out.kept)}" if out.kept else "")
    )


def changed_mark() -> str:
    """Return the sentence that marks a result from a changed checkout, or nothing."""
    changed = (provenance.commit() or "").endswith(provenance.CHANGED)
    return "Made from code with uncommitted changes: not for publication." * changed


def private_folder(path: Path) -> Path:
    """Make a folder for work in progress, which git ignores."""
    if not (path / ".gitignore").exists():
        write_text(path / ".gitignore", "*\n")
    return path


def unused(path: Path) -> Path:
    """Return the first of ``stem.1.suffix``, ``stem.2.suffix``, ... that does not exist."""
    numbered = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    return next(each for each in numbered if not each.exists())


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_file(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "replace"))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False, default=str) + "\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table with text kept as text, and with no decimal point on whole numbers."""

    def cell(value: Any) -> Any:
        if isinstance(value, float) and value == value:
            return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.8g}"
        return csv_text(value) if isinstance(value, str) else value

    cells = table.astype(object).map(cell).rename(columns=cell)
    write_text(path, cells.to_csv(index=False, lineterminator="\n"))


def cell_text(value: Any) -> str:
    """Return a value as one line of a table that people read."""
    import pandas as pd

    if isinstance(value, float) and pd.notna(value):
        return f"{value:.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.4g}"
    return "" if pd.isna(value) else " ".join(str(value).split())


def markdown(table: pd.DataFrame, notes: Sequence[str] = (), *, escape: bool = True) -> str:
    """Return a table, aligned so that it also reads well as plain text, with its notes under it."""

    def text(value: Any) -> str:
        words = cell_text(value)
        return _MARKUP.sub(r"\\\g<0>", words) if escape else words

    rows = [[text(value) for value in row] for row in (table.columns, *table.itertuples(index=False))]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    under = [text(line) for line in notes]
    return "\n".join(lines) + "\n" + ("\n" + ("\n\n" if escape else "\n").join(under) + "\n" if under else "")


def report(path: Path, tables: Sequence[tuple[pd.DataFrame, Sequence[str]]], *, escape: bool = False) -> None:
    """Save tables and their notes as Markdown, and print them: as Markdown too, if they are to `escape`."""
    write_text(path, "\n".join(markdown(table, notes) for table, notes in tables))
    show(tables, escape=escape)


def show(tables: Sequence[tuple[pd.DataFrame, Sequence[str]]], *, escape: bool = False) -> None:
    note("\n" + "\n".join(markdown(table, notes, escape=escape) for table, notes in tables))


def note(message: str) -> None:
    """Print a message, whatever characters the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(message.encode(encoding, "replace").decode(encoding), flush=True)


def cause(error: BaseException) -> str:
    """Return an error in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError) and text else f"{type(error).__name__}: {text}"


def progress_bar(**options: Any) -> Progress:
    """Return a progress bar. It stays off a redirected standard error, which is for errors alone."""
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=sys.stderr.isatty()),
        refresh_per_second=3,
        **options,
    )
