"""The page of a scorecard in a real browser."""

import re

import numpy as np
import pytest
from pages import HOSTILE, data_of, opened
from systems import world

import xbride
from xbride.cli import main

pytestmark = pytest.mark.slow


def numbers(page):
    lines = (line.split("\t") for line in page.inner_text("#numbers").splitlines())
    return {name: text.replace("−", "-") for name, text in lines}


def click(page, row, place):
    """`place` counts the row's cells."""
    page.evaluate("delete document.body.dataset.ready")
    page.locator("#panels tr", has_text=row).last.locator("button").nth(place).click()
    page.wait_for_selector("body[data-ready]")


def heights(page):
    """Of the points of each system's line."""
    paths = [path.get_attribute("d") for path in page.locator("#series path").all()]
    return [-np.array(re.findall(r"[ML]\S+ ([-\d.]+)", path), float) for path in paths]


def test_a_click_shows_a_cells_numbers_and_its_series(browser, tmp_path):
    new, old, observed = world(starts=40, members=(6, 6))
    sums = xbride.tally({"new": new, "old": old + 0.7}, observed, threshold={"t2m": [284, 288]})
    sums.to_netcdf(tmp_path / "sums.nc")
    main(
        f"scorecard --tally {tmp_path}/sums.nc --variance independent -o {tmp_path}/a.html".split()
    )
    card = sums.bride.scorecard("old", variance="independent")
    marks = sum(int(card[name].sum()) for name in card if name.endswith("_significant"))

    place = {"level": 850, "lat": [-15, 15], "lead": "2D"}
    pairs = [xbride.pair(system.z, observed.z).sel(place) for system in (new, old + 0.7)]
    by_start = [
        ((each.forecast.mean("member") - each.observed) ** 2).mean(["lat", "lon"]) for each in pairs
    ]
    with opened(browser, tmp_path / "a.html") as page:
        assert len(re.findall("[▲▼△▽]", page.inner_text("#panels"))) == marks > 20
        click(page, "z level 850 RMSE", 5)
        assert page.inner_text("#name") == "z level 850 RMSE, tropics, day 2"
        shown = numbers(page)
        for name, squares in zip(("new", "old"), by_start, strict=True):
            assert shown[name] == f"{float(squares.mean()) ** 0.5:.4g} m"
        assert (shown["Cases"], shown["Allowing for the whole card"]) == ("480", "better")
        drawn = np.concatenate(heights(page))
        assert np.corrcoef(drawn, np.concatenate(by_start) ** 0.5)[0, 1] > 1 - 1e-6

        click(page, "t2m Brier > 288 K", 0)
        brier = card.brier.sel(system="new", variable="t2m", region="globe", threshold=288)
        assert numbers(page)["new"] == f"{float(brier.isel(lead=0).max()):.4g}"


def test_labels_stay_text_and_a_group_has_only_its_own_starts(browser, tmp_path):
    new, old, observed = (side[["t2m"]].rename(t2m=HOSTILE) for side in world())
    regions = {HOSTILE: "globe"}
    sums = xbride.tally({HOSTILE: new, "b": new + 1, "<i>": old}, observed, regions=regions)
    sums.to_netcdf(tmp_path / "sums.nc")
    main(f"scorecard --tally {tmp_path}/sums.nc --by init.month -o {tmp_path}/a.html".split())
    with opened(browser, tmp_path / "a.html") as page:
        for part in ("h1", "#panels h2", ".grid", "#name", "#numbers", "#series"):
            assert HOSTILE in page.text_content(part)
        assert "the fair ones" in page.inner_text("#legend")
        assert page.locator("#panels .grid").count() == 2 * 3
        click(page, "CRPS", 1)
        assert [len(line) for line in heights(page)] == [4, 4]  # the starts in March


def test_a_card_cites_its_observations_and_a_command_that_makes_it_again(run, tmp_path):
    for name, data in zip(("new", "old", "era5"), world(members=(4, 4)), strict=True):
        data.rename(level="isobaricInhPa").to_netcdf(tmp_path / f"{name}.nc")
    files = [f"{tmp_path}/{name}.nc" for name in ("new", "old", "era5")]
    run("scorecard", files, f"--tally {tmp_path}/sums.nc -o card.html")
    first = data_of("card.html")
    assert first["command"] == "xbride scorecard new.nc old.nc era5.nc --tally sums.nc -o card.html"
    assert ["Observed", "era5.nc"] in first["citation"]
    assert "z 850 hPa RMSE" in [row["name"] for row in first["panels"][0]["rows"]]
    assert "Higher and lower are for the spread" in first["legend"]
    run(first["command"].removeprefix("xbride"), "--overwrite")
    assert data_of("card.html") == first
    run("scorecard --tally sums.nc -o later.html")
    assert "The observations are era5.nc." in data_of("later.html")["legend"]
