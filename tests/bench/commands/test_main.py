"""The `simemg` script."""

import re
import sys
from importlib import metadata

import pytest


@pytest.fixture
def script(monkeypatch, capsys, tmp_path):
    (entry,) = metadata.entry_points(group="console_scripts", name="simemg")
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["simemg", *words])
        with pytest.raises(SystemExit) as stop:
            entry.load()()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_commands_in_the_help_lead_to_a_report(script, tmp_path):
    status, text, _ = script()
    examples = re.findall(r"^\s+simemg (\w+ .*\S)", text, re.MULTILINE)
    assert status == 0 and len(examples) == 2
    assert script(*examples[0].split(), "--units=3", "--duration-s=3")[0] == 0
    assert script(*examples[1].split())[0] == 0
    assert (tmp_path / "run" / "report.html").stat().st_size > 10_000


@pytest.mark.parametrize("words", [["decompse"], ["bench", "score"], ["decompose", "no.csv", "--out=run"]])
def test_a_mistake_is_one_line(script, words):
    status, _, error = script(*words)
    assert status and error.startswith("Error:") and error.count("\n") == 1
