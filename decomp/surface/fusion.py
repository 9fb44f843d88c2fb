"""LDA and the synergy filters together."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

from decomp.data.checks import check_number
from decomp.surface.classify import SynergyClassifier
from decomp.surface.features import WindowFeatures, lda_classifier
from decomp.surface.streaming import Step, stream

_LEAST_DISTANCE = 1e-6


class FusedClassifier(ClassifierMixin, BaseEstimator):
    """Classify windows by LDA's log posterior less `weight` times the log of the filters' cosine distance.

    Parameters
    ----------
    features, shrinkage
        Those of `lda_classifier`. Overlapping training windows help it.
    weight : float
    tracker : ParticleFilter or Synergies, optional
        That of `SynergyClassifier`.
    """

    def __init__(
        self,
        features: str | Sequence[str] = ("log_cov", "log_wl", "zc", "ssc"),
        *,
        shrinkage: float | None = 0.01,
        weight: float = 4.0,
        tracker: Any = None,
    ) -> None:
        self.features = features
        self.shrinkage = shrinkage
        self.weight = weight
        self.tracker = tracker

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from (windows, channels, samples) and their labels."""
        check_number("weight", self.weight, 0, 1e12)
        self.lda_ = lda_classifier(self.features, shrinkage=self.shrinkage).fit(X, y)
        self.filters_ = make_pipeline(WindowFeatures("rms"), SynergyClassifier(self.tracker)).fit(X, y)
        self.classes_ = self.lda_.classes_
        return self

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the class of each window, in time order."""
        return self._start_predict()(X)

    def _start_predict(self) -> Step:
        check_is_fitted(self)
        rms, distances = stream(self.filters_[0]), self.filters_[1]._start_transform()

        def push(chunk: Any) -> NDArray[Any]:
            if len(chunk) == 0:
                return self.classes_[:0]
            scores = self.lda_.decision_function(chunk)
            scores = scores if scores.ndim == 2 else np.outer(scores, (0, 1))
            scores -= self.weight * np.log(distances(rms.push(chunk)) + _LEAST_DISTANCE)
            return self.classes_[scores.argmax(axis=1)]

        return push
