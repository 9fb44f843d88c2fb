"""``simemg amplitude``: turn a surface recording into amplitudes."""

import csv
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from decomp import surface
from decomp.data.checks import check_number
from decomp.io import Recording, read_recordings
from decomp.surface.checks import Floats, check_choice
from simemg.files import csv_text, output_folder

FORMAT_VERSION = 1
_METHODS = ("bayes", "published", "mav", "rms")
_PLOTTED_CHANNELS, _PLOTTED_POINTS = 16, 2000

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


@app.command()
def main(
    recording: Annotated[Path, typer.Argument(help="WFDB, EDF, BDF, WAV, MATLAB, NumPy, CSV or text.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder to write. An earlier result there is kept.")
    ],
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file has none.")
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="C", help="Name or number from 0. Repeatable. Default: all.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="bayes, published (the paper's settings), mav or rms.")
    ] = "bayes",
    drift: Annotated[float | None, typer.Option(help="For bayes: more is quicker and noisier.")] = None,
    jump_hz: Annotated[float | None, typer.Option(help="For bayes: the jumps expected a second.")] = None,
    window_ms: Annotated[float | None, typer.Option(help="For mav and rms.", show_default="140")] = None,
    highpass_hz: Annotated[
        float | None, typer.Option(help="Removes offsets; 0 for none.", show_default="10 at most")
    ] = None,
    rate_hz: Annotated[float | None, typer.Option(help="Rows a second.", show_default="every sample")] = None,
) -> None:
    """Estimate the amplitude of each channel of a surface EMG recording."""
    check_choice("--method", method, _METHODS)
    options = _options(method, drift=drift, jump_hz=jump_hz, window_ms=window_ms) | {
        "highpass_hz": highpass_hz
    }
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file; give the name of a folder.")
    channels = read_recordings(recording, fs, channel or None)
    signal, rate = _side_by_side(recording, channels), channels[0].fs
    if rate_hz is not None:
        check_number("--rate-hz", rate_hz, 0.01, 1e6)
    model = _model(method, rate, options)
    amplitude = model.fit_transform(signal)

    wanted = rate if rate_hz is None else min(rate_hz, rate)
    rows = np.round(np.arange(int((len(signal) - 1) * wanted / rate + 1e-6) + 1) * rate / wanted).astype(int)
    times = channels[0].start_s + np.arange(len(signal)) / rate
    names = [_heading(each) for each in channels]
    notes = [note for each in channels for note in _faults(each)]
    settings = {
        "recording": recording.name,
        "method": method,
        "settings": model.get_params(),
        "warnings": notes,
    }
    with output_folder(out, "amplitude") as folder:
        _write_table(folder.path / "amplitude.csv", names, times[rows], amplitude[rows])
        _plot(folder.path / "amplitude.png", names, times, signal, amplitude)
        text = json.dumps({"format_version": FORMAT_VERSION} | settings, indent=1)
        (folder.path / "amplitude.json").write_text(text + "\n")
    for note in notes:
        print("Warning:", note, file=sys.stderr)
    plural = "s" * (len(channels) > 1)
    print(f"Saved the amplitude of {len(channels)} channel{plural}, {len(signal) / rate:g} s long, in {out}")
    if folder.kept:
        print(f"The earlier files are now in {folder.kept}")


def _options(method: str, **given: float | None) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    for name in options:
        if (name == "window_ms") != (method in ("mav", "rms")):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
    return options


def _model(method: str, fs: float, options: dict[str, Any]) -> Any:
    if method in ("mav", "rms"):
        return surface.MovingAmplitude(fs, kind=method, **options)
    return (surface.BayesAmplitude if method == "bayes" else surface.BayesAmplitude.published)(fs, **options)


def _side_by_side(path: Path, channels: list[Recording]) -> Floats:
    first = channels[0]
    for other in channels:
        if other.fs != first.fs or abs(other.start_s - first.start_s) * first.fs > 1:
            raise ValueError(
                f"The channels of {path} are on different clocks: {first.channel} is at {first.fs:g} Hz from "
                f"{first.start_s:g} s, and {other.channel} at {other.fs:g} Hz from {other.start_s:g} s. "
                "Pick the EMG with --channel."
            )
    signal = np.full((max(len(each.signal) for each in channels), len(channels)), np.nan)
    for column, each in zip(signal.T, channels, strict=True):
        column[: len(each.signal)] = each.signal
    return signal


def _heading(channel: Recording) -> str:
    name = f"channel {channel.channel}" if channel.channel.isdecimal() else channel.channel
    return f"{name} ({channel.unit})" if channel.unit and not name.endswith((")", "]")) else name


def _faults(channel: Recording) -> list[str]:
    present = np.isfinite(channel.signal)
    if not present.any() or np.ptp(channel.signal[present]) == 0:
        return [f"Channel {channel.channel} is silent; its amplitude is 0."]
    if present.all():
        return []
    first, last = channel.start_s + np.flatnonzero(~present)[[0, -1]] / channel.fs
    return [
        f"Channel {channel.channel} lacks {np.sum(~present)} samples in {first:.3f}-{last:.3f} s; "
        "its amplitude is held there."
    ]


def _write_table(path: Path, names: list[str], times: Floats, amplitude: Floats) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time_s", *map(csv_text, names)])
        np.savetxt(file, np.column_stack([times, amplitude]), ["%.7f"] + ["%.6g"] * len(names), ",")


def _plot(path: Path, names: list[str], times: Floats, signal: Floats, amplitude: Floats) -> None:
    from matplotlib.figure import Figure

    shown = min(len(names), _PLOTTED_CHANNELS)
    figure = Figure(figsize=(10, 1.2 + 1.1 * shown), layout="constrained")
    panels = figure.subplots(shown, sharex=True, squeeze=False)[:, 0]
    starts = np.arange(0, len(times), max(len(times) // _PLOTTED_POINTS, 1))
    for axes, name, raw, estimate in zip(panels, names, signal.T, amplitude.T, strict=False):
        present = np.isfinite(raw)
        size = np.abs(np.where(present, raw - (np.median(raw[present]) if present.any() else 0), 0))
        axes.fill_between(times[starts], np.maximum.reduceat(size, starts), color="0.85", linewidth=0)
        axes.plot(times[starts], estimate[starts], color="#0072B2", linewidth=1)
        axes.set_ylim(0, 2 * np.quantile(estimate[starts], 0.99) or 1)
        axes.set_ylabel(name[:24], parse_math=False, fontsize=8)
    which = f", first {shown} of {len(names)} channels" if shown < len(names) else ""
    panels[0].set_title(f"Amplitude (blue) over the rectified signal (grey){which}", fontsize=10)
    panels[-1].set_xlabel("Time (s)")
    figure.savefig(path, dpi=100)
