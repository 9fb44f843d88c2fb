"""Mains hum with many harmonics, which repeats as a waveform and so would pass for one."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.signals import Signal, by_channel, piece
from decomp.data.windows import smooth

Array = NDArray[np.float64]

_MAINS_HZ, _ASTRAY_HZ = (50.0, 60.0), 0.6  # and how far from those it may be
_WINDOW_S, _FIT_S = 2.0, 0.8  # in which it is looked for; and over which its frequency and its shape hold
_LINE = 12.0  # times the median of the spectrum about it; chance gives that in one bin of 4,000
_FROM_HZ, _LEAST_LINES = 150.0, 6  # The whitening filter copes with lower lines, and with a few.
_STRONG = 0.1  # of the rest of the signal, in power behind a whitening filter
_BURST_S = 0.003  # A stretch this long counts less while a potential fills it.
_PREVAILS, _COMPARED = 0.3, 100_000  # a share of the power that chance does not give; samples that show it
_PADDING = 4


def _steps(samples: Array) -> Array:
    return np.nan_to_num(np.diff(np.where(np.isfinite(samples), samples, np.nan), axis=0, prepend=np.nan))


def _weights(steps: Array, fs: float) -> Array:
    power = smooth(np.mean(steps**2, axis=1), round(_BURST_S * fs) | 1)
    return 1.0 / np.maximum(power / (np.median(power) + 1e-300), 1.0)


def _lines(steps: Array, fs: float) -> Array:
    """The padded spectrum of one channel, over its own running median."""
    power = np.abs(np.fft.rfft(steps * np.hanning(len(steps)), _PADDING * len(steps))) ** 2
    width = round(40 * _PADDING * len(steps) / fs)
    floors = np.median(power[: len(power) // width * width].reshape(-1, width), axis=1) + 1e-300
    return power / np.interp(np.arange(len(power)), (np.arange(len(floors)) + 0.5) * width, floors)


def _comb(lines: Array, fs: float, near_hz: float) -> tuple[float, Array]:
    """The fundamental whose harmonics stand out most, and the height of each."""
    orders = np.arange(1, int(fs / 2 / (near_hz + _ASTRAY_HZ)))
    step_hz = fs / 2 / (len(lines) - 1)
    tried = near_hz + np.arange(-_ASTRAY_HZ, _ASTRAY_HZ, 2 * step_hz / len(orders))
    heights = lines[np.rint(tried[:, None] * orders / step_hz).astype(np.intp)]
    best = int(np.argmax(np.sqrt(heights).sum(axis=1)))
    return float(tried[best]), heights[best]


def find_hum(signal: Signal, fs: float) -> float | None:
    """The mains' frequency, if a few windows of the signal hold many of its harmonics."""
    size = min(round(_WINDOW_S * fs), len(signal))
    for start in np.unique(np.linspace(0, len(signal) - size, 3).astype(int)) if size >= fs else ():
        window = _steps(by_channel(piece(signal, start, start + size)))
        lines = _lines(window[:, np.argmax(np.median(np.abs(window), axis=0))], fs)
        for near_hz in _MAINS_HZ:
            hz, heights = _comb(lines, fs, near_hz)
            count = np.count_nonzero(heights[int(_FROM_HZ / hz) :] > _LINE)
            # A slower pulse, as of a stimulator, also has lines between these.
            places_hz = np.linspace(0, fs / 2, len(lines))
            between = (
                (lines > _LINE)
                & (places_hz > _FROM_HZ)
                & (np.abs((places_hz + hz / 2) % hz - hz / 2) > hz / 10)
            )
            others = np.count_nonzero(between[1:] & ~between[:-1])
            share = heights.sum() * _PADDING / len(lines)
            if count >= _LEAST_LINES and count >= 2 * others and share > _STRONG:
                return hz
    return None


def _fitted(samples: Array, fs: float, mains_hz: float) -> Array:
    """The hum in one window, as (samples, channels), by weighted least squares on the steps.

    Each harmonic's amplitude may change in a line. The first fit of those changes corrects the frequency.
    """
    steps, clock = _steps(samples), np.arange(len(samples)) - len(samples) / 2
    hz = _comb(np.mean([_lines(column, fs) for column in steps.T], axis=0), fs, mains_hz)[0]
    orders, ramp = np.arange(1, int(fs / 2 / hz)), (clock / clock.std())[:, None]
    left = steps / (steps.std() + 1e-300)
    live = (steps != 0).any(axis=1) & np.isfinite(samples[:, np.isfinite(samples).any(axis=0)]).all(axis=1)
    weights = 1.0 * live
    for _ in range(3):
        turns = 2j * np.pi * hz / fs * orders
        waves = np.exp(np.outer(clock, turns)).astype(np.complex64)
        waves = np.hstack([waves, waves * ramp.astype(np.float32)])
        roots = np.sqrt(weights, dtype=np.float32)[:, None]
        basis = waves.view(np.float32) * roots
        gram = (basis.T @ basis).astype(np.float64)
        solution = np.linalg.solve(
            gram + 1e-4 * (gram.diagonal().mean() + 1.0) * np.eye(len(gram)),
            basis.T @ (roots * left).astype(np.float32),
        )
        amounts = solution[0::2] - 1j * solution[1::2]
        weights = _weights(left - (waves @ amounts.astype(np.complex64)).real, fs) * live
        levels, slopes = orders[:, None] * amounts[: len(orders)], amounts[len(orders) :]
        hz += (
            np.vdot(levels, slopes).imag
            / (np.vdot(levels, levels).real + 1e-30)
            / clock.std()
            * fs
            / (2 * np.pi)
        )
    return (
        waves @ (amounts / np.tile(-np.expm1(-turns), 2)[:, None]).astype(np.complex64)
    ).real * steps.std()


def without_hum(signal: Signal, fs: float, mains_hz: float) -> Array:
    """A copy of the signal, less the hum that is fitted to each of some windows that overlap by half."""
    cleaned, size = piece(signal, 0, len(signal)).copy(), min(round(_FIT_S * fs), len(signal))
    starts = np.linspace(0, len(signal) - size, 1 + -(-2 * (len(signal) - size) // size)).astype(int)
    fade, total = np.hanning(size + 2)[1:-1], np.zeros(len(signal))
    for start in starts:
        total[start : start + size] += fade
    for start in starts:
        span, samples = slice(start, start + size), by_channel(piece(signal, start, start + size))
        flat = (_steps(samples) == 0) & (_steps(samples[::-1])[::-1] == 0)
        by_channel(cleaned)[span] -= _fitted(samples, fs, mains_hz) * (fade / total[span])[:, None] * ~flat
    return cleaned if by_channel(cleaned).shape[1] < MANY_CHANNELS else _where_it_prevails(signal, cleaned)


def _where_it_prevails(signal: Signal, cleaned: Array) -> Array:
    """Give back what the fit has taken from the mixes of the channels that hold little hum.

    By chance it takes a tenth of any signal, which is more than an array's faint units are of its large ones.
    """
    from scipy.linalg import eigh

    hum = np.nan_to_num(signal - cleaned, copy=False)
    part, whole = (_steps(piece(each, 0, _COMPARED)) for each in (hum, signal))
    total = whole.T @ whole
    shares, mixes = eigh(part.T @ part, total + np.diag(1e-6 * total.diagonal() + 1e-12 * total.max()))
    cleaned += hum @ (mixes[:, shares < _PREVAILS] @ np.linalg.inv(mixes)[shares < _PREVAILS])
    return cleaned
