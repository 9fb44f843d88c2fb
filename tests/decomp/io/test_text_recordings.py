"""A recording in text, in each form that people save it in."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decomp import RecordingWarning
from decomp.io import read_recording, read_recordings
from decomp.io.text import tables

FS = 5000.0
VALUES = np.round(np.random.default_rng(0).normal(0, 0.4, 600), 5)
CLEAN = "time_s,emg\n" + "".join(f"{n / FS:.4f},{value:.5f}\n" for n, value in enumerate(VALUES))
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ONE_COLUMN = "".join(f"{value:.5f}\n" for value in VALUES)


def rows(form, values=VALUES):
    return "".join(form.format(n=n, t=n / FS, ms=1000 * n / FS, v=v) + "\n" for n, v in enumerate(values))


@pytest.fixture
def write(tmp_path):
    def write(content, name="séance 1.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "aligned with spaces": "  time (s)   emg (mV)\n" + rows("{t:10.4f} {v:10.5f}"),
    "comma and space": CLEAN.replace(",", ", "),
    "bars": CLEAN.replace(",", "|"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no BOM": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": ("Müller, März\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title rows": "Biceps, left side\n2024\nSubject,12\nDate,01/02/2024\n\n" + CLEAN,
    "title padded by a spreadsheet": "sep=;\nVersuch 3;\n;\n" + GERMAN + ";\n;\n",
    "blank rows": CLEAN.replace("0\n", "0\n\n").replace("1\n", "1\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "footer": CLEAN + "\nMean,0.01\nEnd of export\n",
    "comments": "# exported today\n# " + HEADER + "\n" + BODY.replace("7\n", "7\n# a mark\n"),
    "repeated header": CLEAN.replace("0.0600,", HEADER + "\n0.0600,"),
    "no header": BODY,
    "time in ms": "Time (ms),emg\n" + rows("{ms:.1f},{v}"),
    "time in ms, unnamed": rows("{ms:.1f},{v}"),
    "time in µs": "t_us,emg\n" + "".join(f"{200 * n},{v}\n" for n, v in enumerate(VALUES)),
    "row of units": "Zeit;Kanal\nms;mV\n" + rows("{ms:.1f};{v}"),
    "time last": "emg,time\n" + rows("{v},{t}"),
    "row numbers": ",time,emg\n" + rows("{n},{t},{v}"),
    "R's row names": '"time" "emg"\n' + rows('"{n}" {t} {v}'),
    "exponents": rows("{t:.18e} {v:.18E}"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("0.0000,", "０．００００,"),
    "a column of text": "time,phase,emg\n" + rows("{t},rest,{v}"),
    "rare notes": "time,emg,note\n" + BODY.replace("\n", ",start\n", 1).replace("33\n", "33,cough\n"),
    "stated rate": "Sampling rate (Hz),5000\nemg\n" + ONE_COLUMN,
    "stated rate in kHz": "# fs = 5 kHz\n" + ONE_COLUMN,
    "stated rate, grouped": "Sample rate: 5,000 Hz\n" + ONE_COLUMN,
    "rows for columns": pd.DataFrame({"time": np.arange(600) / FS, "emg": VALUES}).T.to_csv(header=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_result(write, form):
    recording = read_recording(write(FORMS[form]))
    assert (recording.fs, recording.start_s) == (FS, 0.0)
    np.testing.assert_array_equal(recording.signal, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        ONE_COLUMN,
        "emg\n" + ONE_COLUMN,
        'Trial 3\n""\nemg\n' + ONE_COLUMN,
        ONE_COLUMN.replace(".", ","),
        "EMG, mV\n" + ONE_COLUMN.replace(".", ","),
        ONE_COLUMN.replace("\n", ","),
        "sample,emg\n" + rows("{n},{v}"),
        pd.Series(VALUES).to_csv(),
    ],
    ids=range(8),
)
def test_a_file_with_no_rate_needs_fs(write, text):
    with pytest.raises(ValueError, match=r"séance 1.csv does not state its sampling rate.*--fs"):
        read_recording(write(text))
    np.testing.assert_array_equal(read_recording(write(text), FS).signal, VALUES)


def test_a_wrong_fs_is_named(write):
    with pytest.raises(ValueError, match="If that is kHz, give 10000"):
        read_recording(write(ONE_COLUMN), 10)
    with pytest.raises(ValueError, match="5000 Hz, which --fs 4000 contradicts"):
        read_recording(write(CLEAN), 4000)
    with pytest.raises(ValueError, match="states a rate of 4000 Hz, but its times give 5000"):
        read_recording(write("fs: 4000\n" + CLEAN))


@pytest.mark.parametrize("fs", [200, 4000, 8000, 10240, 23437.5, 48000])
@pytest.mark.parametrize("form", ["%.3f", "%.4f", "%.6f", "%g"])
def test_rounded_times_give_the_exact_rate(write, fs, form):
    times = 9.5 + np.arange(int(fs * 1.5)) / fs
    recording = read_recording(write("time,emg\n" + (form + ",1\n") * len(times) % tuple(times)))
    assert (recording.fs, recording.start_s, len(recording.signal)) == (fs, 9.5, len(times))


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "#N/A", None])
@pytest.mark.parametrize("first", [1, 250])
def test_lost_samples_become_nan_in_their_place(write, mark, first):
    lines, expected = BODY.splitlines(), VALUES.copy()
    lost = slice(first, first + 200)
    lines[lost] = [] if mark is None else [f"{line.split(',')[0]},{mark}" for line in lines[lost]]
    expected[lost] = np.nan
    np.testing.assert_array_equal(read_recording(write("\n".join([HEADER, *lines, ""]))).signal, expected)


def test_blank_rows_with_no_times_are_pointed_out(write):
    with pytest.warns(RecordingWarning, match=r"blank rows \(1\)"):
        recording = read_recording(write(ONE_COLUMN.replace("\n", "\n\n", 1)), FS)
    np.testing.assert_array_equal(recording.signal, VALUES)
    holed = np.where(np.arange(600) % 50 == 0, np.nan, VALUES)
    saved = pd.DataFrame({"emg": holed}).to_csv(index=False)
    np.testing.assert_array_equal(read_recording(write(saved), FS).signal, holed)


def test_a_lone_zero_on_top_is_pointed_out(write):
    with pytest.warns(RecordingWarning, match="pandas's header"):
        recording = read_recording(write(pd.Series(VALUES).to_csv(index=False)), FS)
    np.testing.assert_array_equal(recording.signal, [0, *VALUES])


def test_thousands_separators(write):
    counts = "time,emg\n" + "".join(f"{1 + n / 1000:.3f},{n}\n" for n in range(600))
    assert read_recording(write(counts)).fs == 1000
    values = np.round(3000 * VALUES, 1)
    english = "time;emg\n" + rows("{t:.4f};{v:,.1f}", values)
    for text in (english, english.translate(str.maketrans(".,", ",.")), english.replace(",", "\u202f")):
        np.testing.assert_array_equal(read_recording(write(text)).signal, values)
    with pytest.raises(ValueError, match="may have a decimal mark or a thousands separator"):
        read_recording(write("emg;x\n" + rows("{v:,.0f};1", values).replace(",", ".")), FS, "emg")


def test_several_channels_are_listed_and_picked(write):
    path = write("t,=1+1 (µV),<b>,Force [N]\n" + rows("{t},{v},2,{ms}"))
    with pytest.raises(ValueError, match=re.escape("--channel: 0 (=1+1 (µV)), 1 (<b>), 2 (Force [N])")):
        read_recording(path)
    for wanted in (0, "0", "=1+1", "=1+1 (µV)"):
        recording = read_recording(path, channel=wanted)
        assert (recording.channel, recording.unit, recording.signal[5]) == ("=1+1 (µV)", "µV", VALUES[5])
    assert [recording.index for recording in read_recordings(path)] == [0, 1, 2]
    assert [recording.index for recording in read_recordings(path, channels=["force", "<b>"])] == [2, 1]
    for wanted in (3, -1, "biceps"):
        with pytest.raises(ValueError, match=r"has no channel .* It has: 0"):
            read_recording(path, channel=wanted)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER + "\n", "no rows of numbers"),
        ("Dear colleague,\nthe data will follow.\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:900], "truncated"),
        (CLEAN[: CLEAN.rindex(",")], "ends in the middle of line 601"),
        (CLEAN.replace("0.0600,", "0.0600,x"), "line 302 holds 'x"),
        (CLEAN.replace("0.0600,", "Trial 2\n0.0600,"), "line 302 holds 'Trial 2'"),
        (CLEAN.replace("0.0000,", "0.0000,x"), "line 2 holds 'x"),
        (CLEAN.replace("0.0000,", "#DIV/0!,"), "line 2 holds '#DIV/0!'"),
        (CLEAN.replace("0.0000,", "about 0,"), "line 2 holds 'about 0'"),
        (CLEAN.replace(",", " s,"), "is not a plain number"),
        (CLEAN.replace(".", ","), "header has 2 columns and its rows 4"),
        (CLEAN + BODY, "times must rise, but 0 follows 0.1198"),
        (CLEAN.replace("0.0600,", "0.0598,"), "times must rise"),
        (CLEAN + "1e9,0\n", "time jumps"),
        ("unit,time_s,sample\n" + rows("1,{t},{n}"), "list of spikes"),
    ],
    ids=range(17),
)
def test_a_bad_file_is_named_with_the_cause(write, content, message):
    with pytest.raises(ValueError, match=f"séance 1.csv.*{message}"):
        read_recording(write(content))


def test_labchart(write):
    head = "Interval=\t0.2 ms\nExcelDateTime=\t4.5e+04\t01/02/2024 10:00\nTimeFormat=\tStartOfBlock\n"
    head += "ChannelTitle=\tEMG\tForce\nRange=\t2.000 mV\t10.000 V\nUnitName=\tmV\tN\n"
    body = rows("{t:.4f}\t{v}\t1").replace("\t1\n", "\t1\t#* start\n", 1)
    for text in (head + body, head + rows("{v}\t1"), (head + body).replace(".", ",")):
        recording = read_recording(write(text), channel="EMG")
        assert (recording.fs, recording.unit) == (FS, "mV")
        np.testing.assert_array_equal(recording.signal, VALUES)
    with pytest.warns(RecordingWarning, match="2 blocks .* at samples 600"):
        joined = read_recording(write(2 * (head + body)), channel="EMG")
    np.testing.assert_array_equal(joined.signal, np.tile(VALUES, 2))
    with pytest.raises(ValueError, match="blocks differ in Interval"):
        read_recording(write(head + body + head.replace("0.2", "0.1") + body))


def test_spike2(write):
    text = (
        '"INFORMATION"\n"a.smr"\n""\n\n"SUMMARY"\n"1"\t"Waveform"\t"needle"\t" volt"\t8000\t8012.82\t1\t0\n'
    )
    text += (
        '"31"\t"Marker"\t"Keyboard"\n\n"CHANNEL"\t"1"\n"Waveform"\n"No comment"\n"needle"\n\n" volt"\t8000\n'
    )
    text += f'"START"\t2.00000\t0.00012\n{ONE_COLUMN}"GAP"\n'
    text += f'"START"\t{2 + 700 / 8012.82:.5f}\t0.00012\n{ONE_COLUMN}'
    recording = read_recording(write(text + '\n"CHANNEL"\t"31"\n"Marker"\n"Keyboard"\n2.1\t"a"\n'))
    assert (recording.fs, recording.unit, recording.channel, recording.start_s) == (8012.82, "V", "needle", 2)
    np.testing.assert_array_equal(recording.signal, np.r_[VALUES, np.full(100, np.nan), VALUES])


def test_delsys_emgworks(write):
    line = "Label: {} Sampling frequency: {:e} Number of points: 600 Unit: {} Domain Unit: s\n"
    text = line.format("Sensor 1: EMG 1", 1925.926, "V") + line.format("Sensor 1: ACC.X 1", 148.1481, "g")
    text += 'X[s],"Sensor 1: EMG 1",X[s],"Sensor 1: ACC.X 1"\n'
    for n, value in enumerate(VALUES):
        text += f"{n / 1925.926:.6f},{value}," + (f"{n / 148.1481:.6f},1\n" if n < 46 else ",\n")
    emg, acceleration = read_recordings(write(text))
    assert (emg.fs, emg.unit, acceleration.fs, len(acceleration.signal)) == (1925.926, "V", 148.1481, 46)
    np.testing.assert_array_equal(emg.signal, VALUES)


@pytest.mark.parametrize("timed", [False, True])
def test_delsys_trigno_discover(write, timed):
    def line(t1, emg, t2, acceleration):
        return ", ".join([t1, emg, t2, acceleration] if timed else [emg, acceleration])

    lines = [
        "Application:, Trigno Discover (2.1)",
        "Date/Time:, 1/2/2024 10:00",
        "Collection Length (seconds):, 0.5",
    ]
    lines += ["Avanti Sensor 1 (111), ", "sensor mode: 65, "]
    lines += [line("EMG 1 Time Series (s)", "EMG 1 (mV)", "ACC X Time Series (s)", "ACC X (G)")]
    lines += [line("", "1259.2593 Hz", "", "148.1481 Hz")]
    lines += [line("", "0.000794 s", "", "0.00675 s") + ", , Type, Name, Label, Time (s)"]
    for n, value in enumerate(VALUES):
        slow = (f"{n / 148.1481:.7f}", "1") if n < 70 else ("", "")
        lines += [line(f"{n / 1259.2593:.7f}", str(value), *slow) + ", , General, E1, E1, 0.25" * (n == 0)]
    emg, acceleration = read_recordings(write("\n".join(lines) + "\n"))
    assert (emg.channel, emg.fs, emg.unit, len(acceleration.signal)) == (
        "Avanti Sensor 1: EMG 1 (mV)",
        1259.2593,
        "mV",
        70,
    )
    np.testing.assert_array_equal(emg.signal, VALUES)


def test_blocks_do_not_change_the_result(write, monkeypatch):
    monkeypatch.setattr(tables, "_HEAD_CHARACTERS", 900)
    monkeypatch.setattr(tables, "_BLOCK_CHARACTERS", 333)
    for form in ("semicolons and decimal commas", "blank rows", "footer", "repeated header", "rare notes"):
        np.testing.assert_array_equal(read_recording(write(FORMS[form])).signal, VALUES)
    with pytest.raises(ValueError, match="line 302 "):
        read_recording(write(CLEAN.replace("0.0600,", "0.0600,x")))


@given(
    seed=st.integers(0, 1000),
    scale=st.sampled_from([1e-6, 1.0, 3e4]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
    header=st.booleans(),
    index=st.booleans(),
    channels=st.integers(1, 4),
)
def test_what_pandas_writes_reads_back(tmp_path_factory, seed, scale, marks, header, index, channels):
    values = scale * np.random.default_rng(seed).normal(size=(40, channels))
    path = tmp_path_factory.mktemp("pandas") / "a.csv"
    table = pd.DataFrame(
        values, columns=None if channels > 1 and marks[0] != " " else list("abcd")[:channels]
    )
    table.to_csv(path, sep=marks[0], decimal=marks[1], header=header, index=index)
    np.testing.assert_array_equal([recording.signal for recording in read_recordings(path, FS)], values.T)
