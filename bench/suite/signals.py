"""The suite's simulated signals, and an engine's score on one."""

from typing import Any

import numpy as np

import simemg
from bench.grid.settings import Settings
from bench.scoring import score
from bench.suite.blind import decompose
from simemg.troubles import TROUBLES

KINDS = ("plain", *TROUBLES, "drift+unstable+satellite+giant")
TRUE_AT = 80.0  # a found unit is a true one if they agree this well, in percent

_SIGNAL: dict[str, Any] = {
    "fs": 10_000.0,
    "t0_ms": (75.0, 130.0),  # 8 to 14 Hz
    "beta": (4.0, 6.0),  # an interval CV near 0.15
    "recruitment": "all",
    "size_ratio": 5.0,
    "smallest_snr": 25.0,
    "amplitude_jitter": 0.03,
    "subsample": True,
    "noise_exponent": 1.4,
}


def simulate(kind: str, seed: int, duration_s: float = 12.0) -> simemg.Simulation:
    """Even seeds have the bank's waveforms, and odd ones sums of model fibres."""
    n_units, shapes = 4 if "bursts" in kind else 7, "fibres" if seed % 2 else None
    return simemg.simulate(n_units, duration_s, seed=seed, troubles=kind, waveforms=shapes, **_SIGNAL)


def measure(engine: Settings, kind: str, seed: int, duration_s: float) -> dict[str, Any]:
    sim = simulate(kind, seed, duration_s)
    found = decompose(engine, sim.signal, sim.fs)
    scored = score(found.spikes, sim.spikes, sim.fs, pair=True)
    true = np.zeros(len(found.spikes), bool)
    true[[row["found_unit"] for row in scored.units if row["agreement"] >= TRUE_AT]] = True
    return {
        "engine": engine.label,
        "signals": kind,
        "case": f"seed {seed}",
        "sensitivity": scored.overall["sensitivity"],
        "predictivity": scored.overall["predictivity"],
        "units": len(true),
        "good": int(true.sum()),
        "trusted": int(found.trusted.sum()),
        "trusted_bad": int((found.trusted & ~true).sum()),
        "realtime_factor": duration_s / found.wall_s,
    }
