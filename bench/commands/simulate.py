"""``simemg simulate``: save a simulated recording, its templates and its truth."""

import difflib
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from decomp.io import waveform_file
from simemg import REALISTIC, Simulation, save, simulate

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


def _whole(words: str, default: str) -> Any:
    return typer.Option(help=words, show_default=default, rich_help_panel="A whole muscle")


@app.command()
def main(
    out: Annotated[Path, typer.Option(help="Folder to write. An earlier result there is kept.")],
    units: Annotated[
        int | None, typer.Option(help="Number of motor units.", show_default="10, or all of --waveforms")
    ] = None,
    duration_s: Annotated[float, typer.Option(help="Length in seconds.")] = 20.0,
    fs: Annotated[
        float | None, typer.Option(help="Sampling rate in Hz.", show_default="5000, or the electrode's")
    ] = None,
    snr_db: Annotated[
        float | None, typer.Option(help="Clean power over the Gaussian noise's, in dB.", show_default="10")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same signal.")] = 0,
    recruitment: Annotated[str | None, typer.Option(help="ramp, all or random.", show_default="ramp")] = None,
    realistic: Annotated[bool, typer.Option("--realistic", help="Turn on every realistic effect.")] = False,
    waveforms: Annotated[
        Path | None, typer.Option(help="Your own waveforms: CSV laid out as templates.csv, or .npy.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Any keyword of simulate, with a JSON value: --set 'beta=[3,7]'. Repeatable.",
        ),
    ] = None,
    channels: Annotated[
        int | None, typer.Option(help="Contacts of an array.", show_default="1, or the electrode's")
    ] = None,
    effort: Annotated[float | None, _whole("The force, as a share of the maximum.", "0.3")] = None,
    electrode: Annotated[str | None, _whole("concentric, wire, array or grid.", "concentric")] = None,
    profile: Annotated[str | None, _whole("steady or ramp.", "steady")] = None,
    trial: Annotated[int | None, _whole("Another trial of the seed's muscle.", "0")] = None,
    myopathy: Annotated[float | None, _whole("Its strength, from 0 to 1.", "0")] = None,
    neuropathy: Annotated[float | None, _whole("Its strength, from 0 to 1.", "0")] = None,
) -> None:
    """Simulate EMG, and save it with its templates and its truth."""
    draw: Callable[..., Simulation] = simulate
    of_muscle = _given(
        effort=effort,
        electrode=electrode,
        profile=profile,
        trial=trial,
        myopathy=myopathy,
        neuropathy=neuropathy,
    )
    options = dict(REALISTIC) if realistic else {}
    options |= of_muscle | _given(n_units=units, duration_s=duration_s, fs=fs, seed=seed, channels=channels)
    if of_muscle:
        from simemg import muscle

        draw = muscle.simulate
        if foreign := _given(
            snr_db=snr_db, recruitment=recruitment, realistic=realistic or None, waveforms=waveforms
        ):
            one, other = (next(iter(names)).replace("_", "-") for names in (of_muscle, foreign))
            raise ValueError(f"--{one} asks for a whole muscle, and that takes no --{other}.")
    options |= _given(snr_db=snr_db, recruitment=recruitment)
    if waveforms is not None:
        options["waveforms"], options["waveforms_fs"] = waveform_file.read(waveforms)
    options.update(_setting(text, draw) for text in settings or [])
    sim = draw(**options)
    kept = save(sim, out)
    count = sum(map(len, sim.spikes))
    print(
        f"Saved {sim.duration_s:g} s at {sim.fs:g} Hz, with {count} spikes of {sim.n_units} units, in {out}"
    )
    if kept:
        print(f"The earlier files are now in {kept}")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _setting(text: str, draw: Callable[..., Simulation]) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, got {text!r}.")
    name, known = name.strip().replace("-", "_"), inspect.signature(draw).parameters
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The keywords are {', '.join(known)}."
        raise ValueError(f"--set: there is no keyword {name!r}. {hint}")
    try:
        return name, json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
    except ValueError:
        pass
    try:
        return name, float(value)  # JSON has no .5 or inf.
    except ValueError:
        return name, value
