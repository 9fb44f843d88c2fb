"""Recordings in binary formats, written by other libraries or byte by byte."""

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

import simemg
from decomp import RecordingWarning
from decomp.io import read_recording, read_recordings

pytestmark = pytest.mark.filterwarnings("ignore:::wfdb")

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (1500, 2)).astype(np.int16)
FIRST = COUNTS[:, 0]


def record(folder, header, data=None, name="rec.dat"):
    (folder / "rec.hea").write_bytes(header if isinstance(header, bytes) else header.encode())
    (folder / name).write_bytes(FIRST.astype("<i2").tobytes() if data is None else data)
    return folder / "rec.hea"


def test_every_real_record_agrees_with_wfdb(data_dir, recwarn):
    headers = sorted((data_dir / "needle").glob("*.hea"))
    assert len(headers) >= 15
    for header in headers:
        ours, theirs = read_recording(header), wfdb.rdrecord(str(header.with_suffix("")), physical=False)
        assert ours.fs == theirs.fs
        assert len(ours.signal) == theirs.sig_len + 10 * header.name.startswith("N2001")
        np.testing.assert_allclose(ours.signal[: theirs.sig_len] * theirs.adc_gain[0], theirs.d_signal[:, 0])
    assert not [warning for warning in recwarn if warning.category is RecordingWarning]


@pytest.mark.parametrize(
    ("name", "fs", "unit", "length", "start"),
    [
        ("R00108.dat", 10000, "mV", 50000, np.array([-85, -96, -97]) / 500),
        ("emg_healthy", 4000, "mV", 50860, [-0.0333, -0.035, -0.035]),
        ("emg_myopathy.hea", 4000, "mV", 110337, [-0.005, -0.01, -0.005]),
        ("emg_neuropathy.dat", 4000, "mV", 147858, [0.09, 0.0767, 0.0767]),
        ("N2001A01BB07.bin", 23437.5, "µV", 262134, []),
    ],
)
def test_real_records_have_their_known_values(data_dir, name, fs, unit, length, start):
    recording = read_recording(data_dir / "needle" / name)
    assert (recording.fs, recording.unit, len(recording.signal)) == (fs, unit, length)
    np.testing.assert_allclose(recording.signal[: len(start)], start)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("rec 1 10000\rrec.dat 16 500/mV\r# age: 25", "mV"),
        ("# note\r\n\r\nrec 1 10000 1500\r\nrec.dat\t16\t500/mv 16 0 0 0 0 EMG\r\n", "mV"),
        ("rec 1 10000\nREC.DAT 16 500/uV\n", "µV"),
        ("rec 1 10000\nrec.dat 16 500/µV\n", "µV"),
        ("rec 1 10000\nrec.dat 16 500/µV\n".encode("cp1252"), "µV"),
        ("rec 1 10000\nrec.dat 16 500/mV\n".encode("utf-16"), "mV"),
        ("rec 1 1\nrec.dat 16x10000 500\n", "mV"),
        ("rec 1 10000 1490\nrec.dat 16 500/mV\n", "mV"),
        (f"rec 1 10000 99999\nrec.dat 16 500/mV 16 0 0 {FIRST.sum(dtype=np.int16)} 0\n", "mV"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_header_forms(tmp_path, header, unit):
    recording = read_recording(record(tmp_path, header))
    assert (recording.fs, recording.unit) == (10000, unit)
    np.testing.assert_array_equal(recording.signal, FIRST / 500)


def test_emglab_additions_and_the_lowest_count(tmp_path):
    counts = np.where(COUNTS > 1900, -32768, COUNTS)
    header = "rec 2 23437.5 0 0:0:0 1/1/2000 1.5\na b.bin 61+20 2(10)/uV\na b.bin 61+20 4/uV\n"
    first, second = read_recordings(
        record(tmp_path, header, bytes(20) + counts.astype(">i2").tobytes(), "a b.bin")
    )
    assert (first.fs, first.start_s) == (23437.5, 1.5)
    np.testing.assert_array_equal(
        [first.signal, second.signal], [(counts[:, 0] - 10.0) / 2, counts[:, 1] / 4]
    )


@pytest.mark.parametrize("form", ["16", "212", "24"])
def test_what_wfdb_writes(tmp_path, form):
    scale = {"adc_gain": [100, 50], "baseline": [0, 7], "fmt": [form] * 2}
    wfdb.wrsamp(
        "rec", 4000, ["mV", "uV"], ["a", "left TA"], d_signal=COUNTS, write_dir=str(tmp_path), **scale
    )
    with pytest.raises(ValueError, match=r"0 \(a\), 1 \(left TA\)"):
        read_recording(tmp_path / "rec")
    np.testing.assert_array_equal(
        read_recording(tmp_path / "rec", channel="left ta").signal, (COUNTS[:, 1] - 7) / 50
    )


@pytest.mark.parametrize(("count", "doubt"), [(3000, "may be truncated"), (1000, "is longer")])
def test_a_count_that_nothing_confirms_gets_a_warning(tmp_path, count, doubt):
    with pytest.warns(RecordingWarning, match=f"rec.dat {doubt}.* 1500 samples.* {count}"):
        recording = read_recording(record(tmp_path, f"rec 1 4000 {count}\nrec.dat 16 1/mV"))
    np.testing.assert_array_equal(recording.signal, FIRST)


@pytest.mark.parametrize(
    ("header", "data", "message"),
    [
        ("rec 1 4000\nother.dat 16", None, "other.dat, which is missing"),
        ("rec 1 4000\nrec.dat 16", b"\1\2\3", "rec.dat is truncated"),
        ("rec 1 4000\nrec.dat 16", b"", "rec.dat is truncated"),
        ("rec 1 4000 3000\nrec.dat 16 1/mV 16 0 0 1234 0", None, "rec.dat is truncated: it holds 1500"),
        ("rec 1000000 4000\nrec.dat 16", None, "announces 1000000 signals"),
        ("rec 1\nrec.dat 16", None, "does not state its sampling rate"),
        ("shopping list", None, "rec.hea is not a WFDB header"),
    ],
)
def test_bad_records(tmp_path, header, data, message):
    with pytest.raises(ValueError, match=message):
        read_recording(record(tmp_path, header, data))


@pytest.mark.parametrize(
    ("suffix", "file", "signal"), [("edf", edfio.Edf, edfio.EdfSignal), ("bdf", edfio.Bdf, edfio.BdfSignal)]
)
def test_edf_and_bdf(tmp_path, suffix, file, signal):
    needle = signal(FIRST / 10, 23437.5, label="needle", physical_dimension="uV")
    force = signal(np.arange(16.0), 250, label="force")
    path = tmp_path / f"a.{suffix.upper()}"
    file([force, needle], data_record_duration=0.016, annotations=[edfio.EdfAnnotation(0, None, "go")]).write(
        path
    )
    with pytest.raises(ValueError, match=r"0 \(force\), 1 \(needle\)\.$"):
        read_recording(path)
    recording = read_recording(path, channel="needle")
    assert (recording.fs, recording.unit, recording.index) == (23437.5, "µV", 1)
    np.testing.assert_allclose(recording.signal, FIRST / 10, atol=0.004)
    renamed = path.rename(tmp_path / "a.rec")
    assert read_recording(renamed, channel=0).fs == 250
    renamed.write_bytes(renamed.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"a\.rec is truncated: it holds 3 of its 4"):
        read_recording(renamed, channel=0)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_wav(tmp_path, subtype):
    path = tmp_path / "é a.wav"
    soundfile.write(path, COUNTS / 32768, 23438, subtype)
    np.testing.assert_array_equal(read_recording(path, channel="1").signal, COUNTS[:, 1] / 32768)
    assert [read_recording(path, fs, 0).fs for fs in (None, 23437.5)] == [23438, 23437.5]
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match=r"é a\.wav is truncated"):
        read_recording(path, channel=0)


def save_mat73(path, variables):
    """MATLAB's layout in HDF5: axes reversed, text as 16-bit codes, a class on every item."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([list(map(ord, value))], "u2").T), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_matlab(tmp_path, save):
    path, times = tmp_path / "a.mat", np.arange(1500) / 4000
    for variables in (
        {"x": FIRST[None], "Fs": 4000},
        {"x": FIRST[:, None], "sampling_rate": 4000.0, "band": [20, 500, 2000]},
        {"trial": {"needle": {"trace": FIRST}, "info": {"SampleRate": 4000}}},
        {"trace": FIRST, "t": times},
        {"both": np.column_stack([times, FIRST])},
        {"EMG": FIRST, "force": COUNTS[:, 1], "fs_khz": 4},
        {"Ch1": {"values": FIRST, "interval": 0.00025, "title": "needle"}},
        {"s": {"data": FIRST * 2.0, "rate": 4000, "gain": 2, "units": "mV", "start": 3}},
    ):
        save(path, variables)
        recording = read_recording(path)
        assert recording.fs == 4000
        np.testing.assert_array_equal(recording.signal, FIRST)
    assert (recording.unit, recording.start_s) == ("mV", 3)
    save(path, {"s": {"b": COUNTS}, "a": FIRST, "fs": 4000})
    with pytest.raises(ValueError, match=r"0 \(a\), 1 \(s.b\[0\]\), 2 \(s.b\[1\]\)"):
        read_recording(path)
    np.testing.assert_array_equal(read_recording(path, channel="s.b[1]").signal, COUNTS[:, 1])
    save(path, {"fs": 4000, "note": "none"})
    with pytest.raises(ValueError, match=r"no vector or matrix.*note"):
        read_recording(path)


def test_labcharts_matlab_export_is_cut_into_its_channels(tmp_path):
    edges = {"datastart": [1, 1501], "dataend": [1500, 3000], "samplerate": [4000, 4000]}
    scipy.io.savemat(tmp_path / "a.mat", {"data": COUNTS.T.ravel(), "titles": ["TA ", "SOL"], **edges})
    np.testing.assert_array_equal(read_recording(tmp_path / "a.mat", channel="SOL").signal, COUNTS[:, 1])


def test_numpy(tmp_path, sim):
    for array in (FIRST, FIRST[None], FIRST[:, None].astype(">f4")):
        np.save(tmp_path / "a.npy", array)
        recording = read_recording(tmp_path / "a.npy", 4000)
        assert recording.signal.dtype == np.float64
        np.testing.assert_array_equal(recording.signal, FIRST)
    path = tmp_path / "a.npz"
    np.savez(path, label=np.arange(1500) // 100, emg=COUNTS, fs=200.0, notes=np.array([{}], object))
    np.testing.assert_array_equal([one.signal for one in read_recordings(path)], COUNTS.T)
    assert read_recording(path, channel="label").signal[-1] == 14
    assert read_recording(path, channel=1).fs == 200
    simemg.save(sim, tmp_path / "sim")
    np.testing.assert_array_equal(read_recording(tmp_path / "sim" / "simulation.npz").signal, sim.signal)
    with pytest.raises(ValueError, match=r"is a folder.*signal\.csv"):
        read_recording(tmp_path / "sim")


def test_pickles_are_never_opened(tmp_path):
    np.save(tmp_path / "a.npy", np.array([1.0, None], object))
    with pytest.raises(ValueError, match=r"a\.npy is not a NumPy file of numbers"):
        read_recording(tmp_path / "a.npy", 4000)


@pytest.mark.parametrize(
    "suffix", ["npy", "npz", "mat", "edf", "bdf", "wav", "hea", "dat", "xlsx", "eaf", "pdf"]
)
def test_a_file_of_another_kind_or_none_is_named(tmp_path, suffix):
    path = tmp_path / f"other.{suffix}"
    with pytest.raises(FileNotFoundError, match="other"):
        read_recording(path)
    path.write_bytes(b"%PDF-1.4" + np.random.default_rng(0).bytes(3000))
    with pytest.raises(ValueError, match=rf"other\.{suffix} is (not|a|an) "):
        read_recording(path, 4000)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez), ("a.mat", None)])
def test_truncated_arrays(tmp_path, name, save):
    path = tmp_path / name
    save(path, FIRST) if save else scipy.io.savemat(path, {"x": FIRST})
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(ValueError, match=f"{name} .*truncated"):
        read_recording(path, 4000)
