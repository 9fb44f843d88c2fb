"""Physical units, and what a column's name says about its content."""

import re
import unicodedata

_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}
_VOLT_SPELLINGS = {
    "V": "v|volts?",
    "mV": "mv|mvolts?|millivolts?",
    "µV": "[uμ]v|[uμ]volts?|âμv|î¼v|î1⁄4v|microvolts?",  # also µ in UTF-8 that was read as Latin-1
    "nV": "nv|nanovolts?",
}
_SECOND_SPELLINGS = {
    1.0: "s|secs?|seconds?|sek|sekunden",
    1e-3: "ms|msecs?|millis|millisecs?|milliseconds?",
    1e-6: "[uμ]s|[uμ]secs?|micros|microsecs?|microseconds?",
    1e-9: "ns|nsecs?|nanosecs?|nanoseconds?",
    60.0: "mins?|minutes?",
    3600.0: "h|hrs?|hours?",
}
_TIME_WORDS = {
    *("t", "time", "times", "timestamp", "timestamps", "ticktimes", "elapsed", "zeit", "temps", "tiempo"),
    *("tempo", "tijd", "tid", "aika", "czas", "čas", "idő", "zaman", "время", "时间", "時間", "시간"),
}
_COUNT_WORDS = {"sample", "samples", "index", "idx", "frame", "frames"}
_COUNTER_WORDS = {"subframe", "count", "counter", "seq", "nseq", "sequence", "packet", "row", "no", "nr", "n"}
_STAND_INS = {"x", "a", "v", "var", "col", "column", "field", "unnamed", "value", "data", "spalte"}


def words(name: str) -> list[str]:
    """The runs of letters in a name, in lower case: ``spikeTime_ms`` gives spike, time, ms."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def natural_order(name: str) -> list[str | int]:
    """A key that sorts MU2 before MU10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def amplitude_unit(spelling: str) -> str:
    """The usual spelling of a voltage. Any other unit stays as it is."""
    plain = unicodedata.normalize("NFKC", spelling).strip().lower()
    known = (unit for unit, pattern in _VOLT_SPELLINGS.items() if re.fullmatch(pattern, plain))
    return next(known, spelling.strip())


def unit_in(name: str) -> str:
    """The voltage in a name such as ``EMG 1 (mV)`` or ``emg_uV``, or an empty string."""
    parts = re.split(r"[\s_/,()\[\]]+", unicodedata.normalize("NFKC", name))
    units = map(amplitude_unit, reversed(parts))
    unit = next((unit for unit in units if unit in _VOLTS), "")
    return "" if name.strip() in ("v", "V") else unit  # alone, V is as often the quantity as the unit


def is_voltage(unit: str) -> bool:
    return unit in _VOLTS


def conversion(source: str, target: str) -> float:
    """The factor from one amplitude unit to another; 1 unless both are voltages."""
    return _VOLTS[source] / _VOLTS[target] if source in _VOLTS and target in _VOLTS else 1.0


def are_alike(one: str, other: str) -> bool:
    """Whether `conversion` takes one unit to the other."""
    return one == other or (one in _VOLTS and other in _VOLTS)


def seconds_in(name: str) -> float | None:
    """The seconds in the time unit that a name such as ``Time (ms)`` ends with."""
    if name.strip() in ("h", "H"):  # alone, it is more often a matrix of waveforms
        return None
    endings = ("".join(words(name)[-count:]) for count in (2, 1))  # as "milliSec" is two words
    spellings = _SECOND_SPELLINGS.items()
    return next((size for last in endings for size, form in spellings if re.fullmatch(form, last)), None)


def names_time(name: str) -> bool:
    parts = words(name)
    return not _TIME_WORDS.isdisjoint(parts) or (parts[:-1] in ([], ["x"]) and seconds_in(name) is not None)


def names_samples(name: str) -> bool:
    return not _COUNT_WORDS.isdisjoint(words(name))


def names_counter(name: str) -> bool:
    return names_samples(name) or not _COUNTER_WORDS.isdisjoint(words(name))


def says_nothing(name: str) -> bool:
    """Whether a name is one that a program makes up, such as ``Var1`` or ``Unnamed: 0``."""
    return _STAND_INS.issuperset(words(name))
