"""The suite's whole muscles, named as in ``muscle:0.5+ramp``, and an engine's yield on one."""

from typing import Any, NamedTuple

import numpy as np

import simemg
from bench.grid import yields
from bench.grid.settings import Settings
from bench.suite.blind import Found, decompose
from simemg import muscle

USUAL = ("muscle:0.15", "muscle:0.3")
KINDS = (*USUAL, "muscle:0.4", "muscle:0.5+ramp", "muscle:0.15+sites", "muscle:0.15+gain")
FLANK_UNDER = 0.3  # A ramp is scored while its force is under this share of the maximum.
MOVE_MM = 4.0  # between the two sites
EACH_SIDE = 0.1  # of a unit's spikes, if it is to span both sites

_COURSES = {"ramp": "on a ramp's flanks", "sites": "at two sites", "gain": "gain doubled"}
_DISEASES, _STRENGTH = ("myopathy", "neuropathy"), 0.6


class Kind(NamedTuple):
    options: dict[str, Any]  # of `simemg.muscle.simulate`
    course: str  # "steady", or one of `_COURSES`

    def words(self) -> str:
        parts = [muscle.ELECTRODES[self.options["electrode"]].words, f"{100 * self.options['effort']:g} %"]
        parts += [f"{name} {self.options[name]:g}" for name in _DISEASES if name in self.options]
        return ", ".join(parts + [_COURSES[name] for name in _COURSES if name == self.course])


def is_kind(text: str) -> bool:
    return text.startswith(("muscle:", "muscle+"))


def parse(text: str) -> Kind:
    options: dict[str, Any] = {"effort": 0.3}
    courses, electrodes = [], []
    for part in text.split("+"):
        name, colon, value = part.partition(":")
        if name in ("muscle", *_DISEASES):
            try:
                share = float(value) if colon else options["effort"] if name == "muscle" else _STRENGTH
            except ValueError:
                share = np.nan
            if not 0 <= share <= 1:
                raise ValueError(
                    f"In the kind '{text}', {name} takes a number from 0 to 1, as in {name}:0.3."
                )
            options["effort" if name == "muscle" else name] = share
        elif part in _COURSES:
            courses.append(part)
        elif part in muscle.ELECTRODES:
            electrodes.append(part)
        else:
            known = ", ".join([*muscle.ELECTRODES, *_COURSES, *_DISEASES])
            raise ValueError(f"The kind '{text}' has no part '{part}'. A muscle takes {known}.")
    if len(courses) > 1 or len(electrodes) > 1:
        raise ValueError(f"The kind '{text}' may have one electrode, and one of {', '.join(_COURSES)}.")
    return Kind(options | {"electrode": [*electrodes, "concentric"][0]}, [*courses, "steady"][0])


def simulate(kind: Kind, seed: int, duration_s: float) -> simemg.Simulation:
    """A ramp and two sites last five thirds of the time."""
    duration_s *= 5 / 3 if kind.course in ("ramp", "sites") else 1
    courses: dict[str, Any] = {
        "ramp": {"profile": "ramp"},
        "sites": {"move_mm": MOVE_MM, "move_s": duration_s / 2},
    }
    return muscle.simulate(seed=seed, duration_s=duration_s, **kind.options, **courses.get(kind.course, {}))


def measure(engine: Settings, name: str, seed: int, duration_s: float) -> dict[str, Any]:
    kind = parse(name)
    sim = simulate(kind, seed, duration_s)
    found = decompose(engine, sim.signal, sim.fs)
    score = {"steady": _steady, "ramp": _flanks, "sites": _sites, "gain": _gain}[kind.course]
    names = {"engine": engine.label, "signals": name, "case": f"seed {seed}", "cpu_s": found.cpu_s}
    return names | score(engine, sim, found)


def _judge(found: Found, sim: simemg.Simulation) -> yields.Verdict:
    return yields.judge(found.spikes, found.trusted, sim.spikes, sim.fs)


def _steady(engine: Settings, sim: simemg.Simulation, found: Found) -> dict[str, int]:
    """Our own engines also show what they find when they are given the true templates."""
    columns, sharpest = _judge(found, sim).columns(), yields.sharpest(sim)
    if engine.target or not sharpest:
        return columns
    given = decompose(engine, sim.signal, sim.fs, sim.templates[sharpest])
    return columns | {"yield_true": len(_judge(given, sim).right)}


def _flanks(_: Settings, sim: simemg.Simulation, found: Found) -> dict[str, int]:
    assert sim.force is not None
    strong = np.flatnonzero(sim.force >= FLANK_UNDER)
    first, last = (strong[0], strong[-1]) if len(strong) else (np.inf, np.inf)
    ours, truth = (
        [each[(each < first) | (each > last)] for each in side] for side in (found.spikes, sim.spikes)
    )
    return yields.judge(ours, found.trusted, truth, sim.fs).columns()


def _sites(_: Settings, sim: simemg.Simulation, found: Found) -> dict[str, int]:
    """A unit may be right at one site or throughout. One that spans both sites is not one neuron."""
    half = len(sim.signal) / 2
    views = [
        *sim.spikes,
        *(train[train < half] for train in sim.spikes),
        *(train[train >= half] for train in sim.spikes),
    ]
    verdict = yields.judge(found.spikes, found.trusted, views, sim.fs)
    early = np.array([np.mean(train < half) if len(train) else 0.0 for train in found.spikes])
    spanning = _judge(found, sim).wrong & (np.minimum(early, 1 - early) >= EACH_SIDE)
    neurons = {view % len(sim.spikes) for view in verdict.right}
    return verdict.columns() | {"yield": len(neurons), "spanning": int(spanning.sum())}


def _gain(engine: Settings, sim: simemg.Simulation, found: Found) -> dict[str, Any]:
    stepped = sim.signal.copy()
    stepped[len(stepped) // 2 :] *= 2
    again = decompose(engine, stepped, sim.fs)
    before, after = _judge(found, sim).right, _judge(again, sim)
    return after.columns() | {
        "right_before": len(before),
        "stayed": len(before & after.right),
        "cpu_s": again.cpu_s,
    }
