"""Muscle synergies: amplitudes as non-negative mixtures of a few fixed patterns."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from decomp.data.checks import check_number
from decomp.surface.checks import Floats, as_rows, check_choice
from decomp.surface.pica import pica


class Synergies(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Factorise (rows, channels) amplitudes as ``activations @ components_`` (Ben Amor et al., equation 4).

    Parameters
    ----------
    n_synergies : int, optional
        By default, the fewest that reach `vaf`.
    method : {"pica", "nmf"}
        Probabilistic ICA with exponential sources, or non-negative matrix factorisation. Neither is random.
    vaf : float
        The variance to account for, as 1 - (squared error) / (sum of squares), with no mean removed.

    Attributes
    ----------
    components_ : ndarray, shape (synergies, channels)
        Each of length 1, the most active first.
    n_synergies_ : int
    vaf_ : float
        The variance accounted for in the training rows.
    """

    def __init__(self, n_synergies: int | None = None, *, method: str = "pica", vaf: float = 0.99) -> None:
        self.n_synergies = n_synergies
        self.method = method
        self.vaf = vaf

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        check_choice("method", self.method, ("pica", "nmf"))
        check_number("vaf", self.vaf, 0, 1)
        rows = validate_data(self, X, dtype=np.float64)
        if (rows < 0).any():
            raise ValueError("Synergies takes amplitudes, which are never negative, and not the raw signal.")
        if not rows.any():
            raise ValueError("The amplitudes are all zero, so they hold no synergy.")
        rows = rows / rows.max()
        if self.n_synergies is None:
            # No factorisation beats the SVD of the same rank, so lower ranks need no trial.
            energy = np.cumsum(np.linalg.svd(rows, compute_uv=False) ** 2)
            counts = range(int(np.searchsorted(energy, self.vaf * energy[-1])) + 1, len(energy) + 1)
        else:
            check_number("n_synergies", self.n_synergies, 1, min(rows.shape), whole=True)
            counts = range(self.n_synergies, self.n_synergies + 1)
        for count in counts:
            components = (pica if self.method == "pica" else nmf)(rows, _extreme_rows(rows, count))
            activations = _activations(rows, components)
            self.vaf_ = float(1 - np.square(rows - activations @ components).sum() / np.square(rows).sum())
            if self.vaf_ >= self.vaf:
                break
        self.components_ = components[np.argsort(-activations.sum(axis=0), kind="stable")]
        self.n_synergies_ = self._n_features_out = len(components)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return each row's activations, by non-negative least squares."""
        check_is_fitted(self)
        return _activations(validate_data(self, X, reset=False, dtype=np.float64), self.components_)

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Return the amplitudes that activations produce."""
        check_is_fitted(self)
        return as_rows(X, self.n_synergies_) @ self.components_


def nmf(rows: Floats, start: Floats) -> Floats:
    """Return (synergies, channels), each of length 1, from a first guess at them."""
    from sklearn.decomposition import non_negative_factorization

    scaled = np.ascontiguousarray(rows / rows.max())
    start = np.ascontiguousarray(start / np.linalg.norm(start, axis=1, keepdims=True))
    activations = np.maximum(scaled @ np.linalg.pinv(start, rcond=1e-3), 1e-3)
    with warnings.catch_warnings():
        # Synergies that overlap converge slowly, along directions that hardly change the fit.
        warnings.simplefilter("ignore", ConvergenceWarning)
        found = non_negative_factorization(scaled, activations, start, len(start), init="custom")[1]
    found = np.maximum(found, 1e-12)
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def _extreme_rows(rows: Floats, count: int) -> Floats:
    """Pick, one by one, the row furthest from the span of those picked (successive projection)."""
    residual, picked = rows.copy(), []
    for _ in range(count):
        energy = np.square(residual).sum(axis=1)
        picked.append(energy.argmax())
        furthest = residual[picked[-1]]
        residual = residual - np.outer(residual @ furthest, furthest) / max(energy.max(), 1e-300)
    return rows[picked] + 1e-3 * rows.mean()


def _activations(rows: Floats, components: Floats) -> Floats:
    scale = np.abs(rows).max() or 1.0
    activations = rows / scale @ np.linalg.pinv(components)
    for row in np.flatnonzero((activations < 0).any(axis=1)):
        activations[row] = nnls(components.T, rows[row] / scale, maxiter=100 * len(components))[0]
    return scale * activations
