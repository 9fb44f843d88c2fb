"""``simemg task``: score the log of a target task."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.grid import results
from bench.surface import measures

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


@app.command()
def main(
    log: Annotated[Path, typer.Argument(help=f"CSV with the columns {', '.join(measures.LOG_COLUMNS)}.")],
    by: Annotated[list[str] | None, typer.Option(help="A column to group the trials by. Repeatable.")] = None,
    dwell_s: Annotated[float, typer.Option(help="How long the cursor must stay.")] = measures.DWELL_S,
    timeout_s: Annotated[float, typer.Option(help="When a trial has failed.")] = measures.TIMEOUT_S,
    out: Annotated[Path | None, typer.Option(help="Also save the tables in this folder.")] = None,
) -> None:
    """Score a target task: completion rate and time, overshoots, throughput and path efficiency."""
    trials = measures.score_log(_read(log), dwell_s=dwell_s, timeout_s=timeout_s)
    summary = measures.summarise(trials, [name.strip().lower() for name in by or []])
    results.show([(summary, [])])
    if out is not None:
        config = {"log": log.name, "dwell_s": dwell_s, "timeout_s": timeout_s}
        with results.folder_at(out, config, "task") as folder:
            results.write_csv(folder / "trials.csv", trials)
            results.write_csv(folder / "summary.csv", summary)


def _read(path: Path) -> pd.DataFrame:
    import pandas as pd

    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    separator = max(",;\t", key=text.strip().splitlines()[0].count)
    tables = [
        pd.read_csv(io.StringIO(text), sep=separator, decimal=mark) for mark in ".," if mark != separator
    ]
    table = max(tables, key=lambda each: each.select_dtypes("number").shape[1])
    return table.dropna(how="all").rename(columns=lambda name: name.strip().lower())
