"""A study with a design: its table, and the neurons that its recordings share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simemg
from decomp.commands import decompose
from decomp.jobs.design import Design, read_limits, stated
from decomp.report.study import Record
from simemg.cli import run

FILES = ("/data/mon/a.hea", "/data/tue/a.hea", "/data/007.hea")


def applied(tmp_path, text, encoding="utf-8"):
    (tmp_path / "design.csv").write_bytes(text.encode(encoding))
    design, records = Design(tmp_path / "design.csv"), [Record(f"r{k}", f) for k, f in enumerate(FILES)]
    design.check(records)
    design.apply(records)
    return [record.design for record in records]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("recording,subject,group\nmon/a.hea,01,Zoë\n007,2,\n", "utf-8"),
        (
            "My study;;\r\n;;\r\nSubject ID;File name;Group;Age\r\n01;MON\\A;Zoë;3,5\r\n;;\r\n2;7;NA\r\n",
            "cp1252",
        ),
        (
            '"Recording"\t"subject"\tgroup\nr0 \t="01"\tZoë\n# a note\nC:\\x\\007.dat\t2\n\nSaved by me\n',
            "utf-16",
        ),
    ],
)
def test_a_design_is_read_as_people_save_it(tmp_path, text, encoding):
    assert applied(tmp_path, text, encoding) == [{"subject": "01", "group": "Zoë"}, {}, {"subject": "2"}]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("007,1\n0071,2", r"line 3: '0071' is no recording of this study. Did you mean 007\?"),
        (",1", "line 2 names no recording"),
        ("a,1", "may be /data/mon/a.hea or /data/tue/a.hea"),
        ("007,1\n007.hea,2", "line 3: '007.hea' has another row at line 2"),
        ("", "no rows"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, words):
    with pytest.raises(ValueError, match=words):
        applied(tmp_path, "recording,subject\n" + rows)


def test_a_header_gives_the_defaults(tmp_path):
    (tmp_path / "a.hea").write_bytes(b"a 1 4000\ra.dat 16\r#diagnosis: ALS \r#side: \r# muscle: Biceps\r")
    assert stated(tmp_path / "a.hea") == {"group": "ALS", "muscle": "Biceps"}


def test_a_labs_limits_are_read_or_refused(tmp_path):
    def read(rows):
        (tmp_path / "a.csv").write_text("Measure;Low;High;Muscle\n" + rows, "utf-8")
        return read_limits(tmp_path / "a.csv")

    wanted = {"": {"duration_ms": [4.2, 18]}, "ta": {"amplitude_uv": [None, 1400]}}
    assert read("Duration (ms);4,2;18\namplitude_uv;;1400;TA") == wanted
    for rows, words in [
        ("size;1;2", "one of"),
        ("turns;3;2", "order"),
        ("turns;;1,400", "thousands"),
        ("turns;x", "'x'"),
    ]:
        with pytest.raises(ValueError, match=f"line 2.*{words}"):
            read(rows)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*args):
        with pytest.raises(SystemExit) as stop:
            run(decompose.app, "simemg", [*map(str, args), "--out", "study", "--threads", "1"])
        return stop.value.code, *capsys.readouterr()

    return command


def test_trials_share_their_neurons_and_other_subjects_do_not(command):
    shapes = simemg.simulate(4, 0.5, seed=3).templates
    for seed, (name, units) in enumerate({"a": [0, 1, 2], "b": [1, 2, 3], "c": [0, 1, 2]}.items()):
        sim = simemg.simulate(3, 2.5, snr_db=30.0, seed=seed, recruitment="all", waveforms=shapes[units])
        pd.DataFrame({"time": np.arange(12_500) / sim.fs, "emg": 400 * sim.signal}).to_csv(
            f"{name}.csv", index=False
        )
    Path("design.csv").write_text("recording,subject,muscle,trial\na,<s>,TA,1\nb,<S>,ta,2\nd,=t,TA,1\n")
    status, _, err = command("a.csv", "b.csv", "c.csv", "--design", "design.csv")
    assert status and "line 4: 'd' is no recording" in err and not Path("study").exists()
    Path("design.csv").write_text(Path("design.csv").read_text().replace("\nd,", "\nc,"))
    assert command("a.csv", "b.csv", "c.csv", "--unit", "uV")[0] == 0 and "neuron" not in pd.read_csv(
        "study/units.csv"
    )
    assert command("--design", "design.csv")[0] == 0
    units, pairs = pd.read_csv("study/units.csv"), pd.read_csv("study/matches.csv")
    assert units.groupby("subject").neuron.nunique().to_dict() == {"<s>": 4, "'=t": 3}
    assert len(pairs) == 2 and pairs.same_site.all() and set(pairs.second_recording) == {"b"}
    rows = pd.read_csv("study/by_muscle.csv")
    assert (list(rows.muaps), list(rows.repeats)) == ([4, 3], [2, 0]) and "Fewer than 20" in rows.note[0]
    page = Path("study/index.html").read_text("utf-8")
    assert "Neurons in several trials" in page and page.count("Two waveforms") == 2 and "<s>" not in page

    Path("design.csv").write_text("recording,subject,muscle\nb,<s>,TA\n")
    Path("limits.csv").write_text("measure,high\namplitude_uv,1\n")
    assert command("--reference", "limits.csv")[0] == 0
    assert command("--design", "design.csv")[0] == 0
    assert list(pd.read_csv("study/by_muscle.csv").amplitude_uv_over) == [4, 3]
    assert "Units that appear at two sites" in Path("study/index.html").read_text("utf-8")
