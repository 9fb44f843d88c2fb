"""LabChart's MATLAB export: all channels and blocks end to end, with tables of channels by blocks."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel, announce, failing
from decomp.io.timeline import seam_note
from decomp.io.variables import Variables, key_of


def is_labchart(variables: Variables, name: str) -> bool:
    return key_of(name) == "data" and all(
        variables.near(name, key) is not None for key in ("datastart", "dataend")
    )


def _texts(variables: Variables, name: str, key: str) -> list[str]:
    array = variables.near(name, key)
    return [] if array is None else [str(text).strip() for text in array.flat]


def labchart_channels(path: Path, variables: Variables, name: str) -> list[Channel]:
    """Each channel with its blocks joined; and then, to be read by name, each block of each."""
    data, starts = variables.arrays[name].ravel(), variables.near(name, "datastart")
    titles, spellings = _texts(variables, name, "titles"), _texts(variables, name, "unittext")
    assert starts is not None
    count = len(starts) if starts.ndim == 2 else len(titles) if len(titles) == 1 else starts.size

    def table(key: str, default: float) -> NDArray[np.float64]:
        found = variables.near(name, key)
        if found is not None and found.size not in (1, starts.size):
            raise ValueError(f"{path}: {key} does not have a value for each channel and block.")
        return (
            np.resize(default if found is None else found, starts.size).astype(np.float64).reshape(count, -1)
        )

    first, last, rates = table("datastart", 0), table("dataend", 0), table("samplerate", 0)
    scales, offsets, codes = table("scaleunits", 1), table("scaleoffset", 0), table("unittextmap", 0)
    if last.max() > len(data):
        raise ValueError(f"{path} is truncated: it holds {len(data)} of its {last.max():.0f} samples.")
    seconds = np.max((last - first + 1) * (first > 0) / np.where(rates > 0, rates, np.inf), axis=0)
    whole, single = list[Channel](), list[Channel]()
    for k in range(count):
        title, blocks = titles[k] if len(titles) == count else f"{name}[{k}]", {}
        for j in np.flatnonzero(first[k] > 0).tolist():
            samples = data[int(first[k, j]) - 1 : int(last[k, j])]
            unit = (
                units.amplitude_unit(spellings[int(codes[k, j]) - 1])
                if 0 < codes[k, j] <= len(spellings)
                else ""
            )
            load = functools.partial(_scaled, samples, offsets[k, j], scales[k, j])
            blocks[j] = Channel(
                f"{title}, block {j + 1}", load, rates[k, j] or None, unit, length=len(samples), aside=True
            )
        whole.append(_joined(path, title, blocks, seconds))
        whole[-1].aliases = (f"{name}[{k}]",)
        single += blocks.values() if len(seconds) > 1 else ()
    return whole + single


def _scaled(counts: NDArray[Any], offset: float, scale: float) -> NDArray[np.float64]:
    return (counts.astype(np.float64) + offset) * scale


def _joined(path: Path, title: str, blocks: dict[int, Channel], seconds: NDArray[np.float64]) -> Channel:
    if not blocks:
        return Channel(title, failing(f"{path}: the channel {title} is empty."), aside=True)
    first = next(iter(blocks.values()))
    if any(each.fs != first.fs or not units.are_alike(each.unit, first.unit) for each in blocks.values()):
        message = f"{path}: the blocks of {title} differ in rate or unit. Pick one: --channel '{first.name}'."
        return Channel(title, failing(message))
    # A block in which the channel was off becomes a dropout, so that all channels keep one clock.
    lengths = [blocks[j].length if j in blocks else round(s * (first.fs or 0)) for j, s in enumerate(seconds)]

    def load() -> NDArray[np.float64]:
        if len(lengths) > 1:
            announce(seam_note(path, np.cumsum(lengths)[:-1].tolist(), "blocks"))
        return np.concatenate(
            [
                np.multiply(blocks[j].load(), units.conversion(blocks[j].unit, first.unit))
                if j in blocks
                else np.full(length, np.nan)
                for j, length in enumerate(lengths)
            ]
        )

    return Channel(title, load, first.fs, first.unit, length=sum(lengths))
