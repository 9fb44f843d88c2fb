"""The report, as a reader meets it in headless Chromium."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import decomp
import simemg
from decomp import edit
from decomp.data.recording import Recording
from decomp.quality import assess
from decomp.quality.band import band_view, choose_filter
from decomp.report import digits, numbers, write_report
from decomp.report.colours import PALETTE
from decomp.report.places import cells

MARKUP = '</script><script>window.ran=1</script><b>é $rows "=1+1" <!--'


@pytest.fixture(scope="module")
def result():
    sim = simemg.simulate(3, 4.0, 20_000, snr_db=20.0, seed=2, recruitment="all")
    signal = sim.signal + 5.0
    signal[10_000:12_000] = np.nan
    trains = [train[np.isfinite(signal[train])] for train in sim.spikes]
    return decomp.Result(
        spikes=trains,
        fine_spikes=[train.astype(float) for train in trains],
        templates=sim.templates,
        anchors=np.abs(sim.templates).argmax(axis=1),
        learnt=np.array([False, True, True]),
        doubtful=np.array([False, True, False]),
        fs=sim.fs,
        n_samples=len(signal),
        warnings=["No signal at 0.500-0.600 s."],
        signal=signal,
    )


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(offline=True, viewport={"width": 1100, "height": 800})


@pytest.fixture
def show(tab, tmp_path):
    """Write a report and open it. It must raise no error and ask for no other file."""
    path, problems = tmp_path / "é report.html", []
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: problems.append(message.text),
        "request": lambda request: request.url == path.as_uri() or problems.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_report(result, **words):
        write_report(path, result, assess(result), **words)
        tab.goto(path.as_uri())
        return tab

    yield open_report
    settle(tab)
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.goto("about:blank")
    tab.set_viewport_size({"width": 1100, "height": 800})
    tab.emulate_media(color_scheme="light")
    assert problems == []


def settle(page):
    page.evaluate("new Promise(requestAnimationFrame)")


def window(page):
    settle(page)
    return [float(x) for x in re.findall(r"[\d.]+", page.inner_text("#signal output"))]


def colours_on(page, selector):
    """The units whose colour is on a canvas."""
    return page.locator(selector).first.evaluate("""(canvas) => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const bytes = copy.getImageData(70, 0, canvas.width - 70, canvas.height).data;
        const near = (rgb, at) => bytes[at + 3] > 200 && rgb.every((x, k) => Math.abs(bytes[at + k] - x) < 3);
        return recording.units.filter(({ colour }) => {
            const rgb = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
            for (let at = 0; at < bytes.length; at += 4) if (near(rgb, at)) return true;
        }).map(({ index }) => index);
    }""")


def test_the_page_shows_the_table_the_warnings_and_every_plot(show, result):
    page = show(result, title="Biceps", unit="mV")
    assert "research tool, not a diagnostic device" in page.inner_text("#notice")
    assert page.inner_text("#warnings li") == result.warnings[0]
    assert page.locator("#units td:nth-child(2)").all_inner_texts() == [str(len(x)) for x in result.spikes]
    assert page.locator("#units td:last-child").all_inner_texts() == ["", "learnt, doubtful", "learnt"]
    assert page.locator("#cards .doubtful").get_attribute("id") == "unit-1"
    assert colours_on(page, "#raster") == colours_on(page, "#rates") == [0, 1, 2]
    assert colours_on(page, "#unit-2 canvas") == colours_on(page, "#unit-2 canvas + canvas") == [2]
    rate = page.evaluate("recording.units[0].rate(2, 10, 10)")
    assert rate == pytest.approx(assess(result).units.rate_hz[0])


def test_the_pages_residual_is_the_one_that_was_measured(show, result):
    quality = assess(result)
    band = band_view(result, quality.times_s, quality.lost_s)
    drawn = np.array(show(result).evaluate("Array.from(recording.traces(4000, 4000).residual)"))
    assert np.isnan(drawn).any()
    np.testing.assert_allclose(drawn, band.residual[4000:8000], atol=0.01 * np.nanmax(band.signal))


def test_a_reader_can_zoom_to_one_superposition(show, result):
    page = show(replace(result, start_s=100.0))
    page.click("#next-superposition")
    start, end = window(page)
    assert end - start == pytest.approx(0.02, abs=2e-4)
    listed = [
        (int(u), float(t)) for u, t in re.findall(r"unit (\d) at ([\d.]+) s", page.inner_text("#in-view"))
    ]
    assert np.diff([time for _, time in listed]).min() < 0.003
    assert all(np.abs(100 + result.spikes[unit] / result.fs - time).min() < 1e-4 for unit, time in listed)
    assert {unit for unit, _ in listed} <= set(colours_on(page, "#trace"))
    page.click("#next-superposition")
    assert window(page)[0] > start
    page.click("#previous-superposition")
    assert window(page) == [start, end]


def test_mouse_keys_and_go_to_move_the_view(show, result):
    page = show(result)
    page.fill("#go", "2")
    page.press("#go", "Enter")
    assert window(page) == [1.875, 2.125]
    page.press("#trace", "+")
    page.press("#trace", "ArrowRight")
    assert window(page) == pytest.approx([1.969, 2.094], abs=1e-3)
    page.hover("#trace")
    page.mouse.down()
    page.mouse.move(300, page.locator("#trace").bounding_box()["y"] + 280)
    page.mouse.up()
    start, end = window(page)
    assert start == pytest.approx(2.0, abs=0.005)
    page.mouse.wheel(0, -400)
    page.wait_for_function("() => signalView.span < 0.1")
    assert start < window(page)[0] < window(page)[1] < end
    page.click("#signal [data-do=all]")
    assert window(page) == [0.0, 4.0]
    for plot in ("#raster", "#overview"):
        page.click("#signal [data-do=all]")
        page.click(plot)
        assert window(page) == pytest.approx([1.78, 2.03], abs=0.02)


def test_a_click_on_the_raster_brings_the_trace_and_its_keys_and_a_reload_keeps_them(show, result):
    page = show(result)
    page.set_viewport_size({"width": 1100, "height": 500})
    page.evaluate("byId('raster').scrollIntoView({ block: 'end' })")
    page.click("#raster")
    page.wait_for_function("() => byId('trace').getBoundingClientRect().bottom <= innerHeight")
    page.hover("#trace")
    page.mouse.move(2, 2)
    page.keyboard.press("+")
    assert (seen := window(page)) == pytest.approx([1.84, 1.97], abs=0.02)
    page.click("#firing [data-do=in]")
    page.reload()
    assert window(page) == seen and page.evaluate("firingView.span") == 2.0


def test_go_to_reads_the_recordings_clock_and_gives_the_keys_back(show, result):
    page = show(replace(result, start_s=3600.0))
    for text in ("60:02", "60:02", "1:00:02.0", "3602 s"):
        page.fill("#go", text)
        page.keyboard.press("Enter")
        assert window(page) == [3601.875, 3602.125]
        page.keyboard.press("ArrowRight")
        assert window(page)[0] > 3601.9
    seen = window(page)
    for text, answer in (("2:30", "from 3600.00 to 3604.00 s"), ("59:62", "Type"), ("3,602", "Type")):
        page.fill("#go", text)
        page.keyboard.press("Enter")
        assert answer in page.inner_text("#go-error") and window(page) == seen
    labels = page.evaluate("ticks(3600.00001, 3600.00011, 2, true).map(([, words]) => words)")
    assert labels == ["3600.00005", "3600.00010"]


@pytest.fixture(scope="module")
def wide(result):
    """With every column that a table can have."""
    gains = np.array([[1.0, 0.2], [0.2, 1.0], [1.0, 0.2]])
    return replace(
        result,
        templates=1e4 * result.templates[:, :, None] * gains[:, None],
        signal=1e4 * np.column_stack([result.signal] * 2),
        channels=[3, 7],
        channel_names=["left", "right"],
        force=Recording(np.linspace(0, 50, 400), 100.0, channel="Torque (N m)"),
        labels=["a label of some length"],
        unit="µV",
    )


def test_the_tables_name_channels_and_units_and_fit_a_phone_and_a4(show, wide, tmp_path):
    page = show(wide)
    assert page.locator("#units [data-label=Channel]").all_inner_texts() == [
        "3 (left)",
        "7 (right)",
        "3 (left)",
    ]
    assert page.inner_text("#potentials thead").count("recruitment (N m)") == 2
    assert not re.search(r"\de[+-]\d", page.inner_text("main"))
    cells = page.locator("td").all_inner_texts()
    page.set_viewport_size({"width": 360, "height": 700})
    edges = page.locator("#units td").evaluate_all("all => all.map((td) => td.getBoundingClientRect().right)")
    assert max(edges) <= page.evaluate("document.documentElement.scrollWidth") == 360

    page.evaluate("addEventListener('beforeprint', () => (window.printed = byId('trace').width))")
    page.pdf(path=tmp_path / "a4.pdf", format="A4")
    assert page.evaluate("[printed, byId('trace').width]") == [2 * 700, 336]
    if shutil.which("pdftotext"):
        command = ["pdftotext", "-raw", tmp_path / "a4.pdf", "-"]
        words = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.split()
        assert set(" ".join(cells).split()) <= set(words)
    page.set_viewport_size({"width": 100, "height": 700})


def test_names_and_colours_last_in_either_theme_and_a_rejected_unit_is_marked(show, result):
    assert all(len(set(theme)) == 30 for theme in zip(*PALETTE, strict=True))
    page = show(edit.mark(edit.drop(result, 0), 1, "rejected"))
    assert page.locator("#rows a").all_inner_texts() == page.locator("#potentials tbody th").all_inner_texts()
    assert page.locator("#cards h3").last.inner_text() == "Unit 2 rejected"
    assert page.evaluate("recording.units[1].label") == "2×"
    for dark, scheme in enumerate(["light", "dark"]):
        page.emulate_media(color_scheme=scheme)
        page.wait_for_function("(dark) => theme.dark == dark", arg=dark)
        assert page.evaluate("recording.units.map((unit) => unit.colour)") == [
            PALETTE[k][dark] for k in (1, 2)
        ]
        assert colours_on(page, "#rates") == [0]


def test_numbers_are_printed_in_one_way():
    values = [123456.7, 999.96, 12.345, 0.000012345, 0.0, np.nan]
    assert list(map(digits.significant, values)) == ["123,457", "1,000", "12.3", "0.0000123", "0", ""]
    assert [digits.fixed(-0.01, 1), digits.trimmed(10_000.0), digits.clock(3600.5)] == [
        "0.0",
        "10,000",
        "3600.500",
    ]


def test_users_text_stays_text(show, result):
    marked = replace(result, warnings=[MARKUP], labels=[MARKUP], settings={MARKUP: MARKUP}, source=MARKUP)
    page = show(marked, title=MARKUP, unit=MARKUP, index=MARKUP)
    assert page.inner_text("#source") == page.get_attribute("#study", "href") == MARKUP
    assert page.title() == page.inner_text("h1") == page.inner_text("#warnings li") == MARKUP
    assert all(MARKUP in page.inner_text(part) for part in ("thead", "tbody", "footer"))
    assert page.evaluate("[window.ran, document.querySelector('b'), recording.amplitudeUnit]") == [
        None,
        None,
        MARKUP,
    ]


@pytest.mark.parametrize("kind", ["no units", "no spikes", "no signal", "zeros", "three samples"])
def test_empty_results_give_a_valid_page(show, result, kind):
    silent = {"spikes": [np.empty(0, int)] * 3}
    arrays = ("spikes", "fine_spikes", "templates", "anchors", "learnt", "doubtful")
    changes = {
        "no units": {name: getattr(result, name)[:0] for name in arrays},
        "no spikes": silent,
        "no signal": {"signal": None},
        "zeros": silent | {"signal": np.zeros(result.n_samples)},
        "three samples": silent | {"signal": result.signal[:3], "n_samples": 3},
    }
    page = show(replace(result, **changes[kind]))
    assert page.locator("#cards article").count() == (0 if kind == "no units" else 3)
    assert not re.search(r"\bnan\b", page.inner_text("main"), re.IGNORECASE)
    assert page.is_enabled("#next-superposition") == (kind == "no signal")


def test_a_long_signal_is_excerpted_about_its_least_confident_spike(show, result, monkeypatch):
    monkeypatch.setattr(numbers, "MAX_SAMPLES", 20_000)
    false = (result.spikes[2][30] + result.spikes[2][31]) // 2
    page = show(replace(result, spikes=[*result.spikes[:2], np.union1d(result.spikes[2], [false])]))
    assert (
        page.evaluate("recording.excerpts.reduce((n, { samples }) => n + samples.length, 0)") < 1.2 * 20_000
    )
    assert page.is_visible("#excerpted")
    page.click("#next-doubt")
    assert np.mean(window(page)) == pytest.approx(false / result.fs, abs=2e-4)
    assert "does not hold" not in page.inner_text("#in-view")
    page.click("#signal [data-do=all]")
    settle(page)
    assert "does not hold" in page.inner_text("#in-view")


def test_the_quality_of_another_result_is_refused(result, tmp_path):
    other = replace(result, spikes=[train[1:] for train in result.spikes])
    with pytest.raises(ValueError, match="not that of this result"):
        write_report(tmp_path / "report.html", result, assess(other))
    assert not list(tmp_path.iterdir())


def test_a_grid_shows_its_muaps_where_the_electrodes_lie(show, grid):
    page, quality = show(grid), assess(grid)
    assert page.inner_text("#muaps") == "" and "20–500 Hz" in page.inner_text("#signal")
    assert f"PNR {quality.units.pnr_db[1]:.1f} dB" in page.inner_text("#unit-1 h3")
    assert page.evaluate("recording.cells") == [[column, row] for column in range(3) for row in range(4)]
    assert colours_on(page, "#unit-2 .footprint") == [2]
    page.select_option("#channel", "1")
    band = band_view(grid.channel(1), quality.times_s, quality.lost_s, choose_filter(grid))
    drawn = page.evaluate("Array.from(recording.traces(2000, 4000).residual)")
    np.testing.assert_allclose(drawn, band.residual[2000:6000], atol=0.01 * band.signal.max())


def test_a_footprint_is_laid_flat_and_needs_no_layout(grid):
    def places(layout):
        return cells(replace(grid, layout_mm=layout)).round(6).tolist()

    assert places(grid.layout_mm[:, [0, 2, 1]]) == places(grid.layout_mm)
    assert places(np.outer(np.arange(12), [3, 0, 4])) == [[0, row] for row in range(12)]
    assert len(set(map(tuple, places(None)))) == 12
