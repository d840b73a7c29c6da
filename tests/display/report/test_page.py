"""The report in a real browser."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from pages import HOSTILE, data_of, opened

import xbride
from xbride.cli import main

pytestmark = pytest.mark.slow

STATIONS = list("abcdefghijkl")
POOLED = {"dim": ["init", "lat", "lon"], "variance": "serial", "confidence": 0.95}


def choose(page, what, label):
    page.select_option(f"#choose-{what}", label)
    page.wait_for_selector("body[data-ready]")


def click(page, x, y):
    page.locator("#map").scroll_into_view_if_needed()
    at = page.evaluate(
        """([x, y]) => {
            const map = document.getElementById("map"), box = map.getBoundingClientRect();
            const { xaxis, yaxis } = map._fullLayout;
            return [box.left + xaxis._offset + xaxis.l2p(x),
                    box.top + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(*at)
    page.wait_for_selector("#map .hovertext")
    page.mouse.click(*at)
    page.wait_for_selector("body[data-ready]")
    return rows_of(page, "#numbers")


def rows_of(page, table):
    rows = [row.replace("−", "-").split("\t") for row in page.inner_text(table).splitlines()]
    return {row[0]: row[1:] for row in rows}


def traces(page, chart):
    return page.evaluate("id => JSON.parse(JSON.stringify(byId(id).data))", chart)


def assert_drawn(trace, result, name):
    bars = trace["error_y"]
    np.testing.assert_allclose(trace["y"], result[name], rtol=1e-3)
    rounding = 1e-4 * float(abs(result[name]).max())  # of both ends, to five digits
    for side, limit in (("array", "upper"), ("arrayminus", "lower")):
        reach = abs(result[f"{name}_{limit}"] - result[name])
        np.testing.assert_allclose(bars[side], reach, rtol=0.01, atol=rounding)


@pytest.fixture(scope="module")
def paired():
    forecast, observed = xbride.datasets.hindcast(years=10)
    return xbride.pair(forecast.isel(lat=slice(12, 6, -1), lon=slice(8)), observed)


@pytest.fixture(scope="module")
def warm(paired):
    return paired.bride.events(quantile=[1 / 3, 2 / 3], by="init.month")


@pytest.fixture(scope="module")
def report(paired, warm, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "a.html"
    warm.bride.report(path, values=paired, weights="coslat")
    return path


def test_the_charts_and_a_clicked_point_are_those_of_the_direct_calls(
    browser, paired, warm, report
):
    options = {"estimator": "corrected", "estimated_thresholds": True}
    upper = warm.isel(quantile=1)
    maps = upper.bride.decompose("init", climate_by="init.month", variance="serial", **options)
    area = upper.bride.decompose(
        climate_by=["init.month", "lat", "lon"], weights="coslat", **POOLED, **options
    )
    diagram = upper.isel(lead=2).bride.reliability(weights="coslat", **POOLED)
    anomalies = paired.bride.anomalies(by="init.month")
    with opened(browser, report) as page:
        assert page.locator("h2").first.inner_text() == "Findings"
        assert rows_of(page, "#numbers")["Cases"][0] == "120"  # before any click
        assert "serial, because cases are 31 days apart" in page.inner_text("#method")
        assert "120 of 120 starts" in page.inner_text("#citation")

        choose(page, "view", "upper tercile")
        choose(page, "lead", "month 2")
        names = ["bss_climate", "bss_fair_climate", "brier", "rel", "res", "unc"]
        for trace, name in zip(
            traces(page, "skill") + traces(page, "components"), names, strict=True
        ):
            assert_drawn(trace, area, name)
        *_, curve, histogram = traces(page, "reliability")
        assert_drawn(curve, diagram, "observed_frequency")
        np.testing.assert_allclose(histogram["y"], diagram["count"] / diagram["n"])
        ranks = anomalies.isel(lead=2).bride.ranks(weights="coslat", **POOLED)
        assert_drawn(traces(page, "ranks")[0], ranks, "rank_frequency")
        spread = anomalies.bride.errors(weights="coslat", **POOLED)
        assert_drawn(traces(page, "errors")[1], spread, "spread")

        numbers = click(page, -12, 50)
        assert page.inner_text("#place") == "50°N 12°W"
        point = maps.isel(lead=2).sel(lat=50, lon=-12)
        for label, name, digits in (
            ("Brier skill score", "bss_climate", 3),
            ("Resolution", "res", 4),
        ):
            expected = point[name], point[f"{name}_var"] ** 0.5
            assert numbers[label] == [f"{float(x):.{digits}f}" for x in expected]


def test_it_fits_a_phone_and_a_sheet_of_paper(browser, report):
    widest = """() => {
        const charts = [...document.querySelectorAll(".main-svg")];
        return Math.max(...charts.map((chart) => chart.getBoundingClientRect().right));
    }"""
    with opened(browser, report) as page:
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate(widest) - page.locator("body").bounding_box()["x"] <= 700
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
        assert 300 < page.evaluate(widest) <= 360


def test_values_at_one_lead_get_numbers_and_marks_where_there_is_skill(browser, tmp_path):
    rng = np.random.default_rng(0)
    signal = xr.DataArray(rng.normal(size=(200, 12)), {"time": range(200), "station": STATIONS})
    noise = xr.DataArray(rng.normal(0, 0.5, (200, 12, 21)), dims=("time", "station", "member"))
    forecast = signal.where(signal.station < "e", -signal) + noise.isel(member=slice(1, None))
    forecast.loc[{"station": "l"}] += 1e5  # a wild one
    ds = 1e-5 * xr.Dataset({"forecast": forecast, "observed": signal + noise.isel(member=0)})
    ds.bride.report(tmp_path / "a.html", check=False)
    with opened(browser, tmp_path / "a.html") as page:
        assert page.locator("#skill table").count() == 1
        assert page.locator("#skill svg, #reliability").count() == 0
        stations = traces(page, "map")[0]
        assert stations["marker"]["symbol"] == 4 * ["triangle-up"] + 8 * ["triangle-down"]
        assert sorted(page.locator("#map .ytick").all_text_contents()[:4]) == STATIONS[:4]
        choose(page, "quantity", "RMSE")
        stations = traces(page, "map")[0]
        rmse = ((ds.forecast.mean("member") - ds.observed) ** 2).mean("time") ** 0.5
        names = page.evaluate("byId('map').layout.yaxis.ticktext")
        assert sorted(page.locator("#map .ytick").all_text_contents()) == STATIONS
        np.testing.assert_allclose(stations["x"], rmse.sel(station=names), rtol=0.01)
        assert stations["marker"]["cmax"] < 1e-4


def test_labels_stay_text_at_stations_and_in_the_comparison(browser, paired, tmp_path):
    sites = paired.isel(
        lat=xr.DataArray([3, 0, 5], dims="station"), lon=xr.DataArray([3, 7, 0], dims="station")
    )
    sites = sites.assign_coords(
        station=[HOSTILE, "b", "c"],
        lead=[HOSTILE, "<b>x</b>", "z"],
        region=("station", [HOSTILE, "y", "y"]),
    )
    sites["forecast"] = sites.forecast.assign_attrs(long_name=HOSTILE)
    ours, other = sites.bride.events(289), sites.isel(member=slice(3)).bride.events(289)
    other["forecast"] = other.forecast.copy(data=1.0 * (other.observed.values == 0))
    names = {"name": HOSTILE, "reference_name": HOSTILE}
    ours.bride.report(tmp_path / "a.html", reference=other, regions="region", **names)
    with opened(browser, tmp_path / "a.html") as page:
        click(page, -14, 48)
        for part in ("h1", "#findings", "#place", "#comparison", "#choices", "#citation"):
            assert HOSTILE in page.text_content(part)
        assert page.locator("#skill .xtick").all_text_contents() == [HOSTILE, "<b>x</b>", "z"]
        assert "Fair skill" in page.inner_text("#comparison .hint")
        assert page.inner_text("#comparison table").count("▲") == 9


def test_the_command_shows_warnings_and_coarsens_a_large_grid(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("xbride.verification.evidence.MOST_VALUES", 100)
    monkeypatch.chdir(tmp_path)
    forecast, observed = xbride.datasets.hindcast(years=2)
    forecast.isel(lead=0, drop=True).to_netcdf("f.nc")
    observed.to_netcdf("o.nc")
    options = "--reference f.nc --threshold 289 --variance independent -o a.html"
    main(["report", "f.nc", "o.nc", *options.split()])
    with opened(browser, tmp_path / "a.html") as page:
        assert "but no lead" in page.inner_text("#notes")
        assert "coarsened to one point in 2" in page.inner_text("#notes")
        assert "independent, because that was asked for" in page.inner_text("#method")


def test_the_skill_and_the_diagram_are_shown_before_and_after_calibration(browser, tmp_path):
    paired = xbride.pair(*xbride.datasets.hindcast(years=8)).isel(lat=slice(-4, None))
    events = paired.bride.events(289)
    events.bride.report(path := tmp_path / "page.html", calibrate=True)
    with opened(browser, path) as page:
        skill, diagram = (
            page.evaluate(f"Object.fromEntries(byId('{chart}').data.map((t) => [t.name, t.y]))")
            for chart in ("skill", "reliability")
        )
    for name, cases in {"Raw": events, "Calibrated": events.bride.calibrate()}.items():
        area = cases.bride.verify(scores=["brier", "reliability"]).area
        np.testing.assert_allclose(skill[name], area.bss_climate, rtol=1e-3)
        frequency = area.observed_frequency.isel(lead=0)
        np.testing.assert_allclose(np.array(diagram[name], float), frequency, rtol=1e-3)


def test_a_figure_and_a_page_colour_skill_and_bias_alike(paired, tmp_path):
    v = paired.isel(lead=0).bride.verify()
    v.report(tmp_path / "a.html")
    mapped = {each["label"]: each for each in data_of(tmp_path / "a.html")["quantities"]}
    for label, maps, name in (
        ("CRPS skill", v.maps, "crpss_climate"),
        ("Bias (K)", paired.isel(lead=0).bride.errors("init"), "bias"),
    ):
        colours = maps.bride.plot.maps(name, sd=False).axes[0].collections[0].cmap
        assert all(to_hex(colours(float(stop))) == its for stop, its in mapped[label]["scale"])
        red, _, blue, _ = colours(1.0)
        assert (blue > red) == (name != "bias")
