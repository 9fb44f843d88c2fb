"""The fast engine on a conditioned signal."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING
from decomp.engines.fast import build, loop
from decomp.engines.fast.background import CLUTTER_MEMORY_S
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.records import allocate
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import (
    BLOCK,
    BUFFER,
    EVENTS,
    HEAD,
    NEVER,
    SLOTS,
    START,
    Fork,
    Path,
    Slot,
    Window,
)

Array = NDArray[np.float64]

_NOTHING = np.empty((0, 2), np.float32)


def _missing(samples: int) -> NDArray[np.float32]:
    return np.tile(np.array([0.0, MISSING], np.float32), (samples, 1))


class Decoder:
    """Takes rows of value and sample variance, with a noise SD near 1, and returns rows of unit and time."""

    def __init__(
        self,
        fs: float,
        priors: Sequence[Prior],
        settings: Settings,
        noise: float = 1.0,
        channels: int = 1,
    ) -> None:
        self.channels = channels
        self._anchors = np.array([prior.anchor for prior in priors])
        self.state, self.pool, self.units, self.columns = build.lay_out(priors, channels, settings, noise)
        build.configure(self.state["rules"][0], fs, channels, settings)
        room, fork_room = self.state["rules"][["room", "fork_room"]][0]
        self.paths, self.forks = allocate(Path, room), allocate(Fork, fork_room)
        self.windows, self.slots = allocate(Window, room * channels), allocate(Slot, room * SLOTS)
        self.buckets, self.events = np.zeros(fork_room, np.int64), np.zeros((EVENTS, 3))
        self._plan: tuple[int, Array, Array] | None = None
        self._link()
        self.restart()

    def _link(self) -> None:
        """Tell compiled code where the tables lie."""
        for name in ("pool", "units", "columns", "paths", "forks", "buckets", "events"):
            self.state[name] = getattr(self, name).ctypes.data
        for name, table in (("windows", self.windows), ("slots", self.slots)):
            self.paths[name] = table.ctypes.data + np.arange(0, table.nbytes, table.nbytes // len(self.paths))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._link()

    def restart(self, elapsed_s: float = 0.0) -> None:
        """Begin a new signal, with all that was learnt. Templates may have drifted for ``elapsed_s``."""
        state, lead = self.state[0], int(self.columns["core"].max() or self.units["length"].max())
        beam, trace = state["beam"], state["trace"]
        self.state["beam"] = self.state["queue"] = 0
        trace["sample_variance"], trace["origin"] = 0.0, 0
        for name in ("residual", "variance"):
            self.pool[trace[name] :][: BUFFER * self.channels] = 0.0
        beam["settled"] = trace["received"] = START - lead - 1
        self.pool[trace["variance"] :][: (START - lead) * self.channels] = MISSING
        trace["sample_variance"][: START - lead] = MISSING
        state["noise"]["tracked"] = START
        self.units["law"]["fired"], self.units["updated"] = NEVER, START
        for unit in self.units if elapsed_s else ():
            mean, variance = (self.pool[unit[name] :][: unit["size"]] for name in ("template", "uncertainty"))
            variance += unit["drift"] * elapsed_s * mean**2
        self._run(loop.BEGIN, _missing(lead * self.channels))

    def plan(self, period: int, means: Sequence[Array], laws: Array) -> None:
        """Take new templates and firing laws every `period` samples from the start.

        Each unit's `means` are (periods, values of its template), and `laws` is (units, periods, a `Firing`).
        """
        self._plan = period, np.hstack(means), laws

    def freeze(self) -> None:
        """Learn nothing more of the units. The noise is still followed."""
        rules = self.state["rules"][0]
        rules["adapt_templates"] = rules["adapt_laws"] = rules["adapt_variance"] = False

    def bound_delay(self, delay_ms: float) -> float:
        """Decide within this time. If that cannot be done, come close, and return the least that can."""
        # A spike forks up to `late` samples after its anchor, and the lag is enforced once in a block.
        late = np.max(self.columns["split"][: len(self.units)] - self._anchors) + 3
        rules = self.state["rules"][0]
        lag = math.floor(delay_ms * 1e-3 * rules["fs"] - BLOCK - late)
        # Under a tight bound, time to decide is worth more than a look ahead.
        rules["ahead"] = min(rules["ahead"], max(lag, 0) // (3 * BLOCK))
        rules["max_lag"] = min(max(lag, 0) - BLOCK * rules["ahead"], rules["max_lag"])
        return math.ceil((BLOCK + late) / rules["fs"] * 1e4) / 10 if lag < 0 else 0.0

    def bound_effort(self, max_effort: float | None) -> None:
        build.set_budget(self.state["rules"][0], max_effort)

    def unexplained(self) -> float:
        """A count of the events that no unit explains, which fades over `CLUTTER_MEMORY_S`."""
        state = self.state[0]
        return float(state["noise"]["clutter_hazard"] * CLUTTER_MEMORY_S * state["rules"]["fs"])

    def copy(self) -> "Decoder":
        return copy.deepcopy(self)

    def push(self, rows: NDArray[np.float32], *, with_clutter: bool = False) -> Array:
        """`with_clutter` adds a column: the variance of the clutter about each spike, over the noise's."""
        if self._plan is None:
            return self._run(loop.DECODE, rows)[:, : 2 + with_clutter]
        (period, means, laws), events = self._plan, [np.empty((0, 3))]
        places = np.concatenate([unit["template"] + np.arange(unit["size"]) for unit in self.units])
        while len(rows):
            k, passed = divmod(int(self.state["trace"]["received"][0]) + 1 - START, period)
            if not passed and k < len(means):
                self.pool[places], self.units["law"]["firing"] = means[k], list(map(tuple, laws[:, k]))
            part, rows = np.split(rows, [(period - passed) * self.channels])
            events.append(self._run(loop.DECODE if passed else loop.TUNE, part))
        return np.concatenate(events)[:, : 2 + with_clutter]

    def close(self, *, with_clutter: bool = False) -> Array:
        rest = self._run(loop.DECODE, _missing((int(self.columns["core"].max()) + 4 * HEAD) * self.channels))
        return np.concatenate([rest, self._run(loop.FINISH, _NOTHING)])[:, : 2 + with_clutter]

    def _run(self, task: int, rows: NDArray[np.float32]) -> Array:
        used, count = loop.run(task, self.state, rows)
        events = self.events[:count].copy()
        if count:
            events[:, 1] += self._anchors[events[:, 0].astype(np.intp)] - START
        return events if used == len(rows) else np.concatenate([events, self._run(loop.DECODE, rows[used:])])
