"""The figures and tables that show one decomposition in detail."""

from functools import partial

from bench.figures.registry import item
from bench.figures.shared.examples import declare, summarise

declare(
    "thesis",
    "yu-lms",
    "thesis",
    overview="fig7.1",
    extract="fig7.2",
    templates="fig7.3",
    misalignment="fig7.4",
    rates="fig7.5",
    units="table7.1",
)
declare(
    "thesis",
    "yu-lms",
    "ta",
    overview="fig7.6",
    extract="fig7.7",
    dictionary="fig7.8",
    rates="fig7.9",
    units="table7.3",
)
declare(
    "thesis",
    "yu-lms",
    "adm",
    overview="fig7.10",
    extract="fig7.11",
    templates="fig7.12",
    rates="fig7.13",
    units="table7.4",
)
item("thesis-table7.2", "Accuracy of the LMS filter on recordings")(partial(summarise, "yu-lms"))
