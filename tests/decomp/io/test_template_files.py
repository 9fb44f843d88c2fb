import numpy as np
import pandas as pd
import pytest
import scipy.io

import decomp
import simemg
from decomp.io import Recording, read_annotation, read_recording, read_templates

AT_5K = Recording(np.zeros(1), 5000.0, "mV")


def shapes(times_ms):
    """Two smooth waveforms, known at any time."""
    return np.array(
        [np.exp(-((times_ms - 0.4) ** 2)), -2 * np.cos(2 * times_ms) * np.exp(-(times_ms**2) / 2)]
    )


TIMES_MS = np.arange(-20, 21) / 5
SHAPES = shapes(TIMES_MS)
COLUMNS = pd.DataFrame(SHAPES.T, columns=["MU 1", "MU 2"])
TIMED = COLUMNS.assign(time_ms=TIMES_MS + 4)
TABLES = {
    "columns": COLUMNS.to_csv(index=False),
    "columns with row numbers": COLUMNS.to_csv(),
    "columns with no header": COLUMNS.to_csv(index=False, header=False),
    "rows": COLUMNS.T.to_csv(index=False, header=False),
    "named rows": COLUMNS.T.to_csv(header=False),
    "rows as pandas writes them": pd.DataFrame(SHAPES).to_csv(),
    "rows under sample numbers": pd.DataFrame(SHAPES).to_csv(index=False),
    "rows with a unit column": pd.DataFrame(SHAPES, index=[3, 7]).add_prefix("s").to_csv(index_label="unit"),
    "time first": TIMED.set_index("time_ms").to_csv(sep=";", decimal=","),
    "time last": TIMED.to_csv(index=False),
    "time as a row": TIMED.T.to_csv(header=False),
    "long": TIMED.melt("time_ms", var_name="unit")[["unit", "time_ms", "value"]].to_csv(index=False),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_in_either_orientation(tmp_path, form):
    (tmp_path / "t.csv").write_text(TABLES[form])
    templates = read_templates(tmp_path / "t.csv", AT_5K)
    assert isinstance(templates, decomp.Templates)
    np.testing.assert_array_equal(templates.waveforms, SHAPES)
    assert templates.anchors.tolist() == [22, 20]
    if "MU 1" in TABLES[form]:
        assert templates.labels == ["MU 1", "MU 2"]


@pytest.mark.parametrize("fs", [4000, 5000, 10240, 23437.5, 48000])
def test_rate_unit_and_anchor_are_carried_over(tmp_path, fs):
    table = pd.DataFrame({"t (s)": TIMES_MS / 1000, "a (µV)": 1000 * SHAPES[0], "b [V]": SHAPES[1] / 1000})
    table.to_csv(tmp_path / "t.csv", index=False)
    templates = read_templates(tmp_path / "t.csv", Recording(np.zeros(1), fs, "mV"))
    assert templates.labels == ["a", "b"]
    times_ms = (np.arange(templates.waveforms.shape[1]) - templates.anchors[0]) * 1000 / fs
    np.testing.assert_allclose(templates.waveforms, shapes(times_ms), atol=0.005)


def test_numpy_and_matlab(tmp_path):
    np.save(tmp_path / "rows.npy", SHAPES)
    np.save(tmp_path / "columns.npy", SHAPES.T)
    np.savez(tmp_path / "named.npz", templates=1000 * SHAPES, signal=np.ones(99), fs=5000, unit="uV")
    scipy.io.savemat(tmp_path / "matrix.mat", {"H": SHAPES.T, "Fs": 5000})
    cell = np.empty(2, object)
    cell[:] = [SHAPES[0], SHAPES[1]]
    scipy.io.savemat(tmp_path / "cell.mat", {"muaps": cell})
    for path in tmp_path.iterdir():
        templates = read_templates(path, AT_5K)
        np.testing.assert_allclose(templates.waveforms, SHAPES, err_msg=path.name)
        assert (templates.anchors.tolist(), templates.labels) == ([22, 20], ["0", "1"])
    np.savez(tmp_path / "a.npz", w=SHAPES, anchors=[5, 6], fs=2500)
    assert read_templates(tmp_path / "a.npz", AT_5K).anchors.tolist() == [10, 12]
    np.savez(tmp_path / "a.npz", a=SHAPES, b=SHAPES)
    with pytest.raises(ValueError, match=r"It holds: a \(2, 41\), b \(2, 41\)"):
        read_templates(tmp_path / "a.npz", AT_5K)


def test_the_simulators_files(tmp_path, sim):
    simemg.save(sim, tmp_path)
    for path in (tmp_path, tmp_path / "templates.csv"):
        np.testing.assert_allclose(read_templates(path, AT_5K).waveforms, sim.rough_templates, rtol=1e-8)
    with pytest.raises(ValueError, match="list of spikes"):
        read_templates(tmp_path / "truth.csv", AT_5K)
    with pytest.raises(ValueError, match=r"signal\.csv: a template must last .* 250 ms, got 10000 samples"):
        read_templates(tmp_path / "signal.csv", AT_5K)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (SHAPES[0], "Templates MU 1 and MU 3 are identical"),
        (0.0, "Template MU 3 is all zeros"),
        (np.where(TIMES_MS == 1, np.nan, SHAPES[1] + 1), "Template MU 3 holds NaN"),
        (np.nan, "the column MU 3 is empty"),
    ],
)
def test_a_bad_template_is_named_as_in_its_file(tmp_path, column, message):
    TIMED.assign(**{"MU 3": column}).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ValueError, match=f"t.csv: {message}"):
        read_templates(tmp_path / "t.csv", AT_5K)


def test_too_many_templates(tmp_path):
    np.save(tmp_path / "t.npy", np.ones((300, 400)))
    with pytest.raises(ValueError, match="300 templates, and the limit is 256"):
        read_templates(tmp_path / "t.npy", AT_5K)


def test_emglabs_templates_line_up_with_its_annotation(data_dir):
    recording = read_recording(data_dir / "needle" / "R00108.hea")
    templates = read_templates(data_dir / "needle" / "R00108.eaf", recording)
    annotation = read_annotation(data_dir / "needle" / "R00108.eaf")
    assert (templates.waveforms.shape, set(templates.anchors)) == ((8, 405), {202})
    assert templates.labels == annotation.labels == list("12345678")
    assert (sum(map(len, annotation.times_s)), annotation.times_s[7][0]) == (361, 0.00451)
    for waveform, times_s in zip(templates.waveforms, annotation.times_s, strict=True):
        places = np.rint(times_s[1:-1, None] * recording.fs).astype(int) + np.arange(-30, 31)
        median, middle = np.median(np.diff(recording.signal[places]), axis=0), np.diff(waveform[172:233])
        assert np.linalg.norm(median - middle) < 0.3 * np.linalg.norm(middle)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_line_break_in_a_quoted_heading_stays_in_its_label(tmp_path, newline):
    rows = "".join(f"{k / 5},{np.sin(k):.3f},{np.cos(k / 3):.3f}\n" for k in range(20))
    (tmp_path / "t.csv").write_text('time_ms,"first\nunit","second\n""big""\nunit"\n' + rows, newline=newline)
    templates = read_templates(tmp_path / "t.csv", Recording(np.zeros(100), 5000.0))
    assert templates.labels == ["first unit", 'second "big" unit']
    np.testing.assert_allclose(templates.waveforms[0], np.sin(np.arange(20)), atol=1e-3)
