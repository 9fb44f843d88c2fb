"""Track synergy activations with a constrained particle filter."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from decomp.data.checks import as_floats, check_number
from decomp.surface.checks import Floats, as_rows, check_choice
from decomp.surface.particle_step import CONSTRAINTS, track
from decomp.surface.streaming import Step
from decomp.surface.synergies import Synergies

# The sigmoid pulls large states towards zero, so learnt synergies are scaled to keep the state below this.
_LARGEST_STATE = 0.5
_RELATIVE_NOISE = 0.1
_MAX_PARTICLES = 1_000_000


class ParticleFilter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """PF-MiND and PF-PruDENT of Ben Amor et al.: rows of amplitudes in, synergy activations out.

    The state follows x' = x / sqrt(1 + x²) + u from x = 0, and the amplitudes are y = Wx + v
    (equations 1 and 2). Rows are in time order.

    Parameters
    ----------
    synergies : Synergies or array_like of shape (synergies, channels), optional
        How to learn W, which is then scaled so that each training activation peaks at 0.5; or Wᵀ itself.
    constraint : {"mind", "prudent", None}
        Keep the particles' mean within `bounds`, keep every particle within them, or do neither.
    bounds : (float, float)
    n_particles : int
    dynamics : {"sigmoid", "linear"}
        "linear" is the random walk x' = x + u.
    process_sd, measurement_sd : float
        The SDs of u and v. The latter defaults to a tenth of the mean training amplitude.
    random_state : int, RandomState or None
        `fit` draws one seed from it, with which every `transform` and stream then starts.

    Attributes
    ----------
    components_ : ndarray, shape (synergies, channels)
    measurement_sd_ : float
    """

    def __init__(
        self,
        synergies: Any = None,
        *,
        constraint: str | None = "mind",
        bounds: tuple[float, float] = (0.0, math.inf),
        n_particles: int = 5000,
        dynamics: str = "sigmoid",
        process_sd: float = 0.2,
        measurement_sd: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.synergies = synergies
        self.constraint = constraint
        self.bounds = bounds
        self.n_particles = n_particles
        self.dynamics = dynamics
        self.process_sd = process_sd
        self.measurement_sd = measurement_sd
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        self._check_settings()
        rows = validate_data(self, X, dtype=np.float64)
        if self.synergies is None or isinstance(self.synergies, BaseEstimator):
            model = Synergies() if self.synergies is None else clone(self.synergies)
            peaks = np.asarray(model.fit(rows).transform(rows)).max(axis=0)
            self.components_ = model.components_ * (peaks / _LARGEST_STATE)[:, None]
        else:
            self.components_ = as_floats("synergies", self.synergies).copy()
            if self.components_.shape[1:] != rows.shape[1:] or not np.isfinite(self.components_).all():
                raise ValueError(
                    f"synergies must be finite, of shape (synergies, {rows.shape[1]} channels), "
                    f"got shape {self.components_.shape}."
                )
        self.measurement_sd_ = float(self.measurement_sd or _RELATIVE_NOISE * np.abs(rows).mean())
        if self.measurement_sd_ == 0:
            raise ValueError("The amplitudes are all zero: give measurement_sd.")
        self._n_features_out = len(self.components_)
        self._seed = check_random_state(self.random_state).randint(2**31 - 1)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return the posterior mean of the activations after each row."""
        return self._start_transform()(validate_data(self, X, reset=False))

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Return the amplitudes that activations produce."""
        check_is_fitted(self)
        return as_rows(X, len(self.components_)) @ self.components_

    def _check_settings(self) -> tuple[float, float]:
        check_choice("constraint", self.constraint, CONSTRAINTS)
        check_choice("dynamics", self.dynamics, ("sigmoid", "linear"))
        check_number("n_particles", self.n_particles, 2, _MAX_PARTICLES, whole=True)
        check_number("process_sd", self.process_sd, 1e-30, 1e30)
        if self.measurement_sd is not None:
            check_number("measurement_sd", self.measurement_sd, 1e-30, 1e30)
        ends = as_floats("bounds", self.bounds)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(f"bounds must be (low, high) with low < high, got {self.bounds!r}.")
        return ends[0], ends[1]

    def _start_transform(self) -> Step:
        check_is_fitted(self)
        low, high = self._check_settings()
        size = len(self.components_)
        # Only the part of y in the span of W tells particles apart, so QR shrinks the weighting to that span.
        basis, triangle = np.linalg.qr(self.components_.T / self.measurement_sd_)
        basis = np.pad(basis, ((0, 0), (0, size - len(triangle)))) / self.measurement_sd_
        mixing = np.ascontiguousarray(np.pad(triangle, ((0, size - len(triangle)), (0, 0))))
        particles = np.full((size, self.n_particles), np.clip(0.0, low, high) if self.constraint else 0.0)
        model = (float(self.process_sd), self.dynamics == "sigmoid", CONSTRAINTS.index(self.constraint))
        rng = np.random.default_rng(self._seed)

        def push(chunk: Any) -> Floats:
            # Not a matrix product, whose rounding depends on the number of rows: resampling would amplify it.
            terms = zip(as_rows(chunk, self.n_features_in_).T, basis, strict=True)
            targets = sum(channel[:, None] * weights for channel, weights in terms)
            return track(particles, np.ascontiguousarray(targets), mixing, *model, low, high, rng)

        return push
