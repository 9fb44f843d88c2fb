"""The figures and tables that show one decomposition in detail."""

from bench.figures.shared.examples import declare

declare(
    "monsifrot", "monsifrot", "monsifrot", reconstruction="fig5", templates="fig5-templates", rates="fig7"
)
declare(
    "monsifrot",
    "monsifrot",
    "adm",
    reconstruction="fig6",
    templates="fig6-templates",
    rates="fig7-recorded",
    units="table2",
)
