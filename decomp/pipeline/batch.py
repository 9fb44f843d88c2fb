"""Decomposition of a whole recording."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_rate, as_signal, check_number
from decomp.data.result import Decomposition
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.fast.settings import Settings
from decomp.engines.protocol import parse_options

if TYPE_CHECKING:
    from decomp.learn.outcome import Learnt

Array = NDArray[np.float64]
Progress = Callable[[str, float], None]
_Outcome = tuple[list[Array], Array, list[str]]  # a train for each unit, final templates, warnings

_LEARNS_WITH = "fast"  # the learner decodes with this engine, so its last decoding is that engine's result


def run(
    signal: ArrayLike,
    fs: float,
    templates: ArrayLike | Templates | Decomposition | None,
    *,
    engine: str,
    passes: int | None,
    backend: str,
    learn: bool,
    threads: int,
    progress: Progress | None,
    options: dict[str, Any],
) -> Decomposition:
    """Check, learn, decode and judge. `decomp.decompose` describes the arguments."""
    fs, samples = as_rate(fs), as_signal(signal)
    if not len(samples):
        raise ValueError("The signal is empty.")
    passes = 1 if passes is None else passes
    check_number("passes", passes, 1, 100, whole=True)
    check_number("threads", threads, 1, 256, whole=True)
    kind = registry.engine_class(engine, backend)
    report = progress or (lambda stage, share: None)
    options = {name: value for name, value in options.items() if value is not None}
    wants_bystanders = kind.wants_bystanders(options)
    known = as_templates([] if templates is None else templates, fs)
    n_given = len(known)

    def extend(given: Templates) -> "Learnt":
        from decomp.learn.recording import learn_units

        settings = parse_options(Settings, options if engine == _LEARNS_WITH else {})
        return learn_units(samples, fs, given, settings, passes, lambda share: report("learning", share))

    def decode(using: Templates) -> _Outcome:
        decoded = 0

        def done(count: int) -> None:
            nonlocal decoded
            decoded += count
            report("decoding", decoded / (passes * len(samples)))

        events, waveforms, messages = kind.decode(samples, fs, using, options, passes, threads, done)
        report("decoding", 1.0)
        return [np.sort(events[events[:, 0] == unit, 1]) for unit in range(len(using))], waveforms, messages

    learnt = extend(known) if templates is None or learn else None
    known = learnt.templates if learnt else known
    if learnt and learnt.trains is not None and engine == _LEARNS_WITH:
        outcome = learnt.trains, known.waveforms, learnt.warnings
        report("decoding", 1.0)
    else:
        outcome = decode(known)
    if not learnt and wants_bystanders:
        outcome = _beside_bystanders(outcome, known, fs, extend)
    fine, waveforms, messages = outcome
    return Decomposition(
        spikes=[np.rint(train).astype(np.int64) for train in fine],
        fine_spikes=fine,
        templates=waveforms,
        anchors=known.anchors,
        learnt=np.arange(len(known)) >= n_given,
        doubtful=_doubtful(fine, fs, n_given),
        fs=fs,
        n_samples=len(samples),
        settings={"engine": engine, "backend": backend, "passes": passes, **options},
        warnings=messages,
        signal=samples,
    )


def _beside_bystanders(
    outcome: _Outcome,
    given: Templates,
    fs: float,
    extend: Callable[[Templates], "Learnt"],
) -> _Outcome:
    """If some trains hold the spikes of units with no template, decode again with those units learnt."""
    from decomp.learn import is_cleaner, is_overrun

    if not any(is_overrun(train / fs) for train in outcome[0]):
        return outcome
    (extended, trains, messages, _), (n, length) = extend(given), given.waveforms.shape
    if trains is None or len(extended) == n:
        return outcome
    if not is_cleaner([train / fs for train in trains[:n]], [train / fs for train in outcome[0]]):
        return outcome
    message = (
        f"The signal seems to hold {len(extended) - n} more unit(s) than there are templates. Their spikes "
        "were kept out of the trains. To see them too, set learn=True (--learn)."
    )
    return trains[:n], extended.waveforms[:n, :length], [*messages, message]


def _doubtful(trains: list[Array], fs: float, n_given: int) -> NDArray[np.bool_]:
    doubtful = np.zeros(len(trains), bool)
    if len(trains) > n_given:
        from decomp.learn import is_doubtful

        doubtful[n_given:] = [is_doubtful(train / fs) for train in trains[n_given:]]
    return doubtful
