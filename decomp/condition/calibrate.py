"""Choose the filters for a recording, from its own samples."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition.channels import choose, noisy
from decomp.condition.filters import Conditioner, Conditioning
from decomp.condition.whitening import across, in_time, noise_sd
from decomp.data.jit import entry
from decomp.data.order import median, quantile
from decomp.data.signals import Signal, by_channel, count_channels, piece, pieces, sizes_of

Array = NDArray[np.float64]

WORKING_HZ = 9000.0  # faster signals are decimated by a whole factor, to this rate or more
# Cutoffs, as shares of the working rate's Nyquist frequency. The noise is modelled behind the wide one. A
# sharp spike would alias through it, and look different at each phase, so the signal passes the narrow one.
_WIDE, NARROW = 0.92, 0.76
# An array's band ends this far under its peak. Its working rate is so many times that edge, or this.
_BAND_EDGE, _ROOM, _SLOWEST_HZ = 0.003, 5.0, 2000.0
# Of further channels, the principal components keep a quarter, as neighbours repeat each other.
_MOST_OUTPUTS = 64
_EXCERPTS, _EXCERPT_S = 8, 0.5
_MOST_PROBED, _AT_REST = 128, 1.5  # windows; and their power over the least, which noise stays under
_GAUSSIAN = 3.5  # a kurtosis that noise stays under, and that any potential raises
_SHARP_S, _LOUD, _MOST_LOST = 0.002, 3.0, 0.2  # a window; its power over the median; a share of its energy


def _without_rest(signal: Signal, starts: NDArray[np.intp], size: int) -> NDArray[np.intp]:
    """The starts of the windows that are not noise alone, if the others stand well above that."""
    probed = starts[:: 1 + len(starts) // _MOST_PROBED]
    moments = []
    for at in probed.tolist():
        samples = piece(signal, at, at + size)
        squares = np.nan_to_num(np.diff(np.where(np.isfinite(samples), samples, np.nan), axis=0)) ** 2
        moments.append((squares.mean(), np.mean((squares / (squares.mean(axis=0) + 1e-300)) ** 2)))
    powers, kurtoses = np.array(moments).T
    active = (powers > _AT_REST * powers.min()) | (kurtoses > _GAUSSIAN)
    clear = active.sum() >= _EXCERPTS / 2 and median(powers[active]) > _AT_REST**3 * powers.min()
    return probed[active] if clear else starts


def excerpt(signal: Signal, fs: float, *, active: bool = False) -> Array:
    """A few seconds taken evenly from the parts of a signal that are not dropouts, parted by NaN."""
    size = round(_EXCERPT_S * fs)
    if len(signal) <= _EXCERPTS * size:
        return piece(signal, 0, len(signal))
    starts = np.arange(len(signal) // size) * size
    step = max(1, size // 32)
    probes = np.array([by_channel(piece(signal, at, at + size, step)) for at in starts.tolist()])
    live = np.flatnonzero((np.abs(np.diff(probes, axis=1)) > 0).any(axis=2).mean(axis=1) > 0.3)
    if not len(live):
        counts = np.array(
            [np.count_nonzero(np.nan_to_num(piece(signal, at, at + size))) for at in starts.tolist()]
        )
        live = np.argsort(-counts, kind="stable")[:_EXCERPTS]
    starts = _without_rest(signal, starts[live], size) if active else starts[live]
    chosen = starts[np.unique(np.linspace(0, len(starts) - 1, _EXCERPTS).round().astype(int))]
    gap = np.full((1, *signal.shape[1:]), np.nan)
    return np.concatenate([part for at in chosen for part in (piece(signal, at, at + size), gap)])


def _lowpass(factor: int, cutoff: float) -> Array:
    if factor == 1:
        return np.ones(1)
    lags = np.arange(-6 * factor, 6 * factor + 1)
    taps = np.sinc(cutoff * lags / factor) * np.kaiser(len(lags), 4.0)
    return taps / taps.sum()


@entry
def _extremes(samples: Array, values: Array, counts: Array) -> None:
    """Follow each channel's lowest value and its highest one, negated, and count how often each is met."""
    for k in range(len(samples)):
        for channel in range(samples.shape[1]):
            for side in range(2):
                value = samples[k, channel] * (1 - 2 * side)
                if value <= values[side, channel]:
                    counts[side, channel] = 1 + counts[side, channel] * (value == values[side, channel])
                    values[side, channel] = value


def _rails(signal: Signal) -> tuple[Array, Array]:
    values, counts = np.full((2, count_channels(signal)), np.inf), np.zeros((2, count_channels(signal)))
    for part in pieces(signal):
        _extremes(by_channel(part), values, counts)
    # A rail that does not clip is set just out of reach, where no sample can hit it.
    low, high = np.where((values != 0) & (counts >= 3), values, np.nextafter(values, -np.inf))
    return low, -high


def _factor(channels: list[Array], fs: float) -> int:
    """The most that the rate can be lowered by, while the sharper potentials keep most of their energy."""
    factor, size = max(1, int(fs / WORKING_HZ)), round(_SHARP_S * fs)
    excess = []
    for samples in channels if factor > 1 else ():
        windows = samples[: len(samples) // size * size].reshape(-1, size) * np.hanning(size)
        if len(windows):
            energies = np.einsum("wk,wk->w", windows, windows)
            quiet = windows[energies <= median(energies)][:200]
            loud = np.abs(np.fft.rfft(windows[energies > _LOUD * median(energies)])) ** 2
            excess += list(loud - 1.3 * np.mean(np.abs(np.fft.rfft(quiet)) ** 2, axis=0))
    if len(excess) >= 10:
        above = np.cumsum(np.array(excess)[:, ::-1], axis=1)[:, ::-1]
        while (
            factor > 1
            and quantile(above[:, int(NARROW * size / 2 / factor) + 1] / above[:, 0], 0.75) > _MOST_LOST
        ):
            factor -= 1
    return factor


def _factor_of_band(channels: list[Array], fs: float) -> int:
    """The most that the rate can be lowered by, with room over the signal's own band."""
    size = round(fs / 20.0)
    windows = np.concatenate(
        [samples[: len(samples) // size * size].reshape(-1, size) for samples in channels]
    )
    if len(windows) < 10:
        return 1
    power = np.mean(np.abs(np.fft.rfft(windows[:: 1 + len(windows) // 2000] * np.hanning(size))) ** 2, axis=0)
    excess = power - 1.5 * median(power[len(power) // 2 :])
    top_hz = fs / size * np.flatnonzero(excess >= _BAND_EDGE * excess.max()).max(initial=1)
    # Where the noise is near the peak, it may hide a wider band.
    if excess.max() <= 30.0 * power[-len(power) // 4]:
        return 1
    return max(int(fs / max(_ROOM * top_hz, _SLOWEST_HZ)), 1)


def _peaks(samples: Array, fs: float) -> Array:
    """The largest deviation in each 50 ms."""
    return np.maximum.reduceat(np.abs(samples), np.arange(0, len(samples), round(0.05 * fs)))


def _check_scale(peaks: Array, samples: Array, sizes: Array) -> None:
    highest = np.sort(peaks)[-1 - len(peaks) // 20]
    # Noise alone may be of any size beside the templates, within reason; spikes may not.
    spiky = highest > 12.0 * median(np.abs(samples))
    for ratio, most, word in (
        (median(sizes) / peaks.max(), 30.0 if spiky else 600.0, "larger"),
        (median(peaks) / sizes.max(), 30.0 if spiky else 100.0, "smaller"),
    ):
        if ratio > most:
            raise ValueError(
                f"The templates do not match the signal's scale: their peaks ({median(sizes):.3g}) are "
                f"far {word} than its own ({highest:.3g}). Give both in one unit (V, mV, µV or counts)."
            )


class _Channel(NamedTuple):
    samples: Array  # high-passed, without its dropouts
    peaks: Array
    scale: float
    baseline: float


def _survey(part: Array, fs: float) -> _Channel | None:
    """A first look at one channel; None if it holds nothing but dropouts."""
    live = part[np.isfinite(part) & (part != 0)]
    if not len(live) or np.ptp(live) == 0:
        return None
    scale = float(np.median(np.abs(live - median(live)))) or float(np.ptp(live))
    baseline = float(median(live[: round(0.01 * fs)]))
    plain = Conditioning(fs, 1, np.ones(1) / scale, 0, baseline, 0, 10.0 * scale, np.inf, (-np.inf, np.inf))
    rows = Conditioner(plain).push(part)
    samples = rows[rows[:, 1] == 0, 0].astype(np.float64) * scale
    return _Channel(samples, _peaks(samples, fs), scale, baseline) if samples.any() else None


def _decimating(
    signal: Signal,
    part: Array,
    fs: float,
    templates: Array | None,
    smooth: bool,
    like: Conditioning | None,
    array: bool,
) -> Conditioning | None:
    """The conditioning up to the low-pass, which leaves each channel in units of its own spread."""
    seen = {k: channel for k, column in enumerate(part.T) if (channel := _survey(column, fs))}
    if not seen or (like and not set(like.used) <= set(seen)):
        return None
    rails = _rails(signal)
    used, notes = choose(part, list(seen), rails) if part.shape[1] > 1 else ([0], [])
    used = list(like.used) if like else used
    baseline, level, peak, scale = np.ones((4, part.shape[1]))
    for k in used:
        baseline[k], scale[k], peak[k] = (
            seen[k].baseline,
            seen[k].scale,
            np.quantile(seen[k].peaks, 0.9, method="lower"),
        )
    if templates is not None and len(templates):
        sizes = sizes_of(templates)[:, used] / 1.5
        best = int(np.argmax(median(sizes)))
        _check_scale(seen[used[best]].peaks, seen[used[best]].samples, sizes[:, best])
        peak = np.maximum(peak, np.abs(by_channel(templates, 2)).max(axis=(0, 1)))
    for k in used:
        level[k] = np.sqrt(np.mean(np.minimum(np.abs(seen[k].samples), peak[k]) ** 2))
    # A channel that is quiet so far may yet see units as large as the others do.
    limit = (6.0 if templates is not None else 25.0) * np.maximum(peak, scale * median((peak / scale)[used]))
    factor = like.factor if like else _factor([seen[k].samples for k in used] if smooth else [], fs)
    factor = max(factor, _factor_of_band([seen[k].samples for k in used], fs)) if array else factor
    lowpass, mix = _lowpass(factor, _WIDE), np.diag(1.0 / scale[used])
    delay = len(lowpass) // 2
    return Conditioning(
        fs, factor, lowpass, delay, baseline, level, peak, limit, rails, tuple(used), mix, tuple(notes)
    )


def _shapes(decimating: Conditioning, templates: Array | None, gains: Array) -> Array:
    """Each template behind the low-pass, on the channel where it is largest."""
    rows = []
    for template in () if templates is None else templates:
        row = decimating.waveform(template, rough=True).reshape(-1, len(gains)) * gains
        rows.append(
            row[
                : (len(template) + len(decimating.taps)) // decimating.factor + 2,
                np.sum(row**2, axis=0).argmax(),
            ]
        )
    return np.array(rows)


def calibrate(
    signal: Signal,
    fs: float,
    templates: Array | None = None,
    *,
    whiten: bool = True,
    smooth: bool = True,
    quiet: bool = False,
    like: Conditioning | None = None,
    array: bool = False,
) -> Conditioning | None:
    """Return the conditioning for a signal, or None if it holds nothing but dropouts.

    `smooth` keeps the top of the band out when decimating. With templates, or if `quiet`, only the noise
    between the spikes is whitened. The result has the working rate and the channels of `like`, or is None.
    An `array` is whitened across its channels later, by its background. Here they are only reduced in number,
    and a signal from the skin is brought down to the band that it fills.

    Raises
    ------
    ValueError
        If the templates are on another scale than the signal.
    """
    # A filter that is to flatten the units' spectrum learns nothing from rest.
    part = by_channel(excerpt(signal, fs, active=templates is None and not quiet))
    decimating = _decimating(signal, part, fs, templates, smooth, like, array)
    if decimating is None or decimating.mix is None:
        return None
    used, factor, scaling = list(decimating.used), decimating.factor, decimating.mix.diagonal()
    rate, rows = fs / factor, Conditioner(decimating).push(part).astype(np.float64)
    samples, doubt = rows.T.reshape(2, -1, len(used))
    usable = doubt <= 1e-3 * (decimating.level[used] * scaling) ** 2
    usable[:, ~usable.any(axis=0)] = True
    # Without any noise, the error of the templates and of the arithmetic takes its place.
    least = 5e-4 * decimating.peak[used] * scaling

    def noise(values: Array, taps: Array, floor: Array) -> Array:
        pairs = zip(values.T, usable.T, strict=True)
        return np.maximum([noise_sd(*pair, taps, rate) for pair in pairs], floor)

    gains, whitener = 1.0 / noise(samples, np.ones(1), least), np.ones(1)
    if whiten:
        shapes = _shapes(decimating, templates, gains)
        whitener = in_time(samples * gains, usable, rate, shapes, quiet or bool(len(shapes)))
    sds = noise(samples, whitener, least)
    mix = np.diag(scaling / sds)
    if len(used) > (_MOST_OUTPUTS if array else 1 if whiten else np.inf):
        white = np.column_stack([np.convolve(row, whitener)[: len(row)] for row in (samples / sds).T])
        if array:
            axes = np.linalg.eigh((white * usable).T @ (white * usable))[1][:, ::-1]
            mix = mix @ axes[:, : _MOST_OUTPUTS + (len(used) - _MOST_OUTPUTS) // 4]
        else:
            spatial = across(white, usable, rate)
            mix = mix @ spatial / noise(white @ spatial, np.ones(1), np.full(len(used), 0.3))
    spaced = np.zeros(factor * (len(whitener) - 1) + 1)
    spaced[::factor] = whitener
    taps = np.convolve(_lowpass(factor, NARROW) if smooth else decimating.taps, spaced)
    notes = (*decimating.notes, *noisy(used, sds / scaling, decimating.peak[used]))
    if signal.ndim > 1:
        return replace(decimating, taps=taps, mix=mix, notes=notes)
    plain: dict[str, Any] = {
        name: getattr(decimating, name).item() for name in ("baseline", "level", "peak", "limit")
    }
    rails = decimating.rails[0].item(), decimating.rails[1].item()
    return replace(decimating, taps=taps * mix.item(), mix=None, rails=rails, **plain)
