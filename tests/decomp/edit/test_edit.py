"""Corrections in Python."""

import copy
import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decomp
import simemg
from decomp import edit
from decomp.data import history
from decomp.edit import operations
from decomp.quality import assess


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(5, 5.0, snr_db=18.0, recruitment="all", seed=1)


@pytest.fixture(scope="module")
def result(sim):
    found = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    found.learnt[:] = True
    assert all(np.abs(a - b).max() <= 1 for a, b in zip(found.spikes, sim.spikes, strict=True))
    return found


def same(one, other):
    np.testing.assert_equal(dataclasses.asdict(one), dataclasses.asdict(other))


def close(trains, truth):
    return [len(a) == len(b) and np.abs(a - b).max() <= 2 for a, b in zip(trains, truth, strict=True)]


def test_numbers_follow_the_contract_and_the_argument_is_left_alone(result):
    before = copy.deepcopy(result)
    merged = edit.merge(result, [3, 1])
    assert isinstance(merged, decomp.Result) and len(merged.spikes) == 4 and merged.doubtful[1]
    assert set(result.spikes[1]) <= set(merged.spikes[1]) and len(merged.spikes[1]) > 1.8 * len(
        result.spikes[1]
    )
    np.testing.assert_equal(merged.spikes[3], result.spikes[4])
    np.testing.assert_equal(edit.drop(result, [0, 4]).spikes, result.spikes[1:4])
    moved = edit.move(result, 0, result.spikes[0][:2], to=1)
    np.testing.assert_equal(
        moved.spikes[:2], [result.spikes[0][2:], np.union1d(result.spikes[1], result.spikes[0][:2])]
    )
    assert merged.doubtful.tolist() == assess(merged).units.doubtful.tolist()
    same(result, before)


def test_a_split_and_a_refinement_undo_a_wrong_merge(sim, result):
    parted = edit.refine(edit.split(edit.merge(result, [1, 3]), 1))
    pair = sorted(
        (parted.spikes[1], parted.spikes[4]), key=lambda train: np.abs(train[3] - sim.spikes[1]).min()
    )
    assert all(close(pair, [sim.spikes[1], sim.spikes[3]])) and not parted.doubtful.any()


def test_refine_keeps_every_decision_and_mends_the_rest(sim, result):
    spikes = [train[::2] if unit == 2 else train for unit, train in enumerate(result.spikes)]
    damaged = dataclasses.replace(result, spikes=spikes)
    false, true = int(result.spikes[0][10:12].mean()), result.spikes[1][7]
    refined = edit.refine(edit.refine(edit.merge(edit.remove(edit.add(damaged, 0, false), 1, true), [3, 4])))
    assert false in refined.spikes[0] and np.abs(refined.spikes[1] - true).min() > 0.003 * sim.fs
    assert len(refined.spikes) == 4 and len(refined.spikes[3]) > 0.9 * sum(map(len, sim.spikes[3:]))
    assert close(refined.spikes[2:3], sim.spikes[2:3]) == [True]
    np.testing.assert_equal(edit.refine(edit.mark(damaged, 2, "accepted")).spikes[2], spikes[2])
    stretch = edit.refine(damaged, 5000, 10_000).spikes[2]
    assert len(stretch) == len(np.union1d(spikes[2], result.spikes[2][(result.spikes[2] // 5000) == 1]))


@pytest.mark.parametrize("channels", [1, 3])
def test_one_marked_potential_brings_back_a_whole_unit(channels, accuracy):
    sim = simemg.simulate(5, 5.0, snr_db=18.0, recruitment="all", seed=1, channels=channels)
    lacking = edit.drop(decomp.decompose(sim.signal, sim.fs, sim.rough_templates), 2)
    apart = np.abs(sim.spikes[2][:, None] - np.concatenate(lacking.spikes)).min(axis=1)
    found = edit.refine(edit.start(lacking, sim.spikes[2][apart[:-1].argmax()]))
    assert min(accuracy(found.spikes, [sim.spikes[unit] for unit in (0, 1, 3, 4, 2)], sim.fs)) >= 99


def test_decisions_are_stored_shown_and_undone_after_reopening(result, tmp_path):
    edited = edit.mark(
        edit.mark(edit.add(edit.drop(result, 0), 1, [123, 4567]), 0, "rejected"), 1, "accepted"
    )
    edited.save(tmp_path, export="muniverse")
    details, units = pd.read_csv(tmp_path / "spike_details.csv"), pd.read_csv(tmp_path / "units.csv")
    assert details[details.source == "user"][["unit", "sample"]].to_numpy().tolist() == [[1, 123], [1, 4567]]
    assert (units.user_spikes.tolist(), units.doubtful.tolist()[:2], units.mark[0]) == (
        [0, 2, 0, 0],
        [True, False],
        "rejected",
    )
    assert set(pd.read_csv(tmp_path / "events.tsv", sep="\t").unit_id) == {0, 1, 2}  # MUniverse allows no gap
    same(decomp.load(tmp_path), edited)
    assert edit.undo(decomp.load(tmp_path)).unit_decisions()[1].mark == ""
    same(edit.revert(decomp.load(tmp_path)), result)


@given(
    st.lists(
        st.tuples(st.sampled_from(["add", "remove", "move", "merge", "drop"]), st.integers(0, 24_999)),
        max_size=8,
    )
)
def test_any_edits_can_be_undone_one_by_one(result, steps):
    states = [result]
    for action, number in steps:
        now = states[-1]
        unit, other = number % len(now.spikes), (number + 1) % len(now.spikes)
        spike = now.spikes[unit][number % len(now.spikes[unit])]
        arguments = {
            "add": (unit, number),
            "remove": (unit, spike),
            "move": (unit, spike, other),
            "merge": ([unit, other],),
        }
        if unit != other:
            states.append(getattr(operations, action)(now, *arguments.get(action, (unit,))))
            assert all((np.diff(train) > 0).all() for train in states[-1].spikes)
    for earlier, later in itertools.pairwise(states):
        same(history.undo(later), earlier)


def test_the_first_problems_are_the_errors(result):
    gone, false = result.spikes[3][20], int(result.spikes[1][30] + 120)
    spikes = [
        np.setdiff1d(train, gone) if k == 3 else np.union1d(train, [false]) if k == 1 else train
        for k, train in enumerate(result.spikes)
    ]
    places = np.array(
        [problem.sample for problem in edit.problems(dataclasses.replace(result, spikes=spikes))[:3]]
    )
    assert np.abs(places - gone).min() < 100 and np.abs(places - false).min() < 100
    assert edit.problems(edit.merge(result, [1, 3]))[0][::2][:2] == ("mixture", (1,))
    halved = edit.move(edit.start(result, result.spikes[4][30]), 4, result.spikes[4][31:], to=5)
    assert edit.problems(halved)[0][::2][:2] == ("pair", (4, 5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: edit.add(r, 5, 10), "no unit 5: the units are 0 to 4"),
        (lambda r: edit.add(r, 0, 1.25), "whole samples"),
        (lambda r: edit.add(r, 0, [-1]), "whole samples"),
        (lambda r: edit.remove(r, 0, r.spikes[0][0] + 50), "no spike within 1 ms"),
        (lambda r: edit.merge(r, [2, 2]), "two different units"),
        (lambda r: edit.mark(r, 0, "good"), "A mark is"),
        (lambda r: edit.refine(dataclasses.replace(r, signal=None)), "must hold its signal"),
        (edit.undo, "no edit to undo"),
        (lambda r: edit.drop(r.spikes, 0), "takes the Result"),
    ],
)
def test_a_mistake_is_named(result, change, cause):
    with pytest.raises(ValueError, match=cause):
        change(result)
