"""The report in a real browser."""

import xarray as xr
from pages import HOSTILE, opened

import xbride
from xbride.cli import main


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
    page.wait_for_selector("#diagram .point")
    return {
        row.split("\t")[0]: row.split("\t")[1:] for row in page.inner_text("#numbers").splitlines()
    }


def test_a_click_shows_that_points_numbers(browser, tmp_path):
    forecast, observed = xbride.datasets.hindcast(years=10)
    warm = xbride.pair(forecast.isel(lat=slice(None, None, -1)), observed).bride.events(
        quantile=[1 / 3, 2 / 3], by="init.month"
    )
    warm.bride.report(tmp_path / "a.html")
    options = {"estimator": "corrected", "variance": "serial", "estimated_thresholds": True}
    expected = (
        warm.bride.decompose("init", climate_by="init.month", **options)
        .isel(lead=2, quantile=1)
        .sel(lat=50, lon=-12)
    )
    with opened(browser, tmp_path / "a.html") as page:
        assert "serial, because cases are 31 days apart" in page.inner_text("#facts")
        assert (
            len(
                [
                    name
                    for name in page.locator("#area .legendtext").all_text_contents()
                    if "fair" in name
                ]
            )
            == 2
        )
        assert "120 of 120 starts" in page.inner_text("#facts")
        page.locator("select").nth(1).select_option("month 2")
        page.locator("select").nth(2).select_option(index=1)
        numbers = click(page, -12, 50)
        assert page.inner_text("#place") == "50°N 12°W"
        for label, name, digits in (
            ("Brier skill score", "bss_climate", 3),
            ("Reliability", "rel", 4),
            ("Resolution", "res", 4),
        ):
            assert numbers[label] == [
                f"{float(x):.{digits}f}" for x in (expected[name], expected[f"{name}_var"] ** 0.5)
            ]
        assert numbers["Cases"][0] == "120"


def test_labels_stay_text_at_stations_and_in_the_scorecard(browser, tmp_path):
    paired = xbride.pair(*xbride.datasets.hindcast(years=10))
    sites = paired.isel(
        lat=xr.DataArray([9, 12, 15], dims="station"), lon=xr.DataArray([3, 20, 9], dims="station")
    )
    sites = sites.assign_coords(
        station=[HOSTILE, "b", "c"],
        lead=[HOSTILE, "<b>x</b>", "z"],
        region=("station", [HOSTILE, "y", "y"]),
    )
    sites.forecast.attrs["long_name"] = HOSTILE
    own, other = sites.bride.events(289), sites.isel(member=slice(3)).bride.events(289)
    other["forecast"] = other.forecast.copy(data=1.0 * (other.observed.values == 0))
    own.bride.report(tmp_path / "a.html", reference=other, regions="region")
    with opened(browser, tmp_path / "a.html") as page:
        click(page, -14, 48)
        for part in ("h1", "#place", "#scorecard", "#choices"):
            assert HOSTILE in page.text_content(part)
        assert page.locator("#area .xtick").all_text_contents() == [HOSTILE, "<b>x</b>", "z"]
        assert "Fair skill" in page.inner_text("#scorecard-hint")
        assert page.inner_text("#scorecard").count("▲") == 6


def test_the_command_shows_warnings_and_coarsens_a_large_grid(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("xbride.report.content.MOST_VALUES", 100)
    forecast, observed = xbride.datasets.hindcast(years=2)
    forecast.isel(lead=0, drop=True).to_netcdf(tmp_path / "f.nc")
    observed.to_netcdf(tmp_path / "o.nc")
    files = [str(tmp_path / name) for name in ("f.nc", "o.nc", "a.html")]
    main(
        [
            "report",
            *files[:2],
            "--reference",
            files[0],
            "--threshold",
            "289",
            "--variance",
            "independent",
            "-o",
            files[2],
        ]
    )
    with opened(browser, tmp_path / "a.html") as page:
        assert "but no lead" in page.inner_text("#notes")
        assert "coarsened to one point in 2" in page.inner_text("#notes")
        assert "independent, as asked" in page.inner_text("#facts")
