"""The four published filters as engines, on the input's own clock and scale."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from decomp.condition.opening import Opening
from decomp.engines import parse_options
from decomp.published.model import FIXED, KALMAN, LMS, NLMS, Array, Filter, Model
from decomp.published.prepare import Feeder, Plan, make_plan
from decomp.published.settings import PAPERS, Settings
from decomp.templates import Templates
from simemg.firing import mean_interval

MAX_SIMULTANEOUS_UNITS = 16
_NO_EVENTS = np.empty((0, 2), np.int64)


class PublishedEngine:
    """Without a preview, holds back the first half second and calibrates on it.

    Another back end overrides `start_filter`.
    """

    name: ClassVar[str]
    estimator: ClassVar[int]

    def __init__(self, fs: float, templates: Templates, preview: Array | None = None, **options: Any) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        self._fs, self._given, self._settings = (
            fs,
            templates,
            parse_options(Settings, PAPERS[self.name] | given),
        )
        if self._settings.simultaneous and len(templates) > MAX_SIMULTANEOUS_UNITS:
            raise ValueError(
                f"{len(templates)} units give each path {2 ** len(templates):,} forks, and the limit is "
                f"{MAX_SIMULTANEOUS_UNITS} units. Pass simultaneous=False, or use the engine yu-lms."
            )
        self.plan: Plan | None = None
        self._opening, self._received = Opening(fs), 0
        self._messages: list[str] = []
        if preview is not None:
            self._start(preview)

    def start_filter(self, model: Model) -> Filter:
        from decomp.published.cpu import CpuFilter

        return CpuFilter(model)

    @property
    def templates(self) -> Array:
        """The present estimates, in the shape and scale of those given."""
        if self.plan is None:
            return self._given.waveforms.copy()
        return self.plan.restore(self.filter.estimates().templates)

    @property
    def rates_hz(self) -> Array:
        """Each unit's firing rate by its present law (3.16), or 0 while it is probably inactive."""
        if self.plan is None:
            return np.zeros(len(self._given))
        now = self.filter.estimates()
        interval = mean_interval(now.t0, now.beta, self.plan.model.refractory) * self.plan.conditioning.factor
        return np.where(now.active > 0.5, self._fs / interval, 0.0)

    def push(self, chunk: Array) -> NDArray[np.int64]:
        self._received += len(chunk)
        first = _NO_EVENTS
        while self.plan is None and len(chunk):
            chunk = self._opening.hold(chunk)
            if self._opening.full:
                first = self._release()
        return np.concatenate([first, self._decode(chunk)])

    def close(self) -> NDArray[np.int64]:
        first = self._release() if self.plan is None else _NO_EVENTS
        if self.plan is None:
            self._messages += self._opening.warnings()
            return first
        rest = np.concatenate([self.filter.push(*self._feeder.close()), self.filter.close()])
        self._messages += self._feeder.conditioner.faults.take()
        events = np.concatenate([first, self._on_input_clock(rest), self._early])
        return events[events[:, 1] < self._received]

    def take_warnings(self) -> list[str]:
        messages, self._messages = self._messages, []
        if self.plan is not None:
            messages += self._feeder.conditioner.faults.take(self._received)
        return messages

    def _start(self, signal: Array) -> None:
        estimator = self.estimator if self._settings.adapt_templates else FIXED
        plan = make_plan(signal, self._fs, self._given, estimator, self._settings)
        if plan is not None:
            self.filter, self._feeder = self.start_filter(plan.model), Feeder(plan)
            self.plan, self._offsets, self._early = plan, plan.offsets, _NO_EVENTS
            self._feeder.conditioner.position = self._opening.skipped
            self._messages += self._opening.warnings()

    def _release(self) -> NDArray[np.int64]:
        held = self._opening.release()
        self._start(held)
        if self.plan is None:
            self._opening.skipped += len(held)
        return self._decode(held)

    def _decode(self, chunk: Array) -> NDArray[np.int64]:
        if self.plan is None or not len(chunk):
            return _NO_EVENTS
        events = np.concatenate(
            [self._early, self._on_input_clock(self.filter.push(*self._feeder.push(chunk)))]
        )
        # A spike can be decided before its anchor arrives. It waits for that, as the signal may end first.
        come = events[:, 1] < self._received
        count = len(events) if come.all() else int(np.argmin(come))
        self._early = events[count:]
        return events[:count]

    def _on_input_clock(self, events: NDArray[np.int64]) -> NDArray[np.int64]:
        assert self.plan is not None
        events[:, 1] = (
            events[:, 1] * self.plan.conditioning.factor + self._offsets[events[:, 0]] + self._opening.skipped
        )
        return events[events[:, 1] >= 0]


class Monsifrot(PublishedEngine):
    name, estimator = "monsifrot", KALMAN


class YuKalman(PublishedEngine):
    name, estimator = "yu-kalman", KALMAN


class YuLms(PublishedEngine):
    name, estimator = "yu-lms", LMS


class YuNlms(PublishedEngine):
    name, estimator = "yu-nlms", NLMS
