"""The force, estimated from a live signal on its way to the session."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp import api, intent
from decomp.data.signals import count_channels
from decomp.intent.decoder import is_saved
from decomp.intent.sensor import step_of
from decomp.io.sources import Source
from simemg.text.units import conversion

Array = NDArray[np.float64]

_BEHIND_S, _HOPELESS_S = 0.25, 5.0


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
    """A source that shows its samples to a decoder as they pass. With a `name`, it publishes over LSL."""

    def __init__(self, source: Source, decoder: intent.Decoder, name: str | None) -> None:
        like, units = source.like, decoder.units
        if count_channels(like.signal) != units.n_channels or abs(like.fs / units.fs - 1.0) > 1e-3:
            raise ValueError(
                f"The decoder is for {units.n_channels} channel(s) at {units.fs:g} Hz, and the source has "
                f"{count_channels(like.signal)} at {like.fs:g} Hz."
            )
        self.like, self.ended, self._source, self._decoder = like, False, source, decoder
        self._scale, self._latest, self._position = conversion(like.unit, units.unit), np.zeros(1), 0
        self._outlet = self._publish(name) if name else None

    def _publish(self, name: str) -> Any:
        import pylsl

        count, rate = self._decoder.outputs, self.like.fs / step_of(self.like.fs)
        info = pylsl.StreamInfo(name, "Force", count + 1, rate, pylsl.cf_double64, f"simemg {name}")
        info.set_channel_labels([*(f"force{k}" for k in range(count)), "trust"])
        return pylsl.StreamOutlet(info)

    def read(self) -> tuple[Array, Array]:
        (samples, stamps), lag_s = self._source.read(), self._source.lag_s()
        self.ended = self._source.ended
        if len(samples):
            self._decoder.hurry(lag_s > _BEHIND_S)
            scale = np.nan if lag_s > _HOPELESS_S else self._scale
            rows, size = self._decoder.push(samples * scale).reshape(len(samples), -1), step_of(self.like.fs)
            for k in range((-self._position - 1) % size, len(rows), size) if self._outlet else ():
                self._outlet.push_sample([*rows[k], self._decoder.trust], stamps[k])
            self._latest, self._position = rows[-1], self._position + len(rows)
        return samples, stamps

    def lag_s(self) -> float:
        return self._source.lag_s()

    def __str__(self) -> str:
        values = " ".join(f"{value:.3g}" for value in self._latest)
        return f"force {values} from {'spikes' if self._decoder.trust >= 0.5 else 'amplitude'}"
