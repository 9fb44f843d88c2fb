"""Hand and wrist movements, as a ring of electrodes around the forearm records them."""

from dataclasses import dataclass

import numpy as np

from simemg import checks
from simemg.checks import Floats, Ints
from simemg.surface.modulated import MAX_SEED, modulate

# Three pairs of antagonists. Their places around the forearm are in turns.
_MOVEMENTS = ("open", "close", "flexion", "extension", "pronation", "supination")
_PLACES = (0.60, 0.10, 0.95, 0.45, 0.25, 0.75)
_COACTIVATION = 0.08
_WANDER_S = 0.5
_MAX_VALUES = 10**8


@dataclass(frozen=True)
class Gestures:
    """Trials joined end to end, by repetition and then by class.

    Attributes
    ----------
    emg : ndarray, shape (samples, channels)
    fs : float
    label, repetition : ndarray of int, shape (samples,)
        The index into `class_names`, where 0 is rest, and the repetition from 0.
    class_names : tuple of str
    synergies : ndarray, shape (6, channels)
    activations : ndarray, shape (samples, 6)
        The muscles' amplitude is ``activations @ synergies``.
    """

    emg: Floats
    fs: float
    label: Ints
    repetition: Ints
    class_names: tuple[str, ...]
    synergies: Floats
    activations: Floats


def forearm_synergies(n_synergies: int = 6, n_channels: int = 8, *, seed: int = 0) -> Floats:
    """Return (synergies, channels) patterns, each a bump on a ring of electrodes with a peak of 1.

    Synergies 0 and 1, 2 and 3, and 4 and 5 are antagonists, on opposite sides of the ring.
    """
    count = checks.whole("n_synergies", n_synergies, 1, len(_PLACES))
    angles = np.arange(checks.whole("n_channels", n_channels, 1, 1024)) / n_channels
    rng = np.random.default_rng(checks.whole("seed", seed, 0, MAX_SEED))
    centres = np.array(_PLACES[:count]) + rng.normal(0, 0.02, count) + rng.uniform()
    bumps = np.exp(rng.uniform(1.5, 3.0, (count, 1)) * np.cos(2 * np.pi * (angles - centres[:, None])))
    bumps *= rng.lognormal(0, 0.2, bumps.shape)
    return bumps / bumps.max(axis=1, keepdims=True)


def simulate_gestures(
    *,
    combined: bool = True,
    n_repetitions: int = 4,
    duration_s: float = 5.0,
    n_channels: int = 8,
    fs: float = 1500.0,
    variability: float = 0.2,
    noise_sd: float = 0.03,
    seed: int = 0,
) -> Gestures:
    """Draw one person's recording of the movements of Ben Amor et al. (Table 1).

    Parameters
    ----------
    combined : bool
        Whether the 12 pairs of movements follow rest and the 6 single ones.
    duration_s : float
        The length of each trial.
    variability : float
        The SD of the log of each synergy's activation: between trials, and again within a trial.
    noise_sd : float
        The resting signal. A single movement has an amplitude of about 1 on its strongest channel.
    """
    from scipy.signal import lfilter

    synergies = forearm_synergies(len(_MOVEMENTS), n_channels, seed=seed)
    repetitions = checks.whole("n_repetitions", n_repetitions, 1, 1000)
    length = round(checks.number("duration_s", duration_s, 0.01, 600) * checks.number("fs", fs, 100, 1e6))
    spread = checks.number("variability", variability, 0, 2)
    noise = checks.number("noise_sd", noise_sd, 0, 100)
    classes: list[tuple[int, ...]] = [(), *((each,) for each in range(6))]
    if combined:
        classes += [(a, b) for a in range(6) for b in range(a) if a // 2 != b // 2]
    trials = repetitions * len(classes)
    if trials * length * max(n_channels, 6) > _MAX_VALUES:
        raise ValueError(f"The recording would hold more than {_MAX_VALUES:.0e} values: ask for less.")

    effort = np.zeros((len(classes), 6))
    for row, members in zip(effort[1:], classes[1:], strict=True):
        row[:] = _COACTIVATION
        row[list(members)] = len(members) ** -0.5
    rng = np.random.default_rng([seed, 1])
    memory = np.exp(-1 / (_WANDER_S * fs))
    kicks = rng.standard_normal((trials, length, 6))
    kicks[:, 1:] *= np.sqrt(1 - memory**2)
    wander = lfilter([1.0], [1.0, -memory], kicks, axis=1) + rng.standard_normal((trials, 1, 6))
    activations = (np.tile(effort, (repetitions, 1))[:, None] * np.exp(spread * wander)).reshape(-1, 6)

    emg = modulate(np.hypot(activations @ synergies, noise), fs, seed=int(rng.integers(MAX_SEED)))
    repetition, label = np.divmod(np.arange(trials).repeat(length), len(classes))
    names = tuple(" + ".join(_MOVEMENTS[each] for each in members[::-1]) or "rest" for members in classes)
    return Gestures(emg, float(fs), label, repetition, names, synergies, activations)
