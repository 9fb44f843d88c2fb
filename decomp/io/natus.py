"""The text export of Natus's needle EMG (Viking, Synergy): sections of keys and their values."""

import functools
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import Channel
from decomp.io.text import cells
from decomp.io.text.encoding import open_text, read_text

_SECTION = r'^[ \t"]*\[\d[\d.]* *- [^\]\n]*\]'
# A key, and its value up to the next key, section or comment.
_ENTRY = re.compile(r"^[ \t]*([^\W\d][^=\n]*)=((?:.*)(?:\n(?![ \t]*[\[;]|[^\n]*=).*)*)", re.MULTILINE)
_SAMPLES = re.compile(r"(.*?) *Data *(?:\((.*?)\))? *<(\d+)>")


def is_natus(path: Path) -> bool:
    with open_text(path) as file:
        head = file.read(1 << 16).lstrip("\ufeff")
    return bool(re.search(_SECTION, head, re.MULTILINE) and re.search(r"\(kHz\) *=|Data.*<\d+> *=", head))


def _samples(path: Path, key: str, text: str, count: int) -> NDArray[np.float64]:
    """Commas part the values even where they are also the decimal mark, which the stated count gives away."""
    words = re.findall(r"[^\s,;/\"]+", text.replace("−", "-"))
    if "." not in text and len(words) == 2 * count and all(map(str.isdecimal, words[1::2])):
        words = [f"{whole}.{part}" for whole, part in zip(words[::2], words[1::2], strict=True)]
    if len(words) != count:
        raise ValueError(
            f"{path} is truncated or damaged: {key} does not hold the {count} values that it states."
        )
    try:
        return np.array(words, np.float64)
    except ValueError:
        word = next(word for word in words if not re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", word))
        raise ValueError(f"{path}: {key} holds {word[:20]!r} where a number should be.") from None


def natus_channels(path: Path) -> list[Channel]:
    """A channel's long trace is its signal, or else its sweeps. Averages are read only by name."""
    facts: dict[str, str] = {}
    traces: dict[tuple[str, str], list[Channel]] = {}
    for section in re.split(_SECTION, read_text(path), flags=re.MULTILINE):
        entries = {" ".join(key.split()): value for key, value in _ENTRY.findall(section)}
        own = {
            key.lower().replace(" ", ""): value.split("\n")[0].strip(' \t",;')
            for key, value in entries.items()
        }
        if "samplingfrequency(khz)" in own:
            facts.pop("subsampled(khz)", None)
        facts |= own
        rates = (cells.number(facts.get(key, "")) for key in ("subsampled(khz)", "samplingfrequency(khz)"))
        fs = next((round(1000 * rate, 6) for rate in rates if rate and rate > 0), None)
        for key, text in entries.items():
            if (match := _SAMPLES.fullmatch(key)) and int(match[3]):
                load = functools.partial(_samples, path, key, text, int(match[3]))
                sweeps = traces.setdefault((facts.get("channelnumber", "1"), match[1]), [])
                start_s = np.nan if sweeps else 0.0
                sweeps.append(
                    Channel("", load, fs, units.amplitude_unit(match[2] or ""), start_s, length=int(match[3]))
                )
    if not traces:
        raise ValueError(f"{path} is an export of Natus's that holds no trace. Export it with its waveforms.")
    channels = []
    for (number, kind), sweeps in traces.items():
        kinds = [other for each, other in traces if each == number]
        best = next((other for other in ("LongTrace", "Sweep") if other in kinds), "")
        sweeps[0].name = f"Channel {number}" if kind == best else f"Channel {number}, {kind}"
        sweeps[0].aside = kind != best
        channels.append(timeline.chained(path, sweeps, "sweeps"))
    return sorted(channels, key=lambda channel: channel.aside)
