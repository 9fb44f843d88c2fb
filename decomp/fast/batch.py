"""The fast engine over a whole recording: several passes, and long recordings in parallel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning, FaultLog
from decomp.fast.decoder import Decoder
from decomp.fast.engine import Session, start_decoder
from decomp.fast.settings import Settings
from decomp.templates import Templates
from decomp.waveforms import Refit

Array = NDArray[np.float64]

# After its opening, a recording is cut into rounds of segments that all start from what the round before has
# learnt. The cuts do not depend on the number of threads, so neither does the result.
OPENING_S, SEGMENT_S, SEGMENTS = 40.0, 5.0, 4
_SETTLING_SPIKES, _REVISITED = 12, 0.3
_RUN_IN_S, _RUN_OUT_S, _SEAM_S = 0.15, 0.04, 0.001


@dataclass
class Decoded:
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
) -> Decoded:
    """Decode the samples in ``span``, with some signal on either side."""
    fs = conditioning.fs
    start, end = (
        max(span.start - round(_RUN_IN_S * fs), 0),
        min(span.stop + round(_RUN_OUT_S * fs), len(signal)),
    )
    session, step, parts = Session(conditioning, decoder), round(SEGMENT_S * fs), []
    session.conditioner.position = start
    for at in range(start, end, step) if span.start == 0 else [start]:
        chunk = signal[at : min(at + step, end) if span.start == 0 else end]
        parts.append(session.push(chunk))
        done(min(at + len(chunk), span.stop) - max(at, span.start))
    events, refit = np.concatenate([*parts, session.close()]), Refit(templates)
    refit.add(signal[start:end], events, conditioning.rails)
    events[:, 1] += start
    # Each side of a seam reaches a little over it, so that a spike on the seam cannot be lost between them.
    inside = (events[:, 1] >= span.start - _SEAM_S * fs) & (events[:, 1] < span.stop + _SEAM_S * fs)
    return Decoded(events[inside], refit, session.conditioner.faults, decoder)


def _drop_repeats(events: Array, fs: float) -> Array:
    events = events[np.lexsort((events[:, 1], events[:, 0]))]
    steps = np.diff(events, axis=0, prepend=-1.0)
    return events[(steps[:, 0] != 0) | (steps[:, 1] > _SEAM_S * fs)]


def _settling_time(events: Array, opening: int, fs: float) -> int:
    """The end of the stretch that was decoded while some template was still rough, up to a limit."""
    trains = [events[events[:, 0] == unit, 1] for unit in np.unique(events[:, 0])]
    last = max((train[:_SETTLING_SPIKES].max() for train in trains), default=0.0)
    return round(min(last + _RUN_OUT_S * fs, _REVISITED * opening)) if trains else 0


def decode_recording(
    signal: Array,
    conditioning: Conditioning,
    templates: Templates,
    settings: Settings,
    passes: int,
    threads: int,
    done: Callable[[int], None],
) -> Decoded:
    """Decode a signal ``passes`` times, each from what the last has learnt. ``done`` counts samples."""
    fs, size = conditioning.fs, round(SEGMENT_S * conditioning.fs)
    opening = len(signal) if len(signal) <= 1.5 * OPENING_S * fs else round(OPENING_S * fs)
    spans = [range(at, min(at + size, len(signal))) for at in range(opening, len(signal), size)]
    first = start_decoder(conditioning, templates, settings)

    def decode_segment(span: range, source: Decoder, elapsed_s: float) -> Decoded:
        decoder = source.copy()
        decoder.restart(elapsed_s)
        return _decode(signal, span, conditioning, decoder, templates, lambda _: None)

    with ThreadPoolExecutor(threads) as pool:
        for k in range(passes):
            if k:
                first.restart(opening / fs)
            whole = _decode(signal, range(opening), conditioning, first, templates, done)
            events, source = [whole.events], first
            for at in range(0, len(spans), SEGMENTS):
                batch = spans[at : at + SEGMENTS]
                jobs = [
                    pool.submit(decode_segment, span, source, j * SEGMENT_S) for j, span in enumerate(batch)
                ]
                for span, job in zip(batch, jobs, strict=True):
                    part = job.result()
                    events.append(part.events)
                    whole.refit.merge(part.refit)
                    whole.faults.merge(part.faults)
                    source = part.decoder
                    done(len(span))
    end = _settling_time(whole.events, opening, fs) if passes == 1 and settings.revisit else 0
    if end:
        again = decode_segment(range(end), first, (opening - end) / fs)
        events[:1] = again.events, whole.events[whole.events[:, 1] >= end - _SEAM_S * fs]
    whole.events = _drop_repeats(np.concatenate(events), fs)
    return whole
