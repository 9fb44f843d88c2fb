"""Names that no edit changes, and what a rejection does to the files."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decomp
import simemg
from decomp import edit
from decomp.data import history
from decomp.edit import changes, operations
from decomp.io import read_annotation
from decomp.quality import assess

STORED = Path(__file__).parents[1] / "io"


@pytest.fixture(scope="module")
def result():
    sim = simemg.simulate(5, 3.0, snr_db=18.0, recruitment="all", seed=1)
    found = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    found.learnt[:] = True
    return found


@given(
    st.lists(st.tuples(st.sampled_from(["drop", "split", "merge", "undo"]), st.integers(0, 9)), max_size=6)
)
def test_a_name_stays_with_its_unit_and_is_never_given_again(result, steps):
    states = [result]
    for action, number in steps:
        old = states[-1]
        unit, names = number % len(old.spikes), old.unit_names()
        if action == "undo" and old.edits:
            states.pop()
            assert history.undo(old).unit_names() == states[-1].unit_names()
        elif action == "split" and len(old.spikes[unit]) >= 4:
            states.append(operations.split(old, unit))
            assert states[-1].unit_names()[:-1] == names
            assert all(states[-1].unit_names()[-1] not in state.unit_names() for state in states[:-1])
        elif action in ("drop", "merge") and unit:
            states.append(
                operations.drop(old, unit) if action == "drop" else operations.merge(old, [0, unit])
            )
            assert states[-1].unit_names() == names[:unit] + names[unit + 1 :]


def test_tables_reasons_and_problems_use_the_names(result, tmp_path):
    edited = edit.merge(edit.drop(result, [0, 1]), [1, 2])
    assert edited.unit_names() == [2, 3] and edited.edits[-1]["action"] == "merge units 3 and 4"
    problem = edit.problems(edited)[0]
    assert (problem.units, problem.names) == ((1,), (3,)) and problem.text.startswith("Unit 3 fires")
    edited.save(tmp_path)
    for name in ("spikes.csv", "spike_details.csv", "units.csv"):
        table = pd.read_csv(tmp_path / name)
        assert set(zip(table.unit, table["name"], strict=True)) == {(0, 2), (1, 3)}
    assert edit.revert(decomp.load(tmp_path)).unit_names() == [0, 1, 2, 3, 4]


def test_a_rejected_unit_is_marked_in_the_tables_and_left_out_of_the_exports(result, tmp_path):
    edited = edit.mark(result, 1, "rejected")
    edited.save(tmp_path)
    spikes = pd.read_csv(tmp_path / "spikes.csv")
    assert ((spikes.mark == "rejected") == (spikes.unit == 1)).all()
    assert list(map(len, read_annotation(tmp_path / "spikes.csv").times_s)) == list(map(len, result.spikes))
    annotation = read_annotation(tmp_path / "spikes.eaf")
    assert annotation.labels == ["1", "3", "4", "5"]
    assert list(map(len, annotation.times_s)) == [len(result.spikes[unit]) for unit in (0, 2, 3, 4)]
    pytest.importorskip("spikeinterface")
    assert edited.to_sorting().unit_ids.tolist() == [0, 2, 3, 4]
    assert edit.drop(edited, 0).to_sorting().get_property("name").tolist() == [2, 3, 4]


def test_a_unit_with_no_spikes_is_doubtful(result):
    emptied = edit.remove(dataclasses.replace(result, learnt=np.zeros(5, bool)), 2, result.spikes[2])
    assert emptied.doubtful[2] and assess(emptied).units.reason[2] == "It has no spikes."


def test_a_change_is_told_with_its_side_effects(result):
    rejected = operations.mark(operations.drop(result, 0), 0, "rejected")
    told = changes.describe(rejected, operations.merge(rejected, [0, 1]))
    assert "Unit 2 is gone. Unit 1 gained" in told and "Unit 1 is no longer rejected." in told
    told = changes.describe(result, operations.start(result, result.spikes[3][5]))
    assert "Unit 5 now exists, with 1 spike." in told and "Unit 3 lost 1 spike." in told


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_of_the_journal_is_replayed(tmp_path, version):
    """Never write these files again. Each undoes both edits, and then splits unit 0 of the stored result."""
    shutil.copy(STORED / "result_v2.npz", tmp_path / "result.npz")
    shutil.copy(STORED / f"edits_v{version}.jsonl", tmp_path / "edits.jsonl")
    opened = decomp.load(tmp_path)
    assert opened.unit_names() == [0, 1, 2] and len(opened.spikes[1]) == 4
    assert sorted([*opened.spikes[0], *opened.spikes[2]]) == [68, 408, 649, 999]
    assert edit.revert(opened).unit_names() == [0, 1]


def test_warnings_are_shown_on_the_recordings_clock(result):
    text = "Clipped at 0.100-0.102 s, 1.500-1.600 s; 2.000 Hz from 0.250 to 2.750 s."
    late = dataclasses.replace(result, start_s=3600.0, warnings=[text])
    assert late.timed_warnings() == [
        "Clipped at 3600.100-3600.102 s, 3601.500-3601.600 s; 2.000 Hz from 3600.250 to 3602.750 s."
    ]
