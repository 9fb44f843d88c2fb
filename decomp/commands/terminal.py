"""What the commands show in a terminal."""

import contextlib
import io
import math
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from decomp.data.layout import pitch_mm
from decomp.data.result import Decomposition
from decomp.io import Recording
from decomp.jobs.single import Progress as Report
from decomp.pipeline.batch import NO_UNITS
from decomp.quality import Quality

_LOG_EVERY_S = (5.0, 30.0)  # at first, and once a job has run for a while
_COLUMNS = {
    "spikes": ("spikes", "{:d}"),
    "rate_hz": ("rate\nHz", "{:.1f}"),
    "interval_cv": ("interval\nCV", "{:.2f}"),
    "snr_db": ("SNR\ndB", "{:.1f}"),
    "refractory_violations": ("refractory\nviolations", "{:.0f}"),
    "estimated_accuracy": ("estimated\naccuracy", "{:.1%}"),
    "pnr_db": ("PNR\ndB", "{:.1f}"),
    "silhouette": ("SIL", "{:.2f}"),
}


def make_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name must not fail a finished job in an ASCII log.
    return Console(markup=False, highlight=False, emoji=False)


def describe(path: Path, source: Recording) -> str:
    which = f"channel {source.channel}" if len(source.names) < 2 else f"{len(source.names)} channels"
    text = f"{path.name}, {which}: {len(source.signal) / source.fs:g} s at {source.fs:.8g} Hz"
    text += f", in {source.unit}." if source.unit else "."
    if source.layout_mm is not None and len(source.layout_mm) > 1:
        text += f" The electrodes are {pitch_mm(source.layout_mm):.3g} mm apart."
    if source.start_s:
        text += f"\nIts clock starts at {source.start_s:.12g} s, and so do the saved spike times."
    return text


def compile_notice(console: Console) -> contextlib.AbstractContextManager[None]:
    """Say why a first run stands still."""
    from decomp.data.jit import on_first_compile

    words = "Compiling for this machine. This can take a minute, the first time only."
    return on_first_compile(lambda: console.print(words))


@contextlib.contextmanager
def progress_bar(console: Console) -> Iterator[Report]:
    """A bar on a terminal; in a log, a line now and then. A stage of unknown length has the share None.

    Both keep moving while a stage is silent, by the time that it has taken.
    """
    with (_bar if console.is_interactive else _log)(console) as update:
        update("reading", None)
        yield update


@contextlib.contextmanager
def _bar(console: Console) -> Iterator[Report]:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    clocks = TimeElapsedColumn(), TimeRemainingColumn()
    bar = Progress(*columns, *clocks, console=console, transient=True, refresh_per_second=4)

    def update(stage: str, share: float | None) -> None:
        if [task.description for task in bar.tasks] != [stage.capitalize()]:
            for task in bar.task_ids:
                bar.remove_task(task)
            # No share reaches the total, as a finished task's clock stands still.
            bar.add_task(stage.capitalize(), total=None if share is None else 1.0 + 1e-9)
        bar.update(bar.task_ids[0], completed=share)

    with bar:
        yield update


@contextlib.contextmanager
def _log(console: Console) -> Iterator[Report]:
    current, line, began, ended = "", "", time.monotonic(), threading.Event()

    def update(stage: str, share: float | None) -> None:
        nonlocal current, line
        before, line = line, stage.capitalize() + ("..." if share is None else f": {share:.0%}")
        if stage != current or (line != before and line.endswith("100%")):
            console.print(line)
        current = stage

    def repeat() -> None:
        while not ended.wait(np.clip((time.monotonic() - began) / 4, *_LOG_EVERY_S)):
            console.print(f"{line} (after {time.monotonic() - began:.0f} s)")

    (clock := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield update
    finally:
        ended.set()
        clock.join()


def summarise(console: Console, result: Decomposition, quality: Quality) -> None:
    if not result.spikes:
        console.print(
            next((text for text in result.warnings if text.startswith(NO_UNITS)), NO_UNITS), soft_wrap=True
        )
        return
    labels = result.unit_labels()
    labelled = any(label not in ("", str(unit), f"unit{unit}") for unit, label in enumerate(labels))
    columns = {name: own for name, own in _COLUMNS.items() if name in quality.units}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    for heading in ["unit", *["label"] * labelled, *(heading for heading, _ in columns.values())]:
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("")
    for row, label in zip(quality.units.to_dict("records"), labels, strict=True):
        figures = [
            form.format(row[name]) if math.isfinite(row[name]) else "" for name, (_, form) in columns.items()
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
