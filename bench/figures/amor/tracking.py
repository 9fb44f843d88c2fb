"""Ben Amor's figures 5-7: how closely the particle filters track the synergies' activations."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.surface import COLOUR, RECORDING, sets_source, stars, wilcoxon
from bench.grid import style

_PARTICLES = (50, 100, 200, 500, 1000, 2000, 5000)
_SNRS_DB = (-10.0, -5.0, 0.0, 1.0, 5.0, 10.0, 20.0)


def _track(
    context: Context, subject: Any, runs: int, *, particles: int | None = None, snr_db: float | None = None
) -> dict[str, Any]:
    """Return each filter's reference (windows, synergies) and estimates (runs, windows, synergies)."""
    from bench.surface import gestures

    particles = particles or (gestures.QUICK_PARTICLES if context.quick else gestures.N_PARTICLES)
    settings = (particles, snr_db, 1 if context.quick else runs, context.quick)
    return {name: context.cached(gestures.track, subject, name, *settings) for name in gestures.FILTERS}


def _squared_errors(tracks: dict[str, Any]) -> dict[str, Any]:
    return {name: ((runs - reference) ** 2).mean(axis=0) for name, (reference, runs) in tracks.items()}


def _compare(errors: dict[str, Any]) -> dict[str, float]:
    z, p = wilcoxon(errors["PF-MiND"], errors["PF-PruDENT"])
    return {f"MSE, {name}": float(f"{values.mean():.3g}") for name, values in errors.items()} | {
        "Z": z,
        "p": p,
    }


@item("amor-fig5", "Tracking four synergy activations")
def time_courses(context: Context) -> None:
    import numpy as np

    from bench.surface.data import gesture_sets

    sets = gesture_sets(context.data, context.quick)
    rows = []
    for name, subjects in sets.items():
        _draw_courses(context, _track(context, subjects[0], 5), name)
        each = [_squared_errors(_track(context, subject, 1)) for subject in subjects]
        errors = {method: np.array([one[method].mean() for one in each]) for method in each[0]}
        lower = int(np.sum(errors["PF-MiND"] < errors["PF-PruDENT"]))
        rows.append({"Set": name} | _compare(errors) | {"PF-MiND lower in": f"{lower} of {len(subjects)}"})
    notes = ["Wilcoxon signed-rank tests over subjects. A negative Z favours PF-MiND."]
    context.save_table(rows, source=sets_source(sets), suffix="subjects", notes=notes)


def _draw_courses(context: Context, tracks: dict[str, Any], name: str) -> None:
    errors, reference = _squared_errors(tracks), tracks["PF-MiND"][0]
    figure, panels = context.subplots(
        reference.shape[1], 2, sharex=True, squeeze=False, figsize=(10, 6), width_ratios=(2, 1)
    )
    rows = []
    for index, (course, summed) in enumerate(panels):
        course.plot(reference[:, index], "k", linewidth=1.6, label="Reference")
        for method, (_, runs) in tracks.items():
            course.plot(runs[0, :, index], color=COLOUR[method], linewidth=0.8, label=method)
            summed.plot(errors[method][:, index].cumsum(), color=COLOUR[method])
        row = {"synergy": index + 1} | _compare({method: each[:, index] for method, each in errors.items()})
        for method, (_, runs) in tracks.items():
            row[f"Summed absolute error, {method}"] = abs(runs - reference)[..., index].mean(axis=0).sum()
        rows.append(row)
        course.set_ylabel(f"x{index + 1}")
        summed.text(0.03, 0.85, f"Z = {row['Z']:g}, p = {row['p']:g}", transform=summed.transAxes)
    panels[0, 0].set_title("Activations, in one run")
    panels[0, 1].set_title("Cumulative mean squared error")
    for axes in panels[-1]:
        axes.set_xlabel("Window of 250 ms")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    source = f"{name}, first subject, held-out repetition. Wilcoxon tests over windows: Z < 0 favours MiND."
    context.save_figure(
        figure, rows, source=source, suffix="" if name == "simulated" else f"{name}-{RECORDING}"
    )


@item("amor-fig6", "Tracking error against the number of particles")
def particles(context: Context) -> None:
    import pandas as pd

    from bench.surface.data import gesture_sets

    sets = gesture_sets(context.data, context.quick)
    counts = _PARTICLES[:2] if context.quick else _PARTICLES
    table = pd.DataFrame(
        {"set": name, "particles": count, "filter": method, "synergy": index + 1, "mse": mse}
        for name, subjects in sets.items()
        for count in counts
        for method, errors in _squared_errors(_track(context, subjects[0], 5, particles=count)).items()
        for index, mse in enumerate(errors.mean(axis=0))
    )
    figure, panels = context.subplots(1, len(sets), squeeze=False)
    for axes, (name, rows) in zip(panels[0], table.groupby("set", sort=False), strict=True):
        for synergy, line in rows[rows["filter"] == "PF-MiND"].groupby("synergy"):
            axes.semilogy(line.particles, line.mse, "o-", label=f"x{synergy}")
        axes.set(title=name, ylabel="Mean squared error of PF-MiND")
        style.log_x_axis(axes, counts, "Particles")
        style.plain_log_ticks(axes.yaxis)
    panels[0, 0].legend()
    context.save_figure(figure, table, source="The first subject of each set, held-out repetition.")


@item("amor-fig7", "Tracking error against added noise")
def noise(context: Context) -> None:
    import pandas as pd

    from bench.surface.data import gesture_sets

    sets = gesture_sets(context.data, context.quick)
    rows = []
    for name, subjects in sets.items():
        for snr_db in _SNRS_DB[:: 6 if context.quick else 1]:
            errors = _squared_errors(_track(context, subjects[0], 2, snr_db=snr_db))
            for index in range(errors["PF-MiND"].shape[1]):
                compared = _compare({method: each[:, index] for method, each in errors.items()})
                rows.append({"set": name, "snr_db": snr_db, "synergy": index + 1} | compared)
    table = pd.DataFrame(rows)
    size = (11, 0.8 + 2.2 * len(sets))
    figure, panels = context.subplots(
        len(sets), table.synergy.max(), sharex=True, sharey="row", squeeze=False, figsize=size
    )
    for row, name in zip(panels, sets, strict=True):
        for axes, (synergy, line) in zip(row, table[table.set == name].groupby("synergy"), strict=False):
            for method in ("PF-PruDENT", "PF-MiND"):
                axes.semilogy(line.snr_db, line[f"MSE, {method}"], "o-", color=COLOUR[method], label=method)
            for snr_db, z, p in zip(line.snr_db, line.Z, line.p, strict=True):
                colour = COLOUR["PF-MiND" if z < 0 else "PF-PruDENT"]
                axes.text(
                    snr_db, 0, stars(p)[:1], color=colour, ha="center", transform=axes.get_xaxis_transform()
                )
            axes.set_title(f"{name}: x{synergy}")
            axes.margins(y=0.12)
        row[0].set_ylabel("Mean squared error")
    for axes in panels[-1]:
        axes.set_xlabel("SNR (dB)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    source = (
        "The first subject of each set, held-out repetition, with white noise added to the EMG. A star has "
        "the colour of the filter that ranks lower in a Wilcoxon test over windows (p < 0.05)."
    )
    context.save_figure(figure, table, source=source)
