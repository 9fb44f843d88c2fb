"""Tables as HTML."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from decomp.report.colours import swatch
from decomp.report.digits import fixed

if TYPE_CHECKING:
    import pandas as pd

tenths, hundredths = partial(fixed, decimals=1), partial(fixed, decimals=2)


class Column(NamedTuple):
    field: str
    heading: str
    show: Callable[[Any], str]  # gives HTML


def measured(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def head(columns: Iterable[Column], first: str = "Unit") -> str:
    rest = "".join(f'<th scope="col">{escape(column.heading)}</th>' for column in columns)
    return f'<tr><th scope="col">{first}</th>{rest}</tr>'


def cells(row: dict[Any, Any], columns: Iterable[Column]) -> str:
    """Each cell carries its heading, which a narrow screen shows beside it."""
    return "".join(
        f'<td data-label="{escape(heading)}">{show(row[field])}</td>' for field, heading, show in columns
    )


def table(rows: pd.DataFrame, first: Column, columns: Sequence[Column]) -> str:
    """The head and the body. Columns that `rows` lacks are left out."""
    columns = [column for column in columns if column.field in rows]
    body = "".join(
        f'<tr><th scope="row">{first.show(row[first.field])}</th>{cells(row, columns)}</tr>'
        for row in rows.to_dict("records")
    )
    return f"<thead>{head(columns, first.heading)}</thead><tbody>{body}</tbody>"


def unit_table(units: pd.DataFrame, columns: Sequence[Column]) -> str:
    return table(units, Column("name", "Unit", lambda name: f"{swatch(name)}{name}"), columns)
