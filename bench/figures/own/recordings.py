"""The fast engine on real needle recordings, with an annotation to score against and without."""

from __future__ import annotations

import time
import warnings
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item

_QUICK_S = 2.0


def _headers(context: Context, annotated: bool) -> list[Path]:
    folder = context.data / "needle" if context.data and (context.data / "needle").is_dir() else context.data
    headers = sorted(folder.rglob("*.hea")) if folder else []
    headers = [header for header in headers if header.with_suffix(".eaf").exists() == annotated]
    if not headers:
        raise Unavailable(
            f"Give --data a folder of WFDB records {'with' if annotated else 'without'} an .eaf."
        )
    return headers[:1] if context.quick else headers


def against_annotation(header: Path, mode: str, other: Path | None = None) -> dict[str, Any]:
    """Score one way of decomposing a record against the ``.eaf`` beside it, or an `other` annotation."""
    import numpy as np

    import decomp
    from bench.scoring import score
    from decomp.io import read_annotation, read_recording, read_templates

    recording, annotation = read_recording(header), header.with_suffix(".eaf")
    signal, fs = recording.signal, recording.fs
    templates = None if mode == "learnt" else read_templates(annotation, recording)
    reference = [(times - recording.start_s) * fs for times in read_annotation(other or annotation).times_s]

    def run(samples: Any) -> list[Any]:
        if mode != "stream":
            return decomp.decompose(samples, fs, templates).spikes
        stream = decomp.Stream(fs, templates)  # type: ignore[arg-type]
        events = np.concatenate([stream.push(samples), stream.close()])
        return [events[events[:, 0] == unit, 1] for unit in range(len(reference))]

    run(signal[: round(fs)])  # compiles
    start = time.perf_counter()
    found = run(signal)
    wall_s = time.perf_counter() - start
    scored = score(found, reference, fs, pair=mode == "learnt")
    agreements = np.nan_to_num([unit["agreement"] for unit in scored.units[: len(reference)]])
    return {
        "record": header.stem,
        "reference": (other or annotation).name,
        "templates": {"given": "the annotation's", "stream": "the annotation's, Stream"}.get(mode, mode),
        "units": f"{len(found)} of {len(reference)}",
        "sensitivity": round(scored.overall["sensitivity"], 2),
        "predictivity": round(scored.overall["predictivity"], 2),
        "units_at_90": int(np.sum(agreements >= 90)),
        "worst_unit_agreement": round(float(agreements.min()), 1),
        "x_real_time": round(len(signal) / fs / wall_s, 1),
    }


@item("annotated", "Real recordings against their published annotation")
def annotated(context: Context) -> None:
    modes = ["given"] if context.quick else ["given", "stream", "learnt"]
    calls: list[tuple[Any, ...]] = []
    for header in _headers(context, True):
        others = [] if context.quick else sorted(header.parent.glob(f"{header.stem}_*.csv"))
        calls += [(header, mode) for mode in modes] + [(header, "learnt", other) for other in others]
    context.save_table(
        context.map(against_annotation, calls, serial=True),
        source="Real needle recordings and their published annotations. The method was tuned on R00108.",
    )


def without_annotation(header: Path, seed: int, longest_s: float | None) -> dict[str, Any]:
    """Decompose a record with no templates, then again with one simulated unit added to it."""
    import numpy as np

    import decomp
    import simemg
    from bench.scoring import score
    from decomp.io import read_recording
    from decomp.quality import assess

    recording = read_recording(header)
    fs = recording.fs
    signal = recording.signal[: longest_s and round(longest_s * fs)]  # type: ignore[misc]
    with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
        result = decomp.decompose(signal, fs)
        quality = assess(result)
        units = quality.units
        size = float(units.peak_to_peak.median()) if len(units) else float(np.ptp(signal)) / 4
        added = simemg.simulate(1, len(signal) / fs, fs, seed=seed, recruitment="all", subsample=True)
        mixed = signal + np.resize(added.clean, len(signal)) * size / np.ptp(added.templates)
        recovered = score(decomp.decompose(mixed, fs).spikes, added.spikes, fs, pair=True).units[0]
    trusted = units[~units.doubtful]
    return {
        "record": header.stem,
        "units": len(units),
        "not_doubtful": len(trusted),
        "explained_%": round(100 * (1 - quality.unexplained), 1),
        "noise_%": round(100 * quality.noise_share, 1),
        "spikes": int(units.spikes.sum()),
        "violations": int(units.refractory_violations.sum()),
        "violations_not_doubtful": int(trusted.refractory_violations.sum()),
        "added_sensitivity": round(recovered["sensitivity"], 1),
        "added_predictivity": round(recovered["predictivity"], 1),
    }


@item("unannotated", "Real recordings with no templates and no reference")
def unannotated(context: Context) -> None:
    longest_s = _QUICK_S if context.quick else None
    calls = [(header, seed, longest_s) for seed, header in enumerate(_headers(context, False))]
    context.save_table(
        context.map(without_annotation, calls),
        source="Real needle recordings. The units and their spikes are model-labelled.",
        notes=[
            "Shares are of the energy above 250 Hz. A violation is an interval under 20 ms.",
            "The added unit is a waveform of the bank, with the median peak-to-peak size of the units, "
            "firing between samples. The record is then decomposed afresh, again with no templates.",
        ],
    )
