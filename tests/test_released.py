"""The names and commands of every release keep working."""

import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("released_names.txt").read_text("utf-8").splitlines()[1:]
COMMANDS = {
    "simemg": "--out --units --duration-s --fs --snr-db --seed --recruitment --realistic --waveforms --set",
    "decomp": "--out --templates --fs --channel --learn --engine --paths --passes --backend --threads",
    "decomp.surface": "--out --fs --channel --method --drift --jump-hz --window-ms --highpass-hz --rate-hz",
    "bench.surface": "--by --dwell-s --timeout-s --out",
    "bench multirun": "--config-dir",
    "bench figures": "--list --quick --out --recording --data --jobs",
    "bench score": "--tolerance-ms --from-s --to-s --fs --out",
    "bench speed": "--engines --no-scale --signals --name --quick --config-dir",
    "bench latency": "--engine --signals --name --quick --config-dir",
    "bench limits": "--engines --signals --name --quick --config-dir",
}


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_a_released_name_takes_its_released_arguments(line):
    name, *released = line.split()
    found = pkgutil.resolve_name(name)
    if not released:
        return
    signature = inspect.signature(found)
    positional = [word.rstrip("=") for word in released if not word.startswith("*")]
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **{word.strip("*="): 0 for word in released if word.startswith("*")})
    signature.bind(**{word.lstrip("*"): 0 for word in released if not word.endswith("=")})


@pytest.mark.parametrize(("command", "flags"), COMMANDS.items(), ids=COMMANDS)
def test_a_released_command_keeps_its_flags(command, flags, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    words = [sys.executable, "-m", *command.split(), "--help"]
    text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert set(flags.split()) <= set(text.split())
