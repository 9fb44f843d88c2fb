"""Simulate EMG, with its truth. `simemg.muscle` simulates a whole muscle."""

import importlib
from typing import Any

from simemg.caches import provide_cache
from simemg.firing import FiringLaw
from simemg.generate import simulate
from simemg.realism import REALISTIC
from simemg.simulation import Simulation
from simemg.storage import load, save

__all__ = ["REALISTIC", "FiringLaw", "Simulation", "load", "save", "simulate"]

provide_cache()


def __getattr__(name: str) -> Any:
    if name in ("muscle", "surface"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
