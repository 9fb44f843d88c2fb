"""Decode intent from surface EMG: Bayesian amplitude, proportional control and synergy particle filters.

The classes are scikit-learn estimators. Each call of ``transform`` or ``predict`` starts afresh, and
`stream` runs a fitted estimator or pipeline chunk by chunk, to the same output.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decomp.surface.amplitude import BayesAmplitude, MovingAmplitude, bayes_amplitude
    from decomp.surface.classify import SynergyClassifier
    from decomp.surface.control import DofNMF
    from decomp.surface.features import WindowFeatures, Windows, lda_classifier
    from decomp.surface.fusion import FusedClassifier
    from decomp.surface.particles import ParticleFilter
    from decomp.surface.streaming import stream
    from decomp.surface.synergies import Synergies

__all__ = [
    "BayesAmplitude",
    "DofNMF",
    "FusedClassifier",
    "MovingAmplitude",
    "ParticleFilter",
    "Synergies",
    "SynergyClassifier",
    "WindowFeatures",
    "Windows",
    "bayes_amplitude",
    "lda_classifier",
    "stream",
]

# numba and scikit-learn take seconds to import, so a module loads when one of its names is first used.
_MODULES = {
    "amplitude": ("BayesAmplitude", "MovingAmplitude", "bayes_amplitude"),
    "classify": ("SynergyClassifier",),
    "control": ("DofNMF",),
    "features": ("WindowFeatures", "Windows", "lda_classifier"),
    "fusion": ("FusedClassifier",),
    "particles": ("ParticleFilter",),
    "streaming": ("stream",),
    "synergies": ("Synergies",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
