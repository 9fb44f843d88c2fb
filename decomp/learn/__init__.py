"""Templates from the signal alone: cluster, decode, revise, and repeat."""

from decomp.learn.rhythm import is_cleaner, is_doubtful, is_overrun
from decomp.learn.rounds import learn_templates

__all__ = ["is_cleaner", "is_doubtful", "is_overrun", "learn_templates"]
