"""The figures and tables of ``simemg bench figures``.

Every module in the `FOLDERS` is imported to find its items, so a new module needs no registration.
Import heavy libraries inside the functions, so that
``--list`` stays quick::

    from bench.context import Context
    from bench.figures.registry import item

    @item("yu2019-table2", "Accuracy against the number of paths")
    def accuracy(context: Context) -> None:
        from bench.grid.settings import Settings

        seeds = range(1 if context.quick else 10)
        runs = context.runs([Settings(paths=paths, seed=seed) for paths in (128, 384) for seed in seeds])
        table = runs.groupby("paths", as_index=False).sensitivity.mean()
        context.save_table(table, source="Simulated: the protocol, 10 units.")

        figure, axes = context.subplots()
        axes.plot(table.paths, table.sensitivity)
        context.save_figure(figure, table, source="Simulated: the protocol, 10 units.", suffix="plot")

`Context` documents the settings (`quick`, `out`, `recording`, `data`), the disk cache (`runs`, `cached`,
`map`) and the ways to save. An item runs in the style of `bench.grid.style`. Its files appear together once
it has returned. An item that lacks its data raises `Unavailable` and is skipped; if it raises anything else,
it is reported as failed and the other items still run.
"""

import importlib
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass

from bench.context import Context

FOLDERS = [f"bench.figures.{name}" for name in ("monsifrot", "yu2019", "thesis", "hofmann", "amor", "own")]

Draw = Callable[[Context], None]


@dataclass(frozen=True)
class Item:
    name: str
    title: str
    draw: Draw


_items: dict[str, Item] = {}


def item(name: str, title: str) -> Callable[[Draw], Draw]:
    """Declare a figure or table. `name` is what users type, and the stem of its files."""

    def register(draw: Draw) -> Draw:
        if not re.fullmatch(r"[a-z0-9][a-z0-9._-]*", name):
            raise ValueError(f"An item's name takes lower-case letters, digits and . _ -; got {name!r}.")
        if name in _items and _items[name].draw.__module__ != draw.__module__:
            raise ValueError(f"Item {name} is already declared in {_items[name].draw.__module__}.")
        _items[name] = Item(name, title, draw)
        return draw

    return register


def discover() -> dict[str, Item]:
    """Return all items by name, with figure 2 before figure 10."""
    for folder in FOLDERS:
        for module in pkgutil.iter_modules(importlib.import_module(folder).__path__, f"{folder}."):
            importlib.import_module(module.name)
    order = sorted(_items, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(6), name))
    return {name: _items[name] for name in order}
