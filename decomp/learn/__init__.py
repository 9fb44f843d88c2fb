"""Templates from the signal alone: cluster, decode, revise, and repeat."""

from decomp.learn.rhythm import is_doubtful
from decomp.learn.rounds import learn_templates

__all__ = ["is_doubtful", "learn_templates"]
