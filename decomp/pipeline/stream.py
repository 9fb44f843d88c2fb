"""Decomposition as the signal arrives."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import RecordingWarning, as_chunk, as_rate
from decomp.data.result import Decomposition
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry


class Stream:
    """A causal decoder, whose events do not depend on how the signal is cut into chunks.

    It measures the noise on the first half second, so the events of that stretch come together at its end.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    templates : array_like of shape (units, samples), Templates or Result
        At the signal's rate and scale. A `Result`, of a calibration say, brings its templates and anchors.
    engine, paths, backend, **options
        As for `decompose`.
    max_delay_ms : float, optional
        A bound on the signal time from a spike to its event.
    """

    def __init__(
        self,
        fs: float,
        templates: ArrayLike | Templates | Decomposition,
        *,
        engine: str = "fast",
        paths: int | None = None,
        backend: str = "cpu",
        max_delay_ms: float | None = None,
        **options: Any,
    ) -> None:
        fs = as_rate(fs)
        given = None if templates is None else as_templates(templates, fs)
        if not given:
            raise ValueError(
                "A Stream needs templates. To learn them, pass it decompose(calibration_signal, fs)."
            )
        self._engine = registry.engine_class(engine, backend, given.channels)(
            fs, given, paths=paths, max_delay_ms=max_delay_ms, **options
        )
        self._closed, self._channels = False, given.channels

    def push(self, chunk: ArrayLike) -> NDArray[np.int64]:
        """Take the next samples, and return the spikes now final, as (k, 2) rows of unit and sample."""
        if self._closed:
            raise ValueError("This Stream is closed.")
        return self._warn(self._engine.push(as_chunk(chunk, self._channels)))

    def close(self) -> NDArray[np.int64]:
        """End the signal, and return the remaining spikes."""
        if self._closed:
            return np.empty((0, 2), np.int64)
        self._closed = True
        return self._warn(self._engine.close())

    def _warn(self, events: NDArray[np.int64]) -> NDArray[np.int64]:
        for message in self._engine.take_warnings():
            warnings.warn(message, RecordingWarning, stacklevel=3)
        return events
