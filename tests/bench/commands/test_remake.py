"""`simemg bench remake --check`, in a repository of the test's own."""

import json
import subprocess
from pathlib import Path

from bench.commands.remake import outdated


def git(*words):
    who = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.run(["git", *who, *words], check=True, capture_output=True, text=True).stdout.strip()


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def test_a_result_is_outdated_by_a_change_of_the_code_and_not_of_the_docs(bench):
    def record(**values):
        write("results/limits/provenance.json", json.dumps(values))

    write("decomp/learn/a.py", "old")
    git("init"), git("add", "."), git("commit", "-m", "First")
    commit = git("rev-parse", "--short=12", "HEAD")
    assert outdated("limits") == ["missing"]
    record(commit=commit, config={"partial": True})
    assert "in part" in outdated("limits")[0]
    record(commit="0" * 12)
    assert "lacks" in outdated("limits")[0]
    record(commit=commit)
    write("docs/a.md", "new")
    git("add", "."), git("commit", "-m", "Second")
    assert bench("remake", "limits", "--check") == "limits: up to date\n"
    write("decomp/learn/a.py", "new")
    assert outdated("limits") == [f"made at {commit}, before changes in decomp/learn"]
    assert "1 of 1 steps are outdated" in bench("remake", "limits", "--check", fails=True)
