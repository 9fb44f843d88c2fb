"""Gesture sets, simulated or from the user's files, cut into windows that stay inside trials."""

import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.context import Unavailable
from bench.surface.user import Floats
from decomp import surface
from simemg.surface import simulate_gestures

GESTURE_KEYS = ("emg", "fs", "label", "repetition")
WINDOW_MS = 250.0
TRIAL_S = 2.0

Ints = NDArray[np.int64]
# A file, or the seed of a simulated subject.
Subject = Path | int


@dataclass(frozen=True)
class Windowed:
    """Windows (windows, channels, samples) in time order, each with its class and its repetition."""

    windows: Floats
    label: Ints
    repetition: Ints
    class_names: tuple[str, ...]

    def where(self, chosen: NDArray[np.bool_]) -> "Windowed":
        return replace(
            self, windows=self.windows[chosen], label=self.label[chosen], repetition=self.repetition[chosen]
        )

    def split(self, held_out: int | None = None) -> tuple["Windowed", "Windowed"]:
        """Return the training windows and those of one whole repetition, by default the last."""
        test = self.repetition == (self.repetition.max() if held_out is None else held_out)
        return self.where(~test), self.where(test)

    def rms(self) -> Floats:
        return surface.WindowFeatures("rms").fit_transform(self.windows)


def find(data: Path | None, keys: Collection[str]) -> list[Path]:
    """Return the .npz files at or under `data` that hold all the arrays `keys`."""
    if data is None:
        return []
    files = [
        file
        for file in (sorted(data.rglob("*.npz")) if data.is_dir() else [data])
        if zipfile.is_zipfile(file)
    ]
    return [file for file in files if _holds(file, keys)]


def require(data: Path | None, keys: Collection[str]) -> list[Path]:
    files = find(data, keys)
    if not files:
        raise Unavailable(f"needs --data with a .npz file that holds {', '.join(keys)}")
    return files


def _holds(file: Path, keys: Collection[str]) -> bool:
    with zipfile.ZipFile(file) as archive:
        return all(f"{key}.npy" in archive.namelist() for key in keys)


def gesture_sets(data: Path | None, quick: bool) -> dict[str, list[Subject]]:
    """Return the subjects of the simulated set, and of each real one: myo_s01.npz belongs to "myo"."""
    sets: dict[str, list[Subject]] = {"simulated": list(range(12))}
    for file in find(data, GESTURE_KEYS):
        name = re.sub(r"[^a-z0-9]+", "-", re.sub(r"[ _-]*[a-z]?\d+$", "", file.stem.lower())).strip("-")
        sets.setdefault(name if name not in ("", "simulated") else "recorded", []).append(file)
    return {name: subjects[:1] if quick else subjects for name, subjects in sets.items()}


def load(
    subject: Subject, *, step_ms: float | None = None, single: bool = False, quick: bool = False
) -> Windowed:
    """Window one subject. `single` leaves out the combined movements, which have + in their name."""
    arrays: dict[str, Any]
    if isinstance(subject, int):
        small: dict[str, Any] = {"fs": 500.0, "n_repetitions": 3, "duration_s": 1.0}
        arrays = vars(simulate_gestures(seed=subject, **small if quick else {"duration_s": TRIAL_S}))
    else:
        with np.load(subject, allow_pickle=False) as file:
            arrays = dict(file)
    emg, fs = arrays["emg"], arrays["fs"]
    values, label = np.unique(np.ravel(arrays["label"]), return_inverse=True)
    repetition = np.unique(np.ravel(arrays["repetition"]), return_inverse=True)[1]
    if not len(emg) == len(label) == len(repetition):
        raise ValueError(f"In {subject}, emg, label and repetition must have a row for each sample.")
    if repetition.max() < 2:
        raise ValueError(f"{subject} needs at least 3 repetitions: to train, to choose and to test.")
    given = arrays.get("class_names")
    names = tuple(str(value if given is None else given[int(value)]) for value in values)

    starts = np.r_[0, np.flatnonzero((np.diff(label) != 0) | (np.diff(repetition) != 0)) + 1]
    trials = [surface.Windows(fs, WINDOW_MS, step_ms).push(trial) for trial in np.split(emg, starts[1:])]
    counts = [len(trial) for trial in trials]
    cut = Windowed(
        np.concatenate(trials), label[starts].repeat(counts), repetition[starts].repeat(counts), names
    )
    return cut.where(np.array(["+" not in name for name in names])[cut.label]) if single else cut
