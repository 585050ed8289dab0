"""The report in headless Chromium."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import distpmcmc

pytestmark = pytest.mark.slow

MARKUP = "</td><script>document.title='ran'</script><img src=x> $a_$ {{ 7 * 7 }} &amp; `野兎`"
NAMES = ["plot 10", "plot 9", MARKUP, "unbroken" * 12]


@pytest.fixture(scope="module")
def browser():
    unavailable = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("needs playwright")
    executable = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if executable is None:
        unavailable("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture(scope="module")
def results(browser, tmp_path_factory):
    rng = np.random.default_rng(1)
    counts = [np.exp(4 + trend * np.arange(20) + rng.normal(0, 0.1, 20)) for trend in (0, 0.1, 0.03, -0.05)]
    counts[3][5] = 0  # so that this series is skipped
    years = np.tile(np.arange(1990, 2010), 4)
    table = pd.DataFrame({"series": np.repeat(NAMES, 20), "year": years, "count": np.ravel(counts)})
    store = tmp_path_factory.mktemp("browser") / "store.zarr"
    options = {"models": ["M0", "M1"], "priors": "unit-free", "seed": 1}
    return distpmcmc.run(table, store, backend="serial", progress=False, **options)


@pytest.fixture(scope="module")
def address(results):
    return results.report(results.path.with_name("report.html"), series=MARKUP).as_uri()


@pytest.fixture
def page(browser, address):
    """The open report. A request for anything else, or an error on the console, fails the test."""
    page, faults = browser.new_page(offline=True), []
    page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(address)
    yield page
    page.close()
    assert not faults


def names(page):
    return page.locator("#series tbody td:first-child").all_text_contents()


@pytest.mark.parametrize("width", [360, 1280])
def test_everything_is_drawn_within_the_window(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    for fold in page.locator("details:not([open]) > summary").element_handles():
        fold.click()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) > 20
    assert min(widths) > 1000


def test_a_tap_enlarges_a_figure_on_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 800})
    page.locator("figure .scroll").first.click()
    assert page.locator("img").first.bounding_box()["width"] > 700
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_sorting(page, results):
    page.get_by_role("button", name="Series").click()
    assert names(page) == [MARKUP, "plot 9", "plot 10", NAMES[3]]
    ranked = results.compare().query("model == 'M1'").dropna(subset="probability").sort_values("probability")
    page.get_by_role("button", name="M1").click()
    assert names(page) == [*ranked["series"][::-1], NAMES[3]]
    page.get_by_role("button", name="M1").click()
    assert names(page) == [*ranked["series"], NAMES[3]]


def test_searching(page, results):
    page.fill("#search", "PLOT")
    assert names(page) == NAMES[:2]
    assert page.text_content("#count") == "2 of 4 rows"
    page.fill("#search", "<script>")
    assert names(page) == [MARKUP]
    page.fill("#search", "")
    page.check("#flagged")
    misfitting = results.compare().query("rank == 1 and adequate == False")["series"]
    assert set(names(page)) == {NAMES[3], *misfitting} != set(NAMES)


def test_markup_in_a_name_stays_text(page):
    assert page.text_content("article > h2") == MARKUP
    assert page.locator("script").count() == 1
    assert page.title() != "ran"
    page.locator("#series a").click()
    assert page.url.endswith("#" + page.locator("article").get_attribute("id"))
