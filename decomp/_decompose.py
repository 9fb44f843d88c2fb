"""Decomposition of a whole recording."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp import engines
from decomp.checks import RecordingWarning, as_rate, as_signal, check_number
from decomp.fast.settings import Settings
from decomp.result import Result
from decomp.templates import Templates, as_templates

Array = NDArray[np.float64]
Progress = Callable[[str, float], None]
_Run = tuple[Array, Array, list[str]]  # rows of unit and time, final templates, warnings
_Outcome = tuple[list[Array], Array, list[str]]  # the same, with a train for each unit

_CHUNK_S = 2.0


def decompose(
    signal: ArrayLike,
    fs: float,
    templates: ArrayLike | Templates | Result | None = None,
    *,
    engine: str = "fast",
    paths: int | None = None,
    passes: int | None = None,
    backend: str = "cpu",
    learn: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the firing times of the motor units in one channel of EMG.

    Parameters
    ----------
    signal : array_like, shape (samples,)
        In any unit. NaN marks a dropout.
    fs : float
        The sampling rate in Hz.
    templates : array_like of shape (units, samples), Templates or Result, optional
        Rough waveforms at the signal's rate and scale. Without them, they are learnt from the signal.
    engine : {"fast", "monsifrot", "yu-kalman", "yu-lms", "yu-nlms"}
    paths : int, optional
        The most paths that the search may keep. Each engine has its own default.
    passes : int, optional
        How often the signal is decoded, each time from what the last pass has learnt. Once by default.
    backend : {"cpu", "cuda"}
    learn : bool
        Also learn the units that ``templates`` leaves out. They follow the given ones.
    threads : int
        For the fast engine on recordings longer than a minute. The result is the same for any number.
    progress : callable, optional
        Called with a stage, "learning" or "decoding", and the share of it that is done.
    **options
        The engine's own settings.

    Warns
    -----
    RecordingWarning
        For dropouts, clipping and artefacts, with their times, and for sizeable units with no template.
    """
    fs, samples = as_rate(fs), as_signal(signal)
    if not len(samples):
        raise ValueError("The signal is empty.")
    passes = 1 if passes is None else passes
    check_number("passes", passes, 1, 100, whole=True)
    check_number("threads", threads, 1, 256, whole=True)
    engines.engine_class(engine, backend)
    report = progress or (lambda stage, share: None)
    options = {name: value for name, value in {"paths": paths, **options}.items() if value is not None}
    settings = engines.parse_options(Settings, options) if engine == "fast" else None
    known = as_templates([] if templates is None else templates, fs)
    n_given = len(known)

    def extend(given: Templates) -> Templates:
        from decomp.learn import learn_templates

        return learn_templates(samples, fs, given, lambda share: report("learning", share))

    def decode(using: Templates) -> _Outcome:
        decoded = 0

        def done(count: int) -> None:
            nonlocal decoded
            decoded += count
            report("decoding", decoded / (passes * len(samples)))

        events, waveforms, messages = (
            _run_fast(samples, fs, using, passes, threads, done, settings)
            if settings
            else _run_engine(engine, backend, samples, fs, using, passes, done, options)
        )
        report("decoding", 1.0)
        return [np.sort(events[events[:, 0] == unit, 1]) for unit in range(len(using))], waveforms, messages

    if templates is None or learn:
        known = extend(known)
    outcome = decode(known)
    # Under a narrow beam, broken trains are more likely the search's fault, and its user wants speed.
    if templates is not None and not learn and settings and settings.bystanders and settings.paths >= 64:
        outcome = _beside_bystanders(outcome, known, fs, extend, decode)
    fine, waveforms, messages = outcome
    for message in messages:
        warnings.warn(message, RecordingWarning, stacklevel=2)
    return Result(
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
    extend: Callable[[Templates], Templates],
    decode: Callable[[Templates], _Outcome],
) -> _Outcome:
    """If some trains hold the spikes of units with no template, decode again with those units learnt."""
    from decomp.learn import is_cleaner, is_overrun

    if not any(is_overrun(train / fs) for train in outcome[0]):
        return outcome
    extended, (n, length) = extend(given), given.waveforms.shape
    if len(extended) == n:
        return outcome
    trains, waveforms, messages = decode(extended)
    if not is_cleaner([train / fs for train in trains[:n]], [train / fs for train in outcome[0]]):
        return outcome
    message = (
        f"The signal seems to hold {len(extended) - n} more unit(s) than there are templates. Their spikes "
        "were kept out of the trains. To see them too, set learn=True (--learn)."
    )
    return trains[:n], waveforms[:n, :length], [*messages, message]


def _doubtful(trains: list[Array], fs: float, n_given: int) -> NDArray[np.bool_]:
    doubtful = np.zeros(len(trains), bool)
    if len(trains) > n_given:
        from decomp.learn import is_doubtful

        doubtful[n_given:] = [is_doubtful(train / fs) for train in trains[n_given:]]
    return doubtful


def _too_short(signal: Array, templates: Templates) -> bool:
    return not len(templates) or len(signal) < templates.waveforms.shape[1]


def _run_fast(
    signal: Array,
    fs: float,
    templates: Templates,
    passes: int,
    threads: int,
    done: Callable[[int], None],
    settings: Settings,
) -> _Run:
    from decomp.condition import calibrate
    from decomp.condition.faults import DROPOUT, describe
    from decomp.fast.batch import decode_recording

    if _too_short(signal, templates):
        return np.empty((0, 2)), templates.waveforms, []
    conditioning = calibrate(signal, fs, templates.waveforms, whiten=settings.whiten)
    if conditioning is None:
        return np.empty((0, 2)), templates.waveforms, [describe(DROPOUT, [[0, len(signal)]], fs)]
    decoded = decode_recording(signal, conditioning, templates, settings, passes, threads, done)
    return decoded.events, decoded.refit.waveforms(), decoded.faults.take()


def _run_engine(
    name: str,
    backend: str,
    signal: Array,
    fs: float,
    templates: Templates,
    passes: int,
    done: Callable[[int], None],
    options: dict[str, Any],
) -> _Run:
    if _too_short(signal, templates):
        return np.empty((0, 2)), templates.waveforms, []
    size = round(_CHUNK_S * fs)
    for _ in range(passes):
        engine, events = engines.create(name, backend, fs, templates, preview=signal, **options), []
        for start in range(0, len(signal), size):
            events.append(engine.push(signal[start : start + size]))
            done(min(size, len(signal) - start))
        events.append(engine.close())
        templates = Templates(engine.templates, templates.anchors)  # type: ignore[attr-defined]
    return np.concatenate(events).astype(np.float64), templates.waveforms, engine.take_warnings()
