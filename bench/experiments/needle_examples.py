"""The figures and tables that show one decomposition in detail."""

from functools import partial

from bench.experiments import Context, item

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
# For each paper, engine and signal, the item that each view makes.
_ITEMS = {
    ("yu2019", "yu-kalman", "ta"): {
        "overview": "fig3",
        "extract": "fig4",
        "rates": "fig5",
        "units": "table4",
    },
    ("yu2019", "yu-kalman", "adm"): {
        "overview": "fig6",
        "extract": "fig7",
        "templates": "fig8",
        "rates": "fig9",
        "units": "table5",
    },
    ("thesis", "yu-lms", "thesis"): {
        "overview": "fig7.1",
        "extract": "fig7.2",
        "templates": "fig7.3",
        "misalignment": "fig7.4",
        "rates": "fig7.5",
        "units": "table7.1",
    },
    ("thesis", "yu-lms", "ta"): {
        "overview": "fig7.6",
        "extract": "fig7.7",
        "dictionary": "fig7.8",
        "rates": "fig7.9",
        "units": "table7.3",
    },
    ("thesis", "yu-lms", "adm"): {
        "overview": "fig7.10",
        "extract": "fig7.11",
        "templates": "fig7.12",
        "rates": "fig7.13",
        "units": "table7.4",
    },
    ("monsifrot", "monsifrot", "monsifrot"): {
        "reconstruction": "fig5",
        "templates": "fig5-templates",
        "rates": "fig7",
    },
    ("monsifrot", "monsifrot", "adm"): {
        "reconstruction": "fig6",
        "templates": "fig6-templates",
        "rates": "fig7-recorded",
        "units": "table2",
    },
}


def _show(view: str, engine: str, kind: str, context: Context) -> None:
    from bench.experiments import _needle_plots
    from bench.experiments._needle_examples import example

    getattr(_needle_plots, view)(context, *example(context, kind, engine))


def _summarise(engine: str, context: Context) -> None:
    from bench.experiments._needle_examples import example
    from bench.experiments._needle_plots import describe

    rows, sources = [], []
    for kind in ("ta", "adm"):
        case, trace = example(context, kind, engine)
        found = case.score(trace.spikes).overall
        rows.append(
            describe(case) | {index: round(found[index], 2) for index in ("sensitivity", "predictivity")}
        )
        sources.append(case.source)
    context.save_table(rows, source=" ".join([*sources, trace.words]))


for (_paper, _engine, _kind), _names in _ITEMS.items():
    for _view, _name in _names.items():
        item(f"{_paper}-{_name}", f"{_VIEWS[_view]}: {_SIGNALS[_kind]}")(
            partial(_show, _view, _engine, _kind)
        )
item("yu2019-table3", "Accuracy of the Kalman filter on recordings")(partial(_summarise, "yu-kalman"))
item("thesis-table7.2", "Accuracy of the LMS filter on recordings")(partial(_summarise, "yu-lms"))
