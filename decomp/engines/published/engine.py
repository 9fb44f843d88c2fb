"""The four published filters as engines, on the input's own clock and scale."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner
from decomp.data.signals import piece
from decomp.data.templates import Templates
from decomp.engines.opening import NO_EVENTS, HeldBack
from decomp.engines.protocol import Decoded, parse_options, too_short
from decomp.engines.published.model import FIXED, KALMAN, LMS, NLMS, Array, Filter, Model
from decomp.engines.published.prepare import Feeder, Plan, make_plan
from decomp.engines.published.settings import PAPERS, Settings
from simemg.firing import mean_interval

MAX_SIMULTANEOUS_UNITS = 16
_CHUNK_S = 2.0


class PublishedEngine(HeldBack):
    """Another back end overrides `start_filter`, and perhaps `_launcher`."""

    name: ClassVar[str]
    estimator: ClassVar[int]

    def __init__(self, fs: float, templates: Templates, **options: Any) -> None:
        super().__init__(fs)
        given = {name: value for name, value in options.items() if value is not None}
        self._given, self._settings = templates, parse_options(Settings, PAPERS[self.name] | given)
        if self._settings.simultaneous and len(templates) > MAX_SIMULTANEOUS_UNITS:
            raise ValueError(
                f"{len(templates)} units give each path {2 ** len(templates):,} forks, and the limit is "
                f"{MAX_SIMULTANEOUS_UNITS} units. Pass simultaneous=False, or use the engine yu-lms."
            )
        self.plan: Plan | None = None

    @classmethod
    def decode(
        cls,
        signal: Array,
        fs: float,
        templates: Templates,
        options: dict[str, Any],
        passes: int,
        threads: int,
        done: Callable[[int], None],
    ) -> Decoded:
        return cls.decode_together([signal], fs, [templates], options, passes, done)[0]

    @classmethod
    def decode_together(
        cls,
        signals: Sequence[Array],
        fs: float,
        templates: Sequence[Templates],
        options: dict[str, Any],
        passes: int,
        done: Callable[[int], None] = lambda _: None,
    ) -> list[Decoded]:
        """Decode several recordings in step, each from its own templates."""
        decoded = [Decoded(np.empty((0, 2)), each.waveforms, []) for each in templates]
        usable = [k for k, pair in enumerate(zip(signals, templates, strict=True)) if not too_short(*pair)]
        size = round(_CHUNK_S * fs)
        for _ in range(passes if usable else 0):
            engines = {
                k: cls(fs, Templates(decoded[k].templates, templates[k].anchors), **options) for k in usable
            }
            launch = cls._launcher(list(engines.values()))
            events: dict[int, list[NDArray[np.int64]]] = {k: [] for k in usable}
            for k, engine in engines.items():
                engine.start(signals[k])
            for start in range(0, max(len(signals[k]) for k in usable), size):
                for k, engine in engines.items():
                    chunk = piece(signals[k], start, start + size)
                    events[k].append(engine.push(chunk))
                    done(len(chunk))
                launch()
            for k, engine in engines.items():
                found = np.concatenate([*events[k], engine.close()]).astype(np.float64)
                decoded[k] = Decoded(found, engine.templates, engine.take_warnings())
        return decoded

    @classmethod
    def wants_bystanders(cls, options: dict[str, Any]) -> bool:
        return False

    @classmethod
    def _launcher(cls, engines: list[Self]) -> Callable[[], None]:
        """What to call once each of these engines has been given a chunk."""
        return lambda: None

    def start_filter(self, model: Model) -> Filter:
        from decomp.engines.published.cpu import CpuFilter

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

    def _calibrate(self, signal: Array) -> Conditioner | None:
        estimator = self.estimator if self._settings.adapt_templates else FIXED
        self.plan = plan = make_plan(signal, self._fs, self._given, estimator, self._settings)
        if plan is None:
            return None
        self.filter, self._feeder = self.start_filter(plan.model), Feeder(plan)
        self._offsets, self._early = plan.offsets, NO_EVENTS
        return self._feeder.conditioner

    def _finish(self) -> NDArray[np.int64]:
        rest = np.concatenate([self.filter.push(*self._feeder.close()), self.filter.close()])
        return np.concatenate([self._on_input_clock(rest), self._early])

    def _decode(self, chunk: Array) -> NDArray[np.int64]:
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
            events[:, 1] * self.plan.conditioning.factor + self._offsets[events[:, 0]] + self._skipped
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
