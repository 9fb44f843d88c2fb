"""Hofmann's figures 4 and 5: the target task, with a simulated user."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.surface import COLOUR, grouped_bars, stars, wilcoxon

_MEASURES = {
    "completion_rate": "Completion rate (%)",
    "completion_time_s": "Completion time (s)",
    "overshoots": "Overshoots",
    "throughput_bit_s": "Throughput (bit/s)",
    "path_efficiency": "Path efficiency (%)",
}


def _log(context: Context, n_users: int) -> Any:
    import pandas as pd

    from bench.surface import task

    methods = ("Bayes", "MAV") if context.quick else task.METHODS
    calls = [(method, user, 1 if context.quick else 8) for method in methods for user in range(n_users)]
    return pd.concat(context.map(task.run, calls), ignore_index=True)


@item("hofmann-fig4", "Paths to a target that needs both DoFs (simulated user)")
def paths(context: Context) -> None:
    from matplotlib.patches import Circle

    log = _log(context, 1)
    log = log[log["type"] == "T3"]
    log = log[log.trial == log.groupby("size").trial.transform("min")]
    methods = list(log.method.unique())
    figure, panels = context.subplots(len(methods), 4, figsize=(12, 0.4 + 1.9 * len(methods)), sharey="col")
    for row, method in zip(panels, methods, strict=True):
        for (plane, course), size in zip(row.reshape(2, 2), ("large", "small"), strict=True):
            trial = log[(log.method == method) & (log["size"] == size)]
            centre = trial.target_x.iloc[0], trial.target_y.iloc[0]
            plane.add_patch(Circle(centre, trial.target_radius.iloc[0], color="0.75"))
            plane.plot(trial.x, trial.y, color=COLOUR[method], linewidth=0.9)
            plane.plot(trial.x.iloc[0], trial.y.iloc[0], "ko")
            plane.set(title=f"{method}: {size} target", ylabel="y (dp)", ylim=(0, 70), aspect="equal")
            for name, line, goal in zip("xy", ("-", "--"), centre, strict=True):
                course.axhspan(
                    goal - trial.target_radius.iloc[0], goal + trial.target_radius.iloc[0], color="0.85"
                )
                course.plot(trial.time_s, trial[name], line, color=COLOUR[method], linewidth=1, label=name)
            course.set_ylabel("Position (dp)")
    panels[0, 1].legend()
    for axes, label in zip(panels[-1], ("x (dp)", "Time (s)") * 2, strict=True):
        axes.set_xlabel(label)
    source = "A simulated user's first T3 target of each size. The dot is the start, and the target is grey."
    context.save_figure(figure, log.round(2), source=source)


@item("hofmann-fig5", "The target task's measures (simulated users)")
def measures(context: Context) -> None:
    import pandas as pd

    from bench.surface import score_log, summarise

    n_users = 1 if context.quick else 8
    trials = score_log(_log(context, n_users))
    methods = list(trials.method.unique())
    cells = trials.assign(cell=trials["type"] + "\n" + trials["size"]).sort_values(
        ["size", "type"], kind="stable"
    )
    users = summarise(pd.concat([trials.assign(cell="All"), cells]), ["cell", "method", "user"])
    source = (
        f"{n_users} simulated users, not people, with {len(trials) // len(methods) // n_users} targets "
        "for each filter. Mean and SD over users; Wilcoxon tests against MAV."
    )

    figure, panels = context.subplots(2, 3, figsize=(12, 6))
    for axes, (measure, label) in zip(panels.flat, _MEASURES.items(), strict=False):
        values = users.pivot(index=["cell", "user"], columns="method", values=measure)[methods]
        groups = values.groupby("cell")
        means, sds = groups.mean().loc[users.cell.unique()], groups.std().loc[users.cell.unique()]
        grouped_bars(axes, means, sds)
        for place, cell in enumerate(means.index):
            mark = stars(wilcoxon(values.loc[cell, "Bayes"], values.loc[cell, "MAV"])[1])
            axes.text(place, 1, mark, ha="center", transform=axes.get_xaxis_transform())
        axes.set_ylabel(label)
    panels[1, 2].axis("off")
    panels[1, 2].legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="center",
        title="Bayes against MAV:\n* p < 0.05, ** p < 0.01",
    )
    context.save_figure(figure, users.assign(cell=users.cell.str.replace("\n", " ")).round(3), source=source)

    rows = []
    for measure, label in _MEASURES.items():
        values = users[users.cell == "All"].pivot(index="user", columns="method", values=measure)
        row = {"Measure": label} | {
            name: f"{values[name].mean():.3g} ({values[name].std():.2g})" for name in methods
        }
        rows.append(row | {f"p, {name}": wilcoxon(values[name], values["MAV"])[1] for name in methods[:-1]})
    context.save_table(rows, source=source, suffix="summary")
