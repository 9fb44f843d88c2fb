"""The command line. Each command imports its own libraries, so that ``--help`` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from simemg import cli

app = typer.Typer(help="Measure how well, and how fast, EMG is decomposed.", add_completion=False)

ConfigDir = Annotated[
    Path | None, typer.Option(help="A folder with your own engine/*.yaml and signal/*.yaml, and their code.")
]
Quick = Annotated[bool, typer.Option("--quick", help="Use small sizes, only to see that it works.")]


@app.command()
def multirun(
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE,VALUE]...", show_default=False)
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Simulate, decompose and score a grid, and write results/NAME/.

    For example: multirun mus=6,8,10 paths=128,256,384

    Keys: engine, signal, templates, mode, mus, paths, passes, backend, threads, snr_db, fs, duration_s,
    signals, seed, name, chunk_ms, max_delay_ms, latency_signals, jobs, engine.OPTION, signal.OPTION.
    """
    from bench import grid

    grid.multirun(overrides or [], config_dir)


@app.command()
def figures(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Names, prefixes or wildcards. Default: all.", show_default=False),
    ] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Show the names and make nothing.")] = False,
    quick: Quick = False,
    out: Annotated[
        Path | None, typer.Option(help="Default: results/figures, or results/figures-quick.")
    ] = None,
    recording: Annotated[Path | None, typer.Option(help="An annotated needle recording.")] = None,
    data: Annotated[
        Path | None, typer.Option(envvar="SIMEMG_DATA", help="A folder or file of real recordings.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one for each core.")] = None,
) -> None:
    """Make the papers' figures and tables. An interrupted run resumes."""
    from bench import figures, results

    if list_only:
        items = figures.select(names or [])
        for item in items:
            results.note(f"{item.name:{max(len(each.name) for each in items)}}  {item.title}")
        return
    out = out or results.ROOT / ("figures-quick" if quick else "figures")
    figures.make(names or [], out, quick=quick, recording=recording, data=data, jobs=jobs or -1)


if __name__ == "__main__":
    cli.run(app, "python -m bench")
