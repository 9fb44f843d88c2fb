import errno
import itertools
import os
from pathlib import Path

import numpy as np
import pytest

import simemg
from simemg.files import atomic_file, csv_text, output_folder

NAMES = ("a.csv", "plots/b.png")


def write(folder, text, names=NAMES, kind="result"):
    with output_folder(folder, kind) as out:
        for name in names:
            (out.path / name).parent.mkdir(exist_ok=True)
            (out.path / name).write_text(text)
    return out


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_atomic_file_replaces_only_on_success(tmp_path):
    path = tmp_path / "é x/a.csv"
    with atomic_file(path) as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_file(path) as temporary:
        temporary.write_text("ne")
        raise OSError("full")
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "old")]


def test_earlier_results_are_kept_whole_under_numbers(tmp_path):
    outs = [write(tmp_path / "run", "0"), write(tmp_path / "run", "1", ["c"]), write(tmp_path / "run", "2")]
    assert [out.kept for out in outs] == [None, tmp_path / "run.1", tmp_path / "run.2"]
    assert contents(outs[2].path) == dict.fromkeys(NAMES, "2")
    assert contents(tmp_path / "run.1") == dict.fromkeys(NAMES, "0")
    assert contents(tmp_path / "run.2") == {"c": "1"}
    assert len(list(tmp_path.iterdir())) == 3


def test_the_users_files_stay(tmp_path):
    run = write(tmp_path / "run", "old").path
    mine = dict.fromkeys(["notes.txt", "plots/mine.png"], "mine")
    for name in mine:
        (run / name).write_text("mine")
    kept = write(run, "new", ["a.csv"]).kept
    assert contents(run) == mine | {"a.csv": "new"}
    assert contents(kept) == dict.fromkeys(NAMES, "old")


def test_the_working_directory_stays_and_a_file_in_the_way_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("mine")
    assert write(".", "new", ["a.csv"]).kept == tmp_path / "earlier.1"
    assert Path.cwd() == tmp_path
    assert contents(tmp_path) == {"a.csv": "new", "earlier.1/a.csv": "mine"}


def test_a_result_of_another_kind_moves_only_if_it_is_in_the_way(tmp_path):
    run = write(tmp_path / "run", "first", kind="simulation").path
    assert write(run, "second", ["c"], kind="score").kept is None
    assert contents(write(run, "third", ["a.csv"]).kept) == dict.fromkeys(NAMES, "first")
    assert contents(run) == {"c": "second", "a.csv": "third"}


def test_a_file_or_folder_in_the_wrong_place_is_refused(tmp_path):
    run = write(tmp_path / "run", "old").path
    with pytest.raises(ValueError, match="is a file"):
        write(run / "a.csv", "new")
    with pytest.raises(ValueError, match="in the way"):
        write(run, "new", ["plots"])
    assert contents(run) == dict.fromkeys(NAMES, "old")


@pytest.mark.parametrize("shared", [False, True])
def test_a_fault_at_any_step_leaves_the_earlier_state(tmp_path, monkeypatch, shared):
    run = write(tmp_path / "run", "old").path
    if shared:
        (run / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for failing in itertools.count():
        steps = itertools.count()

        def faulty(call, failing=failing, steps=steps):
            def step(*args, **kwargs):
                # What a kill at this moment would leave: never a mixture, and the old result whole.
                assert not {"old", "new"} <= set(contents(run).values())
                places = (run, tmp_path / "run.1")
                assert any(all(contents(place).get(name) == "old" for name in NAMES) for place in places)
                if next(steps) == failing:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return call(*args, **kwargs)

            return step

        with monkeypatch.context() as patch:
            for name in ("fsync", "rename"):
                patch.setattr(os, name, faulty(getattr(os, name)))
            try:
                write(run, "new")
                break
            except OSError:
                assert contents(tmp_path) == before
                assert list(tmp_path.iterdir()) == [run]
    assert failing >= 5


def test_csv_text():
    for text in ("=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\tx"):
        assert csv_text(text) == "'" + text
    for text in ("", "EMG 1 (mV)", "a=b"):
        assert csv_text(text) == text


def test_a_simulation_of_version_1_opens_whole_and_repeats():
    stored = simemg.load(Path(__file__).with_name("simulation_v1.npz"))
    again = simemg.simulate(**stored.options)
    np.testing.assert_allclose(again.signal, stored.signal, atol=1e-9)
    np.testing.assert_equal(again.spikes, stored.spikes)
    assert (again.laws, stored.fs, stored.templates.shape) == (stored.laws, 5000.0, (2, 38))


def test_what_a_killed_writer_left_is_cleared_and_a_live_writers_is_not(tmp_path):
    (tmp_path / ".partial-0123456789ab").mkdir()
    (tmp_path / ".partial-0123456789ab/spikes.csv").write_text("half")
    (tmp_path / ".partial-download").mkdir()
    with output_folder(tmp_path / "slow") as slow:
        (slow.path / "a").write_text("a")
        with output_folder(tmp_path / "quick") as quick:
            (quick.path / "b").write_text("b")
    assert sorted(entry.name for entry in tmp_path.iterdir()) == [".partial-download", "quick", "slow"]
    assert (tmp_path / "slow/a").read_text() == "a"


def test_a_failed_write_names_its_file(tmp_path):
    with pytest.raises(OSError, match=r"No space.*rates\.csv"), atomic_file(tmp_path / "rates.csv"):
        raise OSError(28, "No space left on device")
