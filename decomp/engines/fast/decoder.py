"""The fast engine on a conditioned signal."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING
from decomp.engines.fast import build, loop
from decomp.engines.fast.adapt import LEAST_DRIFT
from decomp.engines.fast.priors import Firing, Prior
from decomp.engines.fast.records import allocate
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import BUFFER, HEAD, NEVER, ROW, SLOTS, Fork, Path, Slot, Window

Array = NDArray[np.float64]

_START = 2 * ROW  # the clock's value at the first sample, which leaves room for spikes that began before it
_NOTHING = np.empty((0, 2), np.float32)


def _missing(samples: int) -> NDArray[np.float32]:
    return np.tile(np.array([0.0, MISSING], np.float32), (samples, 1))


class Decoder:
    """Takes rows of value and doubt, with a noise SD near 1, and returns rows of unit and time."""

    def __init__(
        self,
        fs: float,
        priors: Sequence[Prior],
        settings: Settings,
        noise: float = 1.0,
        least_noise: float = 0.0,
        channels: int = 1,
    ) -> None:
        self.channels, cap = channels, settings.paths
        self._anchors = np.array([prior.anchor for prior in priors])
        self._arena, self.units, self.columns = build.lay_out(priors, channels, settings, noise, least_noise)
        self.state, self.pool = self._arena.views()
        build.configure(self.state["rules"][0], fs, channels, settings)
        self.paths, self._forks = allocate(Path, 2 * cap + 16), allocate(Fork, 4 * cap + 256)
        self._windows, self._slots = (
            allocate(Window, channels * len(self.paths)),
            allocate(Slot, SLOTS * len(self.paths)),
        )
        self._table, self._events = np.zeros(4 * cap + 4, np.int64), np.zeros((4096, 2))
        self.restart()

    def restart(self, elapsed_s: float = 0.0) -> None:
        """Begin a new signal, with all that was learnt. Templates may have drifted for ``elapsed_s``."""
        state, lead = self.state[0], int(self.columns["core"].max() or self.units["length"].max())
        beam, trace = state["beam"], state["trace"]
        self.state["beam"] = self.state["lessons"] = 0
        trace["doubt"], trace["origin"] = 0.0, 0
        for name in ("residual", "variance"):
            self.pool[trace[name] :][: BUFFER * self.channels] = 0.0
        beam["settled"] = trace["received"] = _START - lead - 1
        self.pool[trace["variance"] :][: (_START - lead) * self.channels] = MISSING
        trace["doubt"][: _START - lead] = MISSING
        state["noise"]["tracked"] = _START
        self.units["law"]["fired"], self.units["updated"] = NEVER, _START
        for unit in self.units if elapsed_s else ():
            self.row(unit, "uncertainty")[:] += LEAST_DRIFT * elapsed_s * self.row(unit, "template") ** 2
        self._run(loop.BEGIN, _missing(lead * self.channels))

    def row(self, unit: np.void, name: str) -> NDArray[np.float32]:
        """One of a unit's waveforms, as a view of the pool."""
        return self.pool[unit[name] : unit[name] + unit["size"]]

    def retune(self, means: Sequence[Array], laws: Sequence[Firing]) -> None:
        """Replace the templates, by ones of the same lengths, and the firing laws."""
        for unit, mean, law in zip(self.units, means, laws, strict=True):
            self.row(unit, "template")[: len(mean)] = mean
            build.set_law(unit["law"], law)
        self._run(loop.RETUNE, _NOTHING)

    def freeze(self, *, noise: bool) -> None:
        """Learn nothing more of the units, and perhaps nothing of the noise either."""
        rules = self.state["rules"][0]
        rules["adapt_templates"] = rules["adapt_laws"] = rules["adapt_variance"] = False
        rules["adapt_noise"] &= not noise

    def splits(self) -> NDArray[np.int64]:
        """For each unit, the latest sample of its template at which it forks."""
        return self.columns["split"][: len(self.units)] + 1

    def copy(self) -> "Decoder":
        twin = copy.deepcopy(self, {id(self.state): self.state, id(self.pool): self.pool})
        twin.state, twin.pool = twin._arena.views()
        return twin

    def push(self, rows: NDArray[np.float32]) -> Array:
        return self._run(loop.DECODE, rows)

    def close(self) -> Array:
        rest = self.push(_missing((int(self.columns["core"].max()) + 4 * HEAD) * self.channels))
        return np.concatenate([rest, self._run(loop.FINISH, _NOTHING)])

    def _run(self, task: int, rows: NDArray[np.float32]) -> Array:
        search = self.paths, self._windows, self._slots, self._forks, self._table
        used, count = loop.run(task, self.state, self.units, self.columns, *search, rows, self._events)
        events = self._events[:count].copy()
        if count:
            events[:, 1] += self._anchors[events[:, 0].astype(np.intp)] - _START
        return events if used == len(rows) else np.concatenate([events, self._run(task, rows[used:])])
