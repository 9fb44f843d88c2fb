"""The single signals that the papers show in detail, and a filter's traced run over one."""

from __future__ import annotations

import dataclasses
import warnings
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import simemg
from bench.context import Context, Unavailable
from bench.figures.shared.needle import QUICK_PATHS
from bench.grid.streams import trains
from bench.scoring import Score, score
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.published.prepare import Plan, clip, filter_template, make_plan
from decomp.engines.published.settings import Settings

Array = NDArray[np.float64]

TRACE_S = 0.02
JUMP_MS = (90.0, 105.0)
LONGEST_S, QUICK_S = 24.0, 0.8
# The rate of the papers' recordings: tibialis anterior was taken down to 5 kHz. None keeps a file's own.
RECORDED_FS = {"ta": 5000.0, "adm": None, "raw": None}


@dataclass(frozen=True)
class Case:
    """A signal with its reference trains, in samples, and the templates that a filter starts from."""

    signal: Array
    fs: float
    reference: list[Array]
    templates: Templates
    source: str
    truth: simemg.Simulation | None = None

    @property
    def times_s(self) -> Array:
        return np.arange(len(self.signal)) / self.fs

    def score(self, found: list[Any], **options: Any) -> Score:
        return score(found, self.reference, self.fs, **options)


@dataclass(frozen=True)
class Trace:
    """A filter's spikes and final templates, and its estimates every `TRACE_S`."""

    spikes: list[NDArray[np.int64]]
    templates: Array
    times_s: Array
    rates_hz: Array  # (times, units)
    misalignment_db: Array  # NaN without true templates
    words: str


def _simulation(kind: str, quick: bool, seed: int) -> tuple[str, dict[str, Any]]:
    seconds = {"thesis": 20.0, "monsifrot": 8.0, "ta": 24.0, "adm": 5.0, "raw": 5.0}[kind]
    end = QUICK_S if quick else seconds
    options: dict[str, Any] = {"duration_s": end, "seed": seed}
    if kind == "thesis":
        starts = 0.02 * end * np.arange(1, 11)
        pauses = [[(start, 0.45 * end - start / 2), (0.55 * end + start / 2, end)] for start in starts[3:9]]
        schedule = [*((start, end) for start in starts[:3]), *pauses, (starts[9], 0.45 * end)]
        schedule = schedule[::4] if quick else schedule
        options |= {"n_units": len(schedule), "recruitment": schedule, "rough_shift": 0}
        return "some of them stopping and starting again", options
    if kind == "monsifrot":
        jump = [(end / 2, t0_ms, 5.0) for t0_ms in JUMP_MS]
        options |= {"n_units": 4, "fs": 10_000.0, "snr_db": 11.0, "t0_ms": (70, 110), "beta": (3, 7)}
        return "in the set-up of Monsifrot et al.", options | {"recruitment": "all", "laws": {0: jump}}
    if kind == "ta":
        return "on a ramp, in place of the paper's recording", options | {"n_units": 3 if quick else 8}
    options |= {"n_units": 3 if quick else 7, "fs": 10_000.0, "recruitment": "all"}
    if kind == "raw":
        options |= {**simemg.REALISTIC, "snr_db": 15.0, "noise_highpass_hz": 20.0, "noise_exponent": 2.0}
    return "in place of the paper's recording", options


def _recorded(path: Path, fs: float | None, quick: bool) -> Case:
    from scipy.signal import resample_poly

    from decomp.io import read_annotation, read_recording, read_templates

    beside = [
        file for file in path.parent.iterdir() if (file.stem, file.suffix.lower()) == (path.stem, ".eaf")
    ]
    if not beside:
        raise Unavailable(f"needs {path.stem}.eaf, with templates and spikes, beside the recording")
    recording = read_recording(path)
    if fs and fs < recording.fs:
        ratio = Fraction(fs / recording.fs).limit_denominator(100)
        signal = resample_poly(recording.signal, ratio.numerator, ratio.denominator, padtype="line")
        recording = dataclasses.replace(recording, signal=signal, fs=recording.fs * float(ratio))
    templates, annotation = read_templates(beside[0], recording), read_annotation(beside[0])
    by_label = dict(zip(annotation.labels, annotation.times_s, strict=True))
    times = [by_label.get(label, np.empty(0)) - recording.start_s for label in templates.labels]
    if not sum(map(len, times)):
        raise Unavailable(f"{beside[0].name} holds no spikes of the units that have a template")
    end_s = min(QUICK_S if quick else LONGEST_S, np.concatenate(times).max() + 0.03)
    signal = recording.signal[: round(end_s * recording.fs)]
    reference = [train[train * recording.fs < len(signal)] * recording.fs for train in times]
    words = f"Recorded: {path.stem}, {len(signal) / recording.fs:.1f} s at {recording.fs / 1000:g} kHz"
    source = f"{words}, with its annotation and templates, in place of the paper's recording."
    return Case(signal, recording.fs, reference, Templates(templates.waveforms, templates.anchors), source)


def _cut(sim: simemg.Simulation) -> simemg.Simulation:
    """The same spikes, with true and rough waveforms that begin where a filter would clip them."""
    begun = np.zeros(sim.templates.shape, bool)
    for row, waveform in zip(begun, sim.templates / sim.noise_sd, strict=True):
        row[clip(waveform, Settings.clip_sd, 0.0, round(Settings.refractory_ms * sim.fs / 1000))] = True
    options: dict[str, Any] = sim.options | {"waveforms": sim.templates * begun}
    cut = simemg.simulate(**options)
    return dataclasses.replace(
        cut, rough_templates=cut.rough_templates * (begun | np.roll(begun, -1, axis=1))
    )


def load(kind: str, recording: Path | None, quick: bool, seed: int = 0, fs: float | None = None) -> Case:
    """The recording, for a kind of signal that the papers recorded; otherwise a simulation."""
    if recording and kind in RECORDED_FS:
        return _recorded(recording, fs or RECORDED_FS[kind], quick)
    words, options = _simulation(kind.removesuffix("-cut"), quick, seed)
    sim = simemg.simulate(**(options | {"fs": fs} if fs else options))
    if kind.endswith("-cut"):
        sim, words = _cut(sim), f"{words}, with the waveforms' quiet onsets cut off"
    size = f"{sim.n_units} units for {sim.duration_s:g} s at {sim.fs / 1000:g} kHz"
    source = f"Simulated: {size}, {words} (seed {seed})."
    reference = [train.astype(np.float64) for train in sim.spikes]
    return Case(sim.signal, sim.fs, reference, as_templates(sim.rough_templates, sim.fs), source, sim)


def plan_for(case: Case, estimator: int = 0, **options: Any) -> Plan:
    plan = make_plan(case.signal, case.fs, case.templates, estimator, Settings(**options))
    if plan is None:
        raise Unavailable("the recording holds nothing but dropouts")
    return plan


def _true_templates(plan: Plan, sim: simemg.Simulation) -> Array:
    pairs = zip(sim.templates, plan.spans, strict=True)
    return np.concatenate([filter_template(plan.conditioning, waveform)[span] for waveform, span in pairs])


def _misalignment_db(estimates: list[Array], truth: Array) -> float:
    return float(20 * np.log10(np.linalg.norm(np.concatenate(estimates) - truth) / np.linalg.norm(truth)))


def follow(
    kind: str, recording: Path | None, quick: bool, seed: int, name: str, options: dict[str, Any]
) -> Trace:
    """Run an engine over a case."""
    case = load(kind, recording, quick, seed)
    with warnings.catch_warnings(action="ignore"):
        engine: Any = registry.engine_class(name, "cpu")(case.fs, case.templates, **options)
        engine.start(case.signal)
    truth = _true_templates(engine.plan, case.truth) if case.truth else None
    size, events, rows = round(TRACE_S * case.fs), [], []
    for start in range(0, len(case.signal), size):
        error = np.nan if truth is None else _misalignment_db(engine.filter.estimates().templates, truth)
        rows.append([start / case.fs, error, *engine.rates_hz])
        events.append(engine.push(case.signal[start : start + size]))
    spikes, table = trains(np.concatenate([*events, engine.close()]), len(case.templates)), np.array(rows)
    words = f"Engine {name}, {engine.plan.model.paths} paths."
    return Trace(spikes, engine.templates, table[:, 0], table[:, 2:], table[:, 1], words)


def example(context: Context, kind: str, engine: str, seed: int = 0, **options: Any) -> tuple[Case, Trace]:
    """A case and its cached run, with the paths and window that the paper used for it."""
    recording = context.recording if kind in RECORDED_FS else None
    if engine == "yu-kalman":
        options["paths"] = 512
    if kind == "thesis":
        options["window_s"] = 0.6
    if context.quick:
        options["paths"] = QUICK_PATHS
    arguments = (kind, recording, context.quick, seed)
    return load(*arguments), context.cached(follow, *arguments, engine, options)


def estimate_given(estimator: int, options: dict[str, Any]) -> dict[str, Array]:
    """Simulate, give a filter the true spikes, and trace its estimates of the templates and the first law."""
    from decomp.engines.published.cpu import CpuFilter
    from decomp.engines.published.prepare import Feeder

    sim = simemg.simulate(rough_shift=0, **options)
    templates = Templates(sim.rough_templates, np.abs(sim.templates).argmax(axis=1))
    case = Case(sim.signal, sim.fs, [], templates, "")
    plan = plan_for(case, estimator, paths=1, simultaneous=True, predetect=False, clip_sd=0, clip_tail_sd=0)
    samples, _ = Feeder(plan).push(sim.signal)
    gates = np.zeros(len(samples), np.int64)
    for unit, train in enumerate(sim.spikes):
        starts = train - plan.offsets[unit]
        gates[starts[starts >= 0]] |= 1 << unit
    given, truth = CpuFilter(dataclasses.replace(plan.model, given=True)), _true_templates(plan, sim)
    size, rows = round(TRACE_S * sim.fs), []
    for start in range(0, len(samples), size):
        now = given.estimates()
        rows.append(
            [start / sim.fs, _misalignment_db(now.templates, truth), now.t0[0], now.beta[0], now.active[0]]
        )
        given.push(samples[start : start + size], gates[start : start + size])
    return dict(zip(("time_s", "misalignment_db", "t0", "beta", "active"), np.array(rows).T, strict=True))
