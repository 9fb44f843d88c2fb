"""Decomposition as the signal arrives."""

import tempfile
import warnings
import weakref
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import MAX_CHANNELS, RecordingWarning, as_chunk, as_rate, check_number
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.result import Decomposition
from decomp.data.signals import count_channels
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.fast.settings import Settings
from decomp.engines.protocol import parse_options

# Units times channels. The beam decides sooner, but with more it falls behind the signal.
_MOST_FOR_BEAM = 512
_HELD_BYTES, _MOST_WARNINGS = 1 << 13, 100


class _Log:
    """A stream's events. All but the latest wait in a temporary file, so that memory does not grow."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._file: IO[bytes] | None = None

    def add(self, events: NDArray[np.int64]) -> None:
        self._held += events.tobytes()
        if len(self._held) > _HELD_BYTES:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(self._held)
            self._held.clear()

    def events(self) -> NDArray[np.int64]:
        if self._file:
            self._file.seek(0)
        return np.frombuffer((self._file.read() if self._file else b"") + self._held, np.int64).reshape(-1, 2)

    def __getstate__(self) -> dict[str, Any]:
        return {"_held": bytearray(self.events().tobytes()), "_file": None}


class Stream:
    """A causal decoder, whose events depend neither on the chunks nor on the machine's speed.

    It measures the noise on the first half second, so the events of that stretch come together at its end.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    templates : array_like of shape (units, samples[, channels]), Templates or Result, optional
        At the signal's rate and scale. A `Result`, of a calibration say, brings its templates and anchors.
        Without them, units are learnt as they appear.
    learn : bool
        Also learn the units that `templates` lacks. Their numbers follow, and are never used again.
    channels : int, optional
        With no templates, the first chunk tells it. Give it to load the right kernels beforehand.
    engine, paths, backend, **options
        As for `decompose`.
    max_delay_ms : float, optional
        A bound on the signal time from a spike to its event.
    """

    def __init__(
        self,
        fs: float,
        templates: ArrayLike | Templates | Decomposition | None = None,
        *,
        engine: str = "fast",
        paths: int | None = None,
        backend: str = "cpu",
        max_delay_ms: float | None = None,
        learn: bool = False,
        channels: int | None = None,
        **options: Any,
    ) -> None:
        self._fs, self._learns = as_rate(fs), learn or templates is None
        if channels is not None:
            check_number("channels", channels, 1, MAX_CHANNELS, whole=True)
        self._given = as_templates([] if templates is None else templates, self._fs, channels)
        self._channels = self._given.channels if len(self._given) else channels
        kind = registry.engine_class(engine, backend, self._channels or 1)
        self._options = {"paths": paths, "max_delay_ms": max_delay_ms, **options}
        self._settings = {"engine": engine, "backend": backend, "stream": True, "learn": self._learns}
        self._closed, self._received, self._log, self._warnings = False, 0, _Log(), list[str]()
        self._behind = False
        if self._learns and engine != "fast":
            raise ValueError(
                f"A Stream of the engine {engine} needs templates: only the engine fast learns live."
            )
        if not self._learns and not len(self._given):
            raise ValueError("A Stream needs templates, and got none. To learn them, leave them out.")
        self._engine: Any
        if self._learns:
            self._engine = self._learning_engine()
        elif (
            self._given.channels >= MANY_CHANNELS and self._given.channels * len(self._given) > _MOST_FOR_BEAM
        ):
            self._engine = self._array_engine(templates) or kind(self._fs, self._given, **self._options)
        else:
            self._engine = kind(self._fs, self._given, **self._options)

    def _array_engine(self, earlier: Any) -> Any:
        """None if it cannot keep to the bound on the delay."""
        from decomp.engines.pursuit import live

        bound_ms = parse_options(Settings, self._options).max_delay_ms
        if bound_ms is not None and bound_ms < live.longest_delay_ms(self._fs, self._given):
            return None
        live.load_kernels()
        engine = live.LiveEngine(self._fs, self._given)
        if isinstance(earlier, Decomposition) and earlier.signal is not None:
            engine.start_from(earlier.signal, earlier.fine_spikes)
        return engine

    def _learning_engine(self) -> Any:
        from decomp.pipeline.learning import LearningEngine, load_kernels

        parse_options(Settings, self._options)
        load_kernels((self._channels or 1) > 1)
        return LearningEngine(
            self._fs, as_templates(self._given, self._fs, self._channels or 1), self._options
        )

    def push(self, chunk: ArrayLike) -> NDArray[np.int64]:
        """Take the next samples, and return the spikes now final, as (k, 2) rows of unit and sample."""
        if self._closed:
            raise ValueError("This Stream is closed.")
        samples = as_chunk(chunk, self._channels)
        if self._channels is None and len(samples):
            self._channels = count_channels(samples)
            self._engine = self._learning_engine()
            self.hurry(self._behind)
        self._received += len(samples)
        return self._pass_on(self._engine.push(samples))

    def close(self) -> NDArray[np.int64]:
        """End the signal, and return the remaining spikes."""
        if self._closed:
            return np.empty((0, 2), np.int64)
        self._closed = True
        return self._pass_on(self._engine.close())

    def hurry(self, behind: bool = True) -> None:
        """While `behind`, bound the search and never wait for the learner. Events then depend on speed."""
        self._behind = behind
        if hasattr(self._engine, "hurry"):
            self._engine.hurry(behind)

    def result(self) -> Decomposition:
        """The units and the events so far. A stream keeps no signal, so the verdict rests on the trains."""
        from decomp.quality.judge import judge

        templates, events = self._engine.templates() if self._learns else self._given, self._log.events()
        spikes = [np.sort(events[events[:, 0] == unit, 1]) for unit in range(len(templates))]
        result = Decomposition(
            spikes=spikes,
            fine_spikes=[train.astype(np.float64) for train in spikes],
            templates=templates.waveforms.copy(),
            anchors=templates.anchors.copy(),
            learnt=np.arange(len(templates)) >= len(self._given),
            doubtful=np.zeros(len(templates), bool),
            fs=self._fs,
            n_samples=self._received,
            settings=self._settings
            | {name: value for name, value in self._options.items() if value is not None},
            warnings=list(self._warnings),
        )
        result.doubtful[:] = judge(result).doubtful
        return result

    def _pass_on(self, events: NDArray[np.int64]) -> NDArray[np.int64]:
        if len(events):
            self._log.add(events)
        for message in self._engine.take_warnings():
            self._warnings += [message] * (len(self._warnings) < _MOST_WARNINGS)
            warnings.warn(message, RecordingWarning, stacklevel=3)
        return events
