import os
import shutil

import pytest


def installed(*names):
    """The first of some programs that there is. Where they are required, as in CI, one must be."""
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        report = pytest.fail if os.environ.get("XBRIDE_REQUIRE_DATA") else pytest.skip
        report(f"{names[0]} is not installed")
    return program


@pytest.fixture(scope="module")
def browser():
    """Chromium under Playwright, which also sees a page's errors and requests."""
    program = installed("chromium", "chromium-browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(scope="module", params=["Chromium", "Firefox"])
def driver(request):
    """Either browser under Selenium, as Playwright cannot drive an ordinary Firefox."""
    webdriver = pytest.importorskip("selenium.webdriver")
    if request.param == "Firefox":
        start, options = webdriver.Firefox, webdriver.FirefoxOptions()
        service = webdriver.FirefoxService(installed("geckodriver"))
        options.binary_location = installed("firefox-esr", "firefox")
        options.set_preference("ui.primaryPointerCapabilities", 6)  # a mouse, though it is headless
    else:
        start, options = webdriver.Chrome, webdriver.ChromeOptions()
        service = webdriver.ChromeService(installed("chromedriver"))
        options.binary_location = installed("chromium", "chromium-browser")
        options.add_argument("--blink-settings=primaryPointerType=4")  # the same
        options.add_argument("--disable-features=BackForwardCache")  # so that Back loads anew
        options.add_argument("--disable-background-networking")
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            options.add_argument("--no-sandbox")
    options.add_argument("--headless")
    options.enable_bidi = True  # for viewports as narrow as a phone's
    with start(options=options, service=service) as driver:
        yield driver
