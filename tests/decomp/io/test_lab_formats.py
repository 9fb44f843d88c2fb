"""The formats that EMG labs exchange, with their names, units, positions and force."""

import datetime
import io
import os
import struct
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

from decomp import RecordingWarning
from decomp.io import read_recording, read_recordings, recording_files
from decomp.io.recordings import read_with_force

pytestmark = pytest.mark.filterwarnings("error::decomp.RecordingWarning")

FS = 2000
EMG = np.random.default_rng(0).integers(-900, 900, (6000, 2)).astype(float)
TIMES = np.arange(6000) / FS
FORCE = np.round(20 + 10 * np.sin(TIMES), 2)
KEPT = np.r_[:2000, 2160:6000]
GAPPED = np.where(np.isin(np.arange(6000), KEPT)[:, None], EMG, np.nan)


def same(recording, signal, unit, fs=FS):
    assert (recording.unit, recording.fs) == (unit, fs)
    np.testing.assert_allclose(recording.signal, signal, rtol=2e-5)


def cell(*items):
    array = np.empty(len(items), object)
    array[:] = [None] * len(items)
    for k, item in enumerate(items):
        array[k] = item
    return array


def tar(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, content in members.items():
            entry, data = (
                tarfile.TarInfo(name),
                content.encode() if isinstance(content, str) else content.tobytes(),
            )
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


@pytest.mark.parametrize(
    ("device", "step", "mode"), [("QUATTROCENTO", 0.50863, "w"), ("MUOVI;2", 0.2861, "w:gz")]
)
def test_otb_plus(tmp_path, device, step, mode):
    adapters = [("AD8", "Wire", 0, 2), ("Direct connection", "Force", 2, 1), ("AdapterControl", "Ramp", 3, 1)]
    xml = f'<Device Name="{device}" SampleFrequency="{FS}" DeviceTotalChannels="4" ad_bits="16"><Channels>'
    for kind, sensor, first, count in adapters:
        entries = "".join(f'<Channel ID="{sensor}" Index="{k}"/>' for k in range(count))
        xml += f'<Adapter ID="{kind}" ChannelStartIndex="{first}">{entries}</Adapter>'
    xml += "</Channels></Device>"
    samples = np.c_[EMG, np.full(6000, 6554), np.arange(30_000, 36_000)][KEPT].astype(int).astype("<i2")
    path = tar(tmp_path / "a.otb+", {"1.xml": xml, "1.sig": samples}, mode)
    recording = read_recording(path, channel="all")
    same(recording, step * GAPPED, "µV")
    assert recording.names == ("Wire (1)", "Wire (2)")
    assert (recording.force.unit, recording.force.signal[0]) == ("V", pytest.approx(1, abs=1e-3))
    tar(path, {"1.xml": xml.replace('"16"', '"24"'), "1.sig": samples})
    with pytest.raises(ValueError, match="OT BioLab as MATLAB"):
        read_recording(path)
    with pytest.raises(ValueError, match="not bare samples"):
        read_recording(path, FS, 0, dtype="int16", n_channels=2)


def test_otb4(tmp_path):
    def tracks(seconds):
        shared = {
            "SignalStreamPath": "0.sig",
            "SamplingFrequency": FS,
            "SampleSize": 4,
            "ADC_Nbits": 16,
            "Gain": 2,
        }
        shared |= {
            "TotalChannelsInFile": 4,
            "ADC_Range": 4.8,
            "UnitOfMeasurement": "mV",
            "TimeDuration": seconds,
        }
        xml = ""
        for title, count, offset in (("IN1", 2, 1), ("AUX 1", 1, 0), ("Buffer", 1, 3)):
            own = shared | {"Title": title, "NumberOfChannels": count, "ChannelOffsetInSubPacket": offset}
            xml += (
                f"<TrackInfo>{''.join(f'<{key}>{value}</{key}>' for key, value in own.items())}</TrackInfo>"
            )
        return {"Tracks_000.xml": f"<All>{xml}</All>", "0.sig": np.c_[FORCE, EMG, TIMES].astype("<i4")}

    same(read_recording(tar(tmp_path / "a.otb4", tracks(3)), channel="all"), EMG * 4800 / 65536 / 2, "mV")
    with pytest.raises(ValueError, match="layout that is not read"):
        read_recording(tar(tmp_path / "a.otb4", tracks(4)))


def test_otb_matlab_export(tmp_path):
    grid = "Vastus - AUX 3 (Channel 1->1) - GR08MM1305"
    labels = [f"{grid} (1)[uV]", f"{grid} (2)[uV]", f"Decomposition of {grid} (1)[a.u]"]
    labels += [f"{name}[ %(MVC)]" for name in ("requested path", "performed path", "acquired data")]
    data = np.c_[EMG, EMG[:, 0] > 800, 0 * FORCE, 2 * FORCE, FORCE]
    layout = {
        "Data": cell(data),
        "Time": cell(TIMES + 7),
        "Description": cell(*labels),
        "SamplingFrequency": FS,
    }
    savemat(tmp_path / "a.mat", layout)
    recording = read_recording(tmp_path / "a.mat", channel="all")
    same(recording, EMG, "µV")
    same(recording.force, FORCE, "%(MVC)")
    assert (recording.start_s, recording.names[1]) == (7, f"{grid} (2)")
    same(read_with_force(tmp_path / "a.mat", None, "Data[1]", "performed path")[1], 2 * FORCE, "%(MVC)")


def test_fieldtrip_trials_units_and_positions(tmp_path):
    labels, rows = cell("a", "b", "Force"), np.c_[EMG, FORCE].T
    data = {"label": labels, "fsample": FS, "trial": cell(rows[:, :2000], rows[:, 2160:])}
    data |= {
        "time": cell(TIMES[:2000], TIMES[:3840]),
        "hdr": {"label": labels, "chanunit": cell("uV", "uV", "N")},
    }
    data |= {"elec": {"label": cell("b", "a"), "chanpos": [[0.8, 0, 0], [0, 0, 0]], "unit": "cm"}}
    savemat(tmp_path / "a.mat", {"data": data | {"sampleinfo": [[1, 2000], [2161, 6000]]}})
    recording = read_recording(tmp_path / "a.mat", channel="all")
    same(recording, GAPPED, "µV")
    assert (recording.layout_mm.tolist(), recording.force.unit) == ([[0, 0, 0], [8, 0, 0]], "N")
    savemat(tmp_path / "a.mat", {"data": data})
    with pytest.warns(RecordingWarning, match="2 trials .* at samples 2000"):
        same(read_recording(tmp_path / "a.mat", channel="b"), EMG[KEPT, 1], "µV")


def test_emgworks_matlab_export(tmp_path):
    slow = np.arange(6000) * (np.arange(6000) < 450) / 150
    layout = {"Data": [EMG[:, 0], slow**2], "Time": [TIMES, slow], "Fs": [FS, 150]}
    savemat(tmp_path / "a.mat", layout | {"Channels": ["TA: EMG 1  ", "TA: ACC.X 1"]})
    emg, other = read_recordings(tmp_path / "a.mat")
    same(other, slow[:450] ** 2, "", 150)
    same(read_recording(tmp_path / "a.mat", channel="EMG 1"), EMG[:, 0], "")
    assert emg.channel == "TA: EMG 1"


@pytest.mark.parametrize(("wrapped", "apart"), [(True, True), (False, True), (True, False)])
def test_eeglab(tmp_path, wrapped, apart):
    events = [("boundary", 0.5, 9), *[("go", 10 * k, 0) for k in range(1, 30)], ("boundary", 2000.5, 160)]
    eeg = {"nbchan": 3, "pnts": len(KEPT), "trials": 1, "srate": FS, "xmin": 0}
    eeg["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")])
    eeg["chanlocs"] = np.array(
        [("TA", "EMG"), ("SOL", "EEG"), ("x", "ECG")], [("labels", "O"), ("type", "O")]
    )
    samples = np.c_[EMG, FORCE][KEPT].astype("<f4")
    eeg["data"] = "before_renaming.fdt" if apart else samples.T
    savemat(tmp_path / "a.set", {"EEG": eeg} if wrapped else eeg, appendmat=False)
    if apart:
        with pytest.raises(ValueError, match=r"before_renaming\.fdt, which is missing"):
            read_recording(tmp_path / "a.set")
        samples.tofile(tmp_path / "a.fdt")
    recording = read_recording(tmp_path / ("a.fdt" if apart else "a.set"), channel="all")
    same(recording, GAPPED, "µV")
    assert (recording.names, len(recording_files(tmp_path / "a.set"))) == (("TA", "SOL"), 1 + apart)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("timetable", [False, True])
def test_matlab_tables(tmp_path, monkeypatch, version, timetable):
    import matio

    table = pd.DataFrame({"Time": TIMES, "wire": EMG[:, 0], "Force": FORCE})
    if timetable:
        table = table.set_index(pd.to_timedelta(table.pop("Time"), "s"))
    matio.save_to_mat(str(tmp_path / "a.mat"), {"T": table}, version=version)
    loaded = matio.load_from_mat

    def with_units(*arguments, **options):  # mat-io reads the units of columns, but does not write them.
        found = loaded(*arguments, **options)
        key = "varUnits" if timetable else "VariableUnits"
        assert key in found["T"].attrs
        found["T"].attrs[key] = ["s", "mV", "N"][timetable:]
        return found

    monkeypatch.setattr(matio, "load_from_mat", with_units)
    recording = read_recording(tmp_path / "a.mat", channel="all")
    same(recording, EMG[:, 0], "mV")
    same(recording.force, FORCE, "N")


def test_events_and_objects_are_never_the_signal(tmp_path):
    import matio

    events = {"event": {"latency": np.arange(40) * 7.5}, "spikes": np.arange(50) * 90, "fs": FS}
    savemat(tmp_path / "a.mat", events | {"x": EMG[:, 0]})
    same(read_recording(tmp_path / "a.mat"), EMG[:, 0], "")
    savemat(tmp_path / "a.mat", events)
    with pytest.raises(ValueError, match="no channel of samples"):
        read_recording(tmp_path / "a.mat")
    matio.save_to_mat(str(tmp_path / "a.mat"), {"T": pd.DataFrame({"a": ["x", "y"]})}, version="v7")
    with pytest.raises(ValueError, match="MATLAB object"):
        read_recording(tmp_path / "a.mat", FS)


def test_flac_and_matlab_4(tmp_path):
    soundfile.write(tmp_path / "a.flac", EMG.astype(np.int16), FS)
    same(read_recording(tmp_path / "a.flac", channel="all"), EMG / 32768, "")
    savemat(tmp_path / "a.mat", {"emg": EMG, "fs": float(FS)}, format="4")
    same(read_recording(tmp_path / "a.mat", channel="all"), EMG, "")


def test_a_real_c3d(data_dir, tmp_path):
    pytest.importorskip("ezc3d")
    path = data_dir / "vendor/markers_analogs.c3d"
    one, every = (read_recording(path, channel=name) for name in ("Delt_ant", "all"))
    assert (one.fs, one.unit, every.signal.shape, every.indices[0]) == (2000, "V", (11600, 32), 6)
    np.testing.assert_allclose(one.signal[:2], [-2.60891e-5, -2.54412e-5], rtol=1e-5)
    (tmp_path / "a.c3d").write_bytes(path.read_bytes()[:900_000])
    with pytest.raises(ValueError, match="truncated"):
        read_recording(tmp_path / "a.c3d", channel=6)


def test_a_real_xdf_whose_clock_was_reset(data_dir):
    with pytest.warns(RecordingWarning, match="timestamps show 9"):
        recording = read_recording(data_dir / "vendor/clock_resets.xdf", channel="all")
    there = np.isfinite(recording.signal[:, 0])
    assert (recording.fs, recording.signal[there].shape) == (100, (27815, 8))
    assert recording.signal[0, 0] == pytest.approx(0.14180787)
    assert np.flatnonzero(np.diff(there))[0] == 12875 and np.count_nonzero(np.diff(there)) == 2


def test_xdf_with_jitter_a_loss_and_a_force(tmp_path):
    def chunk(tag, number, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    def stream(number, kind, fs, stamps, values, entries):
        info = f"<info><name>{kind}</name><type>{kind}</type><channel_count>{values.shape[1]}</channel_count>"
        info += f"<nominal_srate>{fs}</nominal_srate><channel_format>double64</channel_format>"
        rows = b"".join(b"\x08" + row.tobytes() for row in np.c_[stamps, values])
        header = chunk(2, number, f"{info}<desc><channels>{entries}</channels></desc></info>".encode())
        return header + chunk(3, number, struct.pack("<BI", 4, len(values)) + rows)

    late = np.random.default_rng(0).uniform(0, 0.005, 150).repeat(40)
    entry = "<channel><unit>microvolts</unit><location><X>{}</X><Y>0</Y><Z>0</Z></location></channel>"
    content = stream(1, "EMG", FS, (50 + TIMES + late)[KEPT], EMG[KEPT], entry.format(0) + entry.format(4))
    content += stream(2, "Force", 100, 50 + TIMES[::20], FORCE[::20, None], "")
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + content)
    recording = read_recording(tmp_path / "a.xdf", channel="all")
    blank = np.isnan(recording.signal[:, 0])
    assert (blank.argmax(), blank.sum()) == (2000, pytest.approx(160, abs=2))
    assert (recording.unit, recording.layout_mm[:, 0].tolist()) == ("µV", [0, 4])
    np.testing.assert_array_equal(recording.signal[~blank], EMG[KEPT])
    same(recording.force, FORCE[::20], "", 100)


def test_nwb_series(tmp_path):
    import pynwb

    file = pynwb.NWBFile("made up", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    group = file.create_electrode_group("g", "wires", "soleus", file.create_device("d"))
    for x in (0.0, 500.0):
        file.add_electrode(group=group, location="soleus", rel_x=x, rel_y=0.0)
    series = {"electrodes": file.create_electrode_table_region([0, 1], "both"), "timestamps": 4 + TIMES[KEPT]}
    series |= {"data": EMG[KEPT].astype("i2"), "conversion": 1e-6, "channel_conversion": [1.0, 2.0]}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="wires", **series))
    force = {"unit": "N", "rate": 100.0, "starting_time": 4.0, "offset": 1.0}
    file.add_acquisition(pynwb.TimeSeries(name="grip", data=FORCE[::20], **force))
    derived = pynwb.TimeSeries(name="envelope", data=FORCE, unit="volts", rate=float(FS))
    file.create_processing_module("misc", "derived").add(derived)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as out:
        out.write(file)
    recording = read_recording(tmp_path / "a.nwb", channel="all")
    same(recording, GAPPED * [1e-6, 2e-6], "V")
    same(recording.force, FORCE[::20] + 1, "N", 100)
    assert (recording.start_s, recording.layout_mm[:, 0].tolist()) == (4, [0, 0.5])


def test_poly5(tmp_path):
    samples, labels = np.c_[EMG, np.arange(6000)][KEPT].astype("<f4"), ("R1C1", "R1C2", "COUNTER")
    facts = (
        b"POLY SAMPLE FILEversion 2.03\r\n\x1a",
        203,
        b"",
        FS,
        FS,
        0,
        6,
        len(KEPT),
        *[1] * 7,
        23,
        256,
        0,
        0,
    )
    content = struct.pack("=31sH81phhBHi4x7HiHHH64x", *facts)
    for label in labels:
        for half in ("Lo", "Hi"):
            content += struct.pack("=41p4x11p80x", f"({half}) {label}".encode(), "µVolt".encode())
    content += b"".join(bytes(86) + samples[at : at + 256].tobytes() for at in range(0, len(KEPT), 256))
    (tmp_path / "a.Poly5").write_bytes(content)
    recording = read_recording(tmp_path / "a.Poly5", channel="all")
    same(recording, GAPPED, "µV")
    assert recording.names == labels[:2]
    (tmp_path / "a.Poly5").write_bytes(content[:-120])
    with pytest.warns(RecordingWarning, match="holds 5830 of its 5840"):
        same(read_recording(tmp_path / "a.Poly5", channel=0), GAPPED[:-10, 0], "µV")


def test_tdms_waveforms_and_columns(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    facts = {"wf_increment": 1 / FS, "wf_start_offset": 2.0, "unit_string": "Volts"}
    with nptdms.TdmsWriter(str(tmp_path / "a.tdms")) as writer:
        for part in np.split(EMG[:, 0].copy(), 2):
            writer.write_segment([nptdms.ChannelObject("one", "EMG", part, facts)])
        columns = {"Time (s)": TIMES[KEPT], "EMG": EMG[KEPT, 1]}
        writer.write_segment([nptdms.ChannelObject("two", *column) for column in columns.items()])
    one, two = read_recordings(tmp_path / "a.tdms")
    same(one, EMG[:, 0], "V")
    same(two, GAPPED[:, 1], "")
    assert (one.start_s, one.channel, two.channel) == (2, "one/EMG", "two/EMG")


@pytest.mark.parametrize(("mark", "encoding"), [(".", "utf-16"), (",", "utf-16"), (",", "cp1252")])
def test_natus(tmp_path, mark, encoding):
    def entry(key, values):
        words = [f"{value:.2f}".replace(".", mark) for value in values]
        return f"{key}<{len(words)}>=" + ",/\n".join(
            ",".join(words[k : k + 999]) for k in range(0, len(words), 999)
        )

    lines = ["; Viking", "[1 - Test]", "Full Name=Needle EMG", "[1.1 - Store Data]", "Channel Number=2"]
    lines += [f"Sampling Frequency(kHz)=48{mark}000", f"Subsampled(kHz)=19{mark}200"]
    lines += [entry("Averaged Data(mV)", FORCE), "", "[1.2 - LongTrace Data]"]
    text = "\n".join([*lines, entry("LongTrace Data(µV)", EMG[:, 0] / 100), "Other=1", ""])
    (tmp_path / "a.txt").write_text(text, encoding, newline="\r\n")
    same(read_recording(tmp_path / "a.txt"), EMG[:, 0] / 100, "µV", 19200)
    for length in (len(text) - 500, text.index("LongTrace Data(") + 20_000):
        (tmp_path / "a.txt").write_text(text[:length], encoding)
        with pytest.raises(ValueError, match="truncated"):
            read_recording(tmp_path / "a.txt")


def test_all_is_the_emg_and_the_force_comes_along(tmp_path):
    columns = {"time_s": TIMES, "TA": EMG[:, 0], "EMG aux": EMG[:, 1], "Force": FORCE, "Target force": FORCE}
    pd.DataFrame(columns | {"Trigger": 5 * (TIMES > 1), "MU1": 1 * (EMG[:, 0] > 800)}).to_csv(
        tmp_path / "a.csv"
    )
    recording, force = read_with_force(tmp_path / "a.csv", None, "all", None)
    assert (recording.names, force.channel, recording.force) == (("TA", "EMG aux"), "Force", force)
    assert read_with_force(tmp_path / "a.csv", None, "all", "none")[1] is None
    assert read_recording(tmp_path / "a.csv", channel="Force").force is None
    np.savez(tmp_path / "a.npz", emg=EMG, force=FORCE[::20], fs=FS, layout_mm=[[0, 1], [0, 3]])
    recording = read_recording(tmp_path / "a.npz", channel="all")
    assert (recording.force, recording.layout_mm.tolist()) == (None, [[0, 1, 0], [0, 3, 0]])


def test_a_force_in_a_file_of_its_own(tmp_path):
    def force(wanted):
        return read_with_force(tmp_path / "a.csv", None, None, str(wanted))[1]

    def write(name, **columns):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)

    write("a.csv", time_s=5 + TIMES, emg=EMG[:, 0])
    write("f.csv", time_s=5 + TIMES[::20], left=FORCE[::20], right=-FORCE[::20])
    same(force("f.csv:right"), -FORCE[::20], "", 100)
    assert recording_files(tmp_path / "a.csv", "f.csv:right") == [tmp_path / "a.csv", tmp_path / "f.csv"]
    write("bare.csv", grip=FORCE)
    assert force(tmp_path / "bare.csv").at([6.0]) == pytest.approx(FORCE[2000])
    write("force.csv", time_s=5 + TIMES, force=FORCE)
    with pytest.raises(ValueError, match="and no EMG"):
        read_with_force(tmp_path / "force.csv", None, None, "a.csv")
    write("short.csv", grip=FORCE[::20])
    write("early.csv", time_s=TIMES, grip=FORCE)
    for name, words in (
        ("f.csv", "Pick one"),
        ("short.csv", "states no rate"),
        ("early.csv", "must share a clock"),
        ("absent.csv", "neither a file nor a channel"),
    ):
        with pytest.raises(ValueError, match=words):
            force(name)


def test_a_real_export_of_ot_biolab():
    if not (python := os.environ.get("SIMEMG_OPENHDEMG")):
        pytest.skip("SIMEMG_OPENHDEMG is not set: it names a Python that has openhdemg, and so its sample")
    path = next(Path(python).parents[1].glob("[lL]ib/**/decomposed_test_files/otb_testfile.mat"))
    recording = read_recording(path, channel="all")
    assert (recording.signal.shape, recording.fs, recording.unit) == ((66560, 64), 2048, "µV")
    assert (recording.start_s, recording.force.channel, recording.force.index) == (7, "acquired data", 74)
