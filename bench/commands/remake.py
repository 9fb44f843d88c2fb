"""``simemg bench remake``: the commands behind everything in ``results/``."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bench.grid import provenance, results

_RECORDING = "needle/R00108.hea"


class Step(NamedTuple):
    command: str  # after "simemg bench"
    signals: int | None = None  # for each row of a figure's table, if fewer than the paper's


# Those that measure time come last. They want an idle machine.
STEPS = {
    "surface": Step("figures amor hofmann surface-angles surface-force surface-gestures surface-response"),
    "examples": Step(
        "figures monsifrot-fig5 thesis-fig3.3 thesis-fig4.* thesis-fig5.1 thesis-fig6.* thesis-fig7.[1-5] "
        "thesis-table7.1 yu2019-fig[12]"
    ),
    "recorded": Step(
        "figures monsifrot-table2 thesis-fig7.13 thesis-table7.[2-4] yu2019-fig[59] "
        "yu2019-table[3-5] --recording"
    ),
    "monsifrot": Step("figures monsifrot-table1 monsifrot-fig7-jump", 3),
    "kalman": Step("figures yu2019-table2", 3),
    "ablations": Step("figures yu2019-ablations --recording", 1),
    "lms": Step("figures thesis-table7.8"),
    "causes": Step("figures thesis-table7.8-causes", 2),
    "own": Step("figures annotated unannotated fast-withheld trust trust-fit editing pictures"),
    "long": Step("figures long-array"),
    "muscles": Step("figures muscle-yield muscle-realism muscle-speed"),
    "motor": Step("figures thresholds matching intent intent-real"),
    "clinic": Step("figures clinic clinic-noise clinic-simulated"),
    "suite": Step("suite --engines fast,mountainsort5 --signals 4"),
    "muscle": Step("suite --kinds muscle --no-records --name muscle --signals 6"),
    "channels": Step("multirun mus=30 channels=1,2,4,8 signals=3 latency_signals=0 name=channels"),
    "grid": Step("multirun mus=6,8,10 paths=128,256,384"),
    "worst": Step("multirun mus=6,8,10 signals=100 seed=100 latency_signals=0 name=worst"),
    "learnt": Step("multirun mus=6,10 templates=learnt latency_signals=0 name=learnt"),
    "realistic": Step(
        "multirun mus=8 signal=realistic templates=rough,learnt latency_signals=0 name=realistic"
    ),
    "limits": Step("limits"),
    "timed": Step(
        "figures thesis-table7.[5-7] thesis-fig7.14 thesis-table7.8-time surface-speed --recording"
    ),
    "engines": Step("figures engines fast-ablation editing-speed"),
    "arrays": Step("arrays"),
    "speed": Step("speed"),
    "latency": Step("latency"),
}


def records(name: str) -> list[dict[str, Any]]:
    """The provenance of each result that a step makes; an empty one for a result that is missing."""
    from bench.figures.make import select

    verb, *words = STEPS[name].command.split()
    file = results.ROOT / ("figures" if verb == "figures" else name) / "provenance.json"
    found = json.loads(file.read_text("utf-8")) if file.exists() else {}
    if verb != "figures":
        return [found]
    return [found.get("items", {}).get(item.name, {}) for item in select([w for w in words if w[0] != "-"])]


def fault(record: dict[str, Any]) -> str | None:
    """Why a result may not be published, whatever its age."""
    config = record.get("config", record)
    if not record:
        return "missing"
    if config.get("quick") or config.get("partial"):
        return "made at a small size, or in part"
    if (record.get("commit") or provenance.CHANGED).endswith(provenance.CHANGED):
        return "not from a clean commit"
    return None


def _changes_since(commit: str) -> str | None:
    words = ["git", "diff", "--name-only", commit, "--", *provenance.CODE]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        return f"made at {commit}, which this checkout lacks"
    folders = sorted({"/".join(file.split("/")[:-1][:2]) for file in done.stdout.splitlines()})
    return f"made at {commit}, before changes in {', '.join(folders)}" if folders else None


def outdated(name: str) -> list[str]:
    """Why a step's results may differ from what the checkout would make; nothing if they are up to date."""
    causes = (fault(record) or _changes_since(record["commit"]) for record in records(name))
    return list(dict.fromkeys(filter(None, causes)))


def _checked(names: Sequence[str]) -> Sequence[str]:
    if unknown := [name for name in names if name not in STEPS]:
        raise ValueError(f"There is no step '{unknown[0]}'. The steps are {', '.join(STEPS)}.")
    return names or list(STEPS)


def check(names: Sequence[str]) -> None:
    """List the outdated steps, and fail if there is one."""
    causes = {name: outdated(name) for name in _checked(names)}
    for name, own in causes.items():
        results.note(f"{name}: {'; '.join(own) or 'up to date'}")
    if count := sum(map(bool, causes.values())):
        raise ValueError(f"{count} of {len(causes)} steps are outdated.")


def remake(names: Sequence[str], data: Path | None, *, list_only: bool, jobs: int | None) -> None:
    names = _checked(names)
    if not list_only:
        if (provenance.commit() or provenance.CHANGED).endswith(provenance.CHANGED):
            raise ValueError(
                "Results must come from a clean commit: run this in a checkout with no changes to its code."
            )
        if data is None or not (data / _RECORDING).is_file():
            raise ValueError(f"--data must be the folder of real recordings, with {_RECORDING} in it.")
    for name in names:
        step, folder = STEPS[name], data or Path("DATA")
        words = step.command.split() + [str(folder / _RECORDING)] * step.command.endswith("--recording")
        words += ["--jobs", str(jobs)] * (jobs is not None and words[0] in ("figures", "suite"))
        results.note(
            f"{name}: {f'SIMEMG_SIGNALS={step.signals} ' * bool(step.signals)}simemg bench "
            f"{shlex.join(words)}"
        )
        if list_only:
            continue
        if not outdated(name):
            results.note("It is up to date.")
            continue
        settings = os.environ | {"SIMEMG_DATA": str(folder), "SIMEMG_SIGNALS": str(step.signals or "")}
        if subprocess.run([sys.executable, "-m", "bench", *words], env=settings, check=False).returncode:
            raise ValueError(f"The step {name} failed. The same command resumes there.")
