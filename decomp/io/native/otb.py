"""OT BioLab's ``.otb+`` and ``.otb4``: archives of interleaved counts, and of XML that describes them."""

import functools
import re
import tarfile
import zipfile
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import EMG, FORCE, OTHER, Channel
from decomp.io.roles import role_of
from decomp.io.text.encoding import decoding

Bytes = NDArray[np.uint8]

_WHAT = "an archive of OT BioLab's"
_ADVICE = "Export it from OT BioLab as MATLAB."
_LARGEST_PACKED = 1 << 32  # bytes that a compressed archive may unpack to
# The converter's range in volts over the gain, by adapter or else by device, as in the maker's MATLAB reader.
_RANGES = {
    **{"QUATTROCENTO": 5 / 150, "QUATTRO": 5 / 150, "DUE": 5 / 200, "DUE+": 3.3 / 202, "QUATTRO+": 3.3 / 202},
    **{"DIRECT CONNECTION": 5 / 0.5, "DIRECT CONNECTION TO SYNCSTATION INPUT": 5 / 0.5},
    **{"ADAPTERLOADCELL": 5 / 205},
}
_OTHER_RANGE = 4.8 / 256
_CONTROL = r"control|quaternion|buffer|ramp"


def _members(path: Path) -> dict[str, Bytes]:
    """The files of an archive. Those of a plain tar file are mapped, and nothing is unpacked to disk."""

    def check(size: int) -> None:
        if size > _LARGEST_PACKED:
            raise ValueError(f"it unpacks to more than the limit of {_LARGEST_PACKED >> 30} GB")

    whole, found = np.memmap(path, np.uint8, "r"), {}
    if bytes(whole[:2]) == b"PK":
        with zipfile.ZipFile(path) as zipped:
            check(sum(each.file_size for each in zipped.infolist()))
            found = {name: np.frombuffer(zipped.read(name), np.uint8) for name in zipped.namelist()}
    else:
        with tarfile.open(path) as archive:
            files = [each for each in archive.getmembers() if each.isfile()]
            packed = bytes(whole[:2]) in (b"\x1f\x8b", b"BZ", b"\xfd7") and bytes(whole[257:262]) != b"ustar"
            check(packed * sum(each.size for each in files))
            for each in files:
                opened = archive.extractfile(each) if packed else None
                content = whole[each.offset_data :][: each.size]
                found[each.name] = np.frombuffer(opened.read(), np.uint8) if opened else content
    return {PurePosixPath(name).name: content for name, content in sorted(found.items())}


def _xml(content: Bytes) -> Element:
    from defusedxml.ElementTree import fromstring

    return fromstring(content.tobytes())


def _number(text: str | None) -> float:
    return float((text or "").replace(",", "."))


def _matrix(content: Bytes, size: int, width: int) -> NDArray[Any]:
    if len(content) % (size * width):
        raise ValueError(f"it does not hold whole samples of {width} channels")
    return content.view(f"<i{size}").reshape(-1, width)


def _column(name: str, matrix: NDArray[Any], k: int, fs: float) -> Channel:
    return Channel(name, functools.partial(np.asanyarray, matrix[:, k]), fs, length=len(matrix))


def _on_the_counter(path: Path, channels: list[Channel]) -> list[Channel]:
    """A device counts its samples in a control channel. Several probes count each by itself."""
    controls = [each for each in channels if each.aside and re.search("(?i)ramp|counter", each.name)]
    if len(controls) != 1:
        return channels
    breaks = timeline.counted(np.asarray(controls[0].load()), controls[0].fs or 1, 1 << 16)
    return [timeline.placed(path, each, breaks) for each in channels]


def _plus(device: Element, content: Bytes) -> list[Channel]:
    fs, model = _number(device.get("SampleFrequency")), device.get("Name", "").partition(";")[0].upper()
    matrix, channels = _matrix(content, 2, int(device.attrib["DeviceTotalChannels"])), {}
    for adapter in device.iter("Adapter"):
        kind = adapter.get("ID", "").partition(";")[0].upper()
        volts = _RANGES.get(kind) or _RANGES.get(model, _OTHER_RANGE)
        for entry in adapter.iter("Channel"):
            index, sensor = int(entry.attrib["Index"]), entry.get("ID", "")
            muscle = re.sub(r"(?i)^not a muscle$", "", entry.get("Muscle", ""))
            place = int(adapter.attrib["ChannelStartIndex"]) + index
            name = f"{' - '.join(filter(None, (muscle, sensor)))} ({index + 1})"
            channel = channels[place] = _column(name, matrix, place, fs)
            if re.search(_CONTROL, f"{kind} {sensor}", re.IGNORECASE):
                channel.aside, channel.role = True, OTHER
            elif kind.startswith("DIRECT") or kind == "ADAPTERLOADCELL" or sensor.upper().startswith("AUX"):
                channel.unit, channel.gain = "V", 65536 / volts
                channel.role = FORCE if kind == "ADAPTERLOADCELL" else role_of(channel) or OTHER
            else:
                channel.unit, channel.gain, channel.role = "µV", 65536e-6 / volts, EMG
    return [channels[place] for place in sorted(channels)]


def _four(tracks: list[Element], content: Bytes) -> list[Channel]:
    """The tracks that share one file of samples."""
    counts = [int(track.findtext("NumberOfChannels", "")) for track in tracks]
    offsets = [int(track.findtext("ChannelOffsetInSubPacket") or 0) for track in tracks]
    width = int(tracks[0].findtext("TotalChannelsInFile") or tracks[0].findtext("ChannelsInBlock") or 0)
    if len(set(offsets)) < len(offsets):
        offsets = np.cumsum([0, *counts[:-1]]).tolist()
    channels = []
    for track, count, offset in zip(tracks, counts, offsets, strict=True):
        fs, size = _number(track.findtext("SamplingFrequency")), int(track.findtext("SampleSize") or 2)
        matrix = _matrix(content, size, width or sum(counts)) if size in (2, 4) else np.empty((0, 0))
        seconds = _number(track.findtext("TimeDuration") or "0") or len(matrix) / fs
        if not len(matrix) or abs(len(matrix) / fs - seconds) > 0.02 * seconds + 0.01:
            return []
        title = " - ".join(dict.fromkeys(filter(None, map(track.findtext, ("Title", "SubTitle")))))
        control = track.findtext("IsControl", "").lower() == "true" or re.search(_CONTROL, title.lower())
        for k in range(count):
            channel = _column(f"{title} ({k + 1})" if count > 1 else title, matrix, offset + k, fs)
            if control:
                channel.aside, channel.role = True, OTHER
            else:
                channel.unit = units.amplitude_unit(track.findtext("UnitOfMeasurement") or "mV")
                factor = units.conversion("V", channel.unit)
                if not units.is_voltage(channel.unit):
                    factor = _number(track.findtext("UnitOfMeasurementFactor") or "1")
                steps = 2 ** int(track.findtext("ADC_Nbits", "")) * _number(track.findtext("Gain"))
                channel.gain = steps / _number(track.findtext("ADC_Range")) / factor
            channels.append(channel)
    return channels


def otb_channels(path: Path) -> list[Channel]:
    with decoding(path, _WHAT):
        members, groups = _members(path), list[list[Channel]]()
        if listing := next((name for name in members if re.fullmatch(r"Tracks_\d+\.xml", name)), None):
            streams: dict[str, list[Element]] = {}
            for track in _xml(members[listing]).findall("TrackInfo"):
                streams.setdefault(PureWindowsPath(track.findtext("SignalStreamPath", "")).name, []).append(
                    track
                )
            groups = [
                _four(tracks, members[name]) for name, tracks in streams.items() if name.endswith(".sig")
            ]
        else:
            for name in (name for name in members if name.endswith(".sig") and name[:-3] + "xml" in members):
                device = _xml(members[name[:-3] + "xml"])
                groups.append(_plus(device, members[name]) if device.get("ad_bits") == "16" else [])
            for channel in (channel for group in groups[1:] for channel in group):
                channel.aside = True  # It was imported from another acquisition.
    if not groups or not all(groups):
        raise ValueError(f"{path} is {_WHAT} whose samples have a layout that is not read. {_ADVICE}")
    return [channel for group in groups for channel in _on_the_counter(path, group)]
