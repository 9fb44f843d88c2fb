"""How an amplitude filter answers a known amplitude: its noise, its settling time and its tracking error."""

from typing import Any

import numpy as np

from bench.surface.user import Floats
from decomp import surface
from simemg.surface import modulate

FS = 2000.0
LOW, HIGH = 1.0, 4.0
HOLD_S, STEADY_S = 4.0, 2.0
SETTLED = 0.1
SHAPES = ("step", "ramp", "sine")


def amplitude(shape: str, high: float = HIGH) -> Floats:
    """Return `HOLD_S` at the low level, and then a step, a ramp or a 1 Hz sine up to `high` and back."""
    t = np.arange(round(2 * HOLD_S * FS)) / FS
    rise = {"step": t < HOLD_S, "ramp": 1 - np.abs(t / HOLD_S - 1), "sine": np.sin(np.pi * t) ** 2}[shape]
    return LOW + (high - LOW) * np.r_[np.zeros(round(HOLD_S * FS)), rise]


def estimate(family: str, setting: float | None, truth: Floats, repeats: int) -> Floats:
    """Filter `repeats` signals, the same for every filter. Return (samples, repeats), as SDs."""
    model: Any
    if family in ("MAV", "RMS"):
        model = surface.MovingAmplitude(FS, kind=family.lower(), window_ms=setting or 140.0)
    elif family == "Bayes, published":
        model = surface.BayesAmplitude.published(FS)
    else:
        model = surface.BayesAmplitude(FS, **dict[str, Any]({} if setting is None else {"drift": setting}))
    to_sd = np.sqrt(np.pi / 2) if family in ("MAV", "Bayes, published") else 1.0
    return to_sd * model.fit_transform(modulate(np.tile(truth[:, None], repeats), FS, seed=0))


def step_response(family: str, setting: float | None, repeats: int, high: float = HIGH) -> dict[str, float]:
    """Return the steady noise in percent, and the times to settle after the step up and the step down.

    The noise is the SD over the mean in the last `STEADY_S` of each level. A filter has settled once the
    mean over the repeats stays within `SETTLED` of the step from where it ends.
    """
    hold, steady = round(HOLD_S * FS), round(STEADY_S * FS)
    levels = estimate(family, setting, amplitude("step", high), repeats).reshape(3, hold, repeats)
    final = levels[:, -steady:].mean(axis=(1, 2))
    noise = np.sqrt(np.mean((levels[:, -steady:] / final[:, None, None] - 1) ** 2))
    result = {"noise": 100 * float(noise)}
    for name, level in (("up_ms", 1), ("down_ms", 2)):
        away = np.abs(levels[level, :-steady].mean(axis=1) - final[level]) > SETTLED * (final[1] - final[0])
        result[name] = 1000 * float(np.flatnonzero(away).max(initial=0) + 1) / FS
    return result


def response(family: str, setting: float | None, repeats: int) -> dict[str, Any]:
    """Return `step_response`, and the RMS error on the ramp and the sine in percent of their mean."""
    row = {"filter": family, "setting": setting} | step_response(family, setting, repeats)
    moving = slice(round(HOLD_S * FS), None)
    for shape in SHAPES[1:]:
        truth = amplitude(shape)
        error = estimate(family, setting, truth, max(repeats // 8, 1)) - truth[:, None]
        row[f"{shape}_error"] = 100 * float(np.sqrt(np.mean(error[moving] ** 2)) / truth[moving].mean())
    return row
