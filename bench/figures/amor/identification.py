"""Ben Amor's figures 4, 8 and 9, and the table of errors: which movement is being made."""

from collections.abc import Iterator
from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.surface import grouped_bars, sets_source, wilcoxon
from bench.grid import style

_FACTORISATIONS = {"pica": "pICA", "nmf": "NMF"}


def _identify(
    context: Context, subjects: list[Any], method: str, single: bool = False, synergies: str = "pica"
) -> list[Any]:
    from bench.surface.gestures import identify

    return context.map(
        identify, [(subject, method, single, context.quick, synergies) for subject in subjects]
    )


def _tasks(context: Context, sets: dict[str, list[Any]]) -> Iterator[tuple[str, list[Any], bool]]:
    """Yield each set whole and, if it combines movements, with its single movements alone."""
    for name, subjects in sets.items():
        classes = _identify(context, subjects[:1], "LDA")[0].class_names
        singles = sum("+" not in each for each in classes)
        yield f"{name}, {len(classes)} classes", subjects, False
        if 2 <= singles < len(classes):
            yield f"{name}, {singles} classes", subjects, True


def _with_mean(errors: Any) -> tuple[Any, Any]:
    """Number the subjects from 1 and add their mean. Return that, and the SD that goes with the mean."""
    means = errors.set_axis([str(number + 1) for number in range(len(errors))])
    sds = means * float("nan")
    means.loc["Mean"], sds.loc["Mean"] = errors.mean(), errors.std()
    return means, sds


@item("amor-fig4", "pICA against NMF, and the variance that synergies account for")
def factorisations(context: Context) -> None:
    import pandas as pd

    from bench.surface import data, gestures

    sets = data.gesture_sets(context.data, context.quick)
    colours = dict(zip(_FACTORISATIONS.values(), style.COLOURS, strict=False))
    figure, panels = context.subplots(
        len(sets), 2, squeeze=False, figsize=(10, 0.4 + 2.4 * len(sets)), width_ratios=(2, 1)
    )
    rows = []
    for (bars, curve), (name, subjects) in zip(panels, sets.items(), strict=True):
        errors = pd.DataFrame()
        for (method, label), line in zip(_FACTORISATIONS.items(), ("o-", "x--"), strict=True):
            errors[label] = [each.error for each in _identify(context, subjects, "PF-MiND", synergies=method)]
            vaf = context.cached(gestures.vaf_curve, subjects[0], method, context.quick)
            curve.plot(range(1, len(vaf) + 1), vaf, line, color=colours[label], label=label)
            for measure, values in (("error of subject", errors[label]), ("VAF with synergies", vaf)):
                rows += [(name, label, measure, number + 1, value) for number, value in enumerate(values)]
        grouped_bars(bars, *_with_mean(errors), colours)
        p = wilcoxon(errors.pICA, errors.NMF)[1]
        bars.set(title=f"{name}: PF-MiND (Wilcoxon p = {p:g})", xlabel="Subject", ylabel="Error (%)")
        curve.axhline(99, color="k", linewidth=0.6, linestyle=":")
        curve.set(
            title="First subject, all classes",
            xlabel="Synergies",
            ylabel="VAF (%)",
            xticks=range(1, len(vaf) + 1),
        )
    panels[0, 1].legend()
    table = pd.DataFrame(rows, columns=["set", "synergies", "measure", "number", "percent"])
    context.save_figure(figure, table, source=sets_source(sets))


@item("amor-fig8", "Identification error of each subject")
def subjects(context: Context) -> None:
    import pandas as pd

    from bench.surface import data, gestures

    sets = data.gesture_sets(context.data, context.quick)
    tasks, tables = list(_tasks(context, sets)), []
    figure, panels = context.subplots(len(tasks), squeeze=False, figsize=(9, 0.6 + 1.7 * len(tasks)))
    for axes, (name, people, single) in zip(panels[:, 0], tasks, strict=True):
        errors = pd.DataFrame(
            {
                method: [each.error for each in _identify(context, people, method, single)]
                for method in gestures.METHODS
            }
        )
        grouped_bars(axes, *_with_mean(errors))
        tests = [
            f"{other}, p = {wilcoxon(errors['PF-MiND'], errors[other])[1]:g}"
            for other in ("LDA", "PF-PruDENT")
        ]
        axes.set(title=f"{name}. PF-MiND against {'; against '.join(tests)}", ylabel="Error (%)")
        tables.append(errors.assign(set=name, subject=errors.index + 1))
    panels[-1, 0].set_xlabel("Subject")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    context.save_figure(
        figure, pd.concat(tables), source=f"{sets_source(sets)} Wilcoxon tests over subjects."
    )


@item("amor-fig9", "Confusion between the single movements and rest")
def confusion(context: Context) -> None:
    import pandas as pd

    from bench.surface import data, gestures

    sets = data.gesture_sets(context.data, context.quick)
    figure, panels = context.subplots(
        len(sets), 3, squeeze=False, figsize=(11, 0.2 + 3.3 * len(sets)), sharey="row"
    )
    tables = []
    for row, (name, people) in zip(panels, sets.items(), strict=True):
        single = list(_tasks(context, {name: people}))[-1][2]
        for axes, method in zip(row, gestures.METHODS[::-1], strict=True):
            done = _identify(context, people, method, single)
            pairs = pd.DataFrame(
                [
                    (one.class_names[a], one.class_names[b])
                    for one in done
                    for a, b in zip(one.truth, one.predicted, strict=True)
                ],
                columns=["made", "identified"],
            )
            names = pairs.made.unique()
            shares = 100 * pd.crosstab(pairs.made, pairs.identified, normalize="index")
            shares = shares.reindex(index=names, columns=names, fill_value=0).rename_axis(
                index="made", columns="identified"
            )
            axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
            for made, identified in zip(*(shares.to_numpy() >= 0.5).nonzero(), strict=True):
                share = shares.iloc[made, identified]
                axes.text(
                    identified,
                    made,
                    f"{share:.0f}",
                    ha="center",
                    va="center",
                    color="w" if share > 50 else "k",
                )
            axes.set_xticks(range(len(names)), names, rotation=35, ha="right", parse_math=False)
            axes.set_yticks(range(len(names)), names, parse_math=False)
            axes.set_title(f"{name}: {method}")
            axes.grid(False)
            tables.append(shares.stack().rename("percent").reset_index().assign(set=name, method=method))
    source = f"{sets_source(sets)} Percent of the windows of each movement made (rows), over all subjects."
    context.save_figure(figure, pd.concat(tables).query("percent > 0").round(2), source=source)


@item("surface-gestures", "Gesture errors with a whole repetition held out")
def errors(context: Context) -> None:
    import numpy as np

    from bench.surface import data, gestures

    sets = data.gesture_sets(context.data, context.quick)
    rows, choices = [], []
    for name, people, single in _tasks(context, sets):
        errors = {
            method: [each.error for each in _identify(context, people, method, single)]
            for method in gestures.METHODS
        }
        settings = (single, context.quick)
        validation = np.mean(
            context.map(gestures.validation_errors, [(one, *settings) for one in people]), axis=0
        )
        best = gestures.COMBINATIONS[validation.argmin()]
        errors["Best"] = context.map(gestures.held_out_error, [(one, best, *settings) for one in people])
        row = {"Set": name} | {
            key: f"{np.mean(each):.1f} ({np.std(each, ddof=len(each) > 1):.1f})"
            for key, each in errors.items()
        }
        pairs = (("PF-MiND", "PF-PruDENT"), ("PF-MiND", "LDA"), ("Best", "LDA"))
        rows.append(row | {f"p, {a} and {b}": wilcoxon(errors[a], errors[b])[1] for a, b in pairs})
        unfused = min(
            error for error, each in zip(validation, gestures.COMBINATIONS, strict=True) if not each.fusion
        )
        choices.append(
            f"Best for {name}: LDA on {best}. Validation error {validation.min():.2f} %; the least with no "
            f"particle filter, {unfused:.2f} %."
        )
    method = (
        "Percent of 250 ms windows that are wrong: mean (SD) over subjects, with no voting, and Wilcoxon "
        f"tests. Best is the one of {len(gestures.COMBINATIONS)} combinations with the least error when each "
        "training repetition is left out in turn."
    )
    context.save_table(rows, source=sets_source(sets), notes=[method, *choices])
