"""What correcting a result gains, and how quickly the editor answers."""

import time
from typing import Any

from bench.context import Context
from bench.figures.own.pictures import editor_page
from bench.figures.registry import item
from bench.figures.shared.needle import counted, seeds

_REACHED = """async ([stage, version]) => {
  for (const end = Date.now() + 60000; document.body.dataset[stage] != version; ) {
    if (Date.now() > end) throw new Error(byId("status").textContent);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}"""
HARDEST = ("drift+unstable+satellite+giant", "opening", "drift")


@item("editing", "Errors left against the edits of a scripted user")
def editing(context: Context) -> None:
    import pandas as pd

    from bench.suite.user import correct

    chosen, duration_s, n_edits = (
        seeds(context, 3),
        2.0 if context.quick else 12.0,
        2 if context.quick else 20,
    )
    calls = [(kind, seed, duration_s, n_edits) for kind in HARDEST for seed in chosen]
    table = pd.DataFrame([row for rows in context.map(correct, calls) for row in rows])
    figure, axes = context.subplots(figsize=(6.4, 3.8))
    for kind, rows in [*table.groupby("signals", sort=False), ("all", table)]:
        errors = rows.groupby("edits").errors.sum()
        look = {"color": "black", "linewidth": 2} if kind == "all" else {}
        label = f"{kind}: {errors.iloc[0]} to {errors.iloc[-1]}"
        axes.plot(errors.index, 100 * errors / max(errors.iloc[0], 1), label=label, **look)
    axes.set(
        xlabel="Edits",
        ylabel="Missed plus false spikes (% of the start)",
        ylim=(0, None),
        xticks=range(0, n_edits + 1, 2),
    )
    axes.legend(fontsize=7)
    source = f"Simulated: the suite's three hardest kinds, {counted(chosen, duration_s)} each."
    context.save_figure(figure, table, source=source)


@item("editing-speed", "The time from a key to the edit on the page")
def editing_speed(context: Context) -> None:
    import numpy as np

    import decomp
    import simemg

    sim = simemg.simulate(10, 3.0 if context.quick else 60.0, 10_000.0, recruitment="all")
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    with editor_page(result) as (page, _):
        times = _time_edits(page, (result.spikes[0] / sim.fs)[5::25][: 1 if context.quick else 10])
    rows = [
        {
            "edit": name,
            "shown_s": np.median(own, axis=0)[0],
            "slowest_shown_s": np.max(own, axis=0)[0],
            "judged_s": np.median(own, axis=0)[1],
        }
        for name, own in times.items()
    ]
    notes = [
        "Shown: the spikes and the residual are redrawn, and the edit is on disk. Judged: so are the "
        "verdicts. Medians."
    ]
    context.save_table(
        rows, source=f"Simulated: 10 units for {sim.duration_s:g} s at 10 kHz, in Chromium.", notes=notes
    )


def _time_edits(page: Any, spikes_s: Any) -> dict[str, list[list[float]]]:
    times: dict[str, list[list[float]]] = {}

    def press(name: str, key: str) -> None:
        version, began, waits = page.evaluate("editor.version") + 1, time.perf_counter(), []
        page.keyboard.press(key)
        for stage in ("shown", "judged"):
            page.evaluate(_REACHED, [stage, version])
            waits.append(time.perf_counter() - began)
        times.setdefault(name, []).append(waits)

    for time_s in spikes_s.tolist():
        page.evaluate(f"signalView.show({time_s}, 0.04)")
        for name, tool in (("remove", "r"), ("add", "a")):
            page.keyboard.press("0")
            page.keyboard.press(tool)
            press(name, "Enter")
    page.keyboard.press("}")
    for name, key in (
        ("merge", "j"),
        ("split", "s"),
        ("undo", "u"),
        ("resolve the view", "v"),
        ("refine all", "f"),
    ):
        press(name, key)
    return times
