"""Benchmarks of surface EMG: the target task with its measures, known amplitudes, and gesture sets."""

from bench.surface.measures import TrialScore, score_log, score_trial, summarise

__all__ = ["TrialScore", "score_log", "score_trial", "summarise"]
