"""The fast engine over a whole recording: several passes, and long recordings in parallel."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning, FaultLog
from decomp.data.signals import piece
from decomp.data.templates import Templates
from decomp.data.waveforms import Refit
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.session import Session, start_decoder
from decomp.engines.fast.settings import Settings

Array = NDArray[np.float64]

# After its opening, a recording is cut into rounds of segments that all start from what the round before has
# learnt. The cuts do not depend on the number of threads, so neither does the result.
OPENING_S, SEGMENT_S, SEGMENTS = 40.0, 5.0, 4
_SETTLING_SPIKES, _REVISITED = 12, 0.3
_RUN_IN_S, _RUN_OUT_S, _SEAM_S = 0.15, 0.04, 0.001


@dataclass
class Part:
    events: Array  # rows of unit and time, in fractions of a sample
    refit: Refit
    faults: FaultLog
    decoder: Decoder


def _decode(
    signal: Array,
    span: range,
    conditioning: Conditioning,
    decoder: Decoder,
    templates: Templates,
    done: Callable[[int], None],
) -> Part:
    """Decode the samples in ``span``, with some signal on either side."""
    fs = conditioning.fs
    start, end = (
        max(span.start - round(_RUN_IN_S * fs), 0),
        min(span.stop + round(_RUN_OUT_S * fs), len(signal)),
    )
    session, step, parts = Session(conditioning, decoder), round(SEGMENT_S * fs), []
    session.conditioner.position = start
    for at in range(start, end, step) if span.start == 0 else [start]:
        chunk = piece(signal, at, min(at + step, end) if span.start == 0 else end)
        parts.append(session.push(chunk))
        done(min(at + len(chunk), span.stop) - max(at, span.start))
    events, refit = np.concatenate([*parts, session.close()]), Refit(templates)
    for at in range(start, end, 2 * step):
        refit.add(piece(signal, at, min(at + 2 * step, end)), events - [0, at - start], conditioning.rails)
    events[:, 1] += start
    # Each side of a seam reaches a little over it, so that a spike on the seam cannot be lost between them.
    inside = (events[:, 1] >= span.start - _SEAM_S * fs) & (events[:, 1] < span.stop + _SEAM_S * fs)
    return Part(events[inside], refit, session.conditioner.faults, decoder)


def _drop_repeats(events: Array, fs: float) -> Array:
    events = events[np.lexsort((events[:, 1], events[:, 0]))]
    steps = np.diff(events, axis=0, prepend=-1.0)
    return events[(steps[:, 0] != 0) | (steps[:, 1] > _SEAM_S * fs)]


def _settling_time(events: Array, opening: int, fs: float) -> int:
    """The end of the stretch that was decoded while some template was still rough, up to a limit."""
    trains = [events[events[:, 0] == unit, 1] for unit in np.unique(events[:, 0])]
    last = max((train[:_SETTLING_SPIKES].max() for train in trains), default=0.0)
    return round(min(last + _RUN_OUT_S * fs, _REVISITED * opening)) if trains else 0


def _in_rounds(
    pool: Executor, decode: Callable[[range, Decoder, float], Part], spans: list[range], source: Decoder
) -> Iterator[Part]:
    """Decode the segments, and yield them in order.

    A round needs only the last segment of the round before. That one starts first, so no thread has to wait.
    """
    waiting: list[Future[Part]] = []
    for at in range(0, len(spans), SEGMENTS):
        batch = list(enumerate(spans[at : at + SEGMENTS]))
        jobs = [pool.submit(decode, span, source, j * SEGMENT_S) for j, span in reversed(batch)]
        yield from (job.result() for job in waiting)
        waiting, source = jobs[::-1], jobs[0].result().decoder
    yield from (job.result() for job in waiting)


def decode_recording(
    signal: Array,
    conditioning: Conditioning,
    templates: Templates,
    settings: Settings,
    passes: int,
    threads: int,
    done: Callable[[int], None],
) -> Part:
    """Decode a signal ``passes`` times, each from what the last has learnt. ``done`` counts samples."""
    fs, size = conditioning.fs, round(SEGMENT_S * conditioning.fs)
    opening = len(signal) if len(signal) <= 1.5 * OPENING_S * fs else round(OPENING_S * fs)
    spans = [range(at, min(at + size, len(signal))) for at in range(opening, len(signal), size)]
    first = start_decoder(conditioning, templates, settings)

    def decode_segment(span: range, source: Decoder, elapsed_s: float) -> Part:
        decoder = source.copy()
        decoder.restart(elapsed_s)
        return _decode(signal, span, conditioning, decoder, templates, lambda _: None)

    with ThreadPoolExecutor(threads) as pool:
        for k in range(passes):
            if k:
                first.restart(opening / fs)
            whole = _decode(signal, range(opening), conditioning, first, templates, done)
            events = [whole.events]
            end = _settling_time(whole.events, opening, fs) if passes == 1 and settings.revisit else 0
            again = pool.submit(decode_segment, range(end), first, (opening - end) / fs) if end else None
            for span, part in zip(spans, _in_rounds(pool, decode_segment, spans, first), strict=True):
                events.append(part.events)
                whole.refit.merge(part.refit)
                whole.faults.merge(part.faults)
                done(len(span))
    if again:
        events[:1] = again.result().events, whole.events[whole.events[:, 1] >= end - _SEAM_S * fs]
    whole.events = _drop_repeats(np.concatenate(events), fs)
    return whole
