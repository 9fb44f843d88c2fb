"""Read recordings, whatever their format."""

import contextlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from decomp.data.recording import Recording
from decomp.io import foreign, native, variables
from decomp.io.arrays import array_channels
from decomp.io.assemble import assemble
from decomp.io.channels import FORCE, Channel, check_rate, details, find, listing, named
from decomp.io.containers import edf_channels, flat_channels, sound_channels
from decomp.io.exports import text_channels, workbook_channels
from decomp.io.force import named_force, separate_force, stated_force
from decomp.io.natus import is_natus, natus_channels
from decomp.io.roles import emg_among, role_of
from decomp.io.spike2 import is_spike2, spike2_channels
from decomp.io.tape import sidecar
from decomp.io.text.encoding import PathLike, existing, has_signature, is_workbook, kind_of
from decomp.io.toolboxes import fdt_of
from decomp.io.wfdb_records import beside, wfdb_channels, wfdb_files

Choice = int | str | Sequence[int | str] | None


def read_recording(
    path: PathLike,
    fs: float | None = None,
    channel: Choice = None,
    *,
    dtype: str | None = None,
    n_channels: int | None = None,
) -> Recording:
    """Read one channel, or several that share a clock. ``docs/files.md`` lists the formats.

    Parameters
    ----------
    path : path-like
        For a WFDB record, its header, its data file or its name without a suffix.
    fs : float, optional
        The sampling rate in Hz, if the file states none. It must agree with one that the file states.
    channel : str, int or a sequence of them, optional
        A name or a number from 0; several, as in ``"0,2,4-7"``; or ``"all"``, for the EMG.
        Needed if the file has several channels.
    dtype, n_channels : optional
        For a file of bare, interleaved samples: their NumPy type, such as ``"int16"``, and how many channels.
    """
    return read_with_force(path, fs, channel, None, dtype=dtype, n_channels=n_channels)[0]


def read_with_force(
    path: PathLike,
    fs: float | None,
    channel: Choice,
    force: int | str | None,
    *,
    dtype: str | None = None,
    n_channels: int | None = None,
) -> tuple[Recording, Recording | None]:
    """Read the EMG, and a force that may have a rate of its own. The force is no candidate for the EMG.

    `force` is a channel; or a file on the same clock, with ``:CHANNEL`` if it has several; or ``"none"``.
    Without it, the force is the one that the file states, if any. It is also the EMG's `force`.
    """
    file, offered = _open(path, fs, dtype, n_channels)
    own = force is not None and (not isinstance(force, str) or bool(named(offered, force.strip())))
    none = not own and str(force).lower() == "none"
    other, wanted = (None, "") if own or none else _force_file(file, str(force))
    if not (own or none or other) and re.search(r"\.[A-Za-z]\w{1,4}(:|$)", str(force)):
        raise ValueError(f"--force {force} is neither a file nor a channel. {file} has: {listing(offered)}.")
    taken = (
        [] if force is None or none or other else _one(file, offered, find(file, offered, force), "--force")
    )
    places = choose(file, offered, channel, [place for place in _main(offered) if place not in taken])
    if not places or set(taken) & set(places):
        raise ValueError(f"--force must name another channel than the EMG. {file} has: {listing(offered)}.")
    if channel is None and force is not None and role_of(offered[places[0]]) == FORCE:
        raise ValueError(
            f"{file} has a force, {offered[places[0]].name}, and no EMG. If it is one, give --channel."
        )
    emg = assemble(file, offered, places, fs)
    if other:
        other, held = _open(other, None)
        found: Recording | None = separate_force(
            other, held, find(other, held, wanted) if wanted else [], emg
        )
    elif taken:
        found = named_force(file, offered, taken[0], emg)
    else:
        found = stated_force(file, offered, emg) if force is None else None
    return replace(emg, force=found), found


def _force_file(file: Path, force: str) -> tuple[Path | None, str]:
    """The file that ``--force`` names, from here or else from the recording's folder, and its channel."""
    for name, channel in ((force, ""), force.rpartition(":")[::2]):
        for folder in (Path(), file.parent):
            # Unlike Path.is_file, this takes any word, however long or odd.
            if Path(name).suffix and os.path.isfile(other := folder / os.path.expanduser(name)):  # noqa: PTH111, PTH113
                return other, channel
    return None, ""


def read_recordings(path: PathLike, fs: float | None = None, channels: Choice = None) -> list[Recording]:
    """Read several channels, or every one, each by itself. They may differ in rate and length.

    In a NumPy or MATLAB file with an array called ``emg``, ``signal`` or ``data``, that array's channels are
    meant. The other arrays are read by name, and a matrix's name gives all its columns.
    """
    file, offered = _open(path, fs)
    if channels is None:
        places = _main(offered)
    elif isinstance(channels, str) and channels.lower() == "all":
        places = choose(file, offered, channels, _main(offered))
    else:
        wanted = [channels] if isinstance(channels, int | str) else channels
        places = [place for channel in wanted for place in find(file, offered, channel)]
    return [assemble(file, offered, [place], fs) for place in places]


def _main(channels: list[Channel]) -> list[int]:
    return [place for place, channel in enumerate(channels) if not channel.aside]


def _one(file: Path, offered: list[Channel], places: list[int], option: str = "--channel") -> list[int]:
    if len(places) > 1:
        raise ValueError(
            f"{file} has several channels ({details(offered)}). Pick "
            f"{'one, several or all' if option == '--channel' else 'one'} with {option}: {listing(offered)}."
        )
    return places


def choose(file: Path, offered: list[Channel], wanted: Choice, main: list[int]) -> list[int]:
    if wanted is None:
        return _one(file, offered, main)
    if isinstance(wanted, str) and not named(offered, wanted.strip()):
        if wanted.strip().lower() == "all":
            return emg_among(offered, main)
        wanted = [word for part in wanted.split(",") for word in _spelt_out(offered, part.strip())]
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        return _one(file, offered, find(file, offered, wanted))
    places = [place for word in wanted for place in find(file, offered, word)]
    if len(set(places)) < len(places) or not places:
        raise ValueError(f"--channel must name each channel once. {file} has: {listing(offered)}.")
    return places


def _spelt_out(offered: list[Channel], word: str) -> Sequence[int | str]:
    span = None if named(offered, word) else re.fullmatch(r"(\d{1,4})-(\d{1,4})", word)
    return range(int(span[1]), int(span[2]) + 1) if span else [word]


def locate(path: PathLike) -> Path:
    """The file that is opened for a path: for a file of samples that has a header beside it, that header."""
    file = Path(path).expanduser()
    if not file.is_file():
        return beside(file.parent, file.name + ".hea") or existing(file)
    header = beside(file.parent, file.stem + ".hea") if file.suffix.lower() in (".dat", ".bin") else None
    return header or native.head_of(file) or file


def recording_files(path: PathLike, force: int | str | None = None, *, bare: bool = False) -> list[Path]:
    """Every file that is read for a recording: its header first, then its samples, sidecars and parts.

    `force` is as for ``--force``, and adds the files of a separate one. `bare` stands for ``--dtype``.
    """
    file = existing(path) if bare else locate(path)
    found: list[Path | None] = [file]
    if bare:
        pass
    elif (kind := _kind(file)) == "native":
        found = [*native.files_of(file)]
    elif kind == "wfdb":
        found += wfdb_files(file)
    elif kind == "numpy" and sidecar(file):
        found.append(file.with_suffix(".json"))
    elif file.suffix.lower() == ".set":
        with contextlib.suppress(ValueError):
            texts = (
                str(each)
                for key, each in variables.Variables(file, kind).arrays.items()
                if each.dtype.kind == "U" and variables.key_of(key) == "data"
            )
            found += [fdt_of(file, name) for name in texts]
    if isinstance(force, str) and (other := _force_file(file, force)[0]):
        found += recording_files(other)
    return [each for each in dict.fromkeys(found) if each and each.is_file()]


def _kind(file: Path) -> str:
    """A file's first bytes count for more than its suffix, but a zip archive may be anyone's."""
    if file.is_dir():
        return "native"
    kind = kind_of(file)
    if kind in ("text", "zip") and native.is_native(file):
        return "native"
    return "matlab" if file.suffix.lower() == ".set" else kind


def _bare(file: Path, dtype: str | None, n_channels: int | None) -> list[Channel]:
    if file.is_file() and file.stat().st_size and (has_signature(file) or foreign.by_signature(file)):
        raise ValueError(
            f"{file} has a header, so it is not bare samples. Leave out --dtype and --n-channels."
        )
    return flat_channels(file, dtype, n_channels)


def _open(
    path: PathLike, fs: float | None, dtype: str | None = None, n_channels: int | None = None
) -> tuple[Path, list[Channel]]:
    if fs is not None:
        check_rate(fs)
    if dtype is not None or n_channels is not None:
        return existing(path), _bare(existing(path), dtype, n_channels)
    file = locate(path)
    channels = _channels(file, fs)
    if not _main(channels):
        raise ValueError(f"{file} holds no channel of samples. Times, events and text do not count.")
    return file, channels


def _channels(file: Path, fs: float | None) -> list[Channel]:
    kind = _kind(file)
    if kind == "native":
        return native.native_channels(file)
    if kind == "eaf" or file.suffix.lower() == ".ann":
        raise ValueError(f"{file} is an annotation, not a recording.")
    if kind == "wfdb":
        return wfdb_channels(file)
    if kind in ("edf", "bdf"):
        return edf_channels(file, kind)
    if kind == "sound":
        return sound_channels(file)
    if kind in variables.KINDS:
        return array_channels(file, kind, fs)
    if is_workbook(file):
        return workbook_channels(file, fs)
    foreign.refuse_if_known(file)
    if is_natus(file):
        return natus_channels(file)
    return spike2_channels(file) if is_spike2(file) else text_channels(file, fs)


def emglab_indices(source: str, places: list[int]) -> list[int]:
    """Where EMGLAB has some channels of a file. If a Spike2 file is gone, they are taken for its fastest."""
    if Path(source).suffix.lower() != ".smr":
        return places
    with contextlib.suppress(OSError, ValueError, IndexError):
        offered = native.native_channels(Path(source))
        return [offered[place].emglab_index or 0 for place in places]
    return [sorted(places).index(place) for place in places]
