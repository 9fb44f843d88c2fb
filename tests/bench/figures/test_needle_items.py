"""The papers' figures and tables, in the quick setting."""

import pandas as pd
import pytest

from bench.figures.make import select


def make(bench, *words):
    return bench("figures", "--quick", "--jobs=1", "--out=out", *words)


def test_every_item_of_the_papers_is_declared():
    names = {item.name for item in select(["yu2019", "thesis"])}
    expected = [f"yu2019-fig{n}" for n in range(1, 10)] + [f"yu2019-table{n}" for n in range(2, 6)]
    expected += [f"thesis-fig{n}" for n in ("3.3", "4.1", "4.3", "5.1", "6.1", "6.2")]
    expected += [f"thesis-fig7.{n}" for n in range(1, 16)] + [f"thesis-table7.{n}" for n in range(1, 9)]
    assert names >= set(expected)


@pytest.fixture
def drafts(monkeypatch):
    """Draw each figure once, roughly: laying it out for two formats takes five times as long."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def draft(figure, path, **options):
        figure.set_layout_engine("none")
        save(figure, path, dpi=20) if path.suffix == ".png" else path.touch()

    monkeypatch.setattr(Figure, "savefig", draft)


@pytest.mark.usefixtures("drafts")
@pytest.mark.parametrize("pattern", ["yu2019", "thesis", "monsifrot", "engines", "fast-ablation"])
def test_items_are_made_with_their_numbers(bench, tmp_path, pattern):
    make(bench, pattern)
    for item in select([pattern]):
        kinds = {path.suffix for path in (tmp_path / "out").iterdir() if path.stem == item.name}
        assert kinds in ({".csv", ".md"}, {".csv", ".png", ".pdf"}), item.name
        table = pd.read_csv(tmp_path / "out" / f"{item.name}.csv")
        assert len(table), item.name
        if "sensitivity" in table:
            assert table.sensitivity.max() > 50, item.name


def test_a_recording_replaces_the_simulation_and_is_named(bench, tmp_path, data_dir):
    make(bench, "thesis-table7.2", "--recording", data_dir / "needle/R00108.hea")
    assert "Recorded: R00108, 0.8 s at 5 kHz" in (tmp_path / "out/thesis-table7.2.md").read_text()
    assert pd.read_csv(tmp_path / "out/thesis-table7.2.csv").mus.tolist() == [8, 8]


def test_a_recording_without_an_annotation_is_refused(bench, tmp_path):
    (tmp_path / "alone.csv").write_text("emg\n1\n2\n")
    assert "needs alone.eaf" in bench("figures", "thesis-fig7.6", "--recording=alone.csv", fails=True)


def test_the_number_of_signals_is_checked(bench, monkeypatch):
    monkeypatch.setenv("SIMEMG_SIGNALS", "many")
    assert "SIMEMG_SIGNALS must be" in bench("figures", "thesis-table7.8", fails=True)
