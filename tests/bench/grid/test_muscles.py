"""The yield, and grids of whole muscles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bench.grid import muscles, runs, yields
from bench.grid.config import composer
from bench.grid.settings import Settings
from simemg import muscle


def trains(count, seed=0):
    return list(np.cumsum(np.random.default_rng(seed).integers(700, 1300, (count, 100)), axis=1))


def test_right_and_wrong_units_are_counted_by_their_agreement():
    truth = trains(150)
    found = [
        truth[3] + 70,  # right, at a constant offset
        truth[3],  # the same unit again
        truth[7][:90],  # just right
        truth[8][:89],  # neither right nor wrong
        truth[9][:79],  # wrong
        np.r_[truth[10][:50], truth[11][50:]],  # two neurons joined
        trains(1, seed=1)[0],  # wrong, but not trusted
        truth[12][:2],  # too short to count
    ]
    verdict = yields.judge(found, np.arange(8) != 6, truth, 10_000)
    assert verdict.right == {3, 7} and np.flatnonzero(verdict.wrong).tolist() == [4, 5]
    assert verdict.columns() == {"yield": 2, "units_found": 7, "trusted": 6, "wrong": 2}
    assert not any(yields.judge([], np.zeros(0, bool), truth, 10_000).columns().values())


def test_true_templates_are_the_sharpest_of_the_active_units(monkeypatch):
    monkeypatch.setattr(yields, "TEMPLATES", (3, 6))
    sim = muscle.simulate(0.1, duration_s=1.5, n_units=20)
    active = yields.active(sim)
    sim.templates[:] = 100 * np.hanning(sim.templates.shape[1])
    sim.templates[[active[1], active[4], active[-1], 19], 50] += 10
    given = runs.templates_for(Settings(signal="muscle", templates="true"), sim)
    assert 19 not in active and yields.sharpest(sim) == [active[1], active[4], active[-1]]
    assert len(given) == 3
    sim.templates[:] /= 100
    with pytest.raises(ValueError, match="above the noise"):
        runs.templates_for(Settings(signal="muscle", templates="true"), sim)


def test_a_muscle_has_defaults_of_its_own_which_yield_to_the_user():
    with composer() as configs:
        (usual,) = configs.grids(["effort=0.1,0.3,0.5", "electrode=concentric,grid"])
        (chosen,) = configs.grids(["myopathy=0.5", "fs=5000", "templates=true", "signals=1", "signal.site=2"])
    assert len(usual.runs) == 18
    assert {(run.columns()["electrode"], run.fs, run.templates, run.latency) for run in usual.runs} == {
        ("concentric", 10_000, "learnt", False),
        ("grid", 2048, "learnt", False),
    }
    (row,) = (run.columns() for run in chosen.runs)
    assert [row[key] for key in ("effort", "myopathy", "fs", "templates", "signal_options")] == [
        0.3,
        0.5,
        5000,
        "true",
        "site=2",
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("effort=30", "from 0 to 1"),
        ("electrode=needle", "one of concentric"),
        ("effort=0.1 mus=3", "has no 'mus'"),
        ("profile=ramp signal=realistic", "is for a whole muscle"),
        ("effort=null,0.1", "a grid of their own"),
    ],
)
def test_impossible_muscles_are_refused_before_any_work(bench, words, cause):
    assert cause in bench("multirun", *words.split(), fails=True)
    assert not Path("results").exists()


def test_the_summary_gives_the_worst_muscle_and_leaves_out_failed_runs():
    counts = {"wrong": 1, "trusted": 10, "cpu_s": 1.0}
    rows = [
        Settings(signal="muscle", seed=seed).columns() | counts | {"yield": count}
        for seed, count in enumerate((20, 2, 14))
    ]
    rows.append(Settings(signal="muscle", seed=3).columns() | {"error": "It died."})
    cells = muscles.summarise(pd.DataFrame(rows))
    shown = muscles.readable(cells).iloc[0]
    assert shown[["yield", "worst muscle", "wrong of trusted", "failed"]].tolist() == [
        "12.0 ± 9.2",
        2,
        "3 of 30",
        1,
    ]
    assert cells.worst_seed[0] == 1


def test_a_grid_of_muscles_is_ready_for_a_paper(bench):
    small = ("signal.n_units=40", "duration_s=2", "signals=2", "jobs=1", "seed=1000")
    bench("multirun", "effort=0.05", "engine=fast,quick", "templates=true", *small)
    folder = Path("results/grid")
    table = pd.read_csv(folder / "runs.csv")
    assert (table["yield"] >= 2).all() and (table["yield"] <= table.units_active).all()
    assert pd.read_csv(folder / "paired.csv")[
        ["method", "baseline", "index", "pairs"]
    ].to_numpy().tolist() == [["quick", "fast", "yield", 2]]
    assert "fast & 5 & concentric needle & 2 &" in (folder / "summary.tex").read_text("utf-8")
    assert (folder / "summary.pdf").read_bytes()[1:4] == b"PDF"


def test_cbss_separates_an_array_and_names_its_needs(monkeypatch):
    pytest.importorskip("spikeinterface")
    from bench import peers

    with monkeypatch.context() as patch, pytest.raises(ValueError, match="--no-deps muniverse-emg"):
        patch.setattr(peers, "find_spec", lambda name: None)
        peers.cbss(np.zeros((100, 2)), 2048, None)
    if peers.find_spec("muniverse") is None:
        pytest.skip("MUniverse is not installed")
    sim = muscle.simulate(0.05, "array", seed=1000, duration_s=3, n_units=20)
    found = peers.cbss(sim.signal, sim.fs, None, ica_iterations=4)
    assert yields.judge(found, np.ones(len(found), bool), sim.spikes, sim.fs).right
