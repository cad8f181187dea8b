import json
import os
import shutil

import pytest

from tests.output.report import results

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
LAYOUT = """
const wide = [document.documentElement, ...document.querySelectorAll(".table, .equations, pre")];
return {
  overflowing: wide.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText),
  broken: [...document.images].filter(image => !image.naturalWidth).length,
  width: innerWidth,
};
"""


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + (["--no-sandbox"] if is_root else []):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def visit(browser, path, text, width):
    """The console's messages, and every address asked for."""
    path.write_text(text, encoding="utf-8")
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 600}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)  # reading a log empties it
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if "request" in e["params"]]
    return browser.get_log("browser"), [url for url in asked if not url.startswith("data:")]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("kind", ["oscillator", "regression", "own_likelihood"])
def test_the_page_loads_alone_and_fits_the_screen(browser, tmp_path, kind, width):
    path = tmp_path / "report.html"
    assert visit(browser, path, results.page(kind), width) == ([], [path.as_uri()])
    assert browser.execute_script(LAYOUT) == {"overflowing": [], "broken": 0, "width": width}


def test_the_browser_would_notice_a_request(browser, tmp_path):
    messages, asked = visit(browser, tmp_path / "faulty.html", '<img src="absent.png">', 1280)
    assert messages
    assert (tmp_path / "absent.png").as_uri() in asked
