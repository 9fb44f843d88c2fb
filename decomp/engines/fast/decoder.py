"""The fast engine on a conditioned signal."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING
from decomp.engines.fast import build, loop
from decomp.engines.fast.adapt import DRIFT
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import FORK, HEAD, MODEL, NEVER, PATH, ROW, UNIT

Array = NDArray[np.float64]

_START = 2 * ROW  # the clock's value at the first sample, which leaves room for spikes that began before it
_NOTHING = np.empty((0, 2), np.float32)


def _missing(samples: int) -> NDArray[np.float32]:
    return np.tile(np.array([0.0, MISSING], np.float32), (samples, 1))


class Decoder:
    """Takes rows of sample and doubt, with a noise SD near 1, and returns rows of unit and time.

    Parameters
    ----------
    fs : float
        The rate of the conditioned signal.
    priors : sequence of (mean, variance)
        Each unit's template and its uncertainty, with a length that is a multiple of eight.
    anchors : sequence of float
        For each unit, the point of its template whose time is reported, in samples.
    """

    def __init__(
        self, fs: float, priors: Sequence[tuple[Array, Array]], anchors: Sequence[float], settings: Settings
    ) -> None:
        self.model, self.units = np.zeros(1, MODEL), np.zeros(len(priors), UNIT)
        self._anchors = np.asarray(anchors, np.float64)
        m = self.model[0]
        cap = build.configure(m, fs, settings)
        build.add_columns(m, self.units, priors, settings)
        self.units["anchor"] = np.clip(np.rint(anchors), 0, self.units["length"] - 1)
        self._paths, self._forks = np.zeros(2 * cap + 16, PATH), np.zeros(4 * cap + 256, FORK)
        self._table, self._events = np.zeros(4 * cap + 4, np.int32), np.zeros((4096, 2))
        self.restart()

    def restart(self, elapsed_s: float = 0.0) -> None:
        """Begin a new signal, with all that was learnt. Templates may have drifted for ``elapsed_s``."""
        m, lead = self.model[0], int(self.units["length"].max())
        for name in (
            "residual",
            "variance",
            "doubt",
            "clutter",
            "claimed",
            "overdraft",
            "origin",
            "level",
            "level_until",
            "effort",
            "queued",
            "learnt",
        ):
            m[name] = 0
        m["now"] = m["settled"] = m["received"] = _START - lead - 1
        m["variance"][: _START - lead] = m["doubt"][: _START - lead] = MISSING
        m["noise_tracked"], m["alive"] = _START, 1
        self._paths[0]["count"], m["reach"] = 0, m["admit"][0]
        self.units["fired"], self.units["updated"] = NEVER, _START
        self.units["uncertainty"] += DRIFT * elapsed_s * self.units["template"] ** 2
        self._run(loop.PREPARE, _missing(lead))

    def splits(self) -> NDArray[np.int64]:
        """For each unit, the latest sample of its template at which it forks."""
        return self.model[0]["split"][: len(self.units)] + 1

    def copy(self) -> "Decoder":
        return copy.deepcopy(self)

    def push(self, rows: NDArray[np.float32]) -> Array:
        return self._run(loop.DECODE, rows)

    def close(self) -> Array:
        rest = self.push(_missing(int(self.units["length"].max()) + 2 * HEAD))
        return np.concatenate([rest, self._run(loop.FINISH, _NOTHING)])

    def _run(self, task: int, rows: NDArray[np.float32]) -> Array:
        used, count = loop.run(
            task, self.model, self.units, self._paths, self._forks, self._table, rows, self._events
        )
        events = self._events[:count].copy()
        if count:
            events[:, 1] += self._anchors[events[:, 0].astype(np.intp)] - _START
        return events if used == len(rows) else np.concatenate([events, self._run(task, rows[used:])])
