"""Electrode layouts: by name, from tables, and from the files that carry one."""

from dataclasses import replace

import numpy as np
import pytest

import decomp
from decomp.io import Recording, read_layout, read_recording


def picture(name):
    """The channels' numbers from 1, as they lie, with 0 for no contact."""
    x, y, _ = read_layout(name).T
    columns, rows = (np.unique(own, return_inverse=True)[1] for own in (x, -y))
    numbers = np.zeros((rows.max() + 1, columns.max() + 1), int)
    numbers[rows, columns] = 1 + np.arange(len(x))
    return numbers


@pytest.mark.parametrize(
    ("name", "top", "bottom", "width_mm"),
    [
        ("GR08MM1305", [0, 25, 26, 51, 52], [12, 13, 38, 39, 64], 32),
        ("hd04mm1305", [52, 51, 26, 25, 0], [64, 39, 38, 13, 12], 16),
        ("GR10MM0808", range(8, 65, 8), range(1, 58, 8), 70),
        ("HD10MM0808", range(64, 7, -8), range(57, 0, -8), 70),
        ("GR10MM0804", [32, 24, 16, 8], [25, 17, 9, 1], 30),
        ("HD10MM0804", [1, 9, 17, 25], [8, 16, 24, 32], 30),
        ("3x2:2.5mm", [1, 4], [3, 6], 2.5),
        ("3x2:10mm, 3 x 1:10 mm", [1, 4, 7], [3, 6, 9], 30),
    ],
)
def test_a_named_grid_has_its_makers_order(name, top, bottom, width_mm):
    assert picture(name)[[0, -1]].tolist() == [list(top), list(bottom)]
    assert np.ptp(read_layout(name)[:, 0]) == width_mm


def test_on_a_real_grid_the_channels_that_are_most_alike_are_neighbours(data_dir):
    counts = np.load(data_dir / "arrays/vl_grid64.npz")["counts"][20_000:30_000].astype(float)
    alike = np.corrcoef(np.diff(counts, axis=0).T) - np.eye(64)

    def neighbours(layout):
        apart = np.linalg.norm(layout[:, None] - layout, axis=2)
        return alike[(apart > 0) & (apart < 9)].mean()

    assert neighbours(read_layout("GR08MM1305")) > 0.05 + neighbours(read_layout("13x5:8mm")[1:])


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n0,7.5\n8,0\n",
        "x,y\ncm,mm\n0,0\n0,7.5\n0.8,0\n",
        "0 0\n0 7.5\n8 0\n",
        "Channel;Y (cm);X (cm)\n3;0;0,8\n1;0;0\n2;0,75;0\n",
        "name\tx\ty\tz\nref\t9\t9\tn/a\nc\t8\t0\tn/a\na\t0\t0\tn/a\nb\t0\t7.5\tn/a\n",
    ],
)
def test_a_table_gives_each_channel_its_position(tmp_path, text):
    (tmp_path / "layout.csv").write_text(text)
    recording = Recording(np.zeros((9, 3)), 2048.0, indices=(0, 1, 2), names=("a", "b", "c"))
    np.testing.assert_allclose(
        read_layout(tmp_path / "layout.csv", recording), [[0, 0, 0], [0, 7.5, 0], [8, 0, 0]]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("row,column\n1,1\n1,2\n2,1\n", "one column x and one y"),
        ("1 0 0\n2 0 8\n3 8 0\n", "one column x and one y"),
        ("channel,x,y\n1,0,0\n2,0,8\n2,8,0\n", "each number once"),
        ("x,y\n0,0\n4,\n8,0\n", "no position for channel 1"),
        ("x,y\n0,0 mm\n4,0 mm\n8,4 mm\n", "'0 mm' is not a plain number"),
        ("x,y\n1,1\n1,1\n1,1\n", "in one place"),
        ("x,y\n0,0\n8,4\n", "2 positions, and the signal 3"),
        ("name,x,y\nc,0,0\nb,0,8\nd,8,0\n", "no channel 'a'"),
    ],
)
def test_a_table_that_may_be_misread_is_refused(tmp_path, text, words):
    (tmp_path / "layout.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_layout(tmp_path / "layout.csv", Recording(np.zeros((9, 3)), 2048.0, names=("a", "b", "c")))


def test_ot_biolabs_names_and_a_choice_of_channels_keep_each_contact_in_its_place(tmp_path):
    names = [f"Vastus - GR08MM1305 ({k % 64 + 1})[uV]" for k in range(320)]
    signal = np.random.default_rng(0).normal(size=(400, 320))
    np.savetxt(tmp_path / "a.csv", signal, "%.3f", ",", header=",".join(names), comments="")
    five = read_layout(",".join(["GR08MM1305"] * 5))
    np.testing.assert_equal(read_recording(tmp_path / "a.csv", 2048, "all").layout_mm, five)
    some = read_recording(tmp_path / "a.csv", 2048, "0-9,11-63")
    np.testing.assert_equal(some.layout_mm, np.delete(five[:64], 10, axis=0))
    with pytest.warns(decomp.RecordingWarning, match="64 positions for 63"):
        np.testing.assert_equal(read_layout("GR04MM1305", some), some.layout_mm / 2)


def test_a_layout_goes_through_decompose_and_its_archive(grid, tmp_path):
    with pytest.raises(ValueError, match="64 positions, and the signal 12"):
        decomp.decompose(grid.signal, grid.fs, layout="GR08MM1305")
    with pytest.raises(ValueError, match=r"neither a file nor a grid.*GR08MM1305"):
        decomp.decompose(grid.signal, grid.fs, layout="GR08MM")
    recording = Recording(grid.signal[:4096, :2], grid.fs, layout_mm=grid.layout_mm[:2])
    found = decomp.decompose(recording, templates=grid.templates[:1, :, :2], layout=[[0, 0], [0, 5]])
    assert found.layout_mm.tolist() == [[0, 0, 0], [0, 5, 0]]
    assert decomp.Stream(recording, found).result().layout_mm is recording.layout_mm
    found.save(tmp_path / "run")
    np.testing.assert_equal(
        [decomp.load(tmp_path / "run").layout_mm, read_layout(tmp_path / "run")], [found.layout_mm] * 2
    )
    with pytest.raises(ValueError, match="12 positions"):
        replace(found, layout_mm=grid.layout_mm).save(tmp_path / "other")
    assert not (tmp_path / "other").exists()
