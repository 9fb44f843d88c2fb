"""Tables for a paper."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bench.grid.results import cell_text, changed_mark, write_text

# After the \\ that ends a row, LaTeX would take a bare [ or * for an argument.
_TEXT = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"±": r"$\pm$", "×": r"$\times$", "µ": r"$\mu$", "−": "$-$"}
)


def tabular(table: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """Return a ``tabular`` for the package booktabs, after its notes as comments. All text stays text."""
    cells = [[cell_text(value) for value in row] for row in (table.columns, *table.itertuples(index=False))]
    numeric = [
        all(not text or text.lstrip("+-")[:1].isdigit() for text in each[1:])
        for each in zip(*cells, strict=True)
    ]
    head, *body = (" & ".join(text.translate(_TEXT) for text in row) + r" \\" for row in cells)
    lines = [
        *(f"% {cell_text(line)}" for line in notes if line),
        rf"\begin{{tabular}}{{{''.join('lr'[right] for right in numeric)}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"),
    ]
    return "\n".join(lines) + "\n"


def write(path: Path, table: pd.DataFrame, notes: Sequence[str] = ()) -> None:
    write_text(path, tabular(table, [*notes, changed_mark()]))
