"""Simulated muscles beside real records, both measured by the same decomposition."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.context import Context, Unavailable
from bench.figures.own.muscle_yield import GRID_S
from bench.figures.registry import item
from bench.figures.shared import muscles

if TYPE_CHECKING:
    from bench.grid.settings import Settings

# The records state no force. Their efforts are slight or moderate.
_EFFORT, _STRENGTH, _MUSCLES, _NEEDLE_FS, _NEEDLE_S = 0.05, 0.6, 3, 23_437.5, 10.0
_GRID, _GRID_EFFORT = "Surface grid", 0.3
_GROUPS: dict[str, tuple[str, dict[str, float]]] = {
    "Healthy": ("C", {}),
    "Myopathy": ("M", {"myopathy": _STRENGTH}),
    "ALS": ("A", {"neuropathy": _STRENGTH}),
}
_MEASURES = {"amplitude": "MUAP amplitude (µV)", "duration_ms": "MUAP duration (ms)", "phases": "MUAP phases"}
_WHOLE = {
    "trusted": "Trusted units in a signal",
    "rms_uv": "Signal's RMS (µV)",
    "median_hz": "Median frequency (Hz)",
}
_SOURCES = ("real", "simulated")
_LOWEST_HZ = 20.0


def _signal(origin: Path | dict[str, Any], longest_s: float) -> tuple[Any, float]:
    """A record or a simulation, in µV."""
    from bench.suite import arrays, confirmed
    from decomp.io import read_recording
    from simemg import muscle

    if isinstance(origin, dict):
        sim = muscle.simulate(**origin)
        return sim.signal, sim.fs
    if origin.name == arrays.GRID_FILE:
        return arrays.real_grid(origin, confirmed.SEEN_S)
    record = read_recording(origin)
    return record.signal[: round(longest_s * record.fs)] * (1000 if record.unit == "mV" else 1), record.fs


def measured(
    folder: str, engine: Settings, origin: Path | dict[str, Any], longest_s: float
) -> dict[str, Any]:
    """The MUAPs of a signal's trusted units, and its spectrum from 20 Hz up."""
    import numpy as np
    from scipy.signal import welch

    signal, fs = _signal(origin, longest_s)
    units = muscles.kept(folder, engine, signal, fs).result
    hz, power = welch(signal.reshape(len(signal), -1), fs, nperseg=round(fs / 10), axis=0)
    hz, power = hz[hz >= _LOWEST_HZ - 1], power[hz >= _LOWEST_HZ - 1].mean(axis=1)
    return {name: units[name][~units.doubtful].dropna().tolist() for name in _MEASURES} | {
        "trusted": [int((~units.doubtful).sum())],
        "rms_uv": [float(np.sqrt(power.sum() * (hz[1] - hz[0])))],
        "median_hz": [float(np.interp(power.sum() / 2, np.cumsum(power), hz))],
        "spectrum": (hz, power),
    }


def _cases(context: Context, length_s: float) -> list[tuple[str, str, Path | dict[str, Any]]]:
    """The group, the source and the origin of each signal."""
    folder = context.data / "needle" if context.data and (context.data / "needle").is_dir() else context.data
    cases: list[tuple[str, str, Path | dict[str, Any]]] = []
    for group, (letter, disease) in list(_GROUPS.items())[: 1 if context.quick else None]:
        headers = sorted(folder.rglob(f"N2001{letter}*.hea")) if folder else []
        if not headers:
            raise Unavailable(f"Give --data a folder with the records N2001{letter}*.")
        cases += [(group, "real", header) for header in headers[: 1 if context.quick else None]]
        options = {"effort": _EFFORT, "fs": _NEEDLE_FS, "duration_s": length_s, **disease}
        cases += [
            (group, "simulated", options | {"seed": seed}) for seed in range(1 if context.quick else _MUSCLES)
        ]
    if not context.quick:
        from bench.suite.arrays import GRID_FILE

        if not context.data or not (file := next(context.data.rglob(GRID_FILE), None)):
            raise Unavailable(f"Give --data a folder with {GRID_FILE}.")
        options = {"effort": _GRID_EFFORT, "duration_s": GRID_S}
        cases += [
            (_GRID, "real", file),
            (_GRID, "simulated", {"electrode": "grid", **options}),
        ]
    return cases


def _plot(context: Context, values: Any, spectra: dict[tuple[str, str], list[Any]]) -> Any:
    import numpy as np

    from bench.grid import style

    groups, legend = list(dict.fromkeys(values.group)), {}
    figure, (top, bottom) = context.subplots(2, 4, figsize=(13, 6.2))
    for axes, (name, title) in zip(top, [*_MEASURES.items(), ("trusted", _WHOLE["trusted"])], strict=True):
        for (group, source), own in values[values.measure == name].groupby(["group", "source"]):
            side = _SOURCES.index(source)
            x, spread = (
                groups.index(group) + 0.4 * side - 0.2,
                np.random.default_rng(0).uniform(-0.1, 0.1, len(own)),
            )
            axes.plot(x + spread, own.value, "o", color=f"C{side}", alpha=0.45, mew=0)
            (legend["median"],) = axes.plot([x - 0.16, x + 0.16], [own.value.median()] * 2, color="black")
        axes.set_xticks(range(len(groups)), groups)
        axes.set(ylabel=title, xlim=(-0.6, len(groups) - 0.4))
        if name == "amplitude":
            axes.set_yscale("log")
            style.plain_log_ticks(axes.yaxis)
        else:
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            axes.locator_params(axis="y", integer=True)
    for axes, group in zip(bottom, groups, strict=False):
        for side, source in enumerate(_SOURCES):
            for hz, power in spectra[group, source]:
                (legend[source],) = axes.loglog(hz, power, color=f"C{side}", linewidth=0.9, alpha=0.8)
        axes.set(title=group, xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", ylim=(3e-5, 1e4))
        axes.xaxis.set_major_formatter("{x:g}")
    style.legend(
        figure, {name: legend[name] for name in (*_SOURCES, "median")}, loc="outside upper center", ncols=3
    )
    return figure


@item("muscle-realism", "Simulated muscles beside real records")
def muscle_realism(context: Context) -> None:
    import pandas as pd

    length_s = 2.0 if context.quick else _NEEDLE_S
    cases, (engine,) = _cases(context, length_s), muscles.engines(context, ["fast"])
    done = context.map(measured, [(str(context.cache), engine, origin, length_s) for *_, origin in cases])
    rows, spectra = [], dict[tuple[str, str], list[Any]]()
    for (group, source, origin), measures in zip(cases, done, strict=True):
        spectra.setdefault((group, source), []).append(measures["spectrum"])
        signal = origin.stem if isinstance(origin, Path) else f"seed {origin.get('seed', 0)}"
        rows += [
            (group, source, signal, name, value) for name in _MEASURES | _WHOLE for value in measures[name]
        ]
    values = pd.DataFrame(rows, columns=["group", "source", "signal", "measure", "value"])
    source = (
        f"Real: {length_s:g} s of N2001's concentric needle records (Nikolic 2001), and 10 s of a grid over "
        f"the vastus lateralis near 26 % (Valli et al. 2024). Simulated: the needle at {100 * _EFFORT:g} %, "
        f"with a myopathy or a neuropathy of {_STRENGTH:g}, and {GRID_S:g} s of the grid at "
        f"{100 * _GRID_EFFORT:g} %; seeds from 0. MUAPs are those of the trusted units, which are "
        "model-labelled."
    )
    context.save_figure(_plot(context, values, spectra), values, source=source)
    table = []
    for (group, side), own in values.groupby(["group", "source"], sort=False):
        medians = own.groupby("measure").value.median().reindex(list(_MEASURES | _WHOLE)).round(1)
        counts = {"signals": own.signal.nunique(), "MUAPs": int((own.measure == "amplitude").sum())}
        table.append({"group": group, "source": side} | counts | medians.rename(_MEASURES | _WHOLE).to_dict())
    context.save_table(
        table, source=source, suffix="table", notes=["Medians. The RMS and the frequency are from 20 Hz up."]
    )
