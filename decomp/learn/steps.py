"""A step of the gain or a move of an array, told from the covariance of its channels.

A gain scales that covariance in every direction, noise and all. More effort only adds to it, and less only
takes away. After a move, some directions have far more power, and others far less, or at least many
units end there and many begin.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.signals import Signal, piece
from decomp.learn.changes import Change

Array = NDArray[np.float64]

_CHANNELS, _LAGS = 16, 3  # that are compared
_WINDOW_S, _SIDE = 0.25, 8  # a window; and how many on either side of a moment show a step there
_MOST_WINDOWS, _TRIED = 2400, 3  # of a long recording; and the largest steps that are looked into
_TENTH = 0.1  # of the directions, at either end, that may behave otherwise by chance
_TURNOVER = 0.3  # of the units: at a move, the others find a like one at the new site
_EVEN = 0.7  # in the log of power: the directions' spread under one gain
_MOVED = 0.8  # and their change, both ways, at a move; a steady real grid shows half as much


def _vectors(signal: Signal, start: int, end: int, channels: NDArray[np.intp]) -> Array:
    """Rows of the steps of some channels, at a few lags."""
    steps = np.diff(piece(signal, max(start - _LAGS, 0), end)[:, channels], axis=0)
    steps[~np.isfinite(steps)] = 0.0
    return sliding_window_view(steps, _LAGS, axis=0).reshape(-1, _LAGS * len(channels))


def _log_ratios(before: Array, after: Array) -> Array:
    """Of the power in each direction, from some windows' covariances on either side."""
    from scipy.linalg import eigvalsh

    ridge = 1e-6 * np.diag(before.mean(axis=0).diagonal() + after.mean(axis=0).diagonal() + 1e-300)
    return np.log(eigvalsh(after.mean(axis=0) + ridge, before.mean(axis=0) + ridge))


def _moment(rows: Array, before: Array, after: Array) -> int:
    """The likeliest row at which one covariance gives way to the other."""
    one, other = (each.mean(axis=0) for each in (before, after))
    squares = np.einsum("ki,ki->k", rows @ (np.linalg.pinv(other) - np.linalg.pinv(one)), rows)
    return int(np.argmax(np.cumsum(squares + _log_ratios(before, after).sum())))


def _gain(before: Array, after: Array) -> float:
    """From the calmer windows and the middling direction, which follow the effort least."""
    axes = np.linalg.eigh(before.sum(axis=0) + after.sum(axis=0))[1]
    one, other = (np.quantile(np.sum(each @ axes * axes, axis=1), 0.25, axis=0) for each in (before, after))
    return float(np.sqrt(np.median(other / one)))


def _is_turnover(trains: Sequence[Array], moment: int, reach: int) -> bool:
    """Whether many of the units that fire on each side of a moment hardly fire on the other."""
    counts = np.array(
        [np.diff(np.searchsorted(train, [moment - reach, moment, moment + reach])) for train in trains]
    )
    totals = np.array([(np.sum(train < moment), np.sum(train >= moment)) for train in trains])
    active = counts.reshape(-1, 2) >= _SIDE
    alone = (active & (totals[:, ::-1] < _TENTH * totals)).sum(axis=0) if len(trains) else np.zeros(2)
    return bool((alone >= np.maximum(_TURNOVER * active.sum(axis=0), 3)).all())


def find_step(signal: Signal, fs: float, used: tuple[int, ...], trains: Sequence[Array]) -> Change | None:
    """The clearest change on the `used` channels, if there is any."""
    size = round(_WINDOW_S * fs)
    starts = np.arange(0, len(signal) - size + 1, size * (1 + len(signal) // size // _MOST_WINDOWS))
    channels = np.array(used)[np.unique(np.linspace(0, len(used) - 1, _CHANNELS).round().astype(np.intp))]
    if len(starts) <= 2 * _SIDE:
        return None
    windows = np.array(
        [(rows := _vectors(signal, at, at + size, channels)).T @ rows / size for at in starts.tolist()]
    )
    # A dropout or an artefact is no change, so its windows are left out, and so is a channel that fails.
    powers = np.einsum("wkk->wk", windows)
    sound = np.quantile(powers, _TENTH, axis=0) > 0
    usual = (powers[:, sound] > 0).all(axis=1) & (
        powers.sum(axis=1) < 10.0 * np.quantile(powers.sum(axis=1), 0.9)
    )
    starts, windows, channels = starts[usual], windows[usual][:, sound][:, :, sound], channels[sound[::_LAGS]]
    # The window that holds the step belongs to neither side.
    places = range(_SIDE, len(starts) - _SIDE if len(channels) * _LAGS == sound.sum() > 0 else 0)
    sides = [(windows[k - _SIDE : k], windows[k + 1 : k + 1 + _SIDE]) for k in places]
    ratios = np.array([_log_ratios(*both) for both in sides])
    sizes = np.array([np.sum(np.cosh(own) - 1.0) for own in ratios])  # the Jeffreys divergence
    for _ in range(min(_TRIED, len(sizes))):
        best = int(np.argmax(sizes))
        sizes[max(best - _SIDE, 0) : best + _SIDE] = 0.0
        (low, middle, high), k = np.quantile(ratios[best], [_TENTH, 0.5, 1 - _TENTH]), places[best]
        # Units that only take turns with others come back, so a move must also show over the whole recording.
        both = ratios[best], _log_ratios(windows[:k], windows[k + 1 :])
        is_move = all(min(-own[:_LAGS].mean(), own[-_LAGS:].mean()) > _MOVED for own in both)
        first = int(starts[k - 1])
        moment = first + _moment(_vectors(signal, first, starts[k + 1] + size, channels), *sides[best])
        if not is_move and high - low < min(_EVEN, abs(middle)):
            return Change(moment, _gain(*sides[best]))
        if is_move or _is_turnover(trains, moment, _SIDE * size):
            return Change(moment, None)
    return None
