"""Simulate one channel of needle EMG, with its truth."""

from simemg._simulate import simulate
from simemg._simulation import Simulation
from simemg.firing import FiringLaw

__all__ = ["FiringLaw", "Simulation", "simulate"]
