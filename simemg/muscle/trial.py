"""`simulate`: one trial of one muscle."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simemg import synthesis
from simemg.checks import Floats, array, number, plain, span, whole
from simemg.muscle import anatomy, artefacts, electrodes, pool
from simemg.muscle.electrodes import ELECTRODES
from simemg.muscle.muaps import LEAD_MS, Muap
from simemg.simulation import Simulation
from simemg.waveforms import roughen

_RUN_IN_S = 1.0  # before the first sample, so that a steady trial starts with its force built up
_EFFORT, _DURATION_S = 0.3, 20.0
_RAMP = (0.0, 0.35, 0.65, 1.0)  # shares of the duration at which it rises, holds and falls
_MOST_VALUES, _LONGEST_S = 200_000_000, 1200.0
_STRIDE_MM, _MOST_POSITIONS = (
    0.05,
    24,
)  # between the positions at which a moving electrode's MUAPs are computed
_ROUGH_NOISE = 0.05


class _Stream(enum.IntEnum):
    """Keys of the random streams. To change a value is to change every seeded signal."""

    FIBRES = 0
    MYOPATHY = 1
    NEUROPATHY = 2
    POOL = 3
    SITE = 4
    DRIVE = 5
    TRAIN = 6
    JITTER = 7
    NOISE = 8
    ROUGH = 9
    LARGER = 10
    HEART = 11
    FAULTS = 12

    def rng(self, seed: int, *keys: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(100 + self.value, *keys)))


def simulate(
    effort: float | ArrayLike | None = None,
    electrode: str = "concentric",
    profile: str | ArrayLike = "steady",
    seed: int = 0,
    trial: int = 0,
    *,
    duration_s: float | None = None,
    fs: float | None = None,
    channels: int | None = None,
    site: int = 0,
    move_mm: float = 0.0,
    move_s: float | Sequence[float] | None = None,
    myopathy: float = 0.0,
    neuropathy: float = 0.0,
    n_units: int = 150,
    noise_uv: float | None = None,
    fat_mm: float = 3.0,
    ecg_uv: float = 0.0,
    bad_contacts: Mapping[str, Sequence[int]] | None = None,
) -> Simulation:
    """Simulate the EMG, in µV, and the force of a whole muscle. Every active unit is in the signal.

    Parameters
    ----------
    effort : float or array_like
        The force that is aimed at, as a share of the muscle's maximum: 0.3 by default.
    electrode : {"concentric", "wire", "array", "grid"}
    profile : {"steady", "ramp"} or array_like
        A ramp rises for 35 % of the trial, holds for 30 % and falls. An array is spread evenly over the
        trial. It multiplies `effort` if that is given, and is the effort if not.
    seed : int
        It fixes the muscle: its fibres, its neurons and the electrode's sites.
    trial : int
        It fixes the firing and the noise.
    duration_s : float, optional
        20 s by default. An array of a second's samples or more is taken to have a value for each sample.
    fs : float, optional
        10 kHz in the muscle, and 2048 Hz on the skin.
    channels : int, optional
        From 16 to 40 for the array, and from 64 to 320 for the grid.
    site : int
        Another number puts the electrode elsewhere in the same muscle.
    move_mm, move_s : float; float or (float, float)
        The electrode moves this far across the fibres: at once at one time, or evenly between two. By
        default it moves throughout. 0.1 mm changes the MUAPs, and 3 mm reaches other units.
    myopathy, neuropathy : float
        From 0 to 1. Fibres are lost and their diameters spread; or neurons are lost, and others adopt their
        fibres through sprouts that jitter and block.
    n_units : int
        The neurons of the healthy pool.
    noise_uv : float, optional
        The SD of each channel's white noise: 4 in the muscle, and 5 on the skin.
    fat_mm : float
        The thickness of the fat under a grid.
    ecg_uv : float
        The height of the heart's R wave, which is nearly the same on all channels.
    bad_contacts : dict, optional
        The channels that are "noisy", "flat" or "popping", as in ``{"flat": [3], "noisy": [10, 41]}``.

    Returns
    -------
    Simulation
        With a train and a template for each living neuron, in the order of recruitment, and with `force`,
        `drive`, `thresholds` and `layout_mm`.
    """
    options = dict(locals())
    if not isinstance(electrode, str) or electrode not in ELECTRODES:
        raise ValueError(f"electrode must be one of {', '.join(ELECTRODES)}; got {electrode!r}.")
    kind = ELECTRODES[electrode]
    seed, trial, site = (whole(name, options[name], 0, 2**64 - 1) for name in ("seed", "trial", "site"))
    fs = number("fs (in Hz)", kind.fs if fs is None else fs, 1000, 50_000)
    noise_uv = number("noise_uv", kind.noise_uv if noise_uv is None else noise_uv, 0, 1e4)
    fat_mm, course = number("fat_mm", fat_mm, 0, 20), _course(effort, profile)
    placed = electrodes.place(electrode, channels, _Stream.SITE.rng(seed, site))
    count = len(placed.layout_mm)
    ecg_uv, faults = number("ecg_uv", ecg_uv, 0, 1e4), artefacts.parse(bad_contacts, count)
    if duration_s is None:
        duration_s = len(course) / fs if len(course) >= fs else _DURATION_S
    n_samples = round(fs * number("duration_s", duration_s, 0.1, min(_LONGEST_S, _MOST_VALUES / count / fs)))
    moving = span("move_s", (0.0, duration_s) if move_s is None else move_s, 0.0, duration_s)
    positions = _path(placed, number("move_mm", move_mm, -8, 8), at_once=moving[0] == moving[1])
    fibres, neurons, alive = _muscle(seed, n_units, myopathy, neuropathy)
    if placed.on_skin:
        fibres = anatomy.enlarged(fibres, n_units, _Stream.LARGER.rng(seed))

    steps_s = np.arange(math.ceil((_RUN_IN_S + duration_s) * pool.RATE_HZ) + 1) / pool.RATE_HZ - _RUN_IN_S
    aim = np.interp(steps_s, np.linspace(0, duration_s, len(course)), course)
    drive = pool.common_drive(neurons.drive_for(aim), _Stream.DRIVE.rng(seed, trial))
    trains = [neurons.train(k, drive, _Stream.TRAIN.rng(seed, trial, name)) for k, name in enumerate(alive)]
    clean, templates, times_s = np.zeros((n_samples, count)), [], []
    for name, train in zip(alive, trains, strict=True):
        muap, starts_s = (
            Muap(fibres[fibres.unit == name], positions, fs, fat_mm),
            train - _RUN_IN_S - LEAD_MS / 1000,
        )
        progress = np.clip((starts_s - moving[0]) / (moving[1] - moving[0] + 1e-9), 0.0, 1.0)
        muap.add(clean, starts_s * fs, progress, _Stream.JITTER.rng(seed, trial, name))
        templates.append(muap.template)
        peaks = starts_s * fs + np.abs(templates[-1]).max(axis=1).argmax()
        times_s.append(peaks[(peaks > -0.5) & (peaks < n_samples - 0.5)] / fs)
    signal, rng = clean.copy(), _Stream.NOISE.rng(seed, trial, site)
    for block in synthesis.blocks(n_samples, synthesis.BLOCK // count):
        signal[block] += noise_uv * rng.standard_normal(signal[block].shape)
    if ecg_uv:
        artefacts.add_ecg(signal, fs, placed.layout_mm, ecg_uv, _Stream.HEART.rng(seed, trial, site))
    artefacts.spoil(signal, fs, faults, _Stream.FAULTS.rng(seed, trial, site))

    shown, clock_s = (..., 0) if count == 1 else (...,), np.arange(n_samples) / fs
    spans_s = [
        np.clip(neurons.active(k, drive) / pool.RATE_HZ - _RUN_IN_S, 0, duration_s) for k in range(len(alive))
    ]
    rough = [roughen(own, 0, _ROUGH_NOISE, _Stream.ROUGH.rng(seed, k)) for k, own in enumerate(templates)]
    return Simulation(
        signal=signal[shown],
        fs=fs,
        spikes=[np.rint(train * fs).astype(np.int64) for train in times_s],
        spike_times_s=times_s,
        templates=np.array(templates)[shown],
        rough_templates=np.array(rough)[shown],
        clean=clean[shown],
        noise_sd=noise_uv,
        laws=[neurons.law(k, drive[steps_s >= 0]) for k in range(len(alive))],
        active_s=[rows[rows[:, 1] > rows[:, 0]] for rows in spans_s],
        options=plain(options),
        force=np.interp(clock_s, steps_s, neurons.force(trains, len(steps_s))),
        drive=np.interp(clock_s, steps_s, drive),
        thresholds=neurons.threshold,
        layout_mm=placed.layout_mm,
    )


def _course(effort: Any, profile: Any) -> Floats:
    """The effort at evenly spaced times."""
    named = isinstance(profile, str)
    if named and profile not in ("steady", "ramp"):
        raise ValueError(f"profile must be 'steady', 'ramp' or an array, got {profile!r}.")
    if np.ndim(effort) and not (named and profile == "steady"):
        raise ValueError("Give an array as the effort or as the profile, not both.")
    if np.ndim(effort):
        course = array("effort", effort)
    else:
        ramp = np.interp(np.linspace(0, 1, 21), _RAMP, [0, 1, 1, 0])
        shape = (ramp if profile == "ramp" else np.ones(2)) if named else array("profile", profile)
        usual = _EFFORT if named else 1.0
        course = shape * number(
            "effort (a share of the maximal force)", usual if effort is None else effort, 0, 1
        )
    if course.ndim != 1 or len(course) < 2 or not ((course >= 0) & (course <= 1)).all():
        raise ValueError(
            "An array of efforts must be flat, with two or more shares of the maximum from 0 to 1."
        )
    return course


def _path(electrode: electrodes.Electrode, move_mm: float, *, at_once: bool) -> list[electrodes.Electrode]:
    count = 2 if at_once else min(math.ceil(abs(move_mm) / _STRIDE_MM) + 1, _MOST_POSITIONS)
    return [electrode.moved(by_mm) for by_mm in np.linspace(0, move_mm, count if move_mm else 1)]


def _muscle(
    seed: int, n_units: int, myopathy: float, neuropathy: float
) -> tuple[anatomy.Fibres, pool.Pool, list[int]]:
    """The fibres, the neurons that are alive, and the number that each of those has in the healthy pool."""
    myopathy, neuropathy = number("myopathy", myopathy, 0, 1), number("neuropathy", neuropathy, 0, 1)
    fibres = anatomy.healthy(whole("n_units", n_units, 5, 500), _Stream.FIBRES.rng(seed))
    fibres = anatomy.with_reinnervation(fibres, neuropathy, _Stream.NEUROPATHY.rng(seed))
    fibres = anatomy.with_myopathy(fibres, myopathy, _Stream.MYOPATHY.rng(seed))
    alive = np.unique(fibres.unit)
    twitch = np.bincount(fibres.unit, fibres.diameter_um**2 * (1.0 - fibres.blocking))[alive]
    return (
        fibres,
        pool.Pool.draw(n_units, alive, twitch.astype(np.float64), _Stream.POOL.rng(seed)),
        alive.tolist(),
    )
