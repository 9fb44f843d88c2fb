"""What a figure or table is given: its settings, a disk cache, and ways to save."""

from __future__ import annotations

import pickle
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from bench.grid import provenance, results, style

if TYPE_CHECKING:
    import pandas as pd

    from bench.grid.settings import Settings

T = TypeVar("T")


class Unavailable(Exception):
    """An item cannot be made here. The message says what it needs."""


@dataclass
class Context:
    """The argument of an item's function.

    Attributes
    ----------
    name, title : str
        Those of the item.
    out : Path
        Where the item writes. The files move to the user's folder once the item has returned.
    cache : Path
        The folder of cached results.
    quick : bool
        Whether to use sizes that take a few seconds, as the tests do.
    recording : Path or None
        ``--recording``: a needle recording with an annotation beside it.
    data : Path or None
        ``--data``, or else ``$SIMEMG_DATA``: a folder or file of real recordings.
    jobs : int
        The number of processes for `runs` and `map`; -1 is one for each core.
    """

    name: str
    title: str
    out: Path
    cache: Path
    quick: bool = False
    recording: Path | None = None
    data: Path | None = None
    jobs: int = 1
    sources: list[str] = field(default_factory=list, init=False)

    subplots = staticmethod(style.subplots)

    def cached(self, function: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Return ``function(*arguments, **options)``, from disk if it was computed before.

        `function` stands at the top level of a module and depends only on its arguments. They and its
        result must pickle. A result is reused until the arguments, a file given as a `Path` argument,
        `simemg`, `decomp`, the function's module or the modules of `bench` that it imports change.
        """
        return _through(self._file(function, arguments, options), function, arguments, options)

    def map(
        self, function: Callable[..., T], calls: Iterable[tuple[Any, ...]], *, serial: bool = False
    ) -> list[T]:
        """Return ``cached(function, *call)`` for each call: in parallel, unless `serial` as timings need."""
        from joblib import Parallel, delayed

        tasks: list[Any] = [(self._file(function, call, {}), function, call, {}) for call in calls]
        missing = list({task[0]: task for task in tasks if not task[0].exists()}.values())
        jobs = 1 if serial or len(missing) < 2 else self.jobs
        if missing:
            with results.progress_bar(transient=True) as bar:
                pool = Parallel(jobs, return_as="generator_unordered")
                for _ in bar.track(
                    pool(delayed(_through)(*task) for task in missing), len(missing), description=self.name
                ):
                    pass
        return [_through(*task) for task in tasks]

    def runs(
        self, settings: Iterable[Settings], *, units: bool = False, serial: bool = False
    ) -> pd.DataFrame:
        """Do `bench.runs.run_one` through `map`. Return the rows of ``runs.csv`` or ``units.csv``."""
        import pandas as pd

        from bench.grid.runs import run_one

        done = self.map(run_one, [(each,) for each in settings], serial=serial)
        return pd.DataFrame([row for run in done for row in (run.units if units else [run.row])])

    def save_figure(self, figure: Any, numbers: Any, *, source: str, suffix: str = "") -> None:
        """Save a figure as PNG and PDF, and its `numbers` (what `pandas.DataFrame` takes) as CSV.

        `source` says where the data come from, and is printed under the figure. An item that saves
        several figures or tables tells them apart by `suffix`.
        """
        stem = self._save_numbers(numbers, source, suffix)
        lines = textwrap.fill(self.sources[-1], int(figure.get_figwidth() * 17))
        figure.text(0.005, -0.005, lines, va="top", fontsize=7, color="0.35", parse_math=False)
        style.save(figure, self.out / stem, bbox_inches="tight")

    def save_table(self, table: Any, *, source: str, suffix: str = "", notes: Sequence[str] = ()) -> None:
        """Save a table (what `pandas.DataFrame` takes) as CSV, and as Markdown with `notes` and `source`."""
        import pandas as pd

        stem = self._save_numbers(table, source, suffix)
        body = results.markdown(pd.DataFrame(table), [*notes, self.sources[-1]])
        results.write_text(self.out / f"{stem}.md", f"# {self.title}\n\n{body}")

    def _save_numbers(self, numbers: Any, source: str, suffix: str) -> str:
        import pandas as pd

        stem = f"{self.name}-{suffix}" if suffix else self.name
        if (self.out / f"{stem}.csv").exists():
            raise ValueError(f"{stem} was saved twice: give each figure and table its own suffix.")
        results.write_csv(self.out / f"{stem}.csv", pd.DataFrame(numbers))
        mark = "Quick setting: not for publication." if self.quick else results.changed_mark()
        self.sources.append(f"Data: {source} {mark}".rstrip())
        return stem

    def _file(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Path:
        import joblib

        from bench.grid.methods import method_digest
        from bench.grid.settings import Settings

        if "<" in function.__qualname__:
            raise ValueError(f"Cannot cache {function.__qualname__}: it must stand at a module's top level.")
        key: list[Any] = [provenance.code_digest(), provenance.source_digest(function), list(options)]
        values = (*arguments, *options.values())
        for value in (each for one in values for each in (one if type(one) is tuple else (one,))):
            if isinstance(value, Settings):
                key.append([repr(value), method_digest(value)])
            else:
                key.append(
                    [joblib.hash(value), provenance.stamps(value) if isinstance(value, Path) else None]
                )
        return results.private_folder(self.cache) / f"{function.__qualname__}-{provenance.digest(key)}.pickle"


def _through(
    file: Path, function: Callable[..., T], arguments: tuple[Any, ...], options: dict[str, Any]
) -> T:
    if file.exists():
        value: T = pickle.loads(file.read_bytes())
    else:
        value = function(*arguments, **options)
        results.write_bytes(file, pickle.dumps(value))
    return value
