"""Items that show one decomposition in detail, for each paper to declare under its own numbers."""

from functools import partial

from bench.context import Context
from bench.figures.registry import item

_VIEWS = {
    "overview": "Found and reference spikes",
    "extract": "Found and reference spikes in the busiest second",
    "rates": "Estimated firing rates",
    "templates": "Initial and final templates",
    "dictionary": "The templates, and the two most alike",
    "misalignment": "Convergence of the templates",
    "reconstruction": "The signal and its reconstruction",
    "units": "Accuracy of each unit",
}
_SIGNALS = {
    "ta": "a recording at 5 kHz",
    "adm": "a recording at its own rate",
    "thesis": "10 simulated units",
    "monsifrot": "4 simulated units",
}


def _show(view: str, engine: str, kind: str, context: Context) -> None:
    from bench.figures.shared import plots
    from bench.figures.shared.cases import example

    getattr(plots, view)(context, *example(context, kind, engine))


def summarise(engine: str, context: Context) -> None:
    from bench.figures.shared.cases import example
    from bench.figures.shared.plots import describe

    rows, sources = [], []
    for kind in ("ta", "adm"):
        case, trace = example(context, kind, engine)
        found = case.score(trace.spikes).overall
        rows.append(
            describe(case) | {index: round(found[index], 2) for index in ("sensitivity", "predictivity")}
        )
        sources.append(case.source)
    context.save_table(rows, source=" ".join([*sources, trace.words]))


def declare(paper: str, engine: str, kind: str, **names: str) -> None:
    """Declare an item for each view that is named, of one engine on one kind of signal."""
    for view, name in names.items():
        item(f"{paper}-{name}", f"{_VIEWS[view]}: {_SIGNALS[kind]}")(partial(_show, view, engine, kind))
