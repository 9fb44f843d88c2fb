"""Run the tutorial, and keep the pictures that it draws: ``python docs/make_pictures.py [PAGE ...]``."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from bench.commands.main import app
from simemg import cli

FOLDER = Path(__file__).resolve().with_name("tutorial")


def run_command(line: str) -> None:
    """In this process, which spares each command its imports."""
    words = shlex.split(line, comments=True)
    program, *args = [
        str(each) for word in words for each in (sorted(Path().glob(word)) if "*" in word else [word])
    ]
    try:
        cli.run({"simemg": app}[program], program, args)
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"This command failed: {line}") from None


def run_page(page: Path) -> dict[str, Any]:
    """Follow a page in the working directory as a reader would, and return the names that its Python defines.

    A block that opens with ``# Save as PATH`` is a file. One marked ``console`` needs the reader's own data.
    """
    plt.switch_backend("agg")
    names: dict[str, Any] = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if file := re.match(r"# Save as (\S+)", code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code, "utf-8")
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                run_command(line)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    return names


def drawn(page: Path) -> list[Path]:
    """The files that `run_page` has made of the pictures that the page shows."""
    shown = re.findall(r"!\[.*?\]\(([\w-]+\.png)\)", page.read_text("utf-8"))
    return [file for name in shown for file in Path().rglob(name)]


if __name__ == "__main__":
    for page in [FOLDER / f"{name}.md" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            run_page(page)
            for picture in drawn(page):
                shutil.copy(picture, FOLDER)
