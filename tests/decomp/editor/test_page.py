"""The editor, through Chromium, on 127.0.0.1."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from decomp import edit
from decomp.editor.document import Document
from decomp.io import read_annotation

MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.fixture
def visit(browser):
    errors, context = [], browser.new_context(viewport={"width": 1100, "height": 900})

    def visit(address):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(address.partition("?")[0]) or errors.append(request.url),
        )
        page.goto(address)
        return page

    yield visit
    context.close()
    assert not errors


def done(page, version):
    page.wait_for_selector(f'body[data-judged="{version}"]', state="attached", timeout=120_000)


def click(page, time_s):
    page.evaluate(f"signalView.show({time_s}, 0.05), draw()")
    box = page.locator("#trace").bounding_box()
    page.locator("#trace").click(position={"x": 62 + (box["width"] - 76) / 2 + 3, "y": 60})


def test_a_merged_pair_a_false_spike_and_a_missed_one_are_mended_through_the_page(
    sim, right, serve, visit, tmp_path
):
    every = np.sort(np.concatenate(sim.spikes))
    false, missed = int(every[np.diff(every).argmax() :][:2].mean()), sim.spikes[1][20]
    wrong = edit.merge(edit.remove(edit.add(right, 0, false), 1, missed), [2, 3])
    page = visit(serve(dataclasses.replace(wrong, edits=[], decisions=[])))
    page.keyboard.press("p")
    page.wait_for_selector("#problem:has-text('Unit 2 fires as a mixture')")
    page.keyboard.press("s")
    done(page, 1)
    page.click("[data-tool=remove]")
    click(page, false / sim.fs)
    done(page, 2)
    for key in "1a":
        page.keyboard.press(key)
    click(page, missed / sim.fs)
    done(page, 3)
    for version, key in enumerate(["Control+z", "U", "f"], 4):
        page.keyboard.press(key)
        done(page, version)
    page.keyboard.press("Control+s")
    page.wait_for_selector("#status:has-text('Saved')")
    page.reload()
    assert page.locator("#rows tr").count() == 4 and "of which 0 doubtful" in page.inner_text("#facts")
    assert MARKUP in page.inner_text("#rows") and page.evaluate("window.ran") is None

    found = [train * sim.fs for train in read_annotation(tmp_path / "run/spikes.csv").times_s]
    found[2:] = sorted(found[2:], key=lambda train: np.abs(train[3] - sim.spikes[2]).min())
    for train, true in zip(found, sim.spikes, strict=True):
        np.testing.assert_allclose(train, true, atol=2.01)
    assert len(pd.read_csv(tmp_path / "run/events.tsv", sep="\t")) == sum(map(len, sim.spikes))
    np.testing.assert_equal(edit.revert(decomp.load(tmp_path / "run")).spikes, wrong.spikes)


def test_a_second_tab_is_brought_up_to_date_and_changes_nothing(right, serve, visit, tmp_path):
    address = serve(right)
    one, other = visit(address), visit(address)
    one.keyboard.press("D")
    done(one, 1)
    other.keyboard.press("D")
    done(other, 1)
    assert "another tab" in other.inner_text("#status") and other.locator("#rows tr").count() == 3
    np.testing.assert_equal(decomp.load(tmp_path / "run").spikes, right.spikes[1:])
    with pytest.raises(ValueError, match="open in another editor"):
        Document(tmp_path / "run")


def test_the_page_fetches_only_what_is_in_view_on_any_channel(serve, visit):
    sim = simemg.simulate(3, 30.0, snr_db=20.0, recruitment="all", channels=3)
    page = visit(serve(decomp.decompose(sim.signal, sim.fs, sim.rough_templates)))
    for channel in range(3):
        page.select_option("#channel", str(channel))
        page.evaluate("signalView.show(20, 0.5)")
        while not page.evaluate("recording.includes(19.75, 20.25)"):
            page.wait_for_timeout(20)
        traces = page.evaluate("Object.values(recording.traces(99000, 2000)).map(own => Array.from(own))")
        assert np.std(traces[2]) == pytest.approx(sim.noise_sd, rel=0.2)
        assert np.corrcoef(traces[0], sim.signal[99_000:101_000, channel])[0, 1] > 0.9
        assert page.evaluate("recording.excerpts[0].samples.length") < 10_000
    assert page.locator("canvas.footprint").count() == 3
