"""The back end that runs a `Model` on the CPU."""

import os

import numpy as np
from numpy.typing import NDArray

from decomp.engines.published import state
from decomp.engines.published.loop import run
from decomp.engines.published.model import KALMAN, PRIOR_SD, Array, Estimates, Model
from decomp.engines.published.state import DEFERRED, Beam, Covariances, Trains, new_pool

_ROW = 32  # rows of coefficients are padded to a multiple of this, which vector loops take whole
_BASES_PER_PATH = 3  # its own, the next one that a relative has folded, and one folded in this sample


def _width(model: Model) -> int:
    return -(-sum(map(len, model.templates)) // _ROW) * _ROW


def _n_trains(model: Model) -> int:
    return 2 * model.paths * len(model.templates)


def memory_bytes(model: Model) -> int:
    """The most that the filter's large arrays can take."""
    size = model.paths * 4 * _width(model) + _n_trains(model) * (state.TRAIN.itemsize + 8 * model.depth)
    if model.estimator == KALMAN:
        size += model.paths * 4 * _width(model) * (_BASES_PER_PATH * _width(model) + DEFERRED + 1)
    return size


def _check_memory(model: Model) -> None:
    have = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8e9
    if (need := memory_bytes(model)) > 0.8 * have:
        raise ValueError(
            f"{model.paths} paths with {sum(map(len, model.templates))} template samples each need up to "
            f"{need / 1e9:.1f} GB, and this machine has {have / 1e9:.1f} GB. Use fewer paths"
            + (", or the engine yu-lms." if model.estimator == KALMAN else " or a shorter max_delay_ms.")
        )


def _beam(model: Model) -> Beam:
    """One path, in slot 0."""
    n_units, lengths = len(model.templates), np.array([len(template) for template in model.templates])
    inside = np.arange(model.refractory + 1)[:, None] < lengths
    taps = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, lengths.sum()).T
    beam = Beam(
        paths=np.zeros(model.paths, state.PATH),
        members=np.tile(np.arange(n_units, dtype=np.uint32), (model.paths, 1)),
        templates=np.zeros((model.paths, _width(model)), np.float32),
        misalignment=np.zeros((model.paths, n_units, 2)),
        taps=np.array(taps, np.uint32, order="C"),
        lengths=lengths,
        recruitment_odds=model.recruitment_odds,
        forks=np.zeros(2 * model.paths, state.FORK),
        subsets=np.zeros(2**n_units if model.simultaneous else 1, state.FORK),
        ranking=np.zeros(2 * model.paths),
    )
    beam.paths["score"][1:], beam.paths["noise"] = -np.inf, 1.0
    beam.misalignment[0, :, 0] = model.first_misalignment
    for unit, template in enumerate(model.templates):
        beam.templates[0, taps[unit, : len(template)]] = template
    return beam


def _trains(model: Model) -> Trains:
    n_units, size = len(model.templates), _n_trains(model)
    rows = np.zeros(size, state.TRAIN)
    first = rows[:n_units]
    first["unit"], first["active"] = np.arange(n_units), not model.recruitment
    # Monsifrot et al. draw the first sawtooth from tR to 3 tR.
    first["age"], first["interval"], first["n_intervals"] = 2 * model.refractory, model.first_interval, 1
    first["scale"], first["beta"] = model.first_law
    first["g11"], first["g12"], first["g22"] = model.first_information
    pending = np.zeros((size, model.depth), np.int64)
    return Trains(rows, pending, np.zeros((n_units, 2), np.int64), new_pool(size, n_units))


def _covariances(model: Model, beam: Beam) -> Covariances:
    n_units, full = len(model.templates), model.estimator == KALMAN
    paths, width = (model.paths, _width(model)) if full else (1, 1)
    n_bases, n_gains = _BASES_PER_PATH * paths, (DEFERRED + 1) * paths
    c = Covariances(
        bases=np.zeros((n_bases, width, width), np.float32),
        base_times=np.zeros(n_bases, np.int64),
        base_pool=new_pool(n_bases, 1),
        gains=np.zeros((n_gains, width), np.float32),
        gain_times=np.zeros(n_gains, np.int64),
        folded=np.zeros(n_gains, np.int64),
        gain_pool=new_pool(n_gains, 0),
        deferred=np.zeros((paths, DEFERRED), np.uint32),
        onsets=np.zeros((paths, n_units, n_units), np.float32),
        crossed=np.zeros((paths, n_units), np.float32),
        ceiling=np.zeros(width),
        observed=np.zeros(n_units, np.uint32),
        weights=np.zeros(DEFERRED, np.float32),
        column=np.zeros(width, np.float32),
    )
    if full:
        np.fill_diagonal(c.bases[0], (PRIOR_SD * beam.templates[0]) ** 2)
        c.onsets[0] = c.bases[0, :n_units, :n_units]
        for unit, template in enumerate(model.templates):
            c.ceiling[beam.taps[unit, : len(template)]] = np.max((PRIOR_SD * template) ** 2)
    return c


class CpuFilter:
    """A `decomp.engines.published.model.Filter`."""

    def __init__(self, model: Model) -> None:
        _check_memory(model)
        self._refractory = model.refractory
        self.beam, self.trains = _beam(model), _trains(model)
        self._covariances = _covariances(model, self.beam)
        self._events = np.zeros((1024, 2), np.int64)
        self._filter = m = np.zeros(1, state.FILTER)
        for name in ("estimator", "refractory", "idle_limit", "lag", "simultaneous", "given"):
            m[name] = getattr(model, name)
        m["adapt_laws"], m["adapt_noise"] = model.adapt_laws, model.adapt_noise
        m["n_units"], m["n_paths"], m["no_tap"] = len(model.templates), model.paths, self.beam.lengths.sum()
        m["keep"], m["window"], m["noise"], m["now"] = 1.0 - 1.0 / model.window, model.first_window, 1.0, -1
        m["smoothing"] = min(1.0, model.first_interval / model.window)  # 1 / K of (4.22)

    def push(self, samples: Array, gates: NDArray[np.int64]) -> NDArray[np.int64]:
        found = [self._events[:0]]
        while len(samples):
            done = run(self._filter, self.beam, self.trains, self._covariances, samples, gates, self._events)
            found.append(self._events[: self._filter["n_events"][0]].copy())
            samples, gates = samples[done:], gates[done:]
        return np.concatenate(found)

    def undecided(self, slot: int) -> list[tuple[int, int]]:
        """A path's spikes that have not been reported, as unit and sample."""
        return [
            (unit, time)
            for unit, train in enumerate(self.beam.members[slot])
            for time in self.trains.pending[train, : self.trains.rows["n_pending"][train]].tolist()
        ]

    def close(self) -> NDArray[np.int64]:
        spikes = sorted(self.undecided(self._filter["best"][0]), key=lambda spike: spike[1])
        return np.array(spikes, np.int64).reshape(-1, 2)

    def estimates(self) -> Estimates:
        live = np.flatnonzero(self.beam.paths["score"] > -np.inf)
        weights = np.exp(self.beam.paths["score"][live])
        weights /= weights.sum()
        mean, trains = weights @ self.beam.templates[live], self.trains.rows[self.beam.members[live]]
        return Estimates(
            templates=[
                mean[taps[:length]] for taps, length in zip(self.beam.taps, self.beam.lengths, strict=True)
            ],
            t0=weights @ trains["scale"] + self._refractory,
            beta=weights @ trains["beta"],
            active=weights @ trains["active"],
            noise=float(self._filter["noise"][0]),
        )
