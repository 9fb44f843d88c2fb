"""What the commands show in a terminal."""

import contextlib
import io
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from decomp.data.result import Decomposition
from decomp.io import Recording
from decomp.pipeline.batch import NO_UNITS
from decomp.quality import Quality

_LOG_EVERY_S = 10.0
_COLUMNS = {
    "spikes": ("spikes", "{:d}"),
    "rate_hz": ("rate\nHz", "{:.1f}"),
    "interval_cv": ("interval\nCV", "{:.2f}"),
    "snr_db": ("SNR\ndB", "{:.1f}"),
    "refractory_violations": ("refractory\nviolations", "{:.0f}"),
    "estimated_accuracy": ("estimated\naccuracy", "{:.1%}"),
}


def make_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name must not fail a finished job in an ASCII log.
    return Console(markup=False, highlight=False, emoji=False)


def describe(path: Path, source: Recording) -> str:
    which = f"channel {source.channel}" if len(source.names) < 2 else f"{len(source.names)} channels"
    text = f"{path.name}, {which}: {len(source.signal) / source.fs:g} s at {source.fs:.8g} Hz"
    text += f", in {source.unit}." if source.unit else "."
    if source.start_s:
        text += f"\nIts clock starts at {source.start_s:.12g} s, and so do the saved spike times."
    return text


@contextlib.contextmanager
def compile_notice(console: Console) -> Iterator[None]:
    """Say why a first run stands still. numba sends this event only for what its cache lacks."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                console.print("Compiling for this machine. This can take a minute, the first time only.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@contextlib.contextmanager
def progress_bar(console: Console) -> Iterator[Callable[[str, float | None], None]]:
    """A bar on a terminal; in a log, a line now and then. A stage of unknown length has the share None."""
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=4)
    current, logged, last_line = "", 0.0, ""

    def update(stage: str, share: float | None) -> None:
        nonlocal current, logged, last_line
        if stage != current:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage.capitalize(), total=None if share is None else 1.0)
        bar.update(bar.task_ids[0], completed=share)
        line = "" if share is None else f"{stage.capitalize()}: {share:.0%}"
        due = stage != current or share == 1 or time.monotonic() - logged > _LOG_EVERY_S
        if due and line not in ("", last_line) and not console.is_interactive:
            console.print(line)
            logged, last_line = time.monotonic(), line
        current = stage

    with bar if console.is_interactive else contextlib.nullcontext():
        yield update


def summarise(console: Console, result: Decomposition, quality: Quality) -> None:
    if not result.spikes:
        console.print(
            next((text for text in result.warnings if text.startswith(NO_UNITS)), NO_UNITS), soft_wrap=True
        )
        return
    labels = result.unit_labels()
    labelled = any(label not in ("", str(unit), f"unit{unit}") for unit, label in enumerate(labels))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    for heading in ["unit", *["label"] * labelled, *(heading for heading, _ in _COLUMNS.values())]:
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("")
    for row, label in zip(quality.units.to_dict("records"), labels, strict=True):
        figures = [
            form.format(row[name]) if math.isfinite(row[name]) else "" for name, (_, form) in _COLUMNS.items()
        ]
        notes = ["learnt"] * row["learnt"] + ["doubtful"] * row["doubtful"]
        table.add_row(str(row["unit"]), *[label] * labelled, *figures, ", ".join(notes))
    console.print(table)
    for row in quality.units[quality.units.doubtful].itertuples():
        console.print(f"Unit {row.unit} is doubtful. {row.reason}", soft_wrap=True)
    if math.isfinite(quality.unexplained):
        console.print(
            f"Energy left unexplained: {quality.unexplained:.1%} (noise alone: {quality.noise_share:.1%})."
        )
