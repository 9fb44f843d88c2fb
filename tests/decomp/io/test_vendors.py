"""Files as labs' programs write them. Each keeps what the file states, and takes no guess for a fact."""

import struct
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
import wfdb

import decomp
from decomp import RecordingWarning
from decomp.io import Recording, read_annotation, read_recording, read_recordings, read_templates
from decomp.io.eaf import read_eaf

pytestmark = pytest.mark.filterwarnings("error::decomp.RecordingWarning")

EMG = np.round(np.random.default_rng(0).normal(0, 0.4, 600), 3)
COUNTS = np.rint(1000 * EMG).astype(np.int16)


@pytest.fixture
def write(tmp_path):
    def write(head, row, name="a.txt"):
        (tmp_path / name).write_text(
            "\r\n".join([*head, *(row(k, v) for k, v in enumerate(EMG)), ""]), "utf-8", newline=""
        )
        return tmp_path / name

    return write


def check(recording, fs, unit="", signal=EMG):
    assert (recording.fs, recording.unit) == (fs, unit)
    np.testing.assert_allclose(recording.signal, signal, atol=1e-6)


@pytest.mark.parametrize("per_frame", [1, 2, 20, 100])
def test_vicon(write, per_frame):
    head = ["Devices", str(100 * per_frame), ",,Wire - Voltage", "Frame,Sub Frame,EMG1", ",,mV"]
    path = write(head, lambda k, v: f"{k // per_frame + 1},{k % per_frame},{v}")
    path.write_text(path.read_text() + "\nTrajectories\n100\n,,Knee\nFrame,Sub Frame,X\n,,mm\n1,0,3.5\n")
    for fs in (None, 100 * per_frame):
        check(read_recording(path, fs, "EMG1"), 100 * per_frame, "mV")


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("Frame", lambda k: k // 20),
        ("Packet", lambda k: k % 256),
        ("Force", lambda k: k / 500),
        ("x (N)", lambda k: k / 100),
    ],
)
def test_a_rising_column_with_another_name_is_not_the_time(write, name, first):
    path = write([f"{name},emg"], lambda k, v: f"{first(k)},{v}")
    with pytest.raises(ValueError, match="does not state its sampling rate"):
        read_recording(path, channel="emg")
    check(read_recording(path, 2000, "emg"), 2000)
    check(
        read_recording(
            write(["Sampling rate: 2000 Hz", f"{name},emg"], lambda k, v: f"{first(k)},{v}"), channel="emg"
        ),
        2000,
    )


def test_a_guess_is_announced_and_the_user_beats_it(write):
    path = write([], lambda k, v: f"{k / 500},{v}")
    with pytest.warns(RecordingWarning, match="first column was taken for the time in seconds.* 500 Hz"):
        check(read_recording(path), 500)
    check(read_recording(path, 500), 500)
    check(read_recording(path, 2000), 2000)


@pytest.mark.parametrize(
    ("name", "seconds"), [("Time (min)", 60), ("time [h]", 3600), ("milliSec", 1e-3), ("Czas", 1)]
)
def test_times_in_any_usual_unit(write, name, seconds):
    check(read_recording(write([f"{name},emg"], lambda k, v: f"{k / 2000 / seconds:.8g},{v}")), 2000)


def test_a_rounded_rate_yields_to_a_finer_one(write):
    path = write(["EMG 1 (mV)", "4444Hz"], lambda k, v: f"{v}")
    assert [read_recording(path, fs).fs for fs in (None, 4444.444)] == [4444, 4444.444]
    with pytest.raises(ValueError, match="contradicts"):
        read_recording(path, 4000)


def test_the_header_settles_decimal_commas(write):
    check(
        read_recording(write(["emg"], lambda k, v: f"{5.2 + v % 0.7:.3f}".replace(".", ",")), 2000),
        2000,
        "",
        5.2 + EMG % 0.7,
    )
    with pytest.raises(ValueError, match="header has 2 columns and its rows 3"):
        read_recording(
            write(["force,emg"], lambda k, v: f"7,{5.2 + v % 0.7:.3f}".replace(".", ",")), 2000, "emg"
        )


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_biopac_text(write, timed, count):
    head = ["a.acq", "0.5 msec/sample", f"{count} channels", *["EMG100C", "mV", "Force", "kg"][: 2 * count]]
    head += ["min\t" * timed + "\t".join(["CH1", "CH2"][:count]), "\t" * timed + "600\t" * count]
    path = write(head, lambda k, v: f"{k / 120000:.6g}\t" * timed + f"{v:.3f}\t" + f"{k % 7}\t" * (count - 1))
    for name in ("CH1", "EMG100C", 0):
        check(read_recording(path, channel=name), 2000, "mV")


def test_a_row_of_counts_and_a_rate_for_each_column(write):
    check(read_recording(write(["a\tb", "600\t600"], lambda k, v: f"{v}\t1"), 2000, "a"), 2000)
    path = write(
        ["Sampling rate (Hz),2000,500", "Units,mV,N", "emg,force"], lambda k, v: f"{v}," + "7" * (k < 150)
    )
    check(read_recording(path, channel="emg"), 2000, "mV")
    check(read_recording(path, channel="force"), 500, "N", [7] * 150)
    with pytest.raises(ValueError, match=r"emg: in mV, 2000 Hz, 0.3 s, 600 samples; force: in N, 500 Hz"):
        read_recording(path)
    assert read_recording(path, channel="all").names == ("emg",)
    with pytest.raises(ValueError, match="must have one rate"):
        read_recording(path, channel="emg,force")


def test_labchart_text_with_an_empty_and_a_slower_channel(write):
    head = [
        "Interval=\t0.5 ms",
        "ChannelTitle=\tEMG\tOff\tForce",
        "Range=\t2.000 mV\t10 V\t10 V",
        "UnitName=\tmV\t*\tN",
    ]
    path = write(head, lambda k, v: f"{k / 2000}\t{v}\tNaN\t{'NaN' if k % 4 else 7}")
    check(read_recording(path, channel="EMG"), 2000, "mV")
    check(read_recording(path, channel=2), 500, "N", [7] * 150)


@pytest.mark.parametrize(("mark", "point"), [("\t", "."), ("\t", ","), (",", ".")])
def test_labview(write, mark, point):
    head = [
        "LabVIEW Measurement\t",
        "Writer_Version\t2",
        "***End_of_Header***\t",
        "\t",
        "Channels\t1\t",
        "Samples\t600\t",
    ]
    head += [
        "Y_Unit_Label\tVolts\t",
        "X0\t0.0E+0\t",
        "Delta_X\t0.000500\t",
        "***End_of_Header***",
        "X_Value\tEMG\tComment",
    ]
    table = str.maketrans("\t.", mark + point)
    for row in (
        lambda k, v: f"{k / 2000:.6f}\t{v:.6f}".translate(table),
        lambda k, v: f"\t{v:.6f}".translate(table),
    ):
        check(read_recording(write([line.translate(table) for line in head], row)), 2000, "V")


def test_trigno_and_opensignals_names(write):
    head = [
        "Application:, Trigno Discover",
        "Tibialis (111), Soleus (222)",
        "sensor mode: 40, sensor mode: 40",
    ]
    path = write([*head, "EMG 1 (mV), EMG 1 (mV)", "2000 Hz, 2000 Hz"], lambda k, v: f"{-v}, {v}")
    check(read_recording(path, channel="Soleus"), 2000, "mV")
    header = '# {"a": {"sensor": ["EMG"], "column": ["nSeq", "DI", "CH1"], "sampling rate": 2000}}'
    path = write(
        ["# OpenSignals Text File Format", header, "# EndOfHeader"], lambda k, v: f"{k % 16}\t0\t{v}\t"
    )
    assert [each.channel for each in read_recordings(path)] == ["DI", "CH1"]
    check(read_recording(path, channel="EMG"), 2000)


def test_spike2_text_with_no_summary(write):
    head = [
        '"CHANNEL"\t"1"',
        '"Waveform"',
        '"No comment"',
        '"EMG"',
        '"mV"\t20000',
        '"START"\t0.00000\t0.00005',
    ]
    path = write(head, lambda k, v: f"{v}")
    check(read_recording(path, 20833.33), 20833.33, "mV")
    with pytest.warns(RecordingWarning, match="only the ideal rate"):
        check(read_recording(path), 20000, "mV")


def test_spike2_and_biopac_matlab(tmp_path):
    wave = {
        "title": "EMG",
        "interval": 5e-4,
        "scale": 1e-3,
        "offset": 0.5,
        "units": "mV",
        "values": COUNTS[:, None],
    }
    marks = {"title": "MU", "interval": 5e-4, "times": np.arange(32) / 15, "values": np.ones((32, 32))}
    scipy.io.savemat(
        tmp_path / "a.mat", {"Ch1": wave, "Ch2": marks, "Ch3": {"title": "Key", "times": np.arange(600) / 9}}
    )
    for name in (None, "EMG", "Ch1.values"):
        check(read_recording(tmp_path / "a.mat", channel=name), 2000, "mV", EMG + 0.5)
    names = {
        "labels": ["Force", "EMG  "],
        "units": ["kg", "mV"],
        "isi": 0.5,
        "isi_units": "ms",
        "start_sample": 0,
    }
    scipy.io.savemat(tmp_path / "a.mat", {"data": np.column_stack([0 * EMG, EMG]), **names})
    check(read_recording(tmp_path / "a.mat", channel="EMG"), 2000, "mV")


def test_labchart_matlab(tmp_path):
    data = np.r_[np.ones(20), COUNTS[:200] - 5, np.ones(40), (COUNTS[200:] - 5) * 2].astype(np.int16)
    tables = {
        "datastart": [[1, 221], [-1, -1], [21, 261]],
        "dataend": [[20, 260], [-1, -1], [220, 660]],
        "samplerate": [[200, 400], [0, 0], [2000, 2000]],
        "scaleunits": [[1, 1], [0, 0], [1e-3, 5e-4]],
        "scaleoffset": [[0, 0], [0, 0], [5, 10]],
        "unittextmap": [[1, 1], [-1, -1], [2, 2]],
    }
    path = tmp_path / "a.mat"
    scipy.io.savemat(
        path, {"data": data, "titles": ["Force", "Off  ", "EMG  "], "unittext": ["N ", "mV"], **tables}
    )
    for name in ("EMG", 2):
        with pytest.warns(RecordingWarning, match="2 blocks .* at samples 200"):
            check(read_recording(path, channel=name), 2000, "mV")
    check(read_recording(path, channel="Force, block 2"), 400, "N", [1] * 40)
    for name, message in (("Off", "is empty"), ("Force", "differ in rate")):
        with pytest.raises(ValueError, match=message):
            read_recording(path, channel=name)


@pytest.mark.parametrize("limit", ["-3276.8", "-3276,8", "low"])
def test_edf_limits(tmp_path, limit):
    fields = [
        ("0", 8),
        ("X", 160),
        ("01.01.20", 8),
        ("00.00.00", 8),
        (512, 52),
        (1, 8),
        ("0,3", 8),
        (1, 4),
        ("EMG", 96),
    ]
    fields += [("uV", 8), (limit, 8), ("3276.7", 8), (-32768, 8), (32767, 88), (600, 40)]
    (tmp_path / "a.edf").write_bytes("".join(str(v).ljust(n) for v, n in fields).encode() + COUNTS.tobytes())
    if limit == "low":
        with pytest.raises(ValueError, match="physical minimum of EMG"):
            read_recording(tmp_path / "a.edf")
    else:
        check(read_recording(tmp_path / "a.edf"), 2000, "µV", 100 * EMG)


@pytest.mark.parametrize("first_line", ["r 2 20 6", "r 2 20", "r 2 1 6"])
def test_wfdb_frames_of_a_hundred_samples(tmp_path, first_line):
    (tmp_path / "r.dat").write_bytes(
        np.stack([COUNTS.reshape(6, 100), -COUNTS.reshape(6, 100)], axis=1).tobytes()
    )
    (tmp_path / "r.hea").write_text(first_line + "\n" + "r.dat 16x100 1000/mV\n" * 2)
    theirs = wfdb.rdrecord(str(tmp_path / "r"), smooth_frames=False).e_p_signal
    np.testing.assert_allclose([each.signal for each in read_recordings(tmp_path / "r.hea")], theirs)


def test_wfdb_skew_adds_no_sample_from_past_the_end(tmp_path):
    even, odd = (COUNTS.astype(int) & 0xFFF).reshape(-1, 2).T
    (tmp_path / "r.dat").write_bytes(
        np.c_[even & 255, even >> 8 | odd >> 8 << 4, odd & 255].astype(np.uint8).tobytes()
    )
    (tmp_path / "r.hea").write_text("r 1 2000 600\nr.dat 212:3 1000/mV 12 0\n")
    check(read_recording(tmp_path / "r.hea"), 2000, "mV", EMG[3:])


def test_a_truncated_rf64(tmp_path):
    soundfile.write(tmp_path / "a.wav", COUNTS, 2000, format="RF64")
    check(read_recording(tmp_path / "a.wav"), 2000, "", COUNTS / 32768)
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-400])
    with pytest.raises(ValueError, match="truncated"):
        read_recording(tmp_path / "a.wav")


@pytest.mark.parametrize("spelling", ['<units class="char">ADC units</units>', ""])
def test_emglabs_gaps_and_adc_units(tmp_path, spelling):
    (tmp_path / "r.dat").write_bytes(COUNTS.tobytes())
    (tmp_path / "r.hea").write_text("r 1 2000\nr.dat 16 1000\n")
    items = "".join(
        f"<I{k}><unit>{k}</unit><data>{' '.join(map(str, row))}</data><gain>1</gain>{spelling}</I{k}>"
        for k, row in enumerate([COUNTS[:21], [0] * 21, COUNTS[21:42]], 1)
    )
    (tmp_path / "r.eaf").write_text(
        "<emglab_annotation_file><emglab_spike_header><time/><unit/></emglab_spike_header><emglab_spike_events/>"
        f'<emglab_freeform><template class="struct">{items}</template></emglab_freeform>'
        "</emglab_annotation_file>"
    )
    templates = read_templates(tmp_path / "r.eaf", read_recording(tmp_path / "r.hea"))
    assert templates.labels == ["1", "3"]
    np.testing.assert_allclose(templates.waveforms, EMG[:42].reshape(2, 21))


def test_the_eaf_is_at_emglabs_working_rate_and_on_its_channel(tmp_path, result):
    pulse = np.exp(-0.5 * ((np.arange(201) - 77) / 9) ** 2)
    result.fs, result.templates, result.anchors = 23437.5, np.outer([1, 2, 3], pulse), np.full(3, 77)
    result.signal, result.channels = None, [2]
    result.save(tmp_path)
    eaf = read_eaf(tmp_path / "spikes.eaf")
    assert {(t.fs, t.channel, t.anchor - t.waveform.argmax()) for t in eaf.templates} == {(11718.75, 3, 0)}
    assert set(eaf.channels) == {3}
    back = read_templates(tmp_path / "spikes.eaf", Recording(EMG, 23437.5, index=2))
    np.testing.assert_allclose(back.waveforms[0, back.anchors[0] - 77 :][:201], pulse, atol=0.01)


@pytest.mark.parametrize("again", [False, True])
def test_row_numbers_are_no_unit(tmp_path, again):
    table = pd.DataFrame({"MU1": np.arange(30) / 9 + 0.01, "MU2": np.arange(30) / 12 + 0.02})
    table.to_csv(tmp_path / "a.csv")
    if again:
        pd.read_csv(tmp_path / "a.csv").to_csv(tmp_path / "a.csv")
    assert read_annotation(tmp_path / "a.csv").labels == ["MU1", "MU2"]


def test_workbooks(tmp_path):
    table = pd.DataFrame({"Time (ms)": np.arange(600) / 2, "EMG (µV)": EMG})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"subject": ["A"], "age": [40]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Trial 1", startrow=2)
    check(read_recording(tmp_path / "a.xlsx"), 2000, "µV")
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        (table * [1, -1]).to_excel(book, sheet_name="Trial 2", index=False)
    check(read_recording(tmp_path / "a.xlsx", channel="Trial 2"), 2000, "µV", -EMG)


def test_bare_samples(tmp_path):
    (tmp_path / "a.bin").write_bytes(np.column_stack([-COUNTS, COUNTS, 0 * COUNTS]).astype(">i2").tobytes())
    check(read_recording(tmp_path / "a.bin", 2000, 1, dtype=">i2", n_channels=3), 2000, "", COUNTS)
    assert read_recording(tmp_path / "a.bin", 2000, "0-1", dtype=">i2", n_channels=3).signal.shape == (600, 2)
    for options, message in (
        ({}, "Export it as EDF.*--dtype"),
        ({"dtype": "int16"}, "needs both"),
        ({"dtype": "i2", "n_channels": 7}, "whole samples"),
    ):
        with pytest.raises(ValueError, match=message):
            read_recording(tmp_path / "a.bin", 2000, **options)


def test_an_open_ephys_folder(tmp_path):
    header = "header.format = 'Open Ephys Data Format';header.version = 0.4;header.channel = 'CH1';"
    header += "header.sampleRate = 30000;header.blockLength = 1024;header.bitVolts = 0.195;"
    header += "header.date_created = '1-Jan-2020 120000';"
    counts = np.resize(COUNTS, (3, 1024))
    records = [
        struct.pack("<qHH", 1024 * k, 1024, 0) + row.astype(">i2").tobytes() + bytes([*range(9), 255])
        for k, row in enumerate(counts)
    ]
    (tmp_path / "100_CH1.continuous").write_bytes(header.ljust(1024).encode() + b"".join(records))
    for path in (tmp_path, tmp_path / "100_CH1.continuous"):
        check(read_recording(path), 30000, "µV", 0.195 * counts.ravel())


def test_real_files_of_spike2_and_biopac(data_dir, tmp_path):
    force, emg = read_recordings(data_dir / "vendor/ramp_with_force.smr")
    assert (force.fs, emg.fs, emg.channel, emg.unit, len(emg.signal)) == (200, 20000, "SMU", "V", 119300)
    with pytest.warns(RecordingWarning, match="2 segments .* at samples 3881"):
        emg = read_recording(data_dir / "vendor/four_channels.acq", channel="EMG")
        assert read_recording(data_dir / "vendor/four_channels.acq", channel="all").indices == (1,)
    assert (emg.fs, emg.unit, emg.index, len(emg.signal)) == (1000, "mV", 1, 7901)
    for name in ("ramp_with_force.smr", "four_channels.acq"):
        (tmp_path / name).write_bytes((data_dir / "vendor" / name).read_bytes()[:50_000])
        with pytest.raises(ValueError, match="truncated"):
            read_recording(tmp_path / name, channel=1)


def test_a_dead_channel_is_named_with_no_templates():
    with warnings.catch_warnings(action="ignore"):
        assert (
            "No signal (NaN or a flat line) at 0.000-3.000 s"
            in decomp.decompose(np.zeros(15000), 5000).warnings[0]
        )
