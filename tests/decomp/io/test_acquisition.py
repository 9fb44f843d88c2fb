"""The files of acquisition systems: the right samples, on the right clock, from the right files."""

import datetime
import json
import shutil
import struct
import sys
from types import SimpleNamespace

import edfio
import numpy as np
import pytest
from neo.rawio import Spike2RawIO, spike2rawio, tdtrawio

from decomp import RecordingWarning
from decomp.io import read_recording, read_recordings, read_templates, recording_files
from decomp.io.eaf import read_eaf

pytestmark = pytest.mark.filterwarnings("error::decomp.RecordingWarning")

FS = 10_000
COUNTS = np.random.default_rng(0).integers(-900, 900, 6144).astype("<i2")
EVERY = np.arange(len(COUNTS))
KEPT = np.r_[:2048, 3072:6144]
GAPPED = np.where(np.isin(EVERY, KEPT), COUNTS, np.nan)


def check(recording, signal, unit="µV", start_s=0.0, fs=FS):
    assert (recording.fs, recording.unit, recording.start_s) == (fs, unit, pytest.approx(start_s))
    np.testing.assert_allclose(recording.signal, signal, rtol=1e-6, atol=1e-9)


def names(files):
    return [file.name for file in files]


def oebin(folder, kept=EVERY, first=0, counter="sample_numbers.npy"):
    stream = folder / "continuous" / "Board-100.Rhythm"
    stream.mkdir(parents=True)
    np.column_stack([COUNTS, -COUNTS, EVERY]).astype("<i2")[kept].tofile(stream / "continuous.dat")
    np.save(stream / counter, kept + first)
    channels = [
        {"channel_name": name, "bit_volts": step, "units": unit}
        for name, step, unit in (("CH1", 0.195, "uV"), ("CH2", 0.195, ""), ("ADC1", 0.001, ""))
    ]
    entry = {"folder_name": "Board-100.Rhythm/", "sample_rate": FS, "channels": channels}
    (folder / "structure.oebin").write_text(json.dumps({"continuous": [entry]}))
    return stream


@pytest.mark.parametrize("counter", ["sample_numbers.npy", "timestamps.npy"])
def test_open_ephys_keeps_its_gaps_and_its_inputs_apart(tmp_path, counter):
    oebin(tmp_path, KEPT, 25_000, counter)
    check(read_recording(tmp_path, channel="all"), 0.195 * np.c_[GAPPED, -GAPPED], start_s=2.5)
    check(read_recording(tmp_path, channel="ADC1"), EVERY / 1000 + 0 * GAPPED, "V", 2.5)
    assert names(recording_files(tmp_path)) == ["structure.oebin", "continuous.dat", counter]


def test_open_ephys_opens_from_every_level(tmp_path, monkeypatch):
    stream = oebin(tmp_path / "day/Record Node 101/experiment1/recording1")
    shutil.copytree(stream.parents[1], tmp_path / "renamed")
    monkeypatch.chdir(stream.parents[1])
    for path in (
        stream / "continuous.dat",
        stream,
        *stream.parents[:5],
        tmp_path / "renamed",
        ".",
        "structure.oebin",
    ):
        check(read_recording(path, channel="CH1"), 0.195 * COUNTS)
    oebin(stream.parents[2] / "recording2")
    with pytest.raises(ValueError, match=r"holds 2 recordings. Give one"):
        read_recording(tmp_path / "day")
    check(read_recording(".", channel="CH1"), 0.195 * COUNTS)


def test_open_ephys_after_a_crash(tmp_path):
    counter = oebin(tmp_path, KEPT) / "sample_numbers.npy"
    counter.write_bytes(counter.read_bytes().replace(b"(5120,)", b"(0,)   "))
    check(read_recording(tmp_path, channel=0), 0.195 * GAPPED)


def continuous(path, counts=COUNTS, kept=EVERY):
    head = (
        f"header.channel = '{path.stem.split('_')[1]}';\nheader.sampleRate = {FS};\nheader.bitVolts = 0.195;"
    )
    records = (
        struct.pack("<qHH", rows[0], 1024, 0) + counts[rows].astype(">i2").tobytes() + bytes(10)
        for rows in kept.reshape(-1, 1024)
    )
    path.write_bytes(head.encode().ljust(1024) + b"".join(records))


def test_a_named_continuous_file_is_read_alone(tmp_path):
    continuous(tmp_path / "100_CH1.continuous", kept=KEPT)
    continuous(tmp_path / "100_CH1_2.continuous", -COUNTS)
    continuous(tmp_path / "100_ADC1.continuous")
    with pytest.warns(RecordingWarning, match="2 parts .* at samples 6144"):
        check(read_recording(tmp_path, channel="all"), 0.195 * np.r_[GAPPED, -COUNTS])
    (tmp_path / "100_CH2.continuous").write_bytes(b"damaged")
    check(read_recording(tmp_path / "100_CH1.continuous"), 0.195 * GAPPED)
    check(read_recording(tmp_path / "100_CH1_2.continuous"), -0.195 * COUNTS)
    assert names(recording_files(tmp_path / "100_CH1.continuous")) == ["100_CH1.continuous"]
    with pytest.raises(ValueError, match=r"100_CH2\.continuous is not"):
        read_recording(tmp_path, channel="CH2")


def ncs(path, kept=EVERY, inverted=False, valid=512):
    head = f"######## Neuralynx\r\n-SamplingFrequency {FS}\r\n-ADBitVolts 0.00000025\r\n"
    head += f"-AcqEntName {path.stem[:4]}\r\n-InputInverted {inverted}"
    records = (
        struct.pack("<QIII", 1_600_000_000_000_000 + 100 * rows[0], 0, FS, 512 if rows[0] else valid)
        + COUNTS[rows].tobytes()
        for rows in kept.reshape(-1, 512)
    )
    path.write_bytes(head.encode().ljust(16384, b"\0") + b"".join(records))


def test_neuralynx_packets_parts_and_siblings(tmp_path):
    ncs(tmp_path / "CSC1.ncs", KEPT[:3072])
    ncs(tmp_path / "CSC1_0001.ncs", KEPT[3072:])
    ncs(tmp_path / "CSC2.ncs", inverted=True, valid=500)
    ncs(tmp_path / "CSC3.ncs", EVERY[:0])
    second = np.where((EVERY >= 500) & (EVERY < 512), np.nan, -COUNTS)
    check(read_recording(tmp_path, channel="all"), np.c_[GAPPED, second] / 4)
    check(read_recording(tmp_path / "CSC2.ncs", channel=0), second / 4)
    check(read_recording(tmp_path / "CSC1_0001.ncs"), COUNTS[4096:] / 4, start_s=0.4096)
    (tmp_path / "CSC2.ncs").write_bytes((tmp_path / "CSC2.ncs").read_bytes()[:-9])
    with pytest.warns(RecordingWarning, match="ends within a record"):
        check(read_recording(tmp_path / "CSC2.ncs"), second[:-512] / 4)


def rhd(path, kept):
    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    head = struct.pack("<Ihhf", 0xC6912702, 3, 0, FS) + bytes(36) + 3 * text("") + struct.pack("<hh", 0, 13)
    head += text("n/a") + struct.pack("<h", 1) + text("Port A") + text("A") + struct.pack("<3h", 1, 2, 1)
    for kind, name in enumerate(("Soleus", "Grip")):
        head += text(f"A-00{kind}") + text(name) + struct.pack("<4h", 0, 0, kind, 1) + bytes(20)
    blocks = (
        rows.astype("<i4").tobytes() + (COUNTS[rows].astype(int) + 32768).astype("<u2").tobytes() + bytes(64)
        for rows in kept.reshape(-1, 128)
    )
    path.write_bytes(head + b"".join(blocks))


def test_an_intan_session_is_one_recording(tmp_path):
    rhd(tmp_path / "a_240101_120000.rhd", KEPT[:3072])
    rhd(tmp_path / "a_240101_120100.rhd", KEPT[3072:])
    check(read_recording(tmp_path, channel="all"), 0.195 * GAPPED)
    slow = read_recording(tmp_path, channel="Grip")
    assert slow.fs == FS / 4 and np.array_equal(np.isnan(slow.signal), np.isnan(GAPPED[::4]))
    assert len(recording_files(tmp_path)) == 2
    with pytest.warns(RecordingWarning, match="one part of a session"):
        check(
            read_recording(tmp_path / "a_240101_120100.rhd", channel=0), 0.195 * COUNTS[4096:], start_s=0.4096
        )
    rhd(tmp_path / "a_240101_130000.rhd", EVERY)
    with pytest.raises(ValueError, match="several recordings"):
        read_recording(tmp_path)
    check(read_recording(tmp_path / "a_240101_130000.rhd", channel=0), 0.195 * COUNTS)


def vhdr(path, channel="EMG,,0.1,µV", encoding="utf-8", common="Common Infos", marks=(), kept=EVERY):
    head = f"Brain Vision Data Exchange Header File Version 1.0\n[{common}]\nDataFile=old.eeg\n"
    head += "MarkerFile=old.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
    head += (
        f"SamplingInterval=100\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1={channel}\n"
    )
    path.write_text(head, encoding, newline="\r\n")
    lines = (f"Mk{k}=New Segment,,{place},1,0,{date}\n" for k, (place, date) in enumerate(marks, 1))
    path.with_suffix(".vmrk").write_text("[Marker Infos]\n" + "".join(lines))
    spare = [0 * kept] * (path.suffix == ".ahdr")
    np.column_stack([COUNTS[kept], *spare]).astype("<f4").tofile(path.with_suffix(".eeg"))


@pytest.mark.parametrize(
    ("name", "options", "unit"),
    [
        ("a.vhdr", {}, "µV"),
        ("a.ahdr", {}, "µV"),
        ("a.vhdr", {"channel": "EMG,,0.1"}, "µV"),
        ("a.vhdr", {"channel": "EMG,,0.1,mV"}, "mV"),
        ("a.vhdr", {"encoding": "latin-1"}, "µV"),
        ("a.vhdr", {"encoding": "utf-8-sig", "common": "Common infos"}, "µV"),
    ],
)
def test_brainvision_dialects_keep_their_resolution(tmp_path, name, options, unit):
    vhdr(tmp_path / name, **options)
    for path in (name, "a.eeg"):
        check(read_recording(tmp_path / path), COUNTS / 10, unit)
    assert names(recording_files(tmp_path / "a.vmrk")) == [name, "a.eeg", "a.vmrk"]


def test_brainvision_segments(tmp_path):
    path, first = tmp_path / "a.vhdr", (1, "20240101235959900000")
    vhdr(path, marks=[first, (2049, "20240102000000207200")], kept=KEPT)
    check(read_recording(path), GAPPED / 10)
    for date in ("", "0" * 20, "20240102120000000000"):
        vhdr(path, marks=[first, (2049, date)], kept=KEPT)
        with pytest.warns(RecordingWarning, match="2 segments .* at samples 2048"):
            check(read_recording(path), COUNTS[KEPT] / 10)
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(ValueError, match=r"old\.eeg, which is missing"):
        read_recording(path)


def smr(path, channels):
    """Each channel has a title, its microseconds a sample, and the numbers of the samples that it holds."""
    head, entries, blocks = np.zeros(1, spike2rawio.headerDescription), b"", b""
    head[["system_id", "us_per_time", "channels", "dtime_base"]] = 6, 1, len(channels), 1e-6
    for title, step, kept in channels:
        entry, rows = np.zeros(1, spike2rawio.channelHeaderDesciption1), kept.reshape(-1, 1024)
        facts = 2048 + len(blocks), len(rows), step, bytes([len(title)]) + title.encode(), 1
        entry[["firstblock", "blocks", "l_chan_dvd", "title", "kind"]] = facts
        entries += entry.tobytes() + struct.pack("<ff6sh", 6553.6, 0, b"\2mV", 1)
        for k, row in enumerate(rows, 1):
            following = 2048 + len(blocks) + 2068 if k < len(rows) else -1
            blocks += struct.pack("<4i2h", -1, following, step * row[0], step * row[-1], 0, 1024)
            blocks += COUNTS[row].tobytes()
    path.write_bytes((head.tobytes().ljust(512, b"\0") + entries).ljust(2048, b"\0") + blocks)


def test_each_spike2_channel_has_its_own_start_length_and_pauses(tmp_path):
    smr(tmp_path / "a.smr", [("a", 100, EVERY[:2048]), ("b", 100, EVERY[1024:]), ("c", 100, KEPT)])
    a, b, c = read_recordings(tmp_path / "a.smr")
    check(a, COUNTS[:2048], "mV")
    check(b, COUNTS[1024:], "mV", 0.1024)
    check(c, GAPPED, "mV")


def test_a_real_spike2_file_is_read_as_neo_reads_it(data_dir):
    reader = Spike2RawIO(str(data_dir / "vendor/ramp_with_force.smr"))
    reader.parse_header()
    emg = read_recording(reader.filename, channel="all")
    for stream, ours in enumerate([emg.force, emg]):
        counts = reader.get_analogsignal_chunk(stream_index=stream)
        theirs = reader.rescale_signal_raw_to_float(counts, "float64", stream)[:, 0]
        check(ours, theirs, "V", reader.get_signal_t_start(0, 0, stream), (200, 20_000)[stream])


def test_the_eaf_numbers_spike2_channels_as_emglab_does(tmp_path, result):
    smr(tmp_path / "a.smr", [("Force", 5000, EVERY), ("one", 200, EVERY), ("two", 200, EVERY)])
    for name, number in (("one", 1), ("two", 2)):
        recording = read_recording(tmp_path / "a.smr", channel=name)
        result.source, result.channels, result.unit = str(tmp_path / "a.smr"), list(recording.indices), "mV"
        result.save(tmp_path / name)
        eaf = read_eaf(tmp_path / name / "spikes.eaf")
        assert set(eaf.channels) == {each.channel for each in eaf.templates} == {number}
    result.templates, result.signal = result.templates[:, :, None] * [1, 2], None
    result.channels = [1, 2]
    result.save(tmp_path / "both")
    assert read_templates(tmp_path / "both/spikes.eaf", recording).waveforms.max() == pytest.approx(
        result.templates.max()
    )


def test_biopac_pauses_follow_from_the_dates_of_segments(tmp_path, monkeypatch):
    began = datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)
    markers = [
        SimpleNamespace(
            sample_index=at, type_code=code, date_created_utc=began + datetime.timedelta(0, time_s)
        )
        for at, code, time_s in ((0, "apnd", 0), (100, "flag", 9), (2048, "apnd", 0.3072))
    ]
    channel = SimpleNamespace(name="EMG", units="mV", samples_per_second=FS, point_count=len(KEPT))
    channel.data = channel.raw_data = COUNTS[KEPT]
    file = SimpleNamespace(channels=[channel], event_markers=markers, samples_per_second=FS)
    monkeypatch.setattr("bioread.read", lambda _: file)
    (tmp_path / "a.acq").write_bytes(bytes(9))
    check(read_recording(tmp_path / "a.acq"), GAPPED, "mV")


def test_edf_with_pauses(tmp_path):
    signal = edfio.EdfSignal(COUNTS[:3000].astype(float), 1000, physical_range=(-32768, 32767))
    edfio.Edf([signal], annotations=[]).write(tmp_path / "a.edf")
    content = (tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    (tmp_path / "a.edf").write_bytes(content.replace(b"+2\x14\x14", b"+5\x14\x14"))
    check(
        read_recording(tmp_path / "a.edf"),
        np.r_[COUNTS[:2000], [np.nan] * 3000, COUNTS[2000:3000]],
        "",
        fs=1000,
    )


def test_a_tdt_block(tmp_path):
    facts = {"StoreName": "EMG1", "HeadName": "x", "Enabled": 1, "CircType": 0, "NumChan": 1, "StrobeMode": 0}
    facts |= {"TankEvType": 0x8101, "NumPoints": 256, "DataFormat": 0, "SampleFreq": FS}
    items = "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in facts.items())
    (tmp_path / "tank_b.Tbk").write_text(items + "[STOREHDRITEM][USERNOTEDELIMITER]")
    rows = [(10, 0x8801, mark, 0, 0, time_s, 0, 0, 0) for mark, time_s in ((b"", 0), (b"\1", 9), (b"\2", 10))]
    rows[2:2] = [(266, 0x8101, b"EMG1", 1, 0, 9 + at / FS, 4 * at, 0, FS) for at in EVERY[::256]]
    np.array(rows, tdtrawio.tsq_dtype).tofile(tmp_path / "tank_b.tsq")
    COUNTS.astype("<f4").tofile(tmp_path / "tank_b.tev")
    with pytest.raises(ValueError, match=r"tank_b\.Tdx is missing"):
        read_recording(tmp_path)
    (tmp_path / "tank_b.Tdx").touch()
    for path in (tmp_path, tmp_path / "tank_b.tev", tmp_path / "tank_b.tsq"):
        recording = read_recording(path)
        assert (recording.fs, recording.signal.tolist(), len(recording_files(path))) == (
            FS,
            COUNTS.tolist(),
            4,
        )


def test_an_xdat_recording(tmp_path):
    status = {"samp_freq": FS, "shape": [len(KEPT), 2], "timestamp_range": [0, 6143], "t_range": [0, 0.6]}
    status["start_time"] = "2024-01-01T12:00:00"
    channels = {"chan_name": ["pri_0", "x"], "ntv_chan_name": ["pri_0", "x"], "chan_type": ["ai0", "ai1"]}
    facts = {"status": status, "sapiens_base": {"biointerface_map": channels, "sensors_by_port": {}}}
    channels |= {key: [0, 0] for key in ("site_num", "port", "site_ctr_x", "site_ctr_y", "site_ctr_z")}
    (tmp_path / "a.xdat.json").write_text(json.dumps(facts))
    np.c_[COUNTS, EVERY][KEPT].astype("<f4").tofile(tmp_path / "a_data.xdat")
    KEPT.astype("<i8").tofile(tmp_path / "a_timestamp.xdat")
    for name in ("a_data.xdat", "a.xdat.json"):
        check(read_recording(tmp_path / name, channel="all"), GAPPED)
        assert names(recording_files(tmp_path / name)) == ["a.xdat.json", "a_data.xdat", "a_timestamp.xdat"]


@pytest.mark.parametrize(
    ("name", "module", "line"),
    [
        ("a.smrx", "sonpy", "pip install sonpy"),
        ("a.nix", "nixio", "pip install nixio"),
        ("a.c3d", "ezc3d", r'pip install "\.\[c3d\]"'),
        ("a.tdms", "nptdms", r'pip install "\.\[tdms\]"'),
    ],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, module, line):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(COUNTS.tobytes())
    with pytest.raises(ValueError, match=line):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.adicht", b"", "LabChart"),
        ("a.hpf", b"", "EMGworks"),
        ("a.otb", b"", "OT BioLab"),
        ("a.h5", b"\x89HDF\r\n", "HDF5"),
        ("a.fdt", b"", r"\.set is missing"),
        ("a.eeg", b"", r"\.vhdr is missing"),
    ],
)
def test_a_known_format_is_named_and_not_called_damaged(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + COUNTS.tobytes())
    with pytest.raises(ValueError, match=words) as refusal:
        read_recording(tmp_path / name)
    assert "--dtype" not in str(refusal.value) and " damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    "suffix",
    [
        "smr",
        "rhd",
        "ncs",
        "continuous",
        "oebin",
        "vhdr",
        "otb+",
        "otb4",
        "c3d",
        "xdf",
        "nwb",
        "poly5",
        "tdms",
        "set",
    ],
)
def test_noise_under_a_known_suffix_is_refused_by_name(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_bytes(np.random.default_rng(1).bytes(20_000))
    with pytest.raises(ValueError, match=r"^\S*a\.\S+ is not [^\n]*$") as refusal:
        read_recording(tmp_path / f"a.{suffix}")
    assert "--dtype" not in str(refusal.value)
