"""``simemg bench arrays``: the yield and the cost of arrays and surface grids, on one core, beside CBSS."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.grid import results, yields
from bench.grid.config import composer
from bench.grid.runs import warm_up
from bench.suite import arrays, confirmed
from bench.timing.array_rows import CHUNK_MS, OURS, REAL, ROWS, WITH_PEER, Job

_KEYS = ["signal", "method"]
_MORE_IS_BETTER = ("right and trusted", "trusted", "sensitivity %", "predictivity %", "× real time")
_NOTES = [
    "Means, with the worst signal's figure in brackets. Times are CPU times on one thread. CBSS has its "
    "shipped settings, trusts all its units, and runs on the first signal of a row.",
    f"Right: a true unit that is found at an agreement of {yields.RIGHT_AT:g} %. Wrong: a trusted unit that "
    f"agrees with no true one at {yields.WRONG_UNDER:g} %.",
    confirmed.NOTE,
    f"The Stream gets the same recording again, in chunks of {CHUNK_MS:g} ms. Its delay is in signal time.",
    "The real grid lay over a vastus lateralis (Valli et al. 2024). It was in view when simemg was designed.",
]


def measure(
    names: Sequence[str], *, name: str, seeds: range, with_peer: bool, quick: bool, data: Path | None
) -> None:
    """Measure some rows or all, write ``results/<name>/`` and print the table."""
    results.check_destination(name)
    if unknown := [each for each in names if each not in ROWS]:
        raise ValueError(f"There is no row '{unknown[0]}'. The rows are {', '.join(ROWS)}.")
    file = next(data.rglob(arrays.GRID_FILE), None) if data else None
    chosen = [each for each in ROWS if (each in names if names else file or each not in REAL)]
    if file is None and not names:
        results.note(f"The real grid is left out, as --data has no {arrays.GRID_FILE}.")
    job = _job(seeds, file, with_peer=with_peer and bool(set(chosen) & set(WITH_PEER)), quick=quick)
    rows, failed = list[dict[str, Any]](), []
    for each in chosen:
        try:
            with warnings.catch_warnings(action="ignore"):
                for row in ROWS[each](job):
                    rows.append({"signal": "", "method": OURS, "seed": None} | row)
                    results.note(
                        ", ".join(f"{key}: {results.cell_text(value)}" for key, value in row.items())
                    )
        except Exception as error:  # The other rows take minutes, and are worth keeping.
            failed.append(f"The row {each} failed. {results.cause(error)}")
    if rows:
        partial = bool(failed) or len(chosen) < len(ROWS) or not with_peer
        config = {"quick": quick, "partial": partial, "rows": chosen, "seeds": list(seeds)}
        with results.folder(name, config) as folder:
            cells = summarise(rows)
            results.write_csv(folder / "runs.csv", pd.DataFrame(rows))
            results.write_csv(folder / "summary.csv", cells)
            results.report(folder / "summary.md", [(readable(cells), [*_NOTES, *failed])])
    if failed:
        raise ValueError(failed[0])


def _job(seeds: range, file: Path | None, *, with_peer: bool, quick: bool) -> Job:
    if with_peer:
        try:
            from bench.peers import muniverse_folder

            muniverse_folder()
        except (ImportError, ValueError) as error:
            raise ValueError(f"{str(error).rstrip('.')}. Or give --no-peer.") from error
    with composer() as configs:
        brief = {"engine.ica_iterations": 2} if quick else {}
        ours = configs.engine("fast", templates="learnt", channels=2)
        peer = configs.engine("cbss", templates="learnt", channels=2, **brief) if with_peer else None
    warm_up(replace(ours, latency=True))
    if peer:
        warm_up(replace(peer, engine_options={"ica_iterations": 1}))
    return Job(ours, peer, seeds, file, quick)


def summarise(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each measure of each method on each kind of signal."""
    values: dict[tuple[str, str, str], list[float]] = {}
    for row in rows:
        for measure in (key for key in row if key not in (*_KEYS, "seed")):
            values.setdefault((row["signal"], row["method"], measure), []).append(row[measure])
    cells = [
        (*key, len(own), np.mean(own), np.min(own) if key[2] in _MORE_IS_BETTER else np.max(own))
        for key, own in values.items()
    ]
    return pd.DataFrame(cells, columns=[*_KEYS, "measure", "signals", "mean", "worst"])


def readable(cells: pd.DataFrame) -> pd.DataFrame:
    def figure(value: float) -> str:
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"

    words = [
        f"{cell['measure']} {figure(cell['mean'])}" + f" ({figure(cell['worst'])})" * (cell["signals"] > 1)
        for cell in cells.to_dict("records")
    ]
    rows = cells.assign(figures=words).groupby(_KEYS, sort=False, as_index=False)
    return rows.agg({"signals": "max", "figures": "; ".join})
