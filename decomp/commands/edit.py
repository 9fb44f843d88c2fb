"""``simemg edit``: correct a result in the browser."""

import contextlib
import signal
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from decomp.commands import terminal


def main(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a result.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1.", show_default="a free one")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """Correct a result in the browser. Every edit is kept at once; Ctrl-C saves the tables and ends."""
    from decomp.editor.document import Document
    from decomp.editor.server import Editor

    console = terminal.make_console()
    with terminal.compile_notice(console):
        document = Document(folder.expanduser())
        editor = Editor(document, port, lambda line: console.print(line, soft_wrap=True))
    console.print(f"The editor is at {editor.address}\nCtrl-C saves and ends.", soft_wrap=True)
    if browser and console.is_terminal:
        threading.Thread(target=webbrowser.open, args=(editor.address,), daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        editor.serve()
    if not document.saved:
        raise ValueError(
            f"Interrupted before the tables in {folder} were rewritten. Every edit is kept; "
            f"'simemg edit {folder}' brings the tables up to date."
        )
    console.print(f"The result in {folder} is saved.", soft_wrap=True)
