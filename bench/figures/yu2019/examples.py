"""The figures and tables that show one decomposition in detail."""

from functools import partial

from bench.figures.registry import item
from bench.figures.shared.examples import declare, summarise

declare("yu2019", "yu-kalman", "ta", overview="fig3", extract="fig4", rates="fig5", units="table4")
declare(
    "yu2019",
    "yu-kalman",
    "adm",
    overview="fig6",
    extract="fig7",
    templates="fig8",
    rates="fig9",
    units="table5",
)
item("yu2019-table3", "Accuracy of the Kalman filter on recordings")(partial(summarise, "yu-kalman"))
