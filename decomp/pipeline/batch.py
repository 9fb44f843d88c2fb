"""Decomposition of a whole recording."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_rate, as_signal, check_number
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.model import Model, checksum
from decomp.data.result import Decomposition
from decomp.data.signals import count_channels
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.fast.settings import Settings
from decomp.engines.protocol import parse_options
from decomp.quality.judge import Judgement, judge

if TYPE_CHECKING:
    from decomp.learn.outcome import Learnt

Array = NDArray[np.float64]
Progress = Callable[[str, float], None]
_Outcome = tuple[list[Array], Array, list[str]]  # a train for each unit, final templates, warnings

NO_UNITS = "No motor units were found"
_NO_SPIKES, _UNSORTED = "No spike of these templates was found", "Not every potential is in a unit"
_HUM = "Mains hum at {:.1f} Hz, with many harmonics, was taken off the signal."
_LEARNS_WITH = "fast"  # the learner decodes with this engine, so its last decoding is that engine's result


def run(
    signal: ArrayLike,
    fs: float,
    templates: ArrayLike | Templates | Decomposition | None,
    *,
    engine: str = "fast",
    passes: int | None = None,
    backend: str = "cpu",
    learn: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    **options: Any,
) -> tuple[Decomposition, Judgement]:
    """Check, learn, decode and judge. `decomp.decompose` describes the arguments."""
    from decomp.condition.hum import find_hum, without_hum
    from decomp.quality.causes import wrong_scale
    from decomp.quality.whitened import sites_of

    fs, samples = as_rate(fs), as_signal(signal)
    if not len(samples):
        raise ValueError("The signal is empty.")
    passes = 1 if passes is None else passes
    check_number("passes", passes, 1, 100, whole=True)
    check_number("threads", threads, 1, 256, whole=True)
    kind = registry.engine_class(engine, backend, count_channels(samples))
    report = progress or (lambda stage, share: None)
    options = {name: value for name, value in options.items() if value is not None}
    wants_bystanders = kind.wants_bystanders(options)
    known = as_templates([] if templates is None else templates, fs, count_channels(samples))
    many = count_channels(samples) >= MANY_CHANNELS
    n_given, hum_hz = len(known), find_hum(samples, fs)
    samples, notes = (without_hum(samples, fs, hum_hz), [_HUM.format(hum_hz)]) if hum_hz else (samples, [])

    def extend(given: Templates, growing: bool = True) -> "Learnt":
        from decomp.learn.sites import learn_units

        settings = parse_options(Settings, options if engine == _LEARNS_WITH else {})
        done = partial(report, "learning" if growing else "decoding")
        return learn_units(samples, fs, given, settings, passes, done, threads, growing)

    def decode(using: Templates) -> _Outcome:
        decoded = 0

        def done(count: int) -> None:
            nonlocal decoded
            decoded += count
            report("decoding", decoded / (passes * len(samples)))

        events, waveforms, messages = kind.decode(samples, fs, using, options, passes, threads, done)
        report("decoding", 1.0)
        return [np.sort(events[events[:, 0] == unit, 1]) for unit in range(len(using))], waveforms, messages

    # On an array, templates are decoded and refitted in turn, as if they had been learnt.
    growing = templates is None or learn
    learnt = extend(known, growing) if growing or (many and n_given) else None
    known, samples = (learnt.templates, learnt.signal) if learnt else (known, samples)
    if learnt and learnt.trains is not None and engine == _LEARNS_WITH:
        outcome = learnt.trains, known.waveforms, learnt.warnings
        report("decoding", 1.0)
    else:
        outcome = decode(known)
    mismatch = wrong_scale(samples, fs, known.waveforms[:n_given])
    if not growing and not mismatch and wants_bystanders:
        outcome = _beside_bystanders(outcome, known, fs, extend)
    fine, waveforms, messages = outcome
    result = Decomposition(
        spikes=[np.rint(train).astype(np.int64) for train in fine],
        fine_spikes=fine,
        templates=waveforms,
        anchors=known.anchors,
        learnt=np.arange(len(known)) >= n_given,
        doubtful=np.zeros(len(known), bool),
        fs=fs,
        n_samples=len(samples),
        settings={"engine": engine, "backend": backend, "passes": passes, **options},
        warnings=[*notes, *messages, *_notes(samples, fs, fine, mismatch, learnt)],
        signal=samples,
    )
    if learnt and engine == _LEARNS_WITH:
        result.unresolved, result.moves = learnt.unresolved, [site.start for site in learnt.sites[1:]]
    sites, gains = (learnt.sites, learnt.gains) if learnt else (sites_of(result), ())
    result.model = Model(sites, checksum(samples), gains, hum_hz)
    judgement = judge(result, threads=threads)
    result.doubtful[:] = judgement.doubtful
    return result, judgement


def _notes(
    signal: Array, fs: float, trains: list[Array], mismatch: str | None, learnt: "Learnt | None"
) -> list[str]:
    """What the result lacks, and why."""
    from decomp.condition.faults import DROPOUT, describe
    from decomp.quality.causes import why_nothing

    count = sum(map(len, trains))
    background = sum(len(train) for site in learnt.sites for train in site.background) if learnt else 0
    if mismatch:
        return [mismatch]
    if not trains:
        cause = why_nothing(signal, fs)
        dead = [describe(DROPOUT, [[0, len(signal)]], fs)] * (cause == "the signal is flat.")
        return [*dead, f"{NO_UNITS}: {cause}"]
    if not count:
        cause = why_nothing(signal, fs)
        return [f"{_NO_SPIKES}: {'no potential in the signal is like them.' if 'dense' in cause else cause}"]
    if background > 0.1 * count:
        return [f"{_UNSORTED}: about {background:,} that recur could not be sorted into single units."]
    return []


def is_alarming(message: str) -> bool:
    """Whether one of a result's warnings calls for a `RecordingWarning`. The others only describe it."""
    return not message.startswith((_NO_SPIKES, _UNSORTED))


def _beside_bystanders(
    outcome: _Outcome,
    given: Templates,
    fs: float,
    extend: Callable[[Templates], "Learnt"],
) -> _Outcome:
    """If some trains hold the spikes of units with no template, decode again with those units learnt."""
    from decomp.learn import is_cleaner, is_overrun
    from decomp.learn.shapes import has_twin

    if not any(is_overrun(train / fs) for train in outcome[0]):
        return outcome
    learnt, (n, length) = extend(given), given.waveforms.shape[:2]
    extended, trains, messages, *_ = learnt
    if trains is None or len(extended) == n or len(learnt.unresolved):
        return outcome
    # A train with many doublets looks cleaner too, once half of its spikes go to a copy of its template.
    if has_twin(extended.waveforms[:n], extended.waveforms[n:]):
        return outcome
    if not is_cleaner([train / fs for train in trains[:n]], [train / fs for train in outcome[0]]):
        return outcome
    message = (
        f"The signal seems to hold {len(extended) - n} more unit(s) than there are templates. Their spikes "
        "were kept out of the trains. To see them too, set learn=True (--learn)."
    )
    return trains[:n], extended.waveforms[:n, :length], [*messages, message]
