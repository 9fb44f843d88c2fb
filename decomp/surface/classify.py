"""Identify a movement by whose synergies best rebuild the amplitudes (Ben Amor et al., section 4.3.3)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from decomp.surface.checks import Floats, as_rows
from decomp.surface.particles import ParticleFilter
from decomp.surface.streaming import Step, stream

# With rest_label="auto", the most of the quietest class that a threshold may get wrong for it to be rest.
_REST_ERROR = 0.5


class SynergyClassifier(ClassifierMixin, TransformerMixin, BaseEstimator):
    """One filter for each class; the least cosine distance between a row and its reconstruction wins.

    A cosine ignores size, so rest has its own rule: a row is rest if its length is under a threshold.

    Parameters
    ----------
    tracker : ParticleFilter or Synergies, optional
        Cloned and fitted for each class. By default ``ParticleFilter()``, which is PF-MiND.
    rest_label : label, "auto" or None
        The class that means rest. "auto" takes the quietest class, if a threshold sets it apart.

    Attributes
    ----------
    classes_ : ndarray
    trackers_ : list
        The fitted tracker of each class; None for a class whose amplitudes are all zero.
    rest_label_ : label or None
    rest_threshold_ : float
        The length that best separates rest from movement in the training rows; 0 without rest.
    """

    def __init__(self, tracker: Any = None, *, rest_label: Any = "auto") -> None:
        self.tracker = tracker
        self.rest_label = rest_label

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from (windows, channels) RMS values and their labels."""
        rows, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("The labels hold one class, and at least two are needed.")
        tracker = ParticleFilter() if self.tracker is None else self.tracker
        groups = [rows[labels == each] for each in self.classes_]
        self.trackers_: list[Any] = [clone(tracker).fit(group) if group.any() else None for group in groups]

        self.rest_label_, self.rest_threshold_ = None, 0.0
        if self.rest_label is not None:
            lengths, automatic = np.linalg.norm(rows, axis=1), self.rest_label == "auto"
            quietest = min(self.classes_, key=lambda each: np.median(lengths[labels == each]))
            rest = quietest if automatic else self.rest_label
            if rest not in self.classes_.tolist():
                raise ValueError(f"rest_label {rest!r} is not among the classes {self.classes_.tolist()}.")
            threshold, errors = _best_threshold(lengths, labels == rest)
            if not automatic or errors <= _REST_ERROR * np.sum(labels == rest):
                self.rest_label_, self.rest_threshold_ = rest, threshold
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return the cosine distance of each row, in time order, from each class: (rows, classes)."""
        return self._start_transform()(validate_data(self, X, reset=False))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the class of each row, in time order."""
        return self._start_predict()(validate_data(self, X, reset=False))

    def _start_transform(self) -> Step:
        check_is_fitted(self)
        running = {index: stream(each) for index, each in enumerate(self.trackers_) if each is not None}

        def push(chunk: Any) -> Floats:
            rows = as_rows(chunk, self.n_features_in_)
            distances, directions = np.ones((len(rows), len(self.classes_))), _directions(rows)
            for index, tracker in running.items():
                rebuilt = _directions(tracker.push(rows) @ self.trackers_[index].components_)
                distances[:, index] = np.maximum(1 - np.sum(rebuilt * directions, axis=1), 0)
            return distances

        return push

    def _start_predict(self) -> Step:
        measure = self._start_transform()

        def push(chunk: Any) -> NDArray[Any]:
            rows = as_rows(chunk, self.n_features_in_)
            distances = measure(rows)
            if self.rest_label_ is not None:
                quiet = np.linalg.norm(rows, axis=1) <= self.rest_threshold_
                distances[:, self.classes_.tolist().index(self.rest_label_)] = np.where(quiet, -1, np.inf)
            return self.classes_[distances.argmin(axis=1)]

        return push


def _directions(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def _best_threshold(lengths: Floats, is_rest: NDArray[np.bool_]) -> tuple[float, int]:
    """Return the cut between neighbouring lengths with the fewest errors, and their number."""
    order = np.argsort(lengths)
    errors = (np.cumsum(~is_rest[order]) + is_rest.sum() - np.cumsum(is_rest[order]))[:-1]
    best = errors.argmin()
    below, above = lengths[order[best : best + 2]]
    return float(np.sqrt(below * above) or above / 2), int(errors[best])
