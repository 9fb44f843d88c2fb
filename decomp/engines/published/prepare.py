"""From a recording to what a filter sees, and from its spikes and templates back to the recording."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.condition.calibrate import excerpt
from decomp.data.templates import Templates
from decomp.engines.published.model import PRIOR_SD, Array, Model
from decomp.engines.published.settings import Settings

DIFFERENTIATOR = np.array([1.0, 0.0, -1.0])  # (6.1), one sample late
FIRST_WINDOW_S = 1.0  # the weight of the initial estimates
_QUIET_S, _QUIET_SHARE = 0.004, 0.3
_LEAST_ONSET = 0.15  # of a template's own peak
_ONSET_RUN = 1 / 60  # of the refractory period: half a millisecond
_LEAST_NOISE = 0.005  # of the largest template's peak


def noise_sd(samples: Array, fs: float) -> float:
    """The SD of the noise, from the quietest windows of a signal. NaN marks missing samples."""
    samples = samples[~np.isnan(samples)]
    size = max(16, round(_QUIET_S * fs))
    if len(samples) < size:
        return 0.0
    power = np.sort(np.mean(samples[: len(samples) // size * size].reshape(-1, size) ** 2, axis=1))
    quiet = power[: math.ceil(_QUIET_SHARE * len(power))].mean()
    # In pure noise, those windows fall short of the variance by about this factor.
    return math.sqrt(quiet / (1.0 - 1.1 * math.sqrt(2.0 / size)))


def clip(template: Array, head: float, tail: float, longest: int) -> slice:
    """A template from the first sample that reaches `head` to the last that reaches `tail` (6.2.2)."""
    size = np.abs(template)
    # A large unit's rough template has errors above the noise. They must not pass for its onset, so the
    # onset also has to be a fair share of the peak, and to last.
    onset = min(max(head, _LEAST_ONSET * size.max()), 0.5 * size.max()) if head else 0.0
    run = max(2, round(_ONSET_RUN * longest))
    power = np.convolve(size**2, np.ones(run) / run)[run - 1 :]
    first = int(np.argmax((size >= onset) & ((power >= 0.5 * onset**2) | (size >= 0.5 * size.max()))))
    end = len(size) - int(np.argmax(size[::-1] >= min(tail, 0.5 * size.max())))
    if end - first <= longest:
        return slice(first, end)
    first += int(np.argmax(np.convolve(size[first:end] ** 2, np.ones(longest), "valid")))
    inner = clip(template[first : first + longest], head, tail, longest)
    return slice(first + inner.start, first + inner.stop)


def filter_template(conditioning: Conditioning, waveform: Array) -> Array:
    """A template as it appears in the filtered signal. Sample k falls on its sample k × factor."""
    # The filters take the first sample for the baseline, and in a rough template that one is too noisy.
    factor, edge = conditioning.factor, max(1, len(waveform) // 8)
    padded = np.concatenate([np.full(factor, np.median(waveform[:edge])), waveform])
    return conditioning.waveform(padded)[1 : (len(waveform) + len(conditioning.taps) - 2) // factor + 2]


def predetect(samples: Array, threshold: float, reach: int) -> NDArray[np.bool_]:
    """Z of section 5.2.2, for all but the last `reach` samples: is the threshold passed that soon?"""
    count = np.concatenate([[0], np.cumsum(np.abs(samples) > threshold)])
    return count[reach + 1 :] > count[: max(0, len(samples) - reach)]


def usable(rows: NDArray[np.float32]) -> Array:
    """A conditioner's samples, with NaN where its doubt exceeds the noise."""
    return np.where(rows[:, 1] > 1.0, np.nan, rows[:, 0].astype(np.float64))


@dataclass(frozen=True)
class Plan:
    """How one recording is filtered, and the `Model` that goes with it.

    Attributes
    ----------
    spans : list of slice
        The part of each filtered template that the model holds.
    threshold, reach : float or None, int
        Of the pre-detection, if there is one.
    """

    conditioning: Conditioning
    model: Model
    given: Templates
    spans: list[slice]
    threshold: float | None
    reach: int

    @property
    def offsets(self) -> NDArray[np.int64]:
        """For each unit, the input samples from the start of its clipped template to its anchor."""
        return self.given.anchors - self.conditioning.factor * np.array([span.start for span in self.spans])

    def restore(self, templates: list[Array]) -> Array:
        """The given templates, changed as little as it takes for them to be `templates` once filtered."""
        waveforms, factor = self.given.waveforms.copy(), self.conditioning.factor
        impulse = np.zeros(factor * self.model.refractory + len(self.conditioning.taps) + 2)
        impulse[1] = 1.0
        response = replace(self.conditioning, factor=1).waveform(impulse)  # 0, then lags from 0
        for waveform, span, old, new in zip(
            waveforms, self.spans, self.model.templates, templates, strict=True
        ):
            outputs = factor * np.arange(span.start, span.stop)
            inputs = np.arange(max(0, outputs[0] - len(self.conditioning.taps) + 1), outputs[-1] + 1)
            inputs = inputs[inputs < len(waveform)]
            matrix = response[np.maximum(outputs[:, None] - inputs + 1, 0)]
            gram = matrix @ matrix.T + 1e-3 * np.sum(response**2) * np.eye(len(outputs))
            waveform[inputs] += matrix.T @ np.linalg.solve(gram, new - old)
        return waveforms


def _condition(signal: Array, fs: float, templates: Array, differentiate: bool | None) -> Conditioning | None:
    """The filters, scaled so that the noise after them has an SD of 1."""
    plain = calibrate(signal, fs, templates, whiten=False, smooth=False)
    if plain is None:
        return None
    spaced = np.zeros(2 * plain.factor + 1)
    spaced[:: plain.factor] = DIFFERENTIATOR
    choices = [plain, replace(plain, taps=np.convolve(plain.taps, spaced))]
    part = excerpt(signal, fs)
    noise = [noise_sd(usable(Conditioner(choice).push(part)), fs / plain.factor) for choice in choices]
    index = int(noise[1] < noise[0] if differentiate is None else differentiate)
    peak = max(np.abs(choices[index].waveform(template)).max() for template in templates)
    return replace(choices[index], taps=choices[index].taps / max(noise[index], _LEAST_NOISE * peak))


def make_plan(signal: Array, fs: float, given: Templates, estimator: int, settings: Settings) -> Plan | None:
    """Calibrate on a signal. Return None if it holds nothing but dropouts."""
    conditioning = _condition(signal, fs, given.waveforms, settings.differentiate)
    if conditioning is None:
        return None
    factor, rate = conditioning.factor, fs / conditioning.factor
    refractory = math.floor(settings.refractory_ms * 1e-3 * rate + 1e-9)
    filtered = [filter_template(conditioning, waveform) for waveform in given.waveforms]
    spans = [clip(template, settings.clip_sd, settings.clip_tail_sd, refractory) for template in filtered]
    # The first estimate of the noise includes the error of the rough templates. A filter that starts from the
    # noise alone explains that error by false spikes, learns its templates from those, and does not recover.
    first_sd = math.sqrt(1.0 + np.mean([(PRIOR_SD * np.abs(template).max()) ** 2 for template in filtered]))
    conditioning = replace(conditioning, taps=conditioning.taps / first_sd)
    templates = [template[span] / first_sd for template, span in zip(filtered, spans, strict=True)]
    # Half the longest template, as published, but far enough to see each template's peak from its start.
    reach = max(max(len(template) // 2, int(np.argmax(np.abs(template)))) for template in templates)
    reach = reach if settings.predetect else 0
    wait = max(
        factor * (reach + span.start) - anchor for span, anchor in zip(spans, given.anchors, strict=True)
    )
    lag = math.floor((settings.max_delay_ms * 1e-3 * fs - wait) / factor + 1e-9)
    if lag < 0:
        least_ms = math.ceil(wait / fs * 1e4) / 10
        raise ValueError(f"max_delay_ms must be at least {least_ms:g} for these templates at this rate.")
    model = Model(
        estimator=estimator,
        templates=templates,
        paths=settings.paths,
        refractory=refractory,
        lag=lag,
        window=settings.window_s * rate,
        first_window=min(FIRST_WINDOW_S, settings.window_s) * rate,
        recruitment=settings.recruitment_probability if settings.recruitment else 0.0,
        simultaneous=settings.simultaneous,
    )
    threshold = settings.detect_sd / first_sd if settings.predetect else None
    return Plan(conditioning, model, given, spans, threshold, reach)


class Feeder:
    """Turns chunks of a recording into a filter's samples and gates, the same however the chunks are cut."""

    def __init__(self, plan: Plan) -> None:
        self.conditioner, self._plan, self._ahead = Conditioner(plan.conditioning), plan, np.empty(0)

    def push(self, chunk: Array) -> tuple[Array, NDArray[np.int64]]:
        return self._gate(usable(self.conditioner.push(chunk)))

    def close(self) -> tuple[Array, NDArray[np.int64]]:
        return self._gate(np.append(usable(self.conditioner.close()), np.full(self._plan.reach, np.nan)))

    def _gate(self, samples: Array) -> tuple[Array, NDArray[np.int64]]:
        if self._plan.threshold is None:
            return samples, np.full(len(samples), -1, np.int64)
        samples = np.concatenate([self._ahead, samples])
        gates = -predetect(samples, self._plan.threshold, self._plan.reach).astype(np.int64)
        self._ahead = samples[len(gates) :]
        return samples[: len(gates)], gates
