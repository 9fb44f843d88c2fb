"""What ``simemg bench arrays`` measures. Each function yields a row for each run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

import decomp
import simemg
from bench.grid import streams, yields
from bench.grid.settings import Settings
from bench.grid.timer import timed
from bench.scoring import score
from bench.suite import arrays, blind, confirmed
from bench.timing import memory

Rows = Iterator[dict[str, Any]]

OURS, PEER = "simemg", "CBSS"
CHUNK_MS = 10.0


@dataclass
class Job:
    """The methods and the signals of one run of the command."""

    ours: Settings
    peer: Settings | None
    seeds: range
    grid_file: Path | None
    quick: bool

    def sizes(self, **quick: Any) -> dict[str, Any]:
        return quick if self.quick else {}

    @cached_property
    def real(self) -> tuple[Any, float]:
        if self.grid_file is None:
            raise ValueError(f"Give --data a folder with {arrays.GRID_FILE}.")
        signal, fs = arrays.real_grid(self.grid_file)
        return signal[:, ::16] if self.quick else signal, fs

    @cached_property
    def real_found(self) -> blind.Found:
        return blind.decompose(self.ours, *self.real)

    def beside_peer(self, ours: blind.Found, signal: Any, fs: float, judge: Callable[..., Any]) -> Rows:
        """Our row and the peer's, on one signal."""
        theirs = blind.decompose(self.peer, signal, fs) if self.peer else None
        ratio = {"time over CBSS's": ours.cpu_s / theirs.cpu_s} if theirs else {}
        yield judge(ours) | {"CPU s": ours.cpu_s} | ratio
        if theirs:
            yield {"method": PEER} | judge(theirs) | {"CPU s": theirs.cpu_s}


def _real(job: Job) -> Rows:
    signal, fs = job.real

    def judge(found: blind.Found) -> dict[str, Any]:
        return confirmed.count(signal, fs, found.spikes, found.trusted)

    for row in job.beside_peer(job.real_found, signal, fs, judge):
        yield {"signal": f"Real grid, all {len(signal) / fs:.1f} s"} | row
    # A method that has seen the later stretch might have fitted its noise, so here it is withheld.
    found = blind.decompose(job.ours, signal[: round(confirmed.UNSEEN_S[0] * fs)], fs)
    yield {"signal": f"Real grid, first {confirmed.UNSEEN_S[0]:g} s"} | judge(found) | {"CPU s": found.cpu_s}


def _stream(job: Job) -> Rows:
    (signal, fs), result = job.real, job.real_found.result
    with timed() as timing:
        events, delays_ms = streams.feed(
            decomp.Stream(fs, result), signal, Settings(fs=fs, chunk_ms=CHUNK_MS)
        )
    live, trusted = streams.trains(events, len(result.spikes)), np.flatnonzero(job.real_found.trusted)
    same = score([live[unit] for unit in trusted], [result.spikes[unit] for unit in trusted], fs)
    yield {
        "signal": "Real grid, a Stream from its result",
        "× real time": len(signal) / fs / timing.cpu_s,
        **dict(
            zip(
                ("median delay ms", "99th percentile ms", "longest ms"),
                streams.quantiles(delays_ms),
                strict=True,
            )
        ),
        "agreement with the result %": same.overall["agreement"],
    }


def _surrogates(job: Job) -> Rows:
    signal, fs = job.real
    plateau = signal[round(confirmed.SEEN_S[0] * fs) : round(confirmed.SEEN_S[1] * fs)]
    for name, surrogate in (("shuffled", arrays.shuffled), ("phase-randomised", arrays.phase_randomised)):
        for seed in job.seeds:
            found = blind.decompose(job.ours, surrogate(plateau, seed), fs)
            yield {"signal": f"Real grid, {name}", "seed": seed, "falsely trusted": int(found.trusted.sum())}


def _against_truth(sim: simemg.Simulation, found: blind.Found) -> dict[str, int]:
    trusted = [found.spikes[unit] for unit in np.flatnonzero(found.trusted)]
    verdict = yields.judge(trusted, np.ones(len(trusted), bool), sim.spikes, sim.fs).columns()
    return {"right and trusted": verdict["yield"], "trusted": verdict["trusted"], "wrong": verdict["wrong"]}


def _muscles(name: str, draw: Callable[..., simemg.Simulation], job: Job, *, with_peer: bool = True) -> Rows:
    for seed in job.seeds:
        sim = draw(seed, **job.sizes(duration_s=1.0))
        signal = sim.signal[:, ::8] if job.quick else sim.signal
        beside = job if with_peer and seed == job.seeds[0] else replace(job, peer=None)
        found = blind.decompose(job.ours, signal, sim.fs)
        for row in beside.beside_peer(found, signal, sim.fs, partial(_against_truth, sim)):
            yield {"signal": name, "seed": seed} | row


def _dense(job: Job) -> Rows:
    for seed in job.seeds:
        sim = arrays.dense(seed, **job.sizes(duration_s=1.0, units=4, channels=4))
        found = blind.decompose(job.ours, sim.signal, sim.fs, sim.rough_templates)
        overall = score(found.spikes, sim.spikes, sim.fs).overall
        yield {
            "signal": f"{sim.n_units} rough templates on {sim.signal.shape[1]} channels",
            "seed": seed,
            **{f"{index} %": overall[index] for index in ("sensitivity", "predictivity")},
            "× real time": sim.duration_s / found.cpu_s,
        }


def _channels(job: Job) -> Rows:
    sizes: dict[str, Any] = {"duration_s": 8.0, "units": 20} | job.sizes(units=3, channels=8)
    sim = arrays.dense(job.seeds[0], **sizes)
    count = sim.signal.shape[1]
    for case, templates in (("no templates", None), ("rough templates", sim.rough_templates)):
        few, many = (
            memory.cost(
                job.ours, sim.signal[:, :n], sim.fs, None if templates is None else templates[..., :n]
            )
            for n in (count // 4, count)
        )
        yield {
            "signal": f"{sim.n_units} units on {count} channels over {count // 4}, {case}",
            "seed": job.seeds[0],
            "ratio of times": many.cpu_s / few.cpu_s,
            "ratio of added memory": many.added_gb / max(few.added_gb, 1e-3),
            "ratio of units": many.units / max(few.units, 1),
            "CPU s": many.cpu_s,
            "peak GB": many.peak_gb,
        }


def _long(job: Job) -> Rows:
    sim = arrays.long_muaps(job.seeds[0], **job.sizes(units=3, channels=2))
    cost = memory.cost(job.ours, sim.signal, sim.fs, sim.rough_templates)
    name = f"{sim.n_units} templates of 50 ms on {sim.signal.shape[1]} channels, {sim.duration_s:g} s"
    yield {"signal": name, "seed": job.seeds[0], "CPU s": cost.cpu_s, "peak GB": cost.peak_gb}


ROWS: dict[str, Callable[[Job], Rows]] = {
    "real": _real,
    "stream": _stream,
    "surrogates": _surrogates,
    "array": partial(_muscles, "16 contacts at 30 %", arrays.thin_film),
    "grid": partial(_muscles, "Simulated grid", arrays.grid),
    "spoilt": partial(_muscles, "Simulated grid, ECG and bad contacts", arrays.spoilt_grid, with_peer=False),
    "dense": _dense,
    "channels": _channels,
    "long": _long,
}
REAL = ("real", "stream", "surrogates")
WITH_PEER = ("real", "array", "grid")
