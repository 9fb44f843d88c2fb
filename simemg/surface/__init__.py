"""Simulate surface EMG: band-limited noise whose amplitude is given, or driven by muscle synergies."""

from simemg.surface.gestures import Gestures, forearm_synergies, simulate_gestures
from simemg.surface.modulated import Carrier, modulate

__all__ = ["Carrier", "Gestures", "forearm_synergies", "modulate", "simulate_gestures"]
