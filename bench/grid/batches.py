"""The runs that a GPU decodes together."""

import dataclasses
import warnings
from typing import Any

from bench.grid.settings import Settings, given
from bench.grid.signals import simulate
from bench.grid.timer import Timing, timed

_last_batch: dict[str, Any] = {}


def from_batch(settings: Settings) -> tuple[Any, Timing]:
    """Return a run's result and its share of the time. The first run of a batch to ask decodes it all."""
    from decomp import RecordingWarning
    from decomp.engines.cuda import batch, device

    device.current()
    if repr(settings.columns()) not in _last_batch:
        fellows = [dataclasses.replace(settings, seed=seed) for seed in settings.together]
        sims = [simulate(each) for each in fellows]
        with timed(settings.threads) as timing:
            found = batch.decode_batch(
                [sim.signal for sim in sims],
                settings.fs,
                [sim.templates if settings.templates == "true" else sim.rough_templates for sim in sims],
                engine=settings.engine,
                **given(paths=settings.paths, passes=settings.passes),
                **settings.engine_options,
            )
        share = Timing(*(seconds / len(sims) for seconds in dataclasses.astuple(timing)))
        _last_batch.clear()
        for each, result in zip(fellows, found, strict=True):
            _last_batch[repr(each.columns())] = result, share
    result, share = _last_batch.pop(repr(settings.columns()))
    for message in result.warnings:
        warnings.warn(message, RecordingWarning, stacklevel=1)
    return result, share
