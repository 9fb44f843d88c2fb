"""The numbers that the editor's page draws. What an edit leaves alone is not computed again."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.edit.problems import find_problems
from decomp.quality import Quality, assess
from decomp.quality.band import Band, band_view, choose_filter
from decomp.quality.judge import Memory, judge
from decomp.report import numbers, tables

_MOST_SAMPLES = 400_000  # in one answer


class View:
    def __init__(self, result: Decomposition) -> None:
        self._filter = choose_filter(result)  # It stays through all edits, as the page keeps its samples.
        self._memory: Memory = {}
        self._filtered: dict[int, NDArray[np.float32]] = {}
        self._cards: dict[bytes, dict[str, Any]] = {}
        self._judged: tuple[Decomposition, Quality, dict[str, Any]] | None = None
        self._judging = threading.Lock()

    def samples(self, channel: int, start: int, end: int) -> dict[str, Any]:
        if channel not in self._filtered or not 0 <= start <= end <= start + _MOST_SAMPLES:
            raise ValueError("There is no such channel or stretch.")
        return {"start": start} | numbers.quantised(self._filtered[channel][start:end])

    def quick(self, result: Decomposition) -> dict[str, Any]:
        """The units' spikes and waveforms, from which the page redraws the signal's residual at once."""
        assert self._judged
        before, quality, _ = self._judged
        homes = replace(result, templates=result.home_templates(), signal=None)
        band, names = band_view(homes, [], quality.lost_s, self._filter), result.unit_names()
        # The last verdicts stand until the next ones come.
        units = numbers.unit_data(result, quality.units.set_index("name").reindex(names))
        places = {name: place for place, name in enumerate(before.unit_names())}
        for unit, (name, train) in enumerate(zip(names, result.fine_spikes, strict=True)):
            times_s, confidence = train / result.fs, np.full(len(train), np.nan)
            if (was := places.get(name)) is not None:
                _, new, old = np.intersect1d(result.spikes[unit], before.spikes[was], return_indices=True)
                times_s[new], confidence[new] = quality.times_s[was][old], quality.confidence[was][old]
            none = np.empty((0, len(numbers.shown_samples(band, unit))))
            units[unit] |= numbers.card_data(band, unit, none, np.empty(0), 1.0)
            units[unit] |= numbers.train_data(times_s, confidence, quality.lost_s)
        return numbers.frame_data(result, self._filter, quality.lost_s) | {"units": units}

    def judged(self, result: Decomposition) -> tuple[Quality, dict[str, Any]]:
        """The verdicts, and all that the page shows but for the samples."""
        with self._judging:
            if not self._judged or self._judged[0] is not result:
                self._judged = result, *self._judge(result)
            return self._judged[1:]

    def _judge(self, result: Decomposition) -> tuple[Quality, dict[str, Any]]:
        judgement, homes = judge(result, self._memory), result.home_channels().tolist()
        channels, cards, units = [], {}, list[dict[str, Any]]([{}] * len(homes))

        def each_band(channel: int) -> Band:
            band = band_view(
                result.channel(channel),
                judgement.times_s,
                judgement.lost_s,
                self._filter,
                self._filtered.get(channel),
            )
            self._filtered[channel] = band.signal
            bins = round(numbers.MAX_BINS / 2 / result.n_channels**0.5)
            channels.append({"index": channel, "excerpts": [], "envelope": numbers.envelopes(band, bins)})
            for unit in (unit for unit, home in enumerate(homes) if home == channel):
                key = result.templates[unit].tobytes() + result.fine_spikes[unit].tobytes()
                if key not in self._cards:
                    spikes, seen_s = numbers.peeled(
                        band, unit, judgement.times_s[unit], numbers.shown_samples(band, unit)
                    )
                    self._cards[key] = numbers.card_data(
                        band, unit, spikes, seen_s, result.n_samples / result.fs
                    )
                units[unit] = cards[key] = self._cards[key]
            return band

        quality = assess(result, judgement=judgement, bands=map(each_band, range(result.n_channels)))
        self._cards = cards
        for unit, own in enumerate(numbers.unit_data(result, quality.units)):
            train = numbers.train_data(quality.times_s[unit], quality.confidence[unit], quality.lost_s)
            units[unit] = units[unit] | train | own
        problems = [found._asdict() | {"names": found.names} for found in find_problems(result, judgement)]
        return quality, numbers.frame_data(result, self._filter, quality.lost_s) | {
            "units": units,
            "channels": channels,
            "first": max(homes, key=homes.count, default=0),
            "served": result.signal is not None,
            "parts": tables.parts(result, quality, result.unit),
            "editor": {"problems": problems},
        }
