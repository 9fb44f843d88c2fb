"""Plots as SVG, for what needs no script. The style sheet gives them their colours."""

import math
from collections.abc import Iterable
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from decomp.report.colours import PALETTE
from decomp.report.digits import trimmed

Range = tuple[float, float]

_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 12, 8, 36


def paint(name: int) -> str:
    """The attributes that give a mark the colour of a unit's name."""
    light, dark = PALETTE[name % len(PALETTE)]
    return f'class="own" style="--light:{light};--dark:{dark}"'


def extent(values: ArrayLike, *held: float) -> Range:
    """A range about the finite values and those that it must hold."""
    every = np.r_[np.ravel(np.asarray(values, np.float64)), held]
    low, high = (f(every[np.isfinite(every)]) if np.isfinite(every).any() else 0.0 for f in (np.min, np.max))
    margin = 0.06 * ((high - low) or abs(high) or 1.0)
    return float(low - margin * (low not in held)), float(high + margin)


def _ticks(low: float, high: float, count: float) -> Iterable[tuple[float, str]]:
    rough = (high - low) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    for k in range(math.ceil(low / step), math.floor(high / step) + 1):
        yield k * step, trimmed(k * step, 9).replace(",", "")


def polyline(xs: ArrayLike, ys: ArrayLike, look: str) -> str:
    """A line through points in pixels, with a break at NaN."""
    steps, down = [], False
    for x, y in zip(np.ravel(xs).tolist(), np.ravel(ys).tolist(), strict=True):
        if known := math.isfinite(x + y):
            steps.append(f"{' ' if down else 'M'}{x:.1f},{y:.1f}")
        down = known
    return f'<path {look} d="{"".join(steps)}"/>'


class Chart:
    """Axes to draw on, in the data's units. An empty label leaves that axis without numbers."""

    def __init__(
        self, x: Range, y: Range, x_label: str, y_label: str, size: tuple[int, int] = (370, 240)
    ) -> None:
        self._ranges, (self._width, self._height) = (x, y), size
        self._right, self._bottom, self._marks = size[0] - _RIGHT, size[1] - _BOTTOM, list[str]()
        for value, words in _ticks(*x, size[0] / 75) if x_label else ():
            self.line([value, value], y, 'class="grid"')
            self.below(value, words)
        for value, words in _ticks(*y, size[1] / 42):
            self.line(x, [value, value], 'class="grid"')
            self._text(_LEFT - 5, float(self._y(value)) + 4, words, 'text-anchor="end"')
        self._text((_LEFT + self._right) / 2, size[1] - 5, x_label)
        self._text(-(_TOP + self._bottom) / 2, 11, y_label, 'transform="rotate(-90)"')

    def _x(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, np.float64), self._ranges[0], (_LEFT, self._right))

    def _y(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, np.float64), self._ranges[1], (self._bottom, _TOP))

    def _text(self, x: float, y: float, words: str, more: str = "") -> None:
        self._marks.append(f'<text x="{x:.1f}" y="{y:.1f}" {more}>{escape(words)}</text>')

    def below(self, x: float, words: str, line: int = 0) -> None:
        self._text(float(self._x(x)), self._bottom + 14 + 12 * line, words)

    def line(self, xs: ArrayLike, ys: ArrayLike, look: str = 'class="ink"') -> None:
        self._marks.append(polyline(self._x(xs), self._y(ys), look))

    def dot(self, x: float, y: float, title: str, look: str = 'class="ink"') -> None:
        if math.isfinite(x + y):
            place = f'cx="{self._x(x):.1f}" cy="{self._y(y):.1f}"'
            self._marks.append(f'<circle {look} {place} r="3.5"><title>{escape(title)}</title></circle>')

    def shade(self, start: float, end: float, kind: str) -> None:
        left, right = self._x([start, end])
        size = f'width="{max(right - left, 1):.1f}" height="{self._bottom - _TOP}"'
        self._marks.append(f'<rect class="{kind}" x="{left:.1f}" y="{_TOP}" {size}/>')

    def figure(self, caption: str) -> str:
        box, wide = f"0 0 {self._width} {self._height}", ' class="wide"' * (self._width > 500)
        return (
            f'<figure{wide}><svg viewBox="{box}" role="img" aria-label="{escape(caption)}">'
            f'{"".join(self._marks)}</svg><figcaption class="help">{escape(caption)}</figcaption></figure>'
        )
