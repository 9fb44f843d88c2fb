"""The numbers that the editor's page draws. What an edit leaves alone is not computed again."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.edit.problems import find_problems
from decomp.quality import Quality, assess
from decomp.quality.band import Band, band_view
from decomp.quality.judge import Memory, judge
from decomp.report import numbers, tables

_MOST_SAMPLES = 400_000  # in one answer


class View:
    def __init__(self) -> None:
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
        bands = [
            band_view(replace(result.channel(k), signal=None), [], quality.lost_s)
            for k in range(result.n_channels)
        ]
        units, places = [], {name: place for place, name in enumerate(before.unit_names())}
        for unit, (name, train, home) in enumerate(
            zip(result.unit_names(), result.fine_spikes, result.home_channels().tolist(), strict=True)
        ):
            times_s, confidence, doubtful = train / result.fs, np.full(len(train), np.nan), False
            if (was := places.get(name)) is not None:  # The last verdicts stand until the next ones come.
                _, new, old = np.intersect1d(result.spikes[unit], before.spikes[was], return_indices=True)
                times_s[new], confidence[new] = quality.times_s[was][old], quality.confidence[was][old]
                doubtful = bool(quality.units.doubtful[was])
            none = np.empty((0, len(numbers.shown_samples(bands[home], unit))))
            card = numbers.card_data(bands[home], unit, none, np.empty(0), 1.0)
            units.append(
                self._unit(bands, unit, home, doubtful)
                | card
                | numbers.train_data(times_s, confidence, quality.lost_s)
            )
        return numbers.frame_data(result, bands[0].fs, quality.lost_s) | {"units": units}

    @staticmethod
    def _unit(bands: list[Band], unit: int, home: int, doubtful: bool) -> dict[str, Any]:
        footprint = (
            numbers.quantised(np.array([band.waveforms[unit] for band in bands])) if len(bands) > 1 else None
        )
        return {"home": home, "doubtful": doubtful, "footprint": footprint}

    def judged(self, result: Decomposition) -> tuple[Quality, dict[str, Any]]:
        """The verdicts, and all that the page shows but for the samples."""
        with self._judging:
            if not self._judged or self._judged[0] is not result:
                self._judged = result, *self._judge(result)
            return self._judged[1:]

    def _judge(self, result: Decomposition) -> tuple[Quality, dict[str, Any]]:
        judgement, homes = judge(result, self._memory), result.home_channels().tolist()
        bands, channels, cards, units = [], [], {}, list[dict[str, Any]]([{}] * len(homes))

        def each_band(channel: int) -> Band:
            band = band_view(
                result.channel(channel), judgement.times_s, judgement.lost_s, self._filtered.get(channel)
            )
            self._filtered[channel] = band.signal
            bands.append(replace(band, residual=band.signal))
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
        for unit, home in enumerate(homes):
            train = numbers.train_data(quality.times_s[unit], quality.confidence[unit], quality.lost_s)
            units[unit] = (
                units[unit] | train | self._unit(bands, unit, home, judgement.reasons[unit] is not None)
            )
        problems = [found._asdict() | {"names": found.names} for found in find_problems(result, judgement)]
        return quality, numbers.frame_data(result, bands[0].fs, quality.lost_s) | {
            "units": units,
            "channels": channels,
            "first": max(homes, key=homes.count, default=0),
            "served": result.signal is not None,
            "parts": tables.parts(result, quality, result.unit),
            "editor": {"problems": problems},
        }
