"""A calibrated decoder: its causal estimate, and its file."""

import json
import zipfile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_chunk
from decomp.data.result import Decomposition
from decomp.intent.readout import Features
from decomp.intent.sensor import STEP_S, Sensor, step_of
from decomp.io.stored import read_archive, write_archive
from decomp.io.text.encoding import PathLike, decoding, existing
from simemg.files import atomic_file

Array = NDArray[np.float64]

FORMAT, VERSION = "simemg intent", 1
SETTLING_S = 0.7  # a stream reports nothing in its first half second
_MEMBER, _GAIN_PACE = "intent.json", 0.2
# The spikes start to lose their say, and have lost it, when so much energy beyond the limit is unexplained:
# as a share of the limit, or of the energy above it, whichever is less.
_DOUBTED = np.array([[0.3, 0.1], [1.0, 0.3]])


class Fit(NamedTuple):
    laws: Array  # (outputs, units, 5)
    weights: Array  # (outputs, 2, features + 1)
    limit: Array  # on the unexplained energy: a share of the energy, and a constant
    size: float  # of the spikes beside their templates; 0 if they are not to be used
    flat: bool  # whether the force had the shape (samples,)


class Decoder:
    """What `calibrate` and `load` give.

    Attributes
    ----------
    units : Result
        The calibration's decomposition, without its signal.
    trust : float
        The spikes' share in the latest estimate, from 0 to 1. The rest comes from the amplitude alone.
    events : ndarray of int, shape (spikes, 2)
        The rows of unit and sample that the latest `push` found, by the decoder's own `stream`.
    by_amplitude : ndarray, shape (outputs,)
        What the amplitude alone made of the latest step.
    gain : float
        The signal's scale over the calibration's, as the sizes of trusted spikes tell it.
    """

    def __init__(self, units: Decomposition, fit: Fit) -> None:
        self.units, self._fit = units, fit
        self.reset()

    @property
    def fs(self) -> float:
        return self.units.fs

    @property
    def outputs(self) -> int:
        return len(self._fit.weights)

    def reset(self) -> None:
        """Forget the signal so far, for a new trial."""
        self._sensor, self._features = Sensor(self.units, self._fit.size), Features(self._fit.laws)
        self._waiting, self._estimate = np.empty((0, self.units.n_channels)), np.zeros(self.outputs)
        self.by_amplitude, self.events = self._estimate, np.empty((0, 2), np.int64)
        self.stream = self._sensor.stream
        self._steps, self.trust, self.gain, self._behind = 0, 0.0, 1.0, False

    def hurry(self, behind: bool = True) -> None:
        """As `Stream.hurry`."""
        self._behind = behind

    def push(self, chunk: ArrayLike) -> Array:
        """Take the next samples, and return the force at each, in the shape and unit of the calibration's.

        The estimate changes every 10 ms, is 0 before the first step, and is held over a dropout.
        """
        channels, size = self.units.n_channels, step_of(self.fs)
        held, new = len(self._waiting), as_chunk(chunk, channels).reshape(-1, channels)
        samples, estimates = np.concatenate([self._waiting, new]), [self._estimate]
        for end in range(size, len(samples) + 1, size):
            self._step(samples[end - size : end])
            estimates.append(self._estimate)
        self.events, self._sensor.events = np.array(self._sensor.events, np.int64).reshape(-1, 2), []
        self._waiting = samples[(len(estimates) - 1) * size :].copy()
        rows = np.array(estimates)[(np.arange(held, len(samples)) + 1) // size]
        return rows[:, 0] if self._fit.flat else rows

    def _step(self, block: Array) -> None:
        if (reading := self._sensor.read(block)) is None:
            return
        limit = self._fit.limit @ [reading.energy, 1.0]
        steps = limit + np.min(_DOUBTED * [limit, max(reading.energy - limit, 0.1 * limit)], axis=1)
        fitting = float(np.interp(reading.unexplained, steps, (1.0, 0.0)))
        self._steps += 1
        ready = np.clip(self._steps * STEP_S / SETTLING_S - 1.0, 0.0, 1.0) * bool(self._fit.size)
        self.trust = float(ready * fitting)
        self.gain += (self._sensor.gain - self.gain) * _GAIN_PACE * (fitting == 1.0)
        if self._sensor.stream:  # A full search of a signal that the units cannot explain is slow and vain.
            self._sensor.stream.hurry(self._behind or bool(ready and not self.trust))
        groups = self._features.step(reading.fired, reading.amplitudes / self.gain**0.5)
        plain, full = (self._fit.weights @ np.concatenate([[1.0], *groups])).T
        self.by_amplitude, self._estimate = plain, plain + self.trust * (full - plain)

    def save(self, path: PathLike) -> None:
        """Write one file, which `load` opens. It also serves as ``--templates``."""
        values = {name: np.asarray(value).tolist() for name, value in self._fit._asdict().items()}
        with atomic_file(path) as temporary:
            write_archive(temporary, self.units)
            with zipfile.ZipFile(temporary, "a") as archive:
                archive.writestr(_MEMBER, json.dumps({"format": FORMAT, "version": VERSION} | values))

    def __repr__(self) -> str:
        return f"<Decoder: {self.outputs} output(s) from {len(self.units.spikes)} units at {self.fs:g} Hz>"


def is_saved(path: PathLike) -> bool:
    """Whether a path is that of a saved decoder."""
    if not zipfile.is_zipfile(file := existing(path)):
        return False
    with zipfile.ZipFile(file) as archive:
        return _MEMBER in archive.namelist()


def load(path: PathLike) -> Decoder:
    """Open what `Decoder.save` wrote. It starts afresh."""
    if not is_saved(file := existing(path)):
        raise ValueError(f"{path} is not a saved decoder. Make one with decomp.intent.calibrate(...).save.")
    with decoding(file, "a saved decoder"), zipfile.ZipFile(file) as archive:
        values = json.loads(archive.read(_MEMBER))
        if values["version"] <= VERSION:
            laws, weights, limit = (np.array(values[name], np.float64) for name in Fit._fields[:3])
            fit = Fit(laws.reshape(len(weights), -1, 5), weights, limit, values["size"], values["flat"])
    if values["version"] > VERSION:
        raise ValueError(f"{path} was saved by a newer release. Upgrade simemg to open it.")
    return Decoder(read_archive(file, with_signal=False, with_edits=False), fit)
