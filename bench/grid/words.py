"""A grid's keys and values as a reader of a paper would have them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simemg.muscle import ELECTRODES

TITLES = {
    "engine": "Engine",
    "mus": "Motor units",
    "paths": "Paths",
    "passes": "Passes",
    "backend": "Backend",
    "threads": "Threads",
    "templates": "Templates",
    "mode": "Mode",
    "chunk_ms": "Chunk (ms)",
    "max_delay_ms": "Longest delay (ms)",
    "signal": "Signal",
    "snr_db": "Signal-to-noise ratio (dB)",
    "fs": "Sampling rate (Hz)",
    "duration_s": "Length (s)",
    "engine_options": "Engine's options",
    "signal_options": "Signal's options",
    "effort": "Effort (% of the maximal force)",
    "electrode": "Electrode",
    "profile": "Profile",
    "myopathy": "Myopathy",
    "neuropathy": "Neuropathy",
}
_PHRASES = {
    "mus": "{} units",
    "paths": "{} paths",
    "passes": "{} passes",
    "threads": "{} threads",
    "templates": "{} templates",
    "chunk_ms": "chunks of {} ms",
    "max_delay_ms": "delay up to {} ms",
    "snr_db": "{} dB",
    "fs": "{} Hz",
    "duration_s": "{} s",
    "effort": "{} % effort",
    "myopathy": "myopathy {}",
    "neuropathy": "neuropathy {}",
}


def label(value: Any) -> str:
    """Return a setting as people write it."""
    if pd.isna(value) or value == "":
        return "default"
    return f"{value:g}" if isinstance(value, float) else str(value)


def spread(mean: float, sd: float, digits: int) -> str:
    """Return "mean ± SD", or as much of it as is known."""
    return " ± ".join(f"{value:.{digits}f}" for value in (mean, sd) if pd.notna(value))


def tick(key: str, value: Any) -> str:
    """Return a value as it stands under its key's title."""
    if key == "electrode":
        return ELECTRODES[value].words
    return label(100.0 * value if key == "effort" else value)


def phrase(settings: Mapping[str, Any]) -> str:
    """Return some settings as a legend has them, such as "fast, 6 units, 10 dB"."""
    given = {key: tick(key, value) for key, value in settings.items() if label(value) != "default"}
    return ", ".join(_PHRASES.get(key, "{}").format(text) for key, text in given.items())


def titled(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of text with its keys, and its efforts and electrodes, in words."""
    values = {
        "effort": lambda text: tick("effort", float(text)),
        "electrode": lambda text: tick("electrode", text),
    }
    changed = {key: table[key].map(change) for key, change in values.items() if key in table}
    return table.assign(**changed).rename(columns=lambda name: TITLES.get(name, name[:1].upper() + name[1:]))
