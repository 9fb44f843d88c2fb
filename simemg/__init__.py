"""Simulate one channel of needle EMG, with its truth."""

from simemg._simulate import simulate
from simemg._simulation import Simulation
from simemg._storage import load, save
from simemg.firing import FiringLaw
from simemg.realism import REALISTIC

__all__ = ["REALISTIC", "FiringLaw", "Simulation", "load", "save", "simulate"]
