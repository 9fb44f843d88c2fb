"""What the items on whole muscles share: decompositions that are kept for as long as they hold."""

from __future__ import annotations

import pickle
import warnings
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.context import Context, Unavailable
from bench.grid import provenance, results

if TYPE_CHECKING:
    from bench.grid.settings import Settings
    from bench.suite.blind import Found

SORTER = "mountainsort5"
_PEERS = {SORTER: ("spikeinterface", "mountainsort5"), "cbss": ("spikeinterface", "muniverse")}
_NOT_DECIDING = {"analysis", "commands", "editor", "intent", "io", "jobs", "report", "surface", "__pycache__"}


def engines(context: Context, names: list[str]) -> list[Settings]:
    """The settings of some engines. A quick run leaves out a peer that is not installed."""
    from bench.grid.config import composer

    missing = [name for name in names if not all(map(find_spec, _PEERS.get(name, ())))]
    if missing and not context.quick:
        raise Unavailable(f"it needs the peer {missing[0]}. See 'Peers' in docs/benchmark.md.")
    brief = {"cbss": {"engine.ica_iterations": 3}} if context.quick else {}
    with composer() as configs:
        return [
            configs.engine(name, templates="learnt", **brief.get(name, {}))
            for name in names
            if name not in missing
        ]


@cache
def _decomposer_digest() -> str:
    import decomp

    root = Path(decomp.__file__).parent
    files = sorted(file for file in root.rglob("*") if not _NOT_DECIDING & set(file.relative_to(root).parts))
    return provenance.files_digest(files)


def kept(folder: str, engine: Settings, signal: Any, fs: float, templates: Any = None) -> Found:
    """Decompose a signal, or read the answer from `folder`. Its `result` is our engines' table of units.

    The answer is kept under the samples themselves and the method's own code. So a peer's outlives a change
    of the decomposer, and every answer outlives a change of the scoring or of a plot.
    """
    import joblib

    from bench.grid.methods import method_digest
    from bench.grid.runs import warm_up
    from bench.suite.blind import decompose
    from decomp.quality import assess

    method = [engine.engine, engine.target, engine.paths, engine.passes, engine.engine_options]
    code = [method_digest(engine) or _decomposer_digest(), provenance.versions()]
    file = (
        Path(folder)
        / f"found-{provenance.digest([joblib.hash((signal, fs, templates)), method, code])}.pickle"
    )
    if not file.exists():
        given, options = "learnt" if templates is None else "true", {"channels": signal.ndim}
        warm_up(replace(engine, templates=given, signal="protocol", signal_options=options, latency=False))
        found = decompose(engine, signal, fs, templates)
        with warnings.catch_warnings(action="ignore"):
            units = assess(found.result).units if not engine.target and templates is None else None
        results.write_bytes(file, pickle.dumps(found._replace(result=units)))
    answer: Found = pickle.loads(file.read_bytes())
    return answer
