"""Simultaneous and proportional control by DoF-wise NMF (Jiang et al. 2009, as Hofmann et al. use it)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from decomp.data.checks import check_number
from decomp.surface.checks import Floats, as_rows
from decomp.surface.streaming import Step
from decomp.surface.synergies import nmf


class DofNMF(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Map the channels' amplitudes to a signed command for each degree of freedom (DoF).

    The rows in which one DoF moves alone are factorised into two synergies, one for each direction. The
    pseudo-inverse of all the synergies then gives their activations, also when several DoFs move at once.
    The cues pick those rows, and set each direction's sign and gain.

    Parameters
    ----------
    threshold : float
        A DoF is still while its cue is within this fraction of its largest.

    Attributes
    ----------
    components_ : ndarray, shape (2 * dofs, channels)
        The positive and the negative synergy of each DoF.
    coef_, intercept_ : ndarray, shapes (dofs, channels) and (dofs,)
        The whole map, which is linear.
    """

    def __init__(self, *, threshold: float = 0.2) -> None:
        self.threshold = threshold

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Calibrate on amplitudes (rows, channels) and signed cues (rows, dofs), which are 0 at rest."""
        check_number("threshold", self.threshold, 0, 0.9)
        rows, cues = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=np.float64)
        if (rows < 0).any():
            raise ValueError("DofNMF takes amplitudes, which are never negative, and not the raw signal.")
        self._one_output = cues.ndim == 1
        cues = cues.reshape(len(rows), -1).astype(np.float64)
        if rows.shape[1] < 2 * cues.shape[1]:
            raise ValueError(f"{cues.shape[1]} DoFs need {2 * cues.shape[1]} channels, got {rows.shape[1]}.")
        moving = np.abs(cues) > self.threshold * np.abs(cues).max(axis=0)
        single = moving.sum(axis=1) <= 1

        pairs = []
        for dof, cue in enumerate(cues.T):
            sides = [single & moving[:, dof] & (sign * cue > 0) for sign in (1, -1)]
            if not all(rows[side].any() for side in sides):
                raise ValueError(f"DoF {dof} must move alone in both directions during the calibration.")
            # Starting from each direction's mean keeps the synergies in that order.
            pairs.append(
                nmf(rows[sides[0] | sides[1]], np.array([rows[side].mean(axis=0) for side in sides]))
            )
        self.components_ = np.concatenate(pairs)

        unmix = np.linalg.pinv(self.components_).T.reshape(len(pairs), 2, -1)
        self.coef_, self.intercept_ = np.empty((len(pairs), rows.shape[1])), np.empty(len(pairs))
        centre = rows[single].mean(axis=0)
        for dof, cue in enumerate(cues[single].T):
            gains = np.linalg.lstsq((rows[single] - centre) @ unmix[dof].T, cue - cue.mean())[0]
            self.coef_[dof] = gains @ unmix[dof]
            self.intercept_[dof] = cue.mean() - self.coef_[dof] @ centre
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Return the commands, in the unit of the cues."""
        return self._start_predict()(validate_data(self, X, reset=False))

    def _start_predict(self) -> Step:
        check_is_fitted(self)

        def push(chunk: Any) -> Floats:
            commands = as_rows(chunk, self.n_features_in_) @ self.coef_.T + self.intercept_
            return commands[:, 0] if self._one_output else commands

        return push
