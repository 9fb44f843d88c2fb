"""The command line. Each command imports its own libraries, so that ``--help`` is quick."""

import math
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Measure how well, and how fast, EMG is decomposed.", add_completion=False)

ConfigDir = Annotated[
    Path | None, typer.Option(help="A folder with your own engine/*.yaml and signal/*.yaml, and their code.")
]
Quick = Annotated[bool, typer.Option("--quick", help="Use small sizes, only to see that it works.")]
Name = Annotated[str, typer.Option(help="The results go to results/NAME/.")]
Data = Annotated[Path | None, typer.Option(envvar="SIMEMG_DATA", help="A folder of real records.")]
Signals = Annotated[int | None, typer.Option(min=1, max=1000, help="Signals for each setting.")]


@app.command()
def multirun(
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE,VALUE]...", show_default=False)
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Simulate, decompose and score a grid, and write results/NAME/.

    For example: multirun mus=6,8,10 paths=128,256,384

    Or on whole muscles: multirun effort=0.1,0.3,0.5 electrode=concentric,array

    Keys: engine, signal, templates, mode, mus, paths, passes, backend, threads,
    snr_db, fs, duration_s, troubles, channels, signals, seed, name, chunk_ms,
    max_delay_ms, latency_signals, jobs, effort, electrode, profile, myopathy,
    neuropathy, engine.OPTION, signal.OPTION.
    """
    from bench.grid.multirun import multirun as run_grid

    run_grid(overrides or [], config_dir)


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
    from bench.figures import make
    from bench.grid import results

    if list_only:
        items = make.select(names or [])
        for item in items:
            results.note(f"{item.name:{max(len(each.name) for each in items)}}  {item.title}")
        return
    out = out or results.ROOT / ("figures-quick" if quick else "figures")
    make.make(names or [], out, quick=quick, recording=recording, data=data, jobs=jobs or -1)


@app.command()
def score(
    found: Annotated[Path, typer.Argument(help="The annotation to judge: .eaf, .ann or CSV.")],
    reference: Annotated[Path, typer.Argument(help="The annotation to trust.")],
    tolerance_ms: Annotated[float, typer.Option(help="How far apart two matching spikes may be.")] = 1.0,
    from_s: Annotated[float, typer.Option(help="Ignore earlier spikes.", show_default=False)] = -math.inf,
    to_s: Annotated[float, typer.Option(help="Ignore later spikes.", show_default=False)] = math.inf,
    fs: Annotated[float | None, typer.Option(help="The rate in Hz, for a table of sample numbers.")] = None,
    out: Annotated[Path | None, typer.Option(help="Also save the tables in this folder.")] = None,
) -> None:
    """Score one annotation against another, with units paired and their offsets removed."""
    from bench.commands.compare import compare

    compare(found, reference, tolerance_ms=tolerance_ms, from_s=from_s, to_s=to_s, fs=fs, out=out)


@app.command()
def suite(
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[hydra/launcher=NAME]...", show_default=False)
    ] = None,
    data: Data = None,
    engines: Annotated[str, typer.Option(help="Such as fast,mountainsort5:threshold=4.")] = "fast",
    kinds: Annotated[
        str,
        typer.Option(
            help="Such as drift:2,giant+range,muscle:0.5+ramp. Default: all troubles, and two efforts."
        ),
    ] = "",
    records: Annotated[bool, typer.Option(help="Also decompose the records in --data.")] = True,
    signals: Signals = None,
    seed: Annotated[int, typer.Option(min=0, help="The first seed. Those from 1000 are for tuning.")] = 0,
    name: Name = "suite",
    quick: Quick = False,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one for each core.")] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Score engines with no templates, on troubled simulations and on real records."""
    from bench.suite.run import measure

    measure(
        _names(engines),
        kinds=_names(kinds),
        data=data,
        with_records=records,
        name=name,
        n_signals=signals,
        seed=seed,
        quick=quick,
        jobs=jobs,
        config_dir=config_dir,
        hydra_overrides=overrides or [],
    )


@app.command()
def speed(
    engines: Annotated[str, typer.Option(help="With commas. Default: fast,quick,wobble,circus-omp.")] = "",
    scale: Annotated[bool, typer.Option(help="Check how the first engine scales.")] = True,
    signals: Signals = None,
    name: Name = "speed",
    quick: Quick = False,
    config_dir: ConfigDir = None,
    data: Data = None,
) -> None:
    """Time engines side by side, with templates and with none, and check length, threads and memory."""
    from bench.timing.speed import measure

    measure(
        _names(engines),
        name=name,
        signals=signals,
        scale=scale,
        quick=quick,
        config_dir=config_dir,
        data=data,
    )


@app.command()
def latency(
    engine: Annotated[str, typer.Option(help="An engine of decomp.")] = "fast",
    signals: Signals = None,
    name: Name = "latency",
    quick: Quick = False,
    config_dir: ConfigDir = None,
    data: Data = None,
) -> None:
    """Feed a Stream at the real rate, with templates and with none, and measure its accuracy and delay."""
    from bench.timing.latency import measure

    measure(engine, name=name, signals=signals, quick=quick, config_dir=config_dir, data=data)


@app.command()
def limits(
    engines: Annotated[str, typer.Option(help="With commas.")] = "fast",
    signals: Signals = None,
    name: Name = "limits",
    quick: Quick = False,
    config_dir: ConfigDir = None,
) -> None:
    """Sweep units, SNR, sampling rate and length, to see where an engine breaks."""
    from bench.timing.limits import measure

    measure(_names(engines), name=name, signals=signals, quick=quick, config_dir=config_dir)


@app.command()
def arrays(
    rows: Annotated[
        list[str] | None,
        typer.Argument(
            help="Of real, stream, surrogates, array, grid, spoilt, dense, channels and long. Default: all.",
            show_default=False,
        ),
    ] = None,
    data: Data = None,
    peer: Annotated[bool, typer.Option(help="Also run CBSS, on one signal of a row.")] = True,
    signals: Signals = None,
    seed: Annotated[int, typer.Option(min=0, help="The first seed. Those from 1000 are for tuning.")] = 0,
    name: Name = "arrays",
    quick: Quick = False,
) -> None:
    """Measure the yield, time and memory on arrays and surface grids, beside CBSS."""
    from bench.timing.arrays import measure

    seeds = range(seed, seed + (signals or (1 if quick else 3)))
    measure(rows or [], name=name, seeds=seeds, with_peer=peer, quick=quick, data=data)


@app.command()
def remake(
    steps: Annotated[
        list[str] | None,
        typer.Argument(help="Names of steps, as --list shows them. Default: all.", show_default=False),
    ] = None,
    data: Data = None,
    list_only: Annotated[bool, typer.Option("--list", help="Show the commands and run nothing.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Say which results are older than the code, and run nothing.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes for figures. Default: all cores.")
    ] = None,
) -> None:
    """Make every committed result again, from a clean checkout. An interrupted run resumes."""
    from bench.commands import remake as command

    if check:
        command.check(steps or [])
    else:
        command.remake(steps or [], data, list_only=list_only, jobs=jobs)


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()
