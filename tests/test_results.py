"""Each committed result is whole, names its commit, and has a step that makes it.

Whether the code has changed since is not tested, as a remake takes hours: `bench remake --check` tells.
"""

import json
import re
import subprocess
from pathlib import Path

import pytest

from bench.commands import remake

ROOT = Path(__file__).parents[1]


@pytest.fixture
def committed(monkeypatch):
    """The provenance of each result that git tracks."""
    monkeypatch.chdir(ROOT)
    if not (ROOT / ".git").exists():
        pytest.skip("This is no checkout, so nothing is committed")
    files = subprocess.run(
        ["git", "ls-files", "results"], capture_output=True, text=True, check=True
    ).stdout.split()
    records = {}
    for folder in {Path(file).parent for file in files}:
        record = json.loads((folder / "provenance.json").read_text("utf-8"))
        records |= record.get("items", {folder.name: record})
    listed = {name for record in records.values() for name in record.get("files", [])}
    assert {Path(file).name for file in files if "/figures/" in file} <= listed | {"provenance.json"}
    return records


def test_every_committed_result_is_whole_and_names_a_clean_commit(committed):
    marked = {
        name: record["commit"]
        for name, record in committed.items()
        if not re.fullmatch("[0-9a-f]{12}", str(record["commit"])) or remake.fault(record)
    }
    assert len(committed) > 50 and not marked


def test_one_command_makes_them_all(committed):
    assert not [step for step in remake.STEPS if not all(remake.records(step))], "These steps lack results."
    made = [record for step in remake.STEPS for record in remake.records(step)]
    assert not [name for name, record in committed.items() if record not in made]
