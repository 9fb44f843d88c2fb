import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import simemg
from bench import scoring
from bench.scoring import score, superposition

crowded = st.lists(st.integers(0, 60), max_size=12)


def most_matches(found, reference, tolerance):
    near = np.abs(np.subtract.outer(found, reference)) <= tolerance
    return near[linear_sum_assignment(near, maximize=True)].sum()


@settings(max_examples=200)
@given(crowded, crowded, st.sampled_from([3000, 5000, 7000]))
def test_matching_is_as_large_as_an_optimal_assignment(found, reference, fs):
    overall = score([found], [reference], fs).overall
    best = most_matches(found, reference, fs // 1000)
    assert (overall["tp"], overall["fp"], overall["fn"]) == (best, len(found) - best, len(reference) - best)


def test_nearest_first_would_lose_a_match():
    assert score([[4, 9]], [[0, 5]], 5000).overall["tp"] == 2


def test_the_tolerance_is_inclusive_late_in_a_recording_in_seconds():
    reference = [3000 + np.arange(100) / 10]
    assert score([reference[0] + 0.001], reference, 1).overall["sensitivity"] == 100
    assert score([reference[0] + 0.00101], reference, 1, pair=False).overall["sensitivity"] == 0


def test_every_index_on_a_worked_example():
    # Unit 0 misses 300, takes unit 1's 600 and invents 900. Superposed: 100, 102, 300, 301.
    result = score([[100, 500, 600, 900], [102, 301, 700]], [[100, 300, 500], [102, 301, 600, 700]], 1000)
    expected = {
        **{"tp": 2, "fp": 2, "fn": 1, "tn": 3, "sensitivity": 200 / 3, "predictivity": 50},
        **{"agreement": 40, "specificity": 60, "accuracy": 62.5},
    }
    assert {name: result.units[0][name] for name in expected} == pytest.approx(expected)
    expected = {
        **{"sensitivity": 500 / 7, "predictivity": 500 / 7, "agreement": 500 / 9},
        **{"superposition": 400 / 7, "superposition_pairs": 200 / 7},
        **{"superposed_sensitivity": 75, "superposed_predictivity": 100, "superposed_agreement": 75},
    }
    assert {name: result.overall[name] for name in expected} == pytest.approx(expected)


def test_a_false_spike_counts_as_superposed_only_beside_a_superposition():
    overall = score([[100], [102], [101, 501]], [[100, 500], [102], []], 1000).overall
    assert overall["superposed_predictivity"] == pytest.approx(200 / 3)


@given(st.lists(st.lists(st.integers(0, 300), max_size=6), min_size=1, max_size=4).filter(any))
def test_superposition_against_all_pairs(trains):
    times = sorted(itertools.chain(*trains))
    involved = sum(sum(abs(a - b) < 15 for b in times) > 1 for a in times)
    pairs = sum(b - a < 15 for a, b in itertools.pairwise(times))
    assert superposition(trains, 5000) == pytest.approx(
        (100 * involved / len(times), 100 * pairs / len(times))
    )


def test_finding_nothing_scores_zero_and_a_silent_unit_stays_blank():
    result = score([[], []], [[10, 500], []], 1000)
    assert (result.overall["sensitivity"], result.overall["predictivity"]) == (0, 0)
    assert np.isnan(result.units[1]["sensitivity"])


@pytest.fixture(scope="module")
def truth():
    return simemg.simulate(n_units=5, duration_s=10).spikes


@given(order=st.permutations(range(5)), shifts=st.lists(st.integers(-150, 150), min_size=5, max_size=5))
def test_pairing_undoes_any_order_and_offsets(truth, order, shifts):
    result = score([truth[unit] + shifts[unit] for unit in order], truth, 5000, pair=True)
    assert result.overall["agreement"] == 100
    assert [order[row["found_unit"]] for row in result.units] == list(range(5))
    assert [row["offset_ms"] for row in result.units] == pytest.approx(np.divide(shifts, 5))


def test_missed_split_and_invented_units_count_as_errors(truth):
    halves = truth[1][:80], truth[1][80:]
    invented = np.arange(100, 50_000, 611)
    result = score([invented, *halves, *truth[2:]], truth, 5000, pair=True)
    assert len(halves[1]) < 80
    assert result.overall["fn"] == len(truth[0]) + len(halves[1])
    assert result.overall["fp"] == len(invented) + len(halves[1])
    assert result.overall["units_found"] == 6
    pairs = [(row["unit"], row["found_unit"]) for row in result.units]
    assert pairs == [(0, None), (1, 1), (2, 3), (3, 4), (4, 5), (None, 0), (None, 2)]


def test_pairing_with_no_units_found(truth):
    assert score([], truth, 5000, pair=True).overall["fn"] == sum(map(len, truth))


@pytest.mark.parametrize(
    ("found", "fs", "cause"),
    [
        ([[1], [2]], 1000, "2 trains for 1"),
        ([[np.nan]], 1000, "unit 0"),
        ([3], 1000, "flat"),
        ([[1]], 0, "fs"),
    ],
)
def test_bad_input_is_refused(found, fs, cause):
    with pytest.raises(ValueError, match=cause):
        score(found, [[1]], fs)


def test_units_that_need_pairing_are_pointed_out(truth):
    with pytest.warns(UserWarning, match="pair=True"):
        score(truth[::-1], truth, 5000)
    with warnings.catch_warnings(action="error"):
        score(truth[::-1], truth, 5000, pair=False)
        score([train[::4] for train in truth], truth, 5000)


@pytest.mark.parametrize("tolerance", [0.0, 0.1, 1.0, 20.0])
def test_the_quick_pairing_rules_out_no_pair_that_a_full_search_allows(tolerance):
    rng = np.random.default_rng(0)
    reference = list(np.cumsum(rng.integers(40, 160, (12, 30)), axis=1).astype(float))
    found = [
        np.sort(
            rng.choice(train, rng.integers(5, 9), False)
            + rng.integers(-35, 36)
            + rng.choice([-1, 1]) * tolerance
        )
        for train in reference * 4
    ]
    slack = tolerance + 1e-6
    full = np.array(
        [
            [scoring.match(own - scoring._offset(own, true, slack), true, slack)[0].sum() for own in found]
            for true in reference
        ]
    )
    assert (full >= 6).any() and np.array_equal(scoring._hits(found, reference, slack)[0], full * (full >= 6))
