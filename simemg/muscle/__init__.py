"""Simulate a whole muscle: a pool of motor neurons, their fibres and force, and an electrode."""

from simemg.muscle.electrodes import ELECTRODES
from simemg.muscle.trial import simulate

__all__ = ["ELECTRODES", "simulate"]
