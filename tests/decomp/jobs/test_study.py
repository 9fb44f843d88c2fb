"""A study, through the command: it grows, and knows its recordings by their content."""

import json
import os
import shutil
import tarfile
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from decomp.commands import decompose
from decomp.edit import operations
from decomp.io import journal
from decomp.jobs import identity, single, study
from decomp.report import folder
from decomp.report.study import refresh
from simemg.cli import run


@pytest.fixture
def decomposed(monkeypatch):
    """It grows by one with each decomposition."""
    calls, real = [], single.batch.run
    monkeypatch.setattr(single.batch, "run", lambda *args, **more: calls.append(1) or real(*args, **more))
    return calls


@pytest.fixture
def add(tmp_path, monkeypatch, capsys):
    """Runs the command on the study S, and gives what it said."""
    monkeypatch.chdir(tmp_path)

    def add(*args, status=0):
        with pytest.raises(SystemExit) as stop:
            run(decompose.app, "simemg", [*args, "--templates", "t.npy", "--threads", "1", "--out", "S"])
        said = "".join(capsys.readouterr())
        assert stop.value.code == status, said
        return said

    return add


@pytest.fixture
def sim(add):
    """A study of two recordings. The files A/biceps and B/biceps have one size and one date."""
    sim = simemg.simulate(2, 1.0, recruitment="all", snr_db=20.0, seed=0)
    np.save("t.npy", sim.templates)
    for shift, name in enumerate(["A/biceps.npz", "A/triceps.npz", "B/biceps.npz"]):
        Path(name).parent.mkdir(exist_ok=True)
        np.savez(name, emg=np.roll(sim.signal, 100 * shift), fs=sim.fs)
        os.utime(name, (1e9, 1e9))
    add("A/biceps.npz", "A/triceps.npz")
    return sim


def spikes():
    return pd.read_csv("S/units.csv").groupby("recording", sort=False).spikes.sum().to_dict()


def page():
    return Path("S/index.html").read_text("utf-8")


def correct(name):
    """Remove a spike as an editor does that is killed before it saves."""
    old = decomp.load(f"S/{name}")
    journal.append(Path("S", name), old, operations.remove(old, 0, int(old.spikes[0][1])))


def test_a_namesake_of_one_size_and_date_is_added(sim, add, decomposed):
    assert "already" not in add("B/biceps.npz")
    assert list(spikes()) == ["biceps", "triceps", "B-biceps"]
    for name, file in [("biceps", "A/biceps.npz"), ("B-biceps", "B/biceps.npz")]:
        result = decomp.load(f"S/{name}")
        np.testing.assert_array_equal(result.signal, np.load(file)["emg"])
        assert (result.title, result.source) == ("biceps.npz", str(Path(file).resolve()))
        assert f'href="./{name}/report.html"' in page()
    assert "2 of 2 recordings are already finished" in add("B/biceps.npz", "A/biceps.npz")
    assert (len(decomposed), len(spikes()), list(Path().glob("S.*"))) == (1, 3, [])


def test_corrections_outlast_a_touch_a_copy_and_a_move(sim, add, decomposed):
    expected = spikes()
    expected["biceps"] -= 1
    correct("biceps")
    os.utime("A/biceps.npz")
    shutil.copy("A/biceps.npz", "copy.npz")
    assert "count as one recording" in add("A/biceps.npz", "copy.npz")
    Path("A/biceps.npz").rename("moved.npz")
    assert "in the study already, as biceps" in add("moved.npz", "--export", "muniverse")
    assert (spikes(), decomposed, "moved.npz" in page()) == (expected, [], True)
    assert len(pd.read_csv("S/biceps/events.tsv", sep="\t")) == expected["biceps"]


def test_other_options_never_replace_corrections(sim, add, decomposed):
    correct("biceps")
    add()
    expected = spikes()
    said = add("A/biceps.npz", "A/triceps.npz", "--paths", "16")
    assert "biceps has corrections" in said and "triceps.1" in said
    assert (spikes(), decomp.load("S/triceps").settings["paths"]) == (expected, 16)
    assert 'href="./biceps/report.html"' in page() and 'href="./biceps-2/report.html"' in page()
    add("A/biceps.npz", "--paths", "16")
    add("--remove", "biceps")
    assert spikes() == {"triceps": expected["triceps"], "biceps-2": expected["biceps"] + 1}
    add("A/biceps.npz")
    assert (spikes(), len(decomposed)) == (expected, 2)


def test_a_correction_during_a_run_is_spared(sim, add, monkeypatch):
    before, real = spikes()["biceps"], single.batch.run
    monkeypatch.setattr(single.batch, "run", lambda *args, **more: correct("biceps") or real(*args, **more))
    assert "corrected during this run" in add("A/biceps.npz", "--paths", "16", status=1)
    assert spikes()["biceps"] == before - 1


def test_a_file_with_new_content_is_another_recording(sim, add):
    before = spikes()["biceps"]
    correct("biceps")
    shutil.copy("B/biceps.npz", "A/biceps.npz")
    assert "has changed since biceps" in add("A/biceps.npz")
    assert (list(spikes()), spikes()["biceps"]) == (["biceps", "triceps", "biceps-2"], before - 1)


def test_each_channel_is_a_recording(sim, add):
    np.savez("two.npz", emg=[sim.signal, sim.signal[::-1]], fs=sim.fs)
    add("two.npz", "--channel", "0")
    add("two.npz", "--channel", "1")
    add("two.npz", "--channel", "1-1")
    assert "Another result of two-1" in page()
    assert [decomp.load(f"S/{name}").channels for name in list(spikes())[2:]] == [[0], [1]]


def test_a_folder_that_was_given_another_result_is_not_trusted(sim, add):
    decomp.load("S/triceps").save("S/biceps")
    assert ": done" in add("A/biceps.npz")
    np.testing.assert_array_equal(decomp.load(f"S/{list(spikes())[-1]}").signal, sim.signal)


def test_the_hash_covers_the_files_that_a_header_names(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 5000\nOther name.dat 16 100/mV\n")
    hashes = set()
    for samples, note in [(b"1234", "x"), (b"1235", "x"), (b"1235", "y")]:
        (tmp_path / "other name.dat").write_bytes(samples)
        (tmp_path / "a.txt").write_text(note)
        hashes |= {identity.content_hash(tmp_path / name, single.Options()) for name in ("a", "a.hea")}
    assert len(hashes) == 2


def test_only_the_user_takes_anything_out(sim, add):
    add("lost.npz", "typo.npz", status=1)
    add("A/biceps.npz")
    assert page().count("No such file") == 2
    shutil.copy("B/biceps.npz", "lost.npz")
    add("lost.npz")
    shutil.rmtree("S/triceps")
    assert "has no recording other" in add("--remove", "typo", "--remove", "other", status=1)
    add("--remove", "typo")
    assert (list(spikes()), "Failed." in page(), "triceps" in page()) == (["biceps", "lost"], False, False)
    add("A/triceps.npz")
    assert list(spikes()) == ["biceps", "triceps", "lost"]


def test_the_study_follows_an_open_editor_and_mends_a_report(sim, add, decomposed):
    before, lock = spikes(), folder.hold(Path("S/biceps"))
    correct("biceps")
    refresh(Path("S/biceps"))
    lock.release()
    assert spikes() == before | {"biceps": before["biceps"] - 1}
    assert len(pd.read_csv("S/biceps/spikes.csv")) == before["biceps"]
    Path("S/triceps/report.html").unlink()
    add()
    assert (Path("S/triceps/report.html").is_file(), decomposed) == (True, [])
    assert len(pd.read_csv("S/biceps/spikes.csv")) == before["biceps"] - 1
    refresh(Path("A"))
    assert not Path("index.html").exists()


def test_two_runs_at_once_take_turns(sim, decomposed):
    options, said = single.Options(Path("t.npy")), []
    runs = [
        threading.Thread(target=study.run, args=(list(map(Path, files)), Path("T"), options, 1, said.append))
        for files in (["A/biceps.npz", "A/triceps.npz"], ["B/biceps.npz", "A/triceps.npz"])
    ]
    for each in runs:
        each.start()
    for each in runs:
        each.join()
    assert (len(decomposed), pd.read_csv("T/units.csv").recording.value_counts().tolist()) == (3, [2, 2, 2])


def test_a_table_that_is_open_elsewhere(sim, add, decomposed, monkeypatch):
    real = Path.replace

    def replace(path, target):
        if Path(target) == Path("S/units.csv").resolve():
            raise PermissionError(13, "Access is denied", str(path))
        return real(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert "units.csv is out of date" in add("B/biceps.npz", status=1)
    add()
    assert (len(spikes()), len(decomposed)) == (3, 1)


def test_a_table_of_the_users_is_kept(sim, add):
    shutil.rmtree("S")
    Path("S").mkdir()
    Path("S/units.csv").write_text("mine")
    assert "S.1" in add("A/biceps.npz", "B/biceps.npz")
    assert (Path("S.1/units.csv").read_text(), list(spikes())) == ("mine", ["A-biceps", "B-biceps"])


def test_a_register_that_is_newer_or_damaged(sim, add, decomposed):
    file, before = Path("S/.study/study.json"), spikes()
    file.write_text(json.dumps(json.loads(file.read_text()) | {"version": 99}))
    assert "newer release" in add(status=1)
    file.write_text("{")
    assert "is damaged" in add(status=1)
    file.unlink()
    add("A/biceps.npz")
    assert (spikes(), decomposed) == (before, [])


@pytest.mark.parametrize("touched", [False, True])
def test_a_study_of_version_1_opens_whole_and_grows(add, decomposed, touched):
    """The first release made it from a.npz, b.npz and bad.csv. The journal of `a` removes a spike."""
    with tarfile.open(Path(__file__).with_name("study_version_1.tar.xz")) as archive:
        archive.extractall(filter="data")
    before = spikes()
    with np.load("a.npz") as old:
        Path("other").mkdir()
        np.savez("other/a.npz", emg=np.roll(old["emg"], 50), fs=old["fs"])
    shutil.copystat("a.npz", "other/a.npz")
    add("other/a.npz")
    assert list(spikes()) == ["a", "b", "other-a"] and "no rows of numbers" in page()
    if touched:
        os.utime("a.npz")
    said = add("a.npz", "b.npz")
    assert ("2 of 2 recordings are already finished" in said, "a holds the signal" in said) == (True, touched)
    assert (spikes()["a"], spikes()["b"], len(decomposed)) == (before["a"] - 1, before["b"], 1)
    assert pd.read_csv("S/units.csv")["name"].tolist() == [0, 1] * 3


def test_a_phone_shows_why_a_recording_failed(sim, add, browser):
    add("a_recording_with_a_very_long_name_that_is_not_there.npz", status=1)
    tab = browser.new_page(viewport={"width": 360, "height": 740})
    tab.goto(Path("S/index.html").resolve().as_uri())
    box = tab.locator("td", has_text="No such file").bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= 360 and box["width"] > 250
    tab.close()
