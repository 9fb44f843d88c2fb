"""Estimate force from live spikes. ``docs/intent.md`` has the method and what it achieves."""

from decomp.intent.calibration import calibrate
from decomp.intent.decoder import Decoder, load

__all__ = ["Decoder", "calibrate", "load"]
