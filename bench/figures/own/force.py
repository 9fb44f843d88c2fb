"""Force from live spikes, beside the best that the signal's amplitude gives."""

from __future__ import annotations

import time
import warnings
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item

_TIMES_S = (0.03, 0.045, 0.06, 0.09, 0.12, 0.18, 0.25)
_SKIPPED = 100  # steps at the start of a trial, in which every filter settles
_NOTES = [
    "Errors are RMS over the force's SD in the test. The first second, in which all filters settle, is "
    "left out.",
    "The rectified signal and the Bayesian filter come after a high-pass and notches for hum. Each is "
    "smoothed "
    "by one twitch-like filter or a bank of them, and read with its square. Of those readouts the one "
    "that does best on the test counts, which favours the amplitude.",
    "The fallback is the decoder's own readout of four bands, with the gain that the spikes tell it.",
    "The delay is the shift that brings the estimate nearest to the force. A negative one leads the force.",
]


def _error(estimate: Any, force: Any) -> float:
    return float(((estimate - force)[_SKIPPED:] ** 2).mean() ** 0.5 / force[_SKIPPED:].std())


def _delay_ms(estimate: Any, force: Any) -> int:
    import numpy as np

    return 10 * min(range(-30, 31), key=lambda lag: _error(np.roll(estimate, -lag)[:-30], force[:-30]))


def _envelopes(signals: list[Any], fs: float, size: int) -> dict[str, list[Any]]:
    """The first signal is the calibration. Each envelope has the shape (steps, channels)."""
    import numpy as np
    from scipy.signal import butter, sosfilt

    from decomp.intent.sensor import hum_filter
    from decomp.surface import BayesAmplitude

    sections = np.vstack([butter(2, 20, "high", fs=fs, output="sos"), hum_filter(fs)])
    clean = [sosfilt(sections, own - own[0], axis=0) for own in signals]
    bayes = BayesAmplitude(fs).fit(clean[0])
    return {
        name: [
            own[: len(own) // size * size].reshape(len(own) // size, size, -1).mean(axis=1) for own in each
        ]
        for name, each in (("rectified", map(np.abs, clean)), ("bayes", map(bayes.transform, clean)))
    }


def _amplitude_estimates(envelopes: list[Any], force: Any) -> list[list[Any]]:
    """For each test, the estimates of each readout."""
    import numpy as np

    from decomp.intent.readout import Twitches, ridge

    banks = [
        np.array(list(map(Twitches(_TIMES_S).step, own))).reshape(len(own), len(_TIMES_S), -1)
        for own in envelopes
    ]
    found = []
    for chosen in (*([k] for k in range(len(_TIMES_S))), slice(None, None, 2)):
        fit, *tests = (np.hstack([own, own**2]) for own in (b[:, chosen].reshape(len(b), -1) for b in banks))
        weights = ridge(fit[_SKIPPED:], force[_SKIPPED:])
        found.append([weights[0] + own @ weights[1:] for own in tests])
    return [list(own) for own in zip(*found, strict=True)]


def _compare(signal: Any, fs: float, force: Any, troubles: bool) -> list[dict[str, Any]]:
    """Fit on the first half, and test on the second."""
    import numpy as np

    import decomp
    from decomp import intent
    from decomp.intent.sensor import step_of

    half, size = len(signal) // 2, step_of(fs)
    later, steps = signal[half:], slice(size - 1, None, size)
    tests = {"as calibrated": later}
    if troubles:
        hum = sum(np.sin(2 * np.pi * 50.2 * k * np.arange(len(later)) / fs) / k for k in (1, 3, 5))
        tests |= {"gain 1.5": 1.5 * later, "hum": later + later.std() * hum}
    truth, rows = force[half:][steps], []
    plain = {
        name: _amplitude_estimates(own, force[:half][steps])
        for name, own in _envelopes([signal[:half], *tests.values()], fs, size).items()
    }
    with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
        decoder = intent.calibrate(signal[:half], fs, force[:half])
        for k, (name, test) in enumerate(tests.items()):
            decoder.reset()
            start, seen = time.process_time(), []
            for at in range(0, len(truth) * size, size):
                seen.append((decoder.push(test[at : at + size])[-1], decoder.by_amplitude[0], decoder.trust))
            speed, (ours, fallback, trust) = len(test) / fs / (time.process_time() - start), np.array(seen).T
            best = {key: min(own[k], key=lambda each: _error(each, truth)) for key, own in plain.items()}
            rival = min(best.values(), key=lambda each: _error(each, truth))
            errors = {
                key: _error(own, truth)
                for key, own in (best | {"fallback": fallback, "decoder": ours}).items()
            }
            rows.append(
                {"test": name, "units": len(decoder.units.spikes)}
                | errors
                | {"ratio": errors["decoder"] / _error(rival, truth), "trust": trust[_SKIPPED:].mean()}
                | {"delay_ms": _delay_ms(ours, truth), "amplitude_delay_ms": _delay_ms(rival, truth)}
                | {"x_real_time": speed}
            )
    return rows


def simulated(seed: int, duration_s: int, troubles: bool) -> list[dict[str, Any]]:
    import numpy as np
    from scipy.ndimage import gaussian_filter1d

    from simemg import muscle

    walk = gaussian_filter1d(np.random.default_rng(seed).standard_normal(50 * duration_s), 25, mode="wrap")
    sim = muscle.simulate(
        profile=0.02 + 0.18 * (walk - walk.min()) / np.ptp(walk), duration_s=duration_s, seed=seed
    )
    return [{"seed": seed} | row for row in _compare(sim.signal, sim.fs, sim.force, troubles)]


@item("intent", "Force from live spikes, on simulated muscles")
def wandering(context: Context) -> None:
    import pandas as pd

    calls = [(0, 10, False)] if context.quick else [(seed, 40, seed < 3) for seed in range(5)]
    runs = pd.DataFrame([row for rows in context.map(simulated, calls, serial=True) for row in rows])
    source = "Simulated: a concentric needle, an effort that wanders from 2 to 20 %, 20 s to fit, 20 to test."
    groups = runs.drop(columns=["seed", "units"]).groupby("test", sort=False)
    summary = groups.mean().assign(worst_ratio=groups.ratio.max(), muscles=groups.size())
    context.save_table(summary.round(2).reset_index(), source=source, notes=_NOTES)
    context.save_table(runs.round(3), source=source, suffix="runs")


def recorded(path: Path) -> list[dict[str, Any]]:
    import numpy as np

    real = np.load(path)
    signal = np.diff(real["counts"][:, 28:33].astype(np.float64), axis=1) * real["uv_per_count"]
    return _compare(signal, float(real["fs"]), real["force"], False)


def from_trains(path: Path) -> list[dict[str, Any]]:
    """A trial with no signal tests the readout alone. The sum of the trains stands in for the amplitude."""
    import numpy as np

    from decomp.intent.calibration import fit_readout
    from decomp.intent.readout import Features
    from decomp.intent.sensor import step_of

    real = np.load(path)
    size, units = step_of(float(real["fs"])), np.unique(real["unit"], return_inverse=True)[1]
    force = real["force"][size - 1 :: size]
    fired, half = np.zeros((len(force) + 1, units.max() + 1)), len(force) // 2
    fired[real["sample"] // size, units] = 1.0
    fired, pooled = fired[:-1], fired[:-1].sum(axis=1, keepdims=True)
    laws, weights = fit_readout(fired[:half], 0 * pooled[:half], force[:half, None])
    steps = map(Features(laws).step, fired[half:], 0 * pooled[half:])
    ours = np.array([np.concatenate([[1.0], *groups]) for groups in steps]) @ weights[0, 1]
    rivals = _amplitude_estimates([pooled[:half], pooled[half:]], force[:half])[0]
    best, error = min(_error(own, force[half:]) for own in rivals), _error(ours, force[half:])
    return [{"units": fired.shape[1], "sum_of_trains": best, "decoder": error, "ratio": error / best}]


@item("intent-real", "Force from spikes on real trapezoids: fitted on the rise, tested on the fall")
def real_trials(context: Context) -> None:
    import pandas as pd

    makers = {"vl_grid64": recorded, "pool_30": from_trains}
    paths = {name: (context.data or Path()) / "arrays" / f"{name}.npz" for name in makers}
    if not all(path.is_file() for path in paths.values()):
        raise Unavailable("Give --data the folder with arrays/vl_grid64.npz and arrays/pool_30.npz.")
    names = list(makers)[context.quick :]
    rows = [{"trial": name} | context.cached(makers[name], paths[name])[0] for name in names]
    context.save_table(
        pd.DataFrame(rows).drop(columns="test", errors="ignore").round(3),
        source="vl_grid64 (Valli et al. 2024): four differences of neighbouring surface electrodes. pool_30 "
        "(Caillet et al. 2023): the authors' trains, with no signal and so with no live decoding.",
        notes=_NOTES,
    )
