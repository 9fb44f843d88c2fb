"""The neurons that a study's recordings share: their numbers, table and waveforms side by side."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from decomp.analysis.cohort import Rows, matched, number_neurons
from decomp.analysis.muscles import MUSCLE
from decomp.data.result import Decomposition
from decomp.data.signals import by_channel
from decomp.data.units import conversion
from decomp.report.chart import paint, polyline
from decomp.report.digits import significant
from decomp.report.entry import Entry
from decomp.report.folder import STUDY
from simemg.files import atomic_file

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "simemg matches", 1
_MEMO, _MOST_DRAWN, _HALF_MS = "matches.json", 300, 6.0
_COLUMNS = "neuron first_recording first_name second_recording second_name probability same_site"


class Shared(NamedTuple):
    entries: tuple[Entry, Entry]
    units: tuple[int, int]
    neuron: int
    probability: float

    @property
    def same_site(self) -> bool:
        """With no site given, recordings that have trials are at one site, and others each at their own."""
        a, b = (entry.design for entry in self.entries)
        return a.get("site") == b.get("site") and ("site" in a or ("trial" in a and "trial" in b))


def _key(result: Decomposition) -> str:
    facts = result.fs, result.unit, result.kept_units(), [len(train) > 0 for train in result.spikes]
    return hashlib.blake2b(result.templates.tobytes() + repr(facts).encode(), digest_size=8).hexdigest()


def find_neurons(study: Path, entries: Sequence[Entry]) -> tuple[dict[str, list[int]], list[Shared]]:
    """Each recording's neuron numbers, within its muscle. Each pair of results is compared once."""
    file, known, used = study / STUDY / _MEMO, dict[str, Rows](), dict[str, Rows]()
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        memo = json.loads(file.read_bytes())
        known = dict(memo["pairs"]) if memo["version"] == VERSION else {}

    def find(first: Decomposition, second: Decomposition) -> Rows:
        key = _key(first) + _key(second)
        return used.setdefault(key, known[key] if key in known else matched(first, second))

    muscles: dict[Any, list[Entry]] = {}
    for entry in entries:
        told = "subject" in entry.design or "trial" in entry.design or "site" in entry.design
        muscles.setdefault(tuple(map(entry.design.get, MUSCLE)) if told else entry.name, []).append(entry)
    numbers, shared = dict[str, list[int]](), []
    for own in muscles.values():
        found, pairs = number_neurons([entry.result for entry in own if entry.result], find)
        numbers |= zip((entry.name for entry in own), found, strict=True)
        shared += [Shared((own[a], own[b]), (i, j), found[a][i], chance) for (a, i), (b, j), chance in pairs]
    if used != known:
        with contextlib.suppress(OSError), atomic_file(file) as temporary:
            temporary.write_text(json.dumps({"format": FORMAT, "version": VERSION, "pairs": used}), "utf-8")
    return numbers, shared


def table(shared: Sequence[Shared]) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for pair in shared:
        (a, b), (i, j) = pair.entries, pair.units
        units = a.name, int(a.units[i]["name"]), b.name, int(b.units[j]["name"])
        rows.append(
            [
                *(a.design.get(name, "") for name in MUSCLE),
                pair.neuron,
                *units,
                pair.probability,
                pair.same_site,
            ]
        )
    return pd.DataFrame(rows, columns=[*MUSCLE, *_COLUMNS.split()])


def _figure(pair: Shared) -> str:
    """Both on the channel where the first is largest, at one gain."""
    first, second = (entry.result for entry in pair.entries)
    assert first and second
    home, curves = first.home_channels()[pair.units[0]], []
    for result, unit in zip((first, second), pair.units, strict=True):
        own = by_channel(result.templates[unit])[:, home] * conversion(result.unit, first.unit)
        ms = 1000 * (np.arange(len(own)) - result.anchors[unit]) / result.fs
        near = np.flatnonzero(np.abs(ms) <= _HALF_MS)[:: max(1, int(result.fs / 10_000))]
        curves.append((ms[near], own[near] - np.median(own)))
    low, high = (f([f(values) for _, values in curves]) for f in (np.min, np.max))
    lines = [
        polyline(
            55 + 115 * k + ms * 50 / _HALF_MS, np.interp(values, (low, high), (86, 4)), paint(pair.neuron)
        )
        for k, (ms, values) in enumerate(curves)
    ]
    names = [
        f"{escape(e.name)}, unit {e.units[k]['name']}" for e, k in zip(pair.entries, pair.units, strict=True)
    ]
    return (
        f'<figure><svg viewBox="0 0 225 90" role="img" aria-label="Two waveforms">{"".join(lines)}</svg>'
        f'<figcaption class="help"><strong>Neuron {pair.neuron}</strong>, '
        f"probability {pair.probability:.2f}<br>"
        f"{significant(high - low)} {escape(first.unit)} peak to "
        f"peak<br>{'<br>'.join(names)}</figcaption></figure>"
    )


def section(shared: Sequence[Shared]) -> str:
    parts = []
    for same, heading, words in (
        (True, "Neurons in several trials", "They share their number in units.csv."),
        (False, "Units that appear at two sites", "Each counts once in its muscle."),
    ):
        if pairs := [pair for pair in shared if pair.same_site == same]:
            words += f" Only the first {_MOST_DRAWN} are drawn." * (len(pairs) > _MOST_DRAWN)
            parts.append(
                f'<h2>{heading}</h2><p class="help">{len(pairs)} pair(s), all in <a href="matches.csv">'
                f"matches.csv</a>. {words} A pair is drawn at one gain, over {2 * _HALF_MS:g} ms each.</p>"
                f'<div class="figures pairs">{"".join(map(_figure, pairs[:_MOST_DRAWN]))}</div>'
            )
    return "".join(parts)
