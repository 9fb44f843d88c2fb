"""Where an electrode's contacts lie, in mm, and which of them make each channel."""

from typing import NamedTuple

import numpy as np

from simemg.checks import Floats, Ints, whole


class Kind(NamedTuple):
    words: str
    fs: float
    channels: tuple[int, int, int]  # the least, the usual and the most
    noise_uv: float


ELECTRODES = {
    "concentric": Kind("concentric needle", 10_000.0, (1, 1, 1), 4.0),
    "wire": Kind("fine-wire pair", 10_000.0, (1, 1, 1), 4.0),
    "array": Kind("thin-film array", 10_000.0, (16, 16, 40), 4.0),
    "grid": Kind("surface grid", 2048.0, (64, 64, 320), 5.0),
}
_FROM_END_PLATES_MM = (15.0, 25.0)
_SITE_MM = (2.0, 2.0)  # at most this far from the muscle's axis, in x and y


class Electrode(NamedTuple):
    """A channel is a weighted sum of the potentials at some points."""

    points: Floats  # rows of x, y, z and the weight
    channels: Ints  # of each point
    on_skin: bool = False

    @property
    def layout_mm(self) -> Floats:
        """The x, y and z of each channel: the middle of its positive points."""
        own = (self.channels == np.arange(self.channels.max() + 1)[:, None]) & (self.points[:, 3] > 0)
        return own @ self.points[:, :3] / own.sum(axis=1, keepdims=True)

    def moved(self, by_mm: float) -> "Electrode":
        """Across the fibres, along the skin."""
        return self._replace(points=self.points + np.array([by_mm, 0.0, 0.0, 0.0]))


def _line(x: float | Floats, y: float | Floats, z: float | Floats, weight: float) -> Floats:
    """Points that share a weight, as the parts of one conductor do."""
    places = np.column_stack(np.broadcast_arrays(x, y, z))
    return np.column_stack([places, np.full(len(places), weight / len(places))])


def _grid(channels: int) -> Floats:
    """Columns along the fibres. Up to 65 contacts lie 8 mm apart, and more 4 mm; a corner lacks the rest."""
    rows, pitch = (13, 8.0) if channels <= 65 else (25, 4.0)
    columns = -(-channels // rows)
    x, z = np.divmod(np.arange(rows * columns)[-channels:], rows)
    return _line(pitch * (x - (columns - 1) / 2), 0.0, pitch * (z - (rows - 1) / 2), channels)


def place(name: str, channels: int | None, rng: np.random.Generator) -> Electrode:
    """An electrode at a random site near the muscle's axis."""
    least, usual, most = ELECTRODES[name].channels
    if least == most and channels not in (None, least):
        raise ValueError(f"A {ELECTRODES[name].words} has one channel, got channels={channels!r}.")
    count = whole(
        f"channels of a {ELECTRODES[name].words}", usual if channels is None else channels, least, most
    )
    site = np.r_[rng.uniform(-1, 1, 2) * _SITE_MM, rng.uniform(*_FROM_END_PLATES_MM), 0.0]
    match name:
        case "concentric":  # The core's bevel is 0.58 mm long. The cannula runs up to the skin and beyond.
            core, cannula = np.linspace(-0.2, 0.2, 3), np.linspace(0.6, 15.0, 7)
            points = np.vstack([_line(0.0, core, 0.0, 1.0), _line(0.0, cannula, 0.5, -1.0)])
        case "wire":  # Two tips, each bared for 0.3 mm.
            bare = np.linspace(-0.1, 0.1, 2)
            points = np.vstack([_line(-0.2, bare, -0.5, 1.0), _line(0.2, bare, 0.5, -1.0)])
        case "array":  # Monopolar contacts, across the fibres.
            points = _line(0.5 * (np.arange(count) - (count - 1) / 2), 0.0, 0.0, count)
        case _:
            return Electrode(_grid(count) + site * [1, 0, 0.4, 0], np.arange(count), on_skin=True)
    return Electrode(points + site, np.arange(count) if count > 1 else np.zeros(len(points), np.int64))
