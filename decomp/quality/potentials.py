"""What a clinic measures on each motor unit potential. ``docs/clinic.md`` has the definitions and sources."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decisions, Decomposition
from decomp.data.units import amplitude_unit, are_alike, conversion
from decomp.quality.muaps import Muap

Array = NDArray[np.float64]

BASELINE_UV, PHASE_UV, TURN_UV, SATELLITE_UV = 10.0, 20.0, 25.0, 50.0
ASSUMED_UV = 500.0  # the upper quartile of a recording's amplitudes, if its unit is not known
LEAST_UV, SLOWEST_RISE_MS, FEWEST, NOISIEST_UV, VAGUEST_MS = 100.0, 2.0, 20, 5.0, 5.0
_SMOOTH_MS, _GAP_MS, _OUTER_MS, _JIGGLE_MS = 0.3, 3.0, 15.0, 5.0
_SLACK = 0.15  # the change of the limit under which a marker must hold still
_BURIED = 40.0  # amplitude over noise, under which a noisy MUAP's slow parts are not told from the baseline
_FINE_HZ = 100_000.0  # at which peaks and slopes are read
_ON_THE_SKIN = "It is a surface MUAP, and a clinic's measures are for needles."


class Potential(NamedTuple):
    """`amplitude` and `area` are in the signal's unit. The markers count from the spike's time."""

    amplitude: float = np.nan
    duration_ms: float = np.nan
    area: float = np.nan
    phases: float = np.nan
    turns: float = np.nan
    jiggle_percent: float = np.nan
    jiggle_ccc: float = np.nan
    amplitude_uv: float = np.nan
    area_uv_ms: float = np.nan
    thickness_ms: float = np.nan
    size_index: float = np.nan
    rise_time_ms: float = np.nan
    satellites: float = np.nan
    onset_ms: float = np.nan
    end_ms: float = np.nan
    baseline_noise_uv: float = np.nan
    measurable: bool = False
    unmeasurable_reason: str = ""


def microvolts(unit: str) -> float | None:
    """The µV in one of a signal's unit, if that is a voltage."""
    return conversion(amplitude_unit(unit), "µV") if are_alike(amplitude_unit(unit), "µV") else None


def _smoothed(values: Array, span_ms: float, fs: float) -> Array:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, int(span_ms * fs / 1000) | 1)


def _sharp(values: Array, span_ms: float, fs: float) -> Array:
    """Less their running median."""
    from scipy.ndimage import median_filter

    return values - median_filter(values, int(span_ms * fs / 1000) | 1)


def _runs(mask: NDArray[np.bool_], fs: float) -> list[NDArray[np.intp]]:
    """The marked samples, parted wherever none is marked for 3 ms."""
    marked = np.flatnonzero(mask)
    return np.split(marked, np.flatnonzero(np.diff(marked) > _GAP_MS * fs / 1000) + 1) if len(marked) else []


def find_markers(waveform: Array, fs: float, limit: float = BASELINE_UV) -> tuple[int, int]:
    """The first and the last sample of a potential in µV.

    Its core holds the peak, and exceeds twice the limit with no gap of 3 ms. From there each marker moves out
    for as long as the waveform lies, on balance, beyond the limit. So neither a crossing of the baseline nor
    a ripple on it misplaces one.
    """
    peak = int(np.abs(waveform - _smoothed(waveform, 2 * _JIGGLE_MS, fs)).argmax())
    size = np.abs(_smoothed(waveform.clip(-2 * limit, 2 * limit), _SMOOTH_MS, fs))
    loud = (np.abs(waveform) > 2 * limit) & (_smoothed(np.abs(waveform), _SMOOTH_MS, fs) > 1.5 * limit)
    core = min(_runs(loud, fs), key=lambda run: np.abs(run - peak).min(), default=np.array([peak]))
    before, after = (
        np.cumsum(np.r_[0, side - limit]).argmax() for side in (size[: core[0]][::-1], size[core[-1] + 1 :])
    )
    return int(core[0] - before), int(core[-1] + after)


def _turns(waveform: Array, limit: float) -> list[int]:
    """The changes of direction that lie more than `limit` from the one before and the one after."""
    turns, direction, extreme, place = [], 0, 0.0, 0
    for k, value in enumerate([*waveform.tolist(), 0.0]):
        if (value - extreme) * direction > 0:
            extreme, place = value, k
        elif abs(value - extreme) > limit:
            turns += [place] * abs(direction)
            direction, extreme, place = 1 if value > extreme else -1, value, k
    return turns


def _rise_ms(fine: Array, turns: list[int], fs: float) -> float:
    """From 10 to 90 % of the steepest stretch between two turns, among those of a third of the amplitude."""
    times, slopes = [np.nan], [0.0]
    for start, end in zip([0, *turns], [*turns, len(fine) - 1], strict=True):
        if (height := abs(fine[end] - fine[start])) >= np.ptp(fine) / 3 > 0:
            shares = (fine[start : end + 1] - fine[start]) / (fine[end] - fine[start])
            high = int(np.argmax(shares >= 0.9))
            times.append(1000.0 * (high - np.flatnonzero(shares[:high] <= 0.1)[-1]) / fs)
            slopes.append(height / times[-1])
    return float(times[np.argmax(slopes)])


def _satellites(waveform: Array, first: int, last: int, limit: float, fs: float) -> int:
    """Sharp potentials outside the markers. A slow wave is none."""
    sharp = _sharp(waveform, _JIGGLE_MS, fs)
    sharp[first : last + 1] = 0.0
    runs = _runs(np.abs(sharp) > limit / 4, fs)
    return sum(bool(np.ptp(np.r_[0.0, sharp[run]]) >= limit) for run in runs)


def _jiggle(muap: Muap, centre: int, fs: float) -> tuple[float, float]:
    """The CAD in percent, and the CCC.

    A change of level or of timing is no change of shape, and is taken off first. Windows on the baseline are
    treated alike, and tell what the noise adds.
    """
    size, total = 2 * round(_JIGGLE_MS * fs / 2000) + 1, len(muap.waveform)
    start = int(np.clip(centre - size // 2, 0, total - size))
    shape = muap.waveform[start : start + size]
    # These are at right angles to the MUAP, so that a change of its size is left whole.
    idle = np.linalg.qr(np.column_stack([shape, np.ones(size), np.arange(size), np.gradient(shape)]))[0][
        :, 1:
    ]

    def changes(at: int) -> tuple[float, float]:
        steps = np.diff(muap.discharges[:, at : at + size].astype(np.float64), axis=0)
        steps -= steps @ idle @ idle.T
        return np.median(np.abs(steps), axis=0).sum(), np.median(np.sum(steps**2, axis=1))

    quiet = [at for at in range(0, total - size, size) if abs(at - start) >= 2 * size]
    area, energy = np.maximum(np.subtract(changes(start), np.median(list(map(changes, quiet)), axis=0)), 0.0)
    own = np.var(shape) * size
    return 100.0 * float(area / np.abs(shape).sum()), float(own / (own + energy / 2.0))


def _noise(waveform: Array, error: Array, fs: float) -> float:
    """The SD of the average's baseline: by its two ends, or by its odd and even halves if that is more."""
    outer, smooth = round(_OUTER_MS * fs / 1000), _smoothed(waveform, 1.0, fs)
    by_ends = np.median(np.abs(np.r_[smooth[:outer], smooth[-outer:]]))
    return float(max(by_ends, np.median(np.abs(_smoothed(error, 1.0, fs)))) / 0.6745)


def _flaws(own: Potential, muap: Muap, vague_ms: float) -> list[str]:
    count = len(muap.discharges)
    flaws = {
        f"It is under {LEAST_UV:g} µV.": own.amplitude_uv < LEAST_UV,
        f"It takes over {SLOWEST_RISE_MS:g} ms to rise, so it is distant.": own.rise_time_ms
        > SLOWEST_RISE_MS,
        f"It has only {count} clean discharges, and needs {FEWEST}.": count < FEWEST,
        f"Its baseline has over {NOISIEST_UV:g} µV of noise.": own.baseline_noise_uv > NOISIEST_UV,
        "The amplifier clips it.": muap.clipped,
    }
    found = [words for words, applies in flaws.items() if applies]
    return found or ["Its onset or its end is not clear. Place the markers by hand."] * (
        vague_ms > VAGUEST_MS
    )


def describe(muap: Muap, fs: float, gain: float, decided: Decisions) -> Potential:
    """Measure a MUAP, of which one unit is `gain` µV, between its markers or the user's."""
    from scipy.signal import resample_poly

    waveform, error, ms = gain * muap.waveform, gain * muap.error, 1000.0 / fs
    noise, hiss = _noise(waveform, error, fs), np.median(np.abs(np.diff(error))) / 0.954
    limit = max(BASELINE_UV, 2.0 * noise)  # It only rises for a MUAP that is too noisy to be measurable.
    if noise > NOISIEST_UV and np.ptp(waveform) < _BURIED * noise:
        waveform, error = _sharp(waveform, _OUTER_MS, fs), _sharp(error, _OUTER_MS, fs)
        limit = max(BASELINE_UV, 2.0 * _noise(waveform, error, fs))
    tried = np.array([find_markers(waveform, fs, limit * (1 + change)) for change in (0, -_SLACK, _SLACK)])
    for side, given in enumerate((decided.onset_ms, decided.end_ms)):
        if given is not None:
            tried[:, side] = np.clip(muap.lead + round(given / ms), 0, len(waveform) - 1)
    first, last = sorted(tried[0].tolist())
    up, own = int(np.clip(round(_FINE_HZ / fs), 1, 25)), waveform[first : last + 1]
    whole, margin = resample_poly(waveform, up, 1, window=("kaiser", 8.0)), min(round(1 / ms), first) * up
    fine, wider = whole[first * up : last * up + 1], whole[first * up - margin : last * up + margin + 1]
    if not (amplitude := float(np.ptp(np.r_[0.0, fine]))):
        return Potential(unmeasurable_reason="It is flat.")
    turn, area = max(TURN_UV, 6.0 * hiss), ms * float(np.abs(own).sum())
    signs = np.sign(own[np.abs(own) > max(PHASE_UV, limit, 4.0 * hiss)])
    potential = Potential(
        amplitude / gain,
        ms * (last - first),
        area / gain,
        1.0 + np.count_nonzero(np.diff(signs)),
        len(_turns(own, turn)),
        *_jiggle(muap, first + int(np.abs(own).argmax()), fs),
        amplitude_uv=amplitude,
        area_uv_ms=area,
        thickness_ms=area / amplitude,
        size_index=2.0 * np.log10(amplitude / 1000.0) + area / amplitude,
        rise_time_ms=_rise_ms(wider, [margin + k for k in _turns(fine, turn)], fs * up),
        satellites=_satellites(waveform, first, last, max(SATELLITE_UV, 5.0 * noise, 12.0 * hiss), fs),
        onset_ms=ms * (first - muap.lead),
        end_ms=ms * (last - muap.lead),
        baseline_noise_uv=noise,
    )
    flaws = _flaws(potential, muap, ms * float(np.ptp(np.diff(tried))))
    return potential._replace(unmeasurable_reason=" ".join(flaws))


def gain_of(unit: str, muaps: list[Muap | None]) -> float:
    """The µV in one of the signal's unit. If that is not known, the MUAPs' sizes suggest a number."""
    sizes = [size for muap in muaps if muap and (size := float(np.ptp(muap.waveform)))]
    return microvolts(unit) or ASSUMED_UV / float(np.percentile(sizes or [1.0], 75))


def measure_potentials(
    result: Decomposition, muaps: list[Muap | None], doubtful: NDArray[np.bool_], surface: bool
) -> list[Potential]:
    if surface:
        sizes = (float(np.ptp(muap.waveform)) if muap else np.nan for muap in muaps)
        return [Potential(size, unmeasurable_reason=_ON_THE_SKIN) for size in sizes]
    gain, known, potentials = gain_of(result.unit, muaps), microvolts(result.unit) is not None, []
    lacking = "The result has no signal." if result.signal is None else "It has too few clean discharges."
    for muap, decided, doubted in zip(muaps, result.unit_decisions(), doubtful.tolist(), strict=True):
        own = describe(muap, result.fs, gain, decided) if muap else Potential(unmeasurable_reason=lacking)
        if muap and not known:
            absolute = dict.fromkeys(
                ("amplitude_uv", "area_uv_ms", "size_index", "baseline_noise_uv"), np.nan
            )
            own = own._replace(**absolute, unmeasurable_reason="The signal's unit is not known.")  # type: ignore[arg-type]
        reasons = ["The user has excluded it."] * decided.excluded + ["The unit is doubtful."] * doubted
        reason = " ".join([*reasons, own.unmeasurable_reason]).strip()
        potentials.append(own._replace(measurable=not reason, unmeasurable_reason=reason))
    return potentials
