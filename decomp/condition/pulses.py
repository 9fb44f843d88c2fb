"""A unit's pulse train as blind source separation sees it, and the two scores by which that field judges one.

The channels are extended by their delayed copies, and whitened. A unit's filter is the mean of those at its
spikes, at the delay where that is largest. Its pulse train is the filter's output s, as s|s|.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Samples = NDArray[np.int64]

_FEWEST = 20  # spikes; a filter that is fitted to fewer makes pulses of noise
_EXTENDED, _MOST_COPIES = 1000, 64  # channels after extension; copies of one
_DELAY_S, _SNAP_S, _SKIRT_S, _APART_S = 0.015, 0.0005, 0.0015, 0.01
_BATCH = 32  # units that are filtered at once


def pulse_to_noise_db(pulses: Singles, spikes: Samples, fs: float) -> float:
    """Holobar et al. (2014). The noise is what is positive between the pulses, from the first to the last."""
    is_noise, skirt = pulses > 0, round(_SKIRT_S * fs)
    is_noise[(spikes[:, None] + np.arange(-skirt, skirt + 1)).clip(0, len(pulses) - 1)] = False
    noise = pulses[spikes[0] : spikes[-1]][is_noise[spikes[0] : spikes[-1]]].astype(np.float64)
    height = np.mean(pulses[spikes].astype(np.float64) ** 2)
    return float(10.0 * np.log10(height / np.mean(noise**2))) if height and noise.any() else np.nan


def silhouette(pulses: Singles, spikes: Samples, fs: float) -> float:
    """Negro et al. (2016): how much nearer the spikes' heights are to their mean than to the other peaks'."""
    from scipy.signal import find_peaks

    peaks, reach = find_peaks(pulses, distance=round(_APART_S * fs))[0], round(0.001 * fs)
    others = peaks[np.searchsorted(spikes, peaks - reach) == np.searchsorted(spikes, peaks + reach, "right")]
    if not len(others):
        return np.nan
    heights = pulses[spikes].astype(np.float64)
    within, between = (np.sum((heights - own.mean()) ** 2) for own in (heights, pulses[others]))
    return float((between - within) / max(between, within))


def _whitener(signal: Singles, copies: int) -> Singles:
    """The mean of the lower half of the eigenvalues is added to each, as Negro et al. do."""
    lagged = [signal[: len(signal) - lag].T @ signal[lag:] / len(signal) for lag in range(copies)]
    blocks = [[lagged[b - a] if b >= a else lagged[a - b].T for b in range(copies)] for a in range(copies)]
    values, vectors = np.linalg.eigh(np.block(blocks))
    floor = max(values[: len(values) // 2].mean(), 1e-6 * values[-1])  # Single precision resolves no less.
    return vectors / np.sqrt(values.clip(0) + floor)


def pulse_trains(signal: Singles, fs: float, trains: Sequence[Samples]) -> Iterator[tuple[Singles, Samples]]:
    """Each unit's pulse train, and its spikes moved onto their peaks there.

    `signal` is band-passed, finite and not all zero, of shape (samples, channels).
    """
    (length, channels), reach, snap = signal.shape, round(_DELAY_S * fs), max(round(_SNAP_S * fs), 1)
    copies = min(-(-_EXTENDED // channels), _MOST_COPIES)
    padded = np.pad(signal, [(reach + copies, reach + copies), (0, 0)])
    padded /= np.abs(signal).max()
    whitener, span = _whitener(padded, copies), 2 * reach + 2 * copies
    for batch in (trains[at : at + _BATCH] for at in range(0, len(trains), _BATCH)):
        filters, delays = [], []
        for spikes in batch:
            mean = np.zeros((span, channels), np.float32)
            for spike in spikes.tolist():
                mean += padded[spike : spike + span] / len(spikes)
            starts = range(0, span - copies + 1, max(copies // 8, 1))
            white = np.array([mean[start : start + copies].ravel() for start in starts]) @ whitener
            best = int(np.einsum("dk,dk->d", white, white).argmax())
            filters.append((whitener @ white[best]).reshape(copies, channels))
            delays.append(starts[best])
        taps = np.stack(filters, axis=1)
        sources = np.zeros((len(batch), length + span - copies), np.float32)
        for lag in range(copies):
            sources += taps[lag] @ padded[lag : lag + sources.shape[1]].T
        for source, delay, spikes in zip(sources, delays, batch, strict=True):
            pulses = source[delay : delay + length] * np.abs(source[delay : delay + length])
            near = (spikes[:, None] + np.arange(-snap, snap + 1)).clip(0, length - 1)
            yield pulses, np.sort(near[np.arange(len(near)), pulses[near].argmax(axis=1)])


def scores(signal: Singles, fs: float, trains: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """A row of pulse-to-noise ratio and silhouette for each train, of which only the spikes in sight count.

    `signal` is band-passed, and its NaN are set to zero in place. The trains are in its samples.
    """
    from scipy.ndimage import minimum_filter1d

    finite = np.isfinite(signal)
    # A filter rings where a channel starts or stops, so that is out of sight as a gap is.
    seen = np.nan_to_num(signal, copy=False).any(axis=1) & ~np.diff(finite, axis=0, prepend=False).any(axis=1)
    seen = minimum_filter1d(seen, 2 * (round(_DELAY_S * fs) + _MOST_COPIES) + 1, mode="constant")
    samples = [np.rint(train).astype(np.int64).clip(0, len(signal) - 1) for train in trains]
    enough = {k: own[seen[own]] for k, own in enumerate(samples) if seen[own].sum() >= _FEWEST}
    found = np.full((len(trains), 2), np.nan)
    for k, (pulses, spikes) in zip(enough, pulse_trains(signal, fs, list(enough.values())), strict=False):
        found[k] = pulse_to_noise_db(pulses * seen, spikes, fs), silhouette(pulses * seen, spikes, fs)
    return found
