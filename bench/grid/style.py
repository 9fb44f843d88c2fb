"""The look of every plot."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# The palette of Okabe and Ito, which readers with a colour-vision deficiency can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
PANEL_INCHES = (4.0, 3.0)

_RC: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": "0.92",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 120,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style to the figures that are made and saved inside the block."""
    import matplotlib as mpl
    from cycler import cycler

    with mpl.rc_context(_RC | {"axes.prop_cycle": cycler(color=COLOURS)}):
        yield


def subplots(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Any, Any]:
    """Act as ``pyplot.subplots``, but need no screen and keep no global state."""
    from matplotlib.figure import Figure

    size = options.pop("figsize", (PANEL_INCHES[0] * columns + 0.8, PANEL_INCHES[1] * rows + 0.3))
    figure = Figure(figsize=size)
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Any, stem: Path, **options: Any) -> None:
    """Save a figure as PNG, and as a vector PDF whose text stays text."""
    figure.savefig(stem.with_name(f"{stem.name}.png"), **options)
    figure.savefig(stem.with_name(f"{stem.name}.pdf"), metadata={"CreationDate": None}, **options)


def error_bars(axes: Any, x: Any, mean: Any, sd: Any, **look: Any) -> Any:
    """Draw means with bars of one SD, which stop at zero."""
    import numpy as np

    return axes.errorbar(x, mean, np.array([np.clip(sd, 0, np.maximum(mean, 0)), sd]), elinewidth=0.8, **look)


def legend(figure: Any, handles: Mapping[str, Any], **options: Any) -> None:
    """Give a figure a legend whose names are shown as they are, even with a dollar sign."""
    for text in figure.legend(list(handles.values()), list(handles), **options).get_texts():
        text.set_parse_math(False)


def error_axis(axes: Any, label: str) -> None:
    """Give percentages of errors a y axis that is logarithmic above 0.1 and still shows zero."""
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.set_ylim(-0.01, max(axes.get_ylim()[1], 1.0) * 1.2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(label)


def log_x_axis(axes: Any, values: Any, label: str) -> None:
    """Give a logarithmic x axis a plain tick at each of a few values."""
    ticks = sorted(set(values))
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(label)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis at 1, 2 and 5 times each power of ten, as plain numbers."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")
