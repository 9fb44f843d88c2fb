"""``simemg decompose``: from the files of recordings to folders of results."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from decomp.analysis.muscles import Limits
from decomp.api import as_voltage
from decomp.commands import terminal
from decomp.commands.options import Channels, Layout, Learn, Rate
from decomp.data.checks import as_rate, check_number
from decomp.engines import BACKENDS, ENGINES
from decomp.io import read_layout
from decomp.io.interchange import as_exports
from decomp.jobs import single, study
from decomp.jobs.design import Design, read_limits
from decomp.pipeline.batch import NO_UNITS
from decomp.report.folder import templates_name
from decomp.report.study import is_study, refresh

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


@app.command()
def main(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder to write. An earlier result there is kept.")
    ],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING...",
            help="WFDB, EDF, WAV, MATLAB, NumPy, text, a workbook, Spike2, BIOPAC, OT BioLab, C3D, NWB, "
            "Intan, Open Ephys and more. Several make a study, and any can be added to one.",
        ),
    ] = None,
    templates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=".eaf, CSV, NumPy, MATLAB or an earlier result. Without it, they are learnt."
        ),
    ] = None,
    fs: Rate = None,
    channel: Channels = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="The signal's unit, if the file has none: V, mV or uV.")
    ] = None,
    learn: Learn = False,
    engine: Annotated[str, typer.Option(help=", ".join(ENGINES) + ".")] = "fast",
    paths: Annotated[int | None, typer.Option(help="The most paths that the search keeps.")] = None,
    passes: Annotated[int | None, typer.Option(help="How often to decode the recording.")] = None,
    backend: Annotated[str, typer.Option(help=" or ".join(BACKENDS) + ".")] = "cpu",
    threads: Annotated[
        int | None, typer.Option(help="Cores to use. The result is the same.", show_default="all")
    ] = None,
    force: Annotated[
        str | None,
        typer.Option(
            metavar="C",
            help="The force: a channel, a file on the same clock, or none.",
            show_default="the one that the file calls so",
        ),
    ] = None,
    mvc: Annotated[
        str | None,
        typer.Option(metavar="VALUE|FILE", help="The maximal force above rest, or a recording of it."),
    ] = None,
    rest: Annotated[
        float | None, typer.Option(help="The force's value at rest.", show_default="found in the recording")
    ] = None,
    start: Annotated[float | None, typer.Option(metavar="S", help="Start here, on the file's clock.")] = None,
    end: Annotated[float | None, typer.Option(metavar="S", help="End here, on the file's clock.")] = None,
    export: Annotated[
        str, typer.Option(metavar="NAMES", help="Also write nwb, or for openhdemg, muniverse.")
    ] = "",
    dtype: Annotated[str | None, typer.Option(help="For a file of bare samples: such as int16.")] = None,
    n_channels: Annotated[int | None, typer.Option(help="For a file of bare samples: how many.")] = None,
    design: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A study's table of recording, subject, muscle, group and trial."),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A study's table of your own limits for MUAPs, or none."),
    ] = None,
    remove: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Take a recording or a failure out of a study. No file is deleted."
        ),
    ] = None,
    layout: Layout = None,
) -> None:
    """Find the firing times of the motor units in needle, wire, array or grid EMG.

    A research tool, not a diagnostic device.
    """
    recordings, exists = recordings or [], is_study(out.expanduser())
    if remove and not exists:
        raise ValueError(f"--remove needs a study, and {out} is none.")
    if not recordings and not exists:
        raise typer.BadParameter("give at least one, unless --out is a study.", param_hint="RECORDING")
    alone = len(recordings) == 1 and not exists and design is None and reference is None
    if fs is not None:
        as_rate(fs)
    if threads is not None:
        check_number("threads", threads, 1, 256, whole=True)
    for name, value in (("--start", start), ("--end", end), ("--rest", rest)):
        check_number(name, value or 0, -1e12, 1e12)
    if rest is not None and mvc is None:
        raise ValueError("--rest serves the percentages of the maximum, so give --mvc too.")
    if layout is not None:
        read_layout(layout)
    method = {"engine": engine, "paths": paths, "passes": passes, "backend": backend, "learn": learn}
    if alone:
        method["threads"] = threads or min(os.cpu_count() or 1, 8)
    options = single.Options(
        templates,
        fs,
        channel,
        force,
        dtype,
        n_channels,
        tuple(as_exports(export)),
        method,
        start,
        end,
        mvc,
        rest,
        as_voltage(unit) or None,
        layout,
    )
    if alone:
        _one(recordings[0], out, options)
    else:
        limits = None if reference is None else {} if str(reference) == "none" else read_limits(reference)
        _many(recordings, out, options, threads, remove or [], Design(design) if design else None, limits)


def _one(recording: Path, out: Path, options: single.Options) -> None:
    console, name = terminal.make_console(), templates_name(out)
    with terminal.progress_bar(console) as progress, terminal.compile_notice(console):
        result, quality, kept = single.run(
            recording,
            out,
            options,
            progress,
            lambda source: console.print(terminal.describe(recording, source), soft_wrap=True),
        )
    terminal.summarise(console, result, quality)
    for message in result.timed_warnings():
        if not message.startswith(NO_UNITS):
            print("Warning:", message, file=sys.stderr)
    console.print(f"The result is saved. To check it, open {out / 'report.html'}", soft_wrap=True)
    if name != "templates.csv":
        console.print(
            f"The templates are in {name}, as the folder has its own templates.csv.", soft_wrap=True
        )
    if kept:
        console.print(f"The earlier files are now in {kept}", soft_wrap=True)
    refresh(out)


def _many(
    recordings: list[Path],
    out: Path,
    options: single.Options,
    jobs: int | None,
    remove: list[str],
    design: Design | None,
    limits: Limits | None,
) -> None:
    console = terminal.make_console()
    with terminal.progress_bar(console) as progress:
        entries, given = study.run(
            recordings,
            out.expanduser(),
            options,
            jobs,
            lambda line: console.print(line, soft_wrap=True),
            remove,
            design,
            limits,
            progress,
        )
    count = sum(len(entry.units) for entry in entries if entry.counted)
    console.print(
        f"{count} units are in {out / 'units.csv'}. To check them, open {out / 'index.html'}", soft_wrap=True
    )
    if failed := [entry for entry in entries if entry.error and entry.name in given]:
        raise ValueError(
            f"{len(failed)} of {len(given)} recordings failed. The first, {failed[0].name}: {failed[0].error}"
        )
