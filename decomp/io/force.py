"""The force beside the EMG: the channel that a file calls so, or one that the user names."""

import contextlib
import warnings
from dataclasses import replace
from pathlib import Path

from decomp.data.recording import Recording
from decomp.io.assemble import assemble
from decomp.io.channels import FORCE, Channel, listing
from decomp.io.roles import role_of


def _forces(offered: list[Channel], taken: tuple[int, ...] = ()) -> list[int]:
    found = [k for k, channel in enumerate(offered) if role_of(channel) == FORCE and k not in taken]
    return [k for k in found if not offered[k].aside] or found


def named_force(file: Path, offered: list[Channel], place: int, emg: Recording) -> Recording:
    """A channel of the EMG's own file. If they share a rate, the user's finer one holds for both."""
    alike = offered[place].fs in (None, offered[emg.index].fs)
    return assemble(file, offered, [place], emg.fs if alike else None)


def stated_force(file: Path, offered: list[Channel], emg: Recording) -> Recording | None:
    """The file's only force, if it is sound and spans the EMG. Nobody asked for it, so it raises nothing."""
    if len(places := _forces(offered, emg.indices)) != 1:
        return None
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        force = named_force(file, offered, places[0], emg)
        slack = 0.02 * len(emg.signal) / emg.fs + 2 / force.fs
        if all(abs(own - other) <= slack for own, other in zip(force.span_s, emg.span_s, strict=True)):
            return force
        # An array that only borrows the EMG's rate, and has another length, has a rate that is not known.
        return force if force.fs != emg.fs and _overlap(force, emg) else None
    return None


def _overlap(one: Recording, other: Recording) -> bool:
    return one.span_s[0] < other.span_s[1] and other.span_s[0] < one.span_s[1]


def separate_force(file: Path, offered: list[Channel], places: list[int], emg: Recording) -> Recording:
    """The force in a file of its own, at the given places or else wherever that file has it."""
    places = places or _forces(offered) or [k for k, channel in enumerate(offered) if not channel.aside]
    if len(places) > 1:
        raise ValueError(
            f"{file} has several channels. Pick one, as in --force {file}:0. It has: {listing(offered)}."
        )
    timed = offered[places[0]].fs is not None
    force = assemble(file, offered, places, None if timed else emg.fs)
    if not timed and len(force.signal) != len(emg.signal):
        raise ValueError(
            f"{file} states no rate, and has {len(force.signal)} samples where the EMG has "
            f"{len(emg.signal)}. Give it a column of times."
        )
    if not timed:
        return replace(force, start_s=emg.start_s)
    if not _overlap(force, emg):
        spans = ["{:.6g} to {:.6g} s".format(*each.span_s) for each in (force, emg)]
        raise ValueError(f"{file} runs from {spans[0]} and the EMG from {spans[1]}. They must share a clock.")
    return force
