"""The command that takes a recording's file to a folder of results."""

import contextlib
import dataclasses
import io
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from decomp.api import decompose
from decomp.data.checks import MAX_FS, MIN_FS, RecordingWarning, as_rate
from decomp.data.result import Decomposition
from decomp.engines import BACKENDS, ENGINES
from decomp.io import Recording, read_recording, read_templates
from decomp.pipeline.batch import NO_UNITS
from decomp.quality import Quality, assess
from decomp.report.folder import check_folder, templates_name, write_folder

_LOG_EVERY_S = 10.0
_COLUMNS = {
    "spikes": ("spikes", "{:d}"),
    "rate_hz": ("rate\nHz", "{:.1f}"),
    "interval_cv": ("interval\nCV", "{:.2f}"),
    "snr_db": ("SNR\ndB", "{:.1f}"),
    "refractory_violations": ("refractory\nviolations", "{:.0f}"),
    "estimated_accuracy": ("estimated\naccuracy", "{:.1%}"),
}

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


@app.command()
def main(
    recording: Annotated[
        Path, typer.Argument(help="WFDB or EMGLAB, EDF, BDF, WAV, MATLAB, NumPy, CSV or text.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder to write. An earlier result there is kept.")
    ],
    templates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=".eaf, CSV, NumPy, MATLAB or an earlier result. Without it, they are learnt."
        ),
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file has none.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="C", help="Name or number from 0, if the file has several.")
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="Also learn the units that --templates lacks.")
    ] = False,
    engine: Annotated[str, typer.Option(help=", ".join(ENGINES) + ".")] = "fast",
    paths: Annotated[int | None, typer.Option(help="The most paths that the search keeps.")] = None,
    passes: Annotated[int | None, typer.Option(help="How often to decode the recording.")] = None,
    backend: Annotated[str, typer.Option(help=" or ".join(BACKENDS) + ".")] = "cpu",
    threads: Annotated[int, typer.Option(help="For recordings over a minute. The result is the same.")] = 1,
) -> None:
    """Find the firing times of the motor units in one channel of needle EMG.

    A research tool, not a diagnostic device.
    """
    console = _console()
    if fs is not None:
        as_rate(fs)
    check_folder(out, 0)
    with _collected_warnings() as noticed:
        with console.status("Reading"):
            source = read_recording(recording, fs, channel)
        _check_rate(recording, source.fs)
        given = None if templates is None else read_templates(templates, source)
        check_folder(out, len(source.signal))
        console.print(_describe(recording, source), soft_wrap=True)
        with _compile_notice(console), _progress(console) as progress:
            progress("starting", None)
            result = decompose(
                source.signal,
                source.fs,
                given,
                engine=engine,
                paths=paths,
                passes=passes,
                backend=backend,
                learn=learn,
                threads=threads,
                progress=progress,
            )
            result = dataclasses.replace(
                result,
                unit=source.unit,
                start_s=source.start_s,
                labels=given.labels if given else [],
                warnings=list(dict.fromkeys([*noticed, *result.warnings])),
            )
            progress("assessing", None)
            quality = assess(result)
            progress("writing", None)
            name = templates_name(out)
            title = recording.name + (f", {source.channel}" if channel else "")
            kept = write_folder(out, result, quality, title=title, channel=source.index)
    _summarise(console, result, quality)
    for message in result.warnings:
        if not message.startswith(NO_UNITS):
            print("Warning:", message, file=sys.stderr)
    console.print(f"The result is saved. To check it, open {out / 'report.html'}", soft_wrap=True)
    if name != "templates.csv":
        console.print(
            f"The templates are in {name}, as the folder has its own templates.csv.", soft_wrap=True
        )
    if kept:
        console.print(f"The earlier files are now in {kept}", soft_wrap=True)


def _console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name must not fail a finished job in an ASCII log.
    return Console(markup=False, highlight=False, emoji=False)


def _check_rate(path: Path, fs: float) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        hint = f" If that is kHz, give --fs {1000 * fs:g}." if fs < 50 else ""
        raise ValueError(
            f"{path} has a sampling rate of {fs:g} Hz, and decomposition needs {MIN_FS:,.0f} to "
            f"{MAX_FS:,.0f} Hz.{hint}"
        )


def _describe(path: Path, source: Recording) -> str:
    text = (
        f"{path.name}, channel {source.channel}: {len(source.signal) / source.fs:g} s at {source.fs:.8g} Hz"
    )
    text += f", in {source.unit}." if source.unit else "."
    if source.start_s:
        text += (
            f"\nIts clock starts at {source.start_s:.12g} s, and so do the saved spike times. "
            "Warnings count from the first sample."
        )
    return text


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings about the recording, and let all others through."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", RecordingWarning)
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, RecordingWarning):
                messages.append(str(message))
            else:
                show_other(message, category, *where, **more)

        warnings.showwarning = show  # type: ignore[assignment]
        yield messages


@contextlib.contextmanager
def _compile_notice(console: Console) -> Iterator[None]:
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
def _progress(console: Console) -> Iterator[Callable[[str, float | None], None]]:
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


def _summarise(console: Console, result: Decomposition, quality: Quality) -> None:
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
