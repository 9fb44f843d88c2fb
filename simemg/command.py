"""``simemg simulate``: save a simulated recording, its templates and its truth."""

import difflib
import inspect
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from simemg import REALISTIC, save, simulate, waveform_file

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


@app.command()
def main(
    out: Annotated[Path, typer.Option(help="Folder to write. An earlier result there is kept.")],
    units: Annotated[
        int | None, typer.Option(help="Number of motor units.", show_default="10, or all of --waveforms")
    ] = None,
    duration_s: Annotated[float, typer.Option(help="Length in seconds.")] = 20.0,
    fs: Annotated[float, typer.Option(help="Sampling rate in Hz.")] = 5000.0,
    snr_db: Annotated[float, typer.Option(help="Clean power over the Gaussian noise's, in dB.")] = 10.0,
    seed: Annotated[int, typer.Option(help="The same seed gives the same signal.")] = 0,
    recruitment: Annotated[str, typer.Option(help="ramp, all or random.")] = "ramp",
    realistic: Annotated[bool, typer.Option("--realistic", help="Turn on every realistic effect.")] = False,
    waveforms: Annotated[
        Path | None, typer.Option(help="Your own waveforms: CSV laid out as templates.csv, or .npy.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Any keyword of simemg.simulate, with a JSON value: --set 'beta=[3,7]'. Repeatable.",
        ),
    ] = None,
    channels: Annotated[int, typer.Option(help="Contacts of an array, up to 64.")] = 1,
) -> None:
    """Simulate needle EMG, and save it with its templates and its truth."""
    options: dict[str, Any] = dict(REALISTIC) if realistic else {}
    options.update(
        n_units=units, duration_s=duration_s, fs=fs, snr_db=snr_db, seed=seed, recruitment=recruitment
    )
    options["channels"] = channels
    if waveforms is not None:
        options["waveforms"], options["waveforms_fs"] = waveform_file.read(waveforms)
    options.update(map(_setting, settings or []))
    sim = simulate(**options)
    kept = save(sim, out)
    count = sum(map(len, sim.spikes))
    print(
        f"Saved {sim.duration_s:g} s at {sim.fs:g} Hz, with {count} spikes of {sim.n_units} units, in {out}"
    )
    if kept:
        print(f"The earlier files are now in {kept}")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, got {text!r}.")
    name, known = name.strip().replace("-", "_"), inspect.signature(simulate).parameters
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
