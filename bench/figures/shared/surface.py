"""Colours and tests that the surface figures share."""

from typing import Any

from bench.grid.style import COLOURS

COLOUR = {
    "Bayes": COLOURS[0],
    "Bayes, published": COLOURS[2],
    "MAV": COLOURS[1],
    "RMS": COLOURS[4],
    "LDA": COLOURS[7],
    "PF-PruDENT": COLOURS[0],
    "PF-MiND": COLOURS[1],
}
# The suffix of a figure that shows a recording's own traces, which are not ours to publish.
RECORDING = "recording"


def wilcoxon(first: Any, second: Any) -> tuple[float, float]:
    """Return Z, negative if `first` is the lower, and the two-sided p of the signed-rank test."""
    import numpy as np
    from scipy import stats

    differences = np.round(np.asarray(first, float) - np.asarray(second, float), 12)
    differences = differences[np.isfinite(differences) & (differences != 0)]
    if len(differences) == 0:
        return 0.0, 1.0
    z = stats.wilcoxon(differences, alternative="less", method="asymptotic").zstatistic
    p = stats.wilcoxon(differences, method="exact" if len(differences) <= 25 else "asymptotic").pvalue
    return round(float(z), 2), float(f"{p:.2g}")


def stars(p: float) -> str:
    return "*" * sum(p < limit for limit in (0.05, 0.01, 0.001))


def grouped_bars(axes: Any, means: Any, sds: Any = None, colours: Any = COLOUR) -> None:
    """Draw a DataFrame as a group of bars for each row."""
    width = 0.8 / means.shape[1]
    for index, name in enumerate(means):
        places = [row - 0.4 + (index + 0.5) * width for row in range(len(means))]
        errors = None if sds is None else sds[name].fillna(0)
        axes.bar(
            places, means[name], width, yerr=errors, color=colours[name], label=name, error_kw={"lw": 0.7}
        )
    axes.set_xticks(range(len(means)), means.index)
    axes.set_ylim(bottom=0)
    axes.grid(axis="x", visible=False)


def sets_source(sets: dict[str, list[Any]]) -> str:
    parts = [
        f"{name}, {len(subjects)} subjects "
        + ("(simulate_gestures)" if name == "simulated" else "(recorded)")
        for name, subjects in sets.items()
    ]
    return "; ".join(parts) + ". The last repetition is held out."
