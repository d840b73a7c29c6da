"""Using the pages by keyboard, mouse and printer, in Chromium and in Firefox."""

import base64
import io
import re

import pytest
from pages import data_of
from systems import world

import xbride
from xbride.cli import main

selenium = pytest.importorskip("selenium.webdriver")
Keys = selenium.Keys
pytestmark = pytest.mark.slow

# A test's scripts do not see the page's own names. `isSeen` goes by an element's corners.
HELPERS = """
const byId = (id) => document.getElementById(id);
const isSeen = (element) => {
  const { left, right, top, bottom } = element.getBoundingClientRect();
  const corners = [[left + 2, top + 2], [right - 2, bottom - 2]];
  return corners.every(([x, y]) => element.contains(document.elementFromPoint(x, y)));
};"""


class Page:
    def __init__(self, driver, path, width=1250, height=800):
        self.driver = driver
        viewport = {"width": width, "height": height}
        driver.browsing_context.set_viewport(driver.current_window_handle, viewport=viewport)
        driver.get("about:blank")
        driver.get(path.as_uri())
        self.until("document.body.dataset.ready")

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def value(self, expression, *arguments):
        return self.driver.execute_script(f"{HELPERS} return {expression}", *arguments)

    def until(self, expression):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 30, 0.05).until(lambda _: self.value(expression))

    def press(self, *keys):
        selenium.ActionChains(self.driver).send_keys(*keys).perform()

    def choose(self, menu, label):
        self[f"#choose-{menu}"].find_element("xpath", f"option[.='{label}']").click()
        self.until("document.body.dataset.ready")

    def chosen(self, menu):
        return self.value(f"byId('choose-{menu}').selectedOptions[0].text")

    def ranges(self, chart):
        return self.value(f"['xaxis', 'yaxis'].flatMap((a) => byId('{chart}').layout[a].range)")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    forecast, observed = xbride.datasets.hindcast(years=4)
    path = tmp_path_factory.mktemp("report") / "a.html"
    part = forecast.isel(lat=slice(6, 12), lon=slice(8))
    xbride.verify(part, observed, threshold=[287, 289]).report(path)
    return path


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    folder = tmp_path_factory.mktemp("card")
    new, old, observed = world(members=(3, 3), leads=range(1, 13))
    scores = ["crps", "errors", "brier"]
    sums = xbride.tally({"new": new, "old": old}, observed, scores=scores, threshold={"t2m": 287})
    sums.to_netcdf(folder / "sums.nc")
    main(f"scorecard --tally {folder}/sums.nc -o {folder}/a.html".split())
    return folder / "a.html"


def test_after_back_the_menus_and_the_charts_show_what_was_chosen(driver, report, card):
    page = Page(driver, report)
    page.choose("view", "above 289 K")
    page.choose("lead", "month 2")
    page.choose("row", "44°N")
    driver.get(card.as_uri())
    driver.back()
    page.until("document.querySelector('#map')?.data && document.body.dataset.ready")
    assert list(map(page.chosen, ["view", "lead", "row"])) == ["above 289 K", "month 2", "44°N"]
    assert page["#maps h3"].text == "Brier skill score, above 289 K, month 2"
    assert page["#place"].text.startswith("44°N")


def test_the_keyboard_chooses_a_grid_point(driver, report):
    page = Page(driver, report)
    page.choose("row", "44°N")
    page.choose("column", "18°W")
    page.value("byId('choose-column').focus()")
    page.press(Keys.TAB, Keys.UP, Keys.RIGHT, Keys.RIGHT)
    assert page["#place"].text == "46°N 14°W"
    assert (page.chosen("row"), page.chosen("column")) == ("46°N", "14°W")
    page.press(*[Keys.LEFT] * 5)
    assert page["#place"].text == "46°N 20°W"  # the edge


@pytest.mark.parametrize("way_back", ["button", "key"])
def test_both_maps_zoom_and_there_is_a_way_back(driver, report, way_back):
    page = Page(driver, report)
    whole = page.ranges("map")
    assert not page["#whole-map"].is_displayed()
    page.value("byId('sd').scrollIntoView({ block: 'center' })")
    drag = selenium.ActionChains(driver).move_to_element_with_offset(page["#sd"], -60, -90)
    drag.click_and_hold().move_by_offset(50, 40).move_by_offset(70, 50).release().perform()
    page.until("!byId('whole-map').hidden")
    page.choose("lead", "month 1")
    zoomed = page.ranges("map")
    assert zoomed == pytest.approx(page.ranges("sd"), abs=0.02)  # Plotly rounds to pixels
    assert zoomed[1] - zoomed[0] < (whole[1] - whole[0]) / 2
    if way_back == "button":
        page["#whole-map"].click()
    else:
        page["#map"].send_keys(Keys.ESCAPE)
    assert page.ranges("map") == page.ranges("sd") == whole


@pytest.mark.parametrize("size", [(1250, 700), (390, 700)])
def test_the_arrows_go_through_a_card_and_nothing_hides_the_focus(driver, card, size):
    page = Page(driver, card, *size)
    page.value("document.querySelector('.grid button').focus()")
    rows = data_of(card)["panels"][0]["rows"]
    right, down = [Keys.RIGHT] * 47, [Keys.DOWN] * (len(rows) - 1)
    page.value("""void (window.covered = [], window.addEventListener("keyup", ({ target }) => {
        const regions = target.closest("table").querySelectorAll("th[scope=colgroup] span");
        const region = regions[Math.floor((target.parentElement.cellIndex - 1) / 12)];
        if (![target, region, byId("name")].every(isSeen)) window.covered.push(target.textContent);
    }))""")
    page.press(*right, *down)
    assert page["#name"].text == f"{rows[-1]['name']}, south, day 12"
    page.press(*[Keys.LEFT] * 47, *[Keys.UP] * len(down))
    assert page["#name"].text == f"{rows[0]['name']}, globe, day 1"
    assert page.value("window.covered") == []
    page.press(Keys.TAB)
    assert page.value("document.activeElement.closest('.grid')") is None


def test_on_a_phone_a_tap_shows_its_numbers_and_the_regions_name(driver, card):
    page = Page(driver, card, 390, 700)
    cell = page["#panels tbody tr:nth-child(3) td:nth-child(22) button"]
    page.value("arguments[0].scrollIntoView({ block: 'center', inline: 'center' })", cell)
    cell.click()
    assert page["#name"].text.endswith("north, day 9")
    for part in ("#name", "#numbers tr:last-child th", "#panels th:nth-child(3) span"):
        assert page.value("isSeen(arguments[0])", page[part]), part
    assert page.value("document.documentElement.scrollWidth") <= 390


def test_a_printed_card_has_every_cell(driver, card):
    Page(driver, card)
    pdf = pytest.importorskip("pypdf").PdfReader(io.BytesIO(base64.b64decode(driver.print_page())))
    text = " ".join(sheet.extract_text() for sheet in pdf.pages)
    cells = [cell["text"] for row in data_of(card)["panels"][0]["rows"] for cell in row["cells"]]
    numbers = re.findall(r"[+−][\d.]+", " ".join(cells))
    assert len(numbers) > 600
    assert sorted(re.findall(r"[+−][\d.]+", text)) == sorted(numbers)
