"""Identify movements and track synergies, always with the last repetition held out."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from bench.surface.data import Ints, Subject, Windowed, load
from bench.surface.user import Floats
from decomp import surface

FILTERS = {"PF-PruDENT": "prudent", "PF-MiND": "mind"}
METHODS = ("LDA", *FILTERS)
N_PARTICLES, CHOICE_PARTICLES, QUICK_PARTICLES = 5000, 500, 50
N_TRACKED = 4
OVERLAP_STEP_MS = 50.0


class Identified(NamedTuple):
    truth: Ints
    predicted: Ints
    class_names: tuple[str, ...]

    @property
    def error(self) -> float:
        return 100 * float(np.mean(self.predicted != self.truth))


class Combination(NamedTuple):
    """LDA, trained on overlapping windows. Its scores lose `fusion` times the log of PF-MiND's distances."""

    features: tuple[str, ...]
    shrinkage: float
    fusion: float

    def __str__(self) -> str:
        fused = f"fused with PF-MiND at weight {self.fusion:g}" if self.fusion else "no particle filter"
        return f"{', '.join(self.features)}; shrinkage {self.shrinkage:g}; {fused}"


_FEATURE_SETS = (
    ("mav", "wl", "zc", "ssc"),
    ("mav", "wl", "zc", "ssc", "log_rms"),
    ("log_rms", "log_wl", "zc", "ssc"),
    ("log_cov", "log_wl", "zc", "ssc"),
)
_SHRINKAGES, _FUSIONS = (0.01, 0.1), (0.0, 1.0, 4.0)
COMBINATIONS = [Combination(*each) for each in itertools.product(_FEATURE_SETS, _SHRINKAGES, _FUSIONS)]


def identify(subject: Subject, method: str, single: bool, quick: bool, synergies: str) -> Identified:
    """Train one of `METHODS` on the earlier repetitions, and label the windows of the last."""
    train, test = load(subject, single=single, quick=quick).split()
    if method == "LDA":
        predicted = surface.lda_classifier().fit(train.windows, train.label).predict(test.windows)
    else:
        particles = QUICK_PARTICLES if quick else N_PARTICLES
        predicted = _fit_filters(train, FILTERS[method], particles, synergies).predict(test.rms())
    return Identified(test.label, predicted, test.class_names)


def validation_errors(subject: Subject, single: bool, quick: bool) -> Floats:
    """Return the error of each of `COMBINATIONS`, leaving out each training repetition in turn."""
    plain = load(subject, single=single, quick=quick).split()[0]
    dense = load(subject, step_ms=OVERLAP_STEP_MS, single=single, quick=quick).split()[0]
    folds = np.unique(plain.repetition)
    return _errors(plain, dense, folds, COMBINATIONS, QUICK_PARTICLES if quick else CHOICE_PARTICLES)


def held_out_error(subject: Subject, combination: Combination, single: bool, quick: bool) -> float:
    """Return a combination's error on the last repetition."""
    plain = load(subject, single=single, quick=quick)
    dense = load(subject, step_ms=OVERLAP_STEP_MS, single=single, quick=quick)
    particles = QUICK_PARTICLES if quick else N_PARTICLES
    return float(_errors(plain, dense, [plain.repetition.max()], [combination], particles)[0])


def _errors(
    plain: Windowed, dense: Windowed, folds: Any, combinations: list[Combination], particles: int
) -> Floats:
    features = {}
    for names in {each.features for each in combinations}:
        extractor = surface.WindowFeatures(names).fit(plain.split(folds[-1])[0].windows)
        features[names] = extractor.transform(dense.windows), extractor.transform(plain.windows)
    errors = np.zeros(len(combinations))
    for fold in folds:
        train, test = plain.split(fold)
        log_distance: Any = 0.0
        if any(each.fusion for each in combinations):
            log_distance = np.log(_fit_filters(train, "mind", particles).transform(test.rms()) + 1e-6)
        scores, kept = {}, dense.repetition != fold
        for index, (names, shrinkage, fusion) in enumerate(combinations):
            if (names, shrinkage) not in scores:
                lda = surface.lda_classifier(shrinkage=shrinkage)[1:].fit(
                    features[names][0][kept], dense.label[kept]
                )
                score = lda.decision_function(features[names][1][plain.repetition == fold])
                scores[names, shrinkage] = score if score.ndim == 2 else np.outer(score, (0, 1))
            predicted = lda.classes_[np.argmax(scores[names, shrinkage] - fusion * log_distance, axis=1)]
            errors[index] += 100 * np.mean(predicted != test.label) / len(folds)
    return errors


def _fit_filters(train: Windowed, constraint: str, particles: int, synergies: str = "pica") -> Any:
    tracker = surface.ParticleFilter(
        surface.Synergies(method=synergies), constraint=constraint, n_particles=particles
    )
    return surface.SynergyClassifier(tracker).fit(train.rms(), train.label)


def vaf_curve(subject: Subject, method: str, quick: bool) -> list[float]:
    """Return the VAF of the training windows of all classes, in percent, for 1, 2, ... synergies."""
    rows = load(subject, quick=quick).split()[0].rms()
    counts = range(1, min(rows.shape[1], 3 if quick else 8) + 1)
    return [100 * surface.Synergies(count, method=method).fit(rows).vaf_ for count in counts]


def track(
    subject: Subject, method: str, particles: int, snr_db: float | None, runs: int, quick: bool
) -> tuple[Floats, Floats]:
    """Return the reference activations (windows, synergies), and those of each run of a filter.

    As in the paper, the reference is the factorisation's own, of the signal with no added noise.
    """
    train, test = load(subject, quick=quick).split()
    rows = train.rms()
    synergies = surface.Synergies(min(N_TRACKED, rows.shape[1]))
    model = surface.ParticleFilter(synergies, constraint=FILTERS[method], n_particles=particles).fit(rows)
    reference = synergies.fit(rows).transform(test.rms()) / np.linalg.norm(model.components_, axis=1)
    model.set_params(synergies=model.components_)
    noise_sd = 0.0 if snr_db is None else np.sqrt(np.mean(test.rms() ** 2) / 10 ** (snr_db / 10))
    estimates = []
    for run in range(runs):
        noisy = test.windows + noise_sd * np.random.default_rng(run).standard_normal(test.windows.shape)
        model.set_params(random_state=run).fit(rows)
        estimates.append(model.transform(surface.WindowFeatures("rms").fit_transform(noisy)))
    return reference, np.array(estimates)
