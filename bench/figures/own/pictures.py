"""The pictures of the report and of the editor that the manual shows."""

import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item


@contextmanager
def editor_page(result: Any) -> Iterator[tuple[Any, Path]]:
    """Save a result, and yield its editor's page in Chromium, and its folder."""
    from decomp.editor.document import Document
    from decomp.editor.server import Editor

    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser or not find_spec("playwright"):
        raise Unavailable("it needs Chromium and playwright.")
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        result.save(folder := Path(scratch, "simulation"))
        editor = Editor(Document(folder))
        serving = threading.Thread(target=editor.serve)
        serving.start()
        try:
            page = driver.chromium.launch(executable_path=browser).new_page(
                viewport={"width": 1100, "height": 900}
            )
            page.goto(editor.address)
            yield page, folder
        finally:
            editor.stop()
            serving.join()


@item("pictures", "The report and the editor, on a simulated signal")
def pictures(context: Context) -> None:
    import decomp
    import simemg
    from decomp import edit

    sim = simemg.simulate(6, 3.0 if context.quick else 12.0, 10_000.0, snr_db=20.0, subsample=True)
    result = decomp.decompose(sim.signal, sim.fs)
    context.sources.append(
        "Data: Simulated, 6 units, with no templates. For the editor, one spike was taken out."
    )
    with editor_page(result) as (page, folder):
        page.goto((folder / "report.html").as_uri())
        page.evaluate("signalView.zoom(0.4), document.querySelector('#trace').style.height = '380px', draw()")
        top, last = page.locator("#firing").bounding_box(), page.locator("#trace").bounding_box()
        area = top | {"height": last["y"] + last["height"] - top["y"]}
        page.screenshot(path=context.out / "pictures-report.png", clip=area, full_page=True)
    with editor_page(edit.remove(result, 3, result.spikes[3][len(result.spikes[3]) // 2])) as (page, _):
        page.keyboard.press("p")
        page.wait_for_selector("#problem:not(:empty)")
        page.wait_for_timeout(500)
        page.locator("#signal").screenshot(path=context.out / "pictures-editor.png")
