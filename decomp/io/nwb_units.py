"""A result as an NWB file: its units with their waveforms and verdicts, the signal and the force."""

import datetime
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from decomp.data import units
from decomp.data.result import Decomposition
from decomp.data.signals import Signal, by_channel, piece
from decomp.quality import Quality

NAME = "units.nwb"
_COLUMNS = {
    "doubtful": "The verdict: true if the unit's train should not be trusted as it is.",
    "reason": "Why the unit is doubtful, or 'none'.",
    "estimated_accuracy": "The estimated accuracy of the train, from 0 to 1.",
    "snr_db": "The size of the waveform against the noise, in dB.",
    "rate_hz": "The firing rate in Hz.",
    "interval_cv": "The coefficient of variation of the intervals between discharges.",
}


def _units(result: Decomposition, quality: Quality) -> Any:
    from pynwb.misc import Units

    kept, voltage = result.kept_units(), units.is_voltage(result.unit)
    table = Units(
        name="units",
        description="Motor units. An id is the unit's name in units.csv. "
        + ("" if voltage else "The recording states no voltage, so the waveforms are on its own scale."),
        waveform_rate=float(result.fs),
        resolution=1 / result.fs,
    )
    for name, description in _COLUMNS.items():
        table.add_column(name, description)
    table.add_column("anchor", "The sample of the waveform, from 0, that falls on a spike's time.")
    rows = quality.units.assign(reason=quality.units.reason.astype(object).fillna("none"))
    for unit in kept:
        table.add_unit(
            id=result.unit_names()[unit],
            spike_times=result.start_s + np.asarray(result.spikes[unit]) / result.fs,
            waveform_mean=result.templates[unit] * units.conversion(result.unit, "V"),
            anchor=int(result.anchors[unit]),
            **{name: rows[name].tolist()[unit] for name in _COLUMNS},
        )
    return table


def _signal(result: Decomposition, signal: Signal) -> Any:
    """It is written piece by piece, so that a mapped signal never fills the memory."""
    from hdmf.data_utils import GenericDataChunkIterator
    from pynwb import H5DataIO, TimeSeries

    class Pieces(GenericDataChunkIterator):
        def _get_data(self, selection: tuple[slice, ...]) -> Any:
            return piece(signal, selection[0].start, selection[0].stop)[:, *selection[1:]]

        def _get_maxshape(self) -> tuple[int, ...]:
            return signal.shape

        def _get_dtype(self) -> np.dtype[Any]:
            return np.dtype(np.float32 if signal.itemsize <= 4 else np.float64)

    chunk = (min(len(signal), 1 << 17), 1)[: signal.ndim]
    rows = min(len(signal), chunk[0] * max(1, 32 // by_channel(signal).shape[1]))
    return TimeSeries(
        name="EMG",
        description=f"The decomposed channels: {', '.join(result.channel_names) or 'unnamed'}.",
        data=H5DataIO(
            Pieces(chunk_shape=chunk, buffer_shape=(rows, *signal.shape[1:])),
            compression="gzip",
            compression_opts=1,
        ),
        unit="volts" if units.is_voltage(result.unit) else result.unit or "unknown",
        conversion=units.conversion(result.unit, "V"),
        starting_time=float(result.start_s),
        rate=float(result.fs),
    )


def write_nwb(folder: Path, result: Decomposition, quality: Quality) -> None:
    """NWB demands a date, which no result has, so the session starts at the zero of Unix time."""
    import pynwb

    file = pynwb.NWBFile(
        session_description=f"Motor units that simemg found in {result.title or 'a recording'}.",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.datetime.fromtimestamp(0, datetime.UTC),
        notes=" ".join(["The date of the session is not known.", *result.timed_warnings()]),
        keywords=["EMG", "motor unit"],
        units=_units(result, quality) if result.kept_units() else None,
    )
    if result.signal is not None:
        file.add_acquisition(_signal(result, result.signal))
    if force := result.force:
        facts = {
            "unit": force.unit or "unknown",
            "starting_time": float(force.start_s),
            "rate": float(force.fs),
        }
        about = f"The force or torque, from the channel {force.channel or force.index}."
        file.add_acquisition(pynwb.TimeSeries(name="Force", description=about, data=force.signal, **facts))
    stretches = [(start, end, "unresolved") for start, end in (result.unresolved / result.fs).tolist()]
    stretches += [
        (start, end, "dropout or artefact")
        for start, end in quality.lost_s.tolist()
        if not any(abs(start - low) + abs(end - high) < 2 / result.fs for low, high, _ in stretches)
    ]
    if stretches:
        about = "Stretches in which a unit may have fired although it has no spikes."
        file.invalid_times = pynwb.epoch.TimeIntervals(name="invalid_times", description=about)
    for start_s, end_s, cause in sorted(stretches):
        file.invalid_times.add_interval(result.start_s + start_s, result.start_s + end_s, tags=[cause])
    with pynwb.NWBHDF5IO(str(folder / NAME), "w") as out:
        out.write(file)
