"""Amplitude filters against a measured force, and proportional control against measured angles."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression

from bench.surface.task import WINDOW_MS, amplitude_filter
from bench.surface.user import FRAME_S
from decomp import surface

FORCE_KEYS = ("emg", "force", "fs")
ANGLE_KEYS = ("emg", "angle", "fs", "trial")
_WINDOWS_MS = (WINDOW_MS, 250.0, 500.0, 1000.0)
_PLATEAU = 0.9


def force_scores(file: Path) -> list[dict[str, Any]]:
    """Score each filter on the differences of neighbouring electrodes, and average over those."""
    with np.load(file, allow_pickle=False) as arrays:
        emg, force, fs = (
            arrays["emg"].astype(float),
            arrays["force"].astype(float).ravel(),
            arrays["fs"].item(),
        )
    emg = emg.reshape(len(force), -1)
    emg = np.diff(emg, axis=1) if emg.shape[1] > 1 else emg
    models = {name: amplitude_filter(name, fs) for name in ("Bayes", "Bayes, published")}
    models["Bayes, Gauss likelihood"] = surface.BayesAmplitude(fs, likelihood="gauss")
    for kind in ("mav", "rms"):
        for window in _WINDOWS_MS:
            models[f"{kind.upper()}, {window:g} ms"] = surface.MovingAmplitude(
                fs, kind=kind, window_ms=window
            )
    plateau = force > _PLATEAU * np.quantile(force, 0.95)
    rows = []
    for name, model in models.items():
        amplitude = model.fit_transform(emg)
        r2 = np.corrcoef(force, amplitude.T)[0, 1:] ** 2
        noise = amplitude[plateau].std(axis=0) / amplitude[plateau].mean(axis=0)
        rows.append(
            {
                "Filter": name,
                "R² with force": round(r2.mean(), 3),
                "Force error (% of peak)": round(100 * np.sqrt(1 - r2).mean() * force.std() / force.max(), 1),
                "Noise on the plateau (%)": round(100 * noise.mean(), 1),
            }
        )
    return rows


def angle_scores(file: Path, method: str, decoder: str = "DoF-wise NMF") -> dict[str, Any]:
    """Calibrate on every other trial in which one DoF moves alone, and score the remaining trials."""
    with np.load(file, allow_pickle=False) as arrays:
        emg, angle, trial, fs = (
            arrays["emg"],
            arrays["angle"].astype(float),
            arrays["trial"],
            arrays["fs"].item(),
        )
    trials = np.unique(trial)
    reach = np.array([np.sqrt(np.mean(angle[trial == each] ** 2, axis=0)) for each in trials])
    alone = np.sort(reach, axis=1)[:, -2] < reach.max(axis=1) / 3
    training = [
        each for dof in range(angle.shape[1]) for each in trials[alone & (reach.argmax(axis=1) == dof)][::2]
    ]
    if not training:
        raise ValueError(f"{file} has no trial in which one degree of freedom moves alone.")
    model = amplitude_filter(method, fs).fit(emg[np.isin(trial, training)])
    frames = slice(None, None, round(FRAME_S * fs))
    amplitudes = np.concatenate([model.transform(emg[trial == each])[frames] for each in trials])
    angle, trial = (
        np.concatenate([values[trial == each][frames] for each in trials]) for values in (angle, trial)
    )
    seen = np.isin(trial, training)
    regressor = surface.DofNMF() if decoder == "DoF-wise NMF" else LinearRegression()
    predicted = regressor.fit(amplitudes[seen], angle[seen]).predict(amplitudes)
    row: dict[str, Any] = {"Filter": method, "Decoder": decoder}
    for name, chosen in (
        ("one DoF", np.isin(trial, trials[alone]) & ~seen),
        ("both", np.isin(trial, trials[~alone])),
    ):
        if chosen.any():
            r2 = 1 - np.mean((predicted - angle)[chosen] ** 2, axis=0) / angle[chosen].var(axis=0)
            row |= {f"R² of angle {dof}, {name}": round(value, 2) + 0.0 for dof, value in enumerate(r2)}
    return row
