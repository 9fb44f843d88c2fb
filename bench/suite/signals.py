"""The suite's simulated signals, and an engine's score on one."""

from pathlib import Path
from typing import Any

import numpy as np

import simemg
from bench.grid.settings import Settings
from bench.scoring import score
from bench.suite import arrays
from bench.suite.blind import Found, decompose
from simemg.troubles import TROUBLES

KINDS = ("plain", *TROUBLES, "drift+unstable+satellite+giant")
ARRAY, RAT = "array", "rat"  # the protocol with 30 units on 8 channels; and `bench.suite.arrays`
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


def simulate(kind: str, seed: int, duration_s: float = 12.0, **changes: Any) -> simemg.Simulation:
    """Even seeds have the bank's waveforms, and odd ones sums of model fibres."""
    n_units, shapes = 4 if "bursts" in kind else 7, "fibres" if seed % 2 else None
    return simemg.simulate(
        n_units, duration_s, seed=seed, troubles=kind, waveforms=shapes, **_SIGNAL | changes
    )


def all_kinds(parts: Path | None) -> list[str]:
    """The rat is among them if its `parts` are at hand."""
    return [*KINDS, ARRAY, *[RAT] * bool(parts)]


def case(kind: str, seed: int, duration_s: float, parts: Path | None = None) -> tuple[Any, float, list[Any]]:
    """The signal of any kind, its rate and its true trains. `parts` is the file of the rat's."""
    if kind == RAT:
        assert parts
        return arrays.rat(parts, seed, 2.5 * duration_s)
    if kind == ARRAY:
        sim = simemg.simulate(30 if duration_s > 5 else 4, duration_s * 5 / 3, seed=seed, channels=8)
    else:
        sim = simulate(kind, seed, duration_s)
    return sim.signal, sim.fs, sim.spikes


def measure(
    engine: Settings, kind: str, seed: int, duration_s: float, parts: Path | None = None
) -> dict[str, Any]:
    signal, fs, spikes = case(kind, seed, duration_s, parts)
    names = {"engine": engine.label, "signals": kind, "case": f"seed {seed}"}
    return names | against(decompose(engine, signal, fs), spikes, fs, len(signal))


def against(found: Found, spikes: list[Any], fs: float, n_samples: int) -> dict[str, Any]:
    """The columns of a decomposition whose true trains are known."""
    scored = score(found.spikes, spikes, fs, pair=True)
    true = np.zeros(len(found.spikes), bool)
    true[[row["found_unit"] for row in scored.units if row["agreement"] >= TRUE_AT]] = True
    return {
        "sensitivity": scored.overall["sensitivity"],
        "predictivity": scored.overall["predictivity"],
        "units": len(true),
        "good": int(true.sum()),
        "trusted": int(found.trusted.sum()),
        "trusted_bad": int((found.trusted & ~true).sum()),
        "median_agreement": float(
            np.median(np.nan_to_num([row["agreement"] for row in scored.units[: len(spikes)]]))
        ),
        "realtime_factor": n_samples / fs / found.wall_s,
    }
