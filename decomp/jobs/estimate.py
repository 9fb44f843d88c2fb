"""The force, estimated from a live signal beside its spikes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp import api, intent
from decomp.data.signals import count_channels
from decomp.data.units import conversion
from decomp.intent.decoder import is_saved
from decomp.intent.sensor import step_of
from decomp.io.sources import Inlet, Source

Array = NDArray[np.float64]


def open_decoder(path: Path) -> intent.Decoder:
    """A saved decoder, or one that is calibrated now on a result with a force."""
    if is_saved(path):
        return intent.load(path)
    result = api.load(path)
    if result.force is None or result.signal is None:
        raise ValueError(f"{path} holds no force to calibrate on. Decompose its recording with --force.")
    low, high = result.force.span_s  # A slower force ends up to one of its samples before the signal.
    times_s = result.start_s + np.arange(result.n_samples) / result.fs
    force = result.force.at(np.where(times_s < high + 2 / result.force.fs, times_s.clip(low, high), np.nan))
    force[times_s < low - 2 / result.force.fs] = np.nan
    return intent.calibrate(
        result.signal, result.fs, result.percent_mvc(force) if result.mvc else force, units=result
    )


class Estimating:
    """Both the source and the stream of a session, so that one decoding serves the spikes and the force.

    With a `name`, it publishes the force over LSL, at the source's timestamps.
    """

    def __init__(self, source: Source, decoder: intent.Decoder, name: str | None) -> None:
        like, units = source.like, decoder.units
        if count_channels(like.signal) != units.n_channels or abs(like.fs / units.fs - 1.0) > 1e-3:
            raise ValueError(
                f"The decoder is for {units.n_channels} channel(s) at {units.fs:g} Hz, and the source has "
                f"{count_channels(like.signal)} at {like.fs:g} Hz."
            )
        self.like, self.ended, self._source, self._decoder = like, False, source, decoder
        self._scale, self._latest, self._position = conversion(like.unit, units.unit), np.zeros(1), 0
        if decoder.stream is None:
            raise ValueError(
                "The decoder has no units to follow. For the amplitude alone, see simemg amplitude."
            )
        self._stream, self._stamps = decoder.stream, np.empty(0)
        self._outlet: Any = self._publish(name) if name else None

    def _publish(self, name: str) -> Any:
        import pylsl

        count, rate = self._decoder.outputs, self.like.fs / step_of(self.like.fs)
        info = pylsl.StreamInfo(name, "Force", count + 1, rate, pylsl.cf_double64, f"simemg {name}")
        info.set_channel_labels([*(f"force{k}" for k in range(count)), "trust"])
        return pylsl.StreamOutlet(info)

    def read(self) -> tuple[Array, Array]:
        samples, self._stamps = self._source.read()
        self.ended = self._source.ended
        return samples, self._stamps

    def push(self, samples: Array) -> NDArray[np.int64]:
        """Take the samples that were last read, and return the spikes."""
        rows, size = self._decoder.push(samples * self._scale), step_of(self.like.fs)
        rows = rows.reshape(len(rows), self._decoder.outputs)
        for k in range((-self._position - 1) % size, len(rows), size) if self._outlet else ():
            self._outlet.push_sample([*rows[k], self._decoder.trust], self._stamps[k])
        self._latest, self._position = rows[-1] if len(rows) else self._latest, self._position + len(rows)
        return self._decoder.events

    def hurry(self, behind: bool) -> None:
        self._decoder.hurry(behind)

    def close(self) -> NDArray[np.int64]:
        if isinstance(self._source, Inlet):
            self._source.close()
        return self._stream.close()

    def result(self) -> api.Result:
        found, scale = self._stream.result(), self._decoder.gain / self._scale
        return replace(found, n_samples=self._position, templates=scale * found.templates, model=None)

    def lag_s(self) -> float:
        return self._source.lag_s()

    def __str__(self) -> str:
        values = " ".join(f"{value:.3g}" for value in self._latest)
        return f"force {values} from {'spikes' if self._decoder.trust >= 0.5 else 'amplitude'}"
