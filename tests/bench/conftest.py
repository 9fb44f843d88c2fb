import sys

import pytest

from bench.commands.bench import app
from simemg import cli


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder. Returns its standard output, or its error line."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words, fails=False):
        with pytest.raises(SystemExit) as exit_info:
            cli.run(app, "python -m bench", [str(word) for word in words])
        out, err = capsys.readouterr()
        assert bool(exit_info.value.code) == fails, out + err
        assert err.count("\n") == int(fails), err
        return err if fails else out

    return run
