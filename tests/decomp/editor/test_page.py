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
    other.route("**/status", lambda route: route.abort())
    other.wait_for_selector("#alert:has-text('does not answer')")
    one.keyboard.press("D")
    done(one, 1)
    other.keyboard.press("D")
    done(other, 1)
    assert "another tab" in other.inner_text("#status") and other.locator("#rows tr").count() == 3
    np.testing.assert_equal(decomp.load(tmp_path / "run").spikes, right.spikes[1:])
    with pytest.raises(ValueError, match="open in another editor"):
        Document(tmp_path / "run")


def press(page, keys):
    for key in keys:
        page.keyboard.press(key)


def settled(page):
    """The version, once every click has had its time and every request its answer."""
    page.wait_for_function("() => !singleClick.waiting && !editor.waiting")
    return page.evaluate("editor.version")


def names(page):
    return [int(name) for name in page.locator("#rows a").all_inner_texts()]


def test_the_chosen_unit_follows_its_name_in_both_tabs(right, serve, visit, tmp_path):
    address = serve(right)
    other, page = visit(address), visit(address)
    other.keyboard.press("3")
    press(page, "2}jy")  # Merge 2 with 1 and accept, without waiting for an answer.
    done(page, 2)
    merged = int(page.input_value("#unit"))
    result = decomp.load(tmp_path / "run")
    marks = [decided.mark for decided in result.unit_decisions()]
    assert names(page) == result.unit_names() == [0, merged, 3] and marks == ["", "accepted", ""]
    assert len(result.spikes[1]) > len(right.spikes[1]) + len(right.spikes[2]) - 10

    done(other, 2)
    assert names(other) == names(page) and other.input_value("#unit") == "3"
    other.keyboard.press("x")
    done(page, 3)
    assert page.inner_text("#unit-3 h3") == "Unit 3 rejected"

    page.keyboard.press("0")
    page.dblclick("#drop", delay=50)
    page.keyboard.press("D")
    assert settled(page) == 4 and page.inner_text("#status") == "Choose a unit first."
    page.keyboard.press("u")
    done(page, 5)
    assert page.input_value("#unit") == "0" and names(page) == [0, merged, 3]
    page.keyboard.press("3")
    page.dblclick("#accept", delay=50)
    assert settled(page) == 6
    page.reload()
    assert page.input_value("#unit") == "3"


def test_only_a_plain_click_in_a_close_view_edits(right, serve, visit):
    page = visit(serve(right))
    page.set_viewport_size({"width": 1280, "height": 650})
    page.wait_for_function("() => byId('trace').getBoundingClientRect().bottom <= innerHeight")
    assert page.evaluate("scrollY") == 0
    trace, height = page.locator("#trace"), page.locator("#trace").bounding_box()["height"]
    page.keyboard.press("a")
    trace.click(button="right")
    trace.click(position={"x": 30, "y": 60})
    trace.click(position={"x": 400, "y": height - 15})
    trace.dblclick()
    assert settled(page) == 0 and page.evaluate("signalView.span") == 0.0625
    page.keyboard.press("Home")
    trace.click()
    assert settled(page) == 0 and page.evaluate("signalView.span") == 0.25
    page.evaluate("byId('cards').scrollIntoView()")
    press(page, ["D", "Enter"])
    assert settled(page) == 0


def test_removes_takes_the_waveform_that_was_clicked(right, serve, visit, tmp_path):
    """At each superposition, the tip of the chosen unit's waveform lies nearer to other units' lines."""
    page = visit(serve(right))
    tips = """(time) => {
        signalView.show(time, 0.03), draw();
        return drawn.curves.filter((curve) => Math.abs(curve.time - time) < 0.003).map((curve) => {
            const points = Array.from({ length: curve.count }, (_, k) => curve.point(k));
            const [x, y] = leastBy(points, ([, y]) => -Math.abs(y - points[0][1]));
            const pixel = signalView.span / (byId("trace").clientWidth - LEFT - RIGHT);
            const [name, under] = [curve.unit.name, signalView.start + (x - LEFT) * pixel];
            const taken = [y, 30].map((y) => spikeAt(under, y, pixel, { preferred: name }).unit.name);
            return { name, time: curve.time, x, y, taken };
        });
    }"""
    found = [
        tip for time in page.evaluate("superpositions.slice(0, 12)") for tip in page.evaluate(tips, time)
    ]
    assert len(found) >= 16 and all(tip["taken"] == [tip["name"]] * 2 for tip in found)
    tip = found[-1]
    press(page, f"{tip['name']}r")
    page.locator("#trace").click(position={"x": tip["x"], "y": tip["y"]})
    done(page, 1)
    lost = list(map(np.setdiff1d, right.spikes, decomp.load(tmp_path / "run").spikes))
    assert sum(map(len, lost)) == 1 and lost[tip["name"]] == pytest.approx([tip["time"] * right.fs], abs=1.5)


def test_the_walk_of_problems_keeps_its_units_and_the_page_tells_of_saving(right, serve, visit):
    wrong = edit.remove(edit.remove(right, 3, right.spikes[3][15]), 2, right.spikes[2][25])
    page = visit(serve(dataclasses.replace(wrong, edits=[], decisions=[])))

    def step(keys):
        press(page, keys)
        settled(page)
        return page.inner_text("#problem"), page.input_value("#unit"), page.evaluate("signalView.start")

    assert step("PP")[0] == "" and page.inner_text("#saved") == "Tables saved"
    first, second = step("p"), step("p")
    assert {first[1], second[1]} == {"2", "3"} and step("P") == step("P") == first and step("p") == second
    step("0D")
    assert step("P")[1:] == first[1:]
    page.route(
        "**/status", lambda route: route.fulfill(json={"version": 1, "saved": False, "notice": MARKUP})
    )
    page.wait_for_selector("#alert")
    assert [page.inner_text("#alert"), page.inner_text("#saved")] == [MARKUP, "Tables not saved yet"]
    page.unroute("**/status")
    page.wait_for_selector("#saved:has-text('Tables saved')")
    assert page.is_hidden("#alert")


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
    for name, home in enumerate(page.evaluate("recording.units.map((unit) => unit.home)")):
        page.focus("#channel")
        page.select_option("#channel", str((home + 1) % 3))
        page.keyboard.press(str(name))
        assert page.evaluate("[recording.chosen, recording.channel]") == [name, home]


def test_a_marker_is_dragged_and_a_muap_excluded_and_both_reach_the_table(right, serve, visit, tmp_path):
    result = dataclasses.replace(right, unit="mV", unresolved=np.array([[5000, 6000]]), moves=[19_900])
    page = visit(serve(result))
    before = pd.read_csv(tmp_path / "run/units.csv")
    marker, card = (
        page.locator("#muaps [data-name='2'] [data-side=end]"),
        page.locator("#muaps [data-name='2'] svg"),
    )
    card.scroll_into_view_if_needed()
    marker.hover()
    box, pixels_per_ms = marker.bounding_box(), card.bounding_box()["width"] / 75
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 + 4 * pixels_per_ms, box["y"] + 30, steps=3)
    page.mouse.up()
    done(page, 1)
    page.keyboard.press("Shift+ArrowRight")
    done(page, 2)
    assert decomp.load(tmp_path / "run").decisions[2].end_ms == pytest.approx(before.end_ms[2] + 5, abs=0.3)
    page.click("#muaps [data-name='2'] button:text('Reset')")
    done(page, 3)
    assert not decomp.load(tmp_path / "run").decisions
    page.click("#muap-undo")
    done(page, 4)
    page.click("#muaps [data-name='1'] button:text('Exclude')")
    done(page, 5)
    assert "unit 1 is excluded" in page.inner_text("#muap-status")
    page.click("#save")
    page.wait_for_selector("#status:has-text('Saved')")
    after = pd.read_csv(tmp_path / "run/units.csv")
    np.testing.assert_allclose(after.duration_ms - before.duration_ms, [0, 0, 5, 0], atol=0.3)
    assert "The user has excluded it." in after.unmeasurable_reason[1] and not after.measurable[1]


def test_the_footprint_beside_the_trace_follows_the_unit_and_chooses_the_channel(grid, serve, visit):
    page = visit(serve(grid))
    page.keyboard.press("2")
    page.wait_for_selector("#chosen-scores:has-text('Unit 2'):has-text('SIL')")
    x, y = page.evaluate("beside.middles[6]")
    page.click("#chosen-footprint", position={"x": x, "y": y})
    assert page.input_value("#channel") == "6"
    page.keyboard.press("D")
    done(page, 1)
    page.wait_for_selector("#chosen-scores:has-text('No unit')")
    assert page.evaluate("recording.placed && recording.units.length") == 2
