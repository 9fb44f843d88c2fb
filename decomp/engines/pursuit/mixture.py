"""A signal of many channels as a sum of spike trains and a Gaussian background."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.axes import clipped_variance, principal_axes, typical
from decomp.data.order import median
from decomp.data.rhythm import Rhythm, rhythm
from decomp.data.waveforms import add_train, train_sum
from decomp.data.windows import cut, paste, smooth
from decomp.engines.pursuit.background import denoised, filtered, lag_products, whitener
from decomp.engines.pursuit.bank import Bank, bin_size, resolve

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

LENGTH, CENTRE = 144, 56  # samples of a new template: 14 ms in the muscle, and 70 ms on the skin
MOST_DOUBT = 2.0  # in noise variances: a value that is less certain is left out
_FLOOR = 0.02  # in noise variances: no direction of the background counts as quieter
_VARYING = 0.01  # of the units' own covariance joins the background's, as no MUAP repeats exactly
_MODES, _SPIKES_PER_MODE = 6, 8  # ways in which a source may vary
_TAILS = 0.01  # of a whitened template's energy, on either side, that the search does without


@dataclass(eq=False)
class Source:
    """A unit, or a mixture of units, on the conditioned signal."""

    template: Floats  # (samples, channels)
    centre: int  # the sample of the template whose time a spike has
    times: Array
    name: int = -1  # its number, if it was given or found in an earlier block, and so must stay
    weight: float = 0.0  # the spikes from elsewhere that the template stands for
    white: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))  # as last decoded

    @property
    def energy(self) -> float:
        return float(np.vdot(self.white, self.white))


def given_source(
    conditioning: Conditioning, waveform: Array, anchor: int, rough: bool = True
) -> tuple[Source, float]:
    """A template on the conditioned signal, and the input samples from its centre there to its anchor."""
    template = (
        conditioning.waveform(waveform, rough=rough).reshape(-1, conditioning.channels).astype(np.float32)
    )
    template = template[: (len(waveform) + len(conditioning.taps)) // conditioning.factor + 2]
    size = bin_size(conditioning.fs / conditioning.factor) | 1
    centre = int(smooth(np.sum(template**2, axis=1, dtype=np.float64), size).argmax())
    # A tight template is given room for flanks that may yet be learnt, and in which its error can show.
    room = max(LENGTH - len(template), 0) // 2
    source = Source(np.pad(template, ((room, room), (0, 0))), centre + room, np.empty(0))
    return source, float(anchor - centre * conditioning.factor)


def whitened(sources: list[Source], taps: Floats, fs: float) -> tuple[Floats, int]:
    """Templates behind a filter and denoised, on the samples that most of them need; and their centre."""
    before, least = max(source.centre for source in sources), bin_size(fs)
    after = max(len(source.template) - source.centre for source in sources)
    table = np.zeros((len(sources), before + after + 2 * least, taps.shape[2]), np.float32)
    for row, source in zip(table, sources, strict=True):
        row[least + before - source.centre :][: len(source.template)] = denoised(
            filtered(source.template, taps)
        )
    shares = np.cumsum(np.einsum("ukc,ukc->uk", table, table), axis=1)
    shares /= shares[:, -1:] + 1e-30
    first = min(int(np.quantile(np.argmax(shares > _TAILS, axis=1), 0.1)), before)
    end = max(int(np.quantile(np.argmax(shares > 1 - _TAILS, axis=1), 0.9)), before + 2 * least)
    return table[:, first : end + 1], before + least - first


class Mixture:
    """`residual` is the signal less the sources' spikes, and zero where the signal is faulty."""

    def __init__(
        self, rows: Floats, conditioning: Conditioning, each: Callable[..., Any] = map, unresolved: Any = ()
    ) -> None:
        """The background is not fitted to the rows of start and end that are `unresolved`."""
        self.fs, self.sources, self._each = conditioning.fs / conditioning.factor, list[Source](), each
        self._faulty = np.flatnonzero(rows[:, 1] > MOST_DOUBT)
        self.residual = self.blanked(rows[:, 0].copy().reshape(-1, conditioning.channels))
        self._unresolved = unresolved
        self._whole = self._products()

    def _products(self) -> Array:
        kept = np.ones(len(self.residual), bool)
        for start, end in self._unresolved:
            kept[start:end] = False
        return lag_products(self.residual if kept.all() or not kept.any() else self.residual[kept])

    def rhythm(self, times: Array) -> Rhythm:
        return rhythm(times / self.fs)

    def _add(self, source: Source, times: Array, waveform: Floats) -> None:
        add_train(self.residual, times - source.centre, waveform)
        self.blanked(self.residual)

    def put(self, source: Source) -> Source:
        self._add(source, source.times, -source.template)
        self.sources.append(source)
        return source

    def lift(self, source: Source) -> None:
        self._add(source, source.times, source.template)
        self.sources.remove(source)

    def move(self, source: Source, times: Array) -> None:
        """Give a source other spikes."""
        self._add(source, np.setdiff1d(source.times, times, assume_unique=True), source.template)
        self._add(source, np.setdiff1d(times, source.times, assume_unique=True), -source.template)
        source.times = times

    def fit(self, times: Array) -> Source:
        """Add a source that is fitted to the residual at these times."""
        return self.put(Source(train_sum(self.residual, times - CENTRE, LENGTH) / len(times), CENTRE, times))

    def refit(self, source: Source) -> None:
        """One Gauss-Seidel step towards the joint least-squares fit of all templates."""
        if len(source.times):
            step = train_sum(self.residual, source.times - source.centre, len(source.template))
            step /= len(source.times) + source.weight
            self._add(source, source.times, -step)
            source.template = source.template + step

    def whitener(self, varying: float = _VARYING, floor: float = _FLOOR) -> Floats:
        """The filter that makes the background white. A short signal gives a gentler one."""
        products = self._products() if self.sources else self._whole
        error = products[:, 0].size / len(self.residual)
        return whitener(products + varying * (self._whole - products), max(floor, error))

    def behind(self, taps: Floats) -> Floats:
        """The residual behind a filter."""
        return self.blanked(filtered(self.residual, taps))

    def blanked(self, values: Floats) -> Floats:
        """Set the faulty values to zero, in place."""
        values.reshape(-1)[self._faulty] = 0.0
        return values

    def seen(self) -> Array:
        """The share of each sample's channels that is not faulty."""
        length, channels = self.residual.shape
        return 1.0 - np.bincount(self._faulty // channels, minlength=length) / channels

    def steadied(self, white: Floats) -> Floats:
        """Take off a whitened residual, in place, how each source varies from spike to spike."""
        reach, channels = 3 * bin_size(self.fs) // 2, white.shape[1]
        for source in self.sources:
            starts = source.times - reach
            if most := min(_MODES, len(starts) // _SPIKES_PER_MODE):
                windows = cut(white.ravel(), starts, 2 * reach, channels)
                axes = principal_axes(windows * np.sqrt(typical(windows))[:, None], most)
                scores = windows @ axes.T
                # Chance gives so much variance to the first axis (the Marchenko-Pastur edge).
                chance = (
                    median(np.mean(windows**2, axis=1)) * (1.0 + (windows.shape[1] / len(starts)) ** 0.5) ** 2
                )
                shares = np.maximum(1.0 - chance / (clipped_variance(scores) + 1e-30), 0.0)
                if shares.any():
                    paste(white.reshape(-1), starts, scores * shares @ axes, -1.0, channels)
        return self.blanked(white)

    def decode(self) -> tuple[Bank, Floats]:
        """Search for every source's spikes. Returns the bank, and the whitening filter."""
        taps = self.whitener()
        templates, centre = whitened(self.sources, taps, self.fs)
        bank, residual = Bank(templates, centre, self.fs), self.steadied(self.behind(taps))
        trains = resolve(bank, residual, [source.times for source in self.sources], self.seen(), self._each)
        for source, times, template in zip(self.sources, trains, templates, strict=True):
            self.move(source, times)
            source.white = template
        return bank, taps
