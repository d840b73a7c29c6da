"""The manual's example of a new score reaches every front."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import xbride
from xbride.scores.registry import SCORES

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
CODE = re.search(r"## Adding a statistic.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def added(monkeypatch):
    module = {"__name__": __name__}
    exec(CODE, module)
    monkeypatch.setitem(SCORES, "median_error", module["MEDIAN_ERROR"])


def errors_of(forecast, observed):
    paired = xbride.pair(forecast, observed)
    return abs(paired.forecast.median("member", skipna=False) - paired.observed).astype(float)


def test_in_python(added, tmp_path):
    new, observed = xbride.datasets.hindcast(years=2)
    old = (new + 1).assign_attrs(new.attrs)
    paired, reference = (xbride.pair(system, observed) for system in (new, old))
    errors = errors_of(new, observed)
    difference = errors - errors_of(old, observed)

    v = paired.bride.verify(scores="median_error", variance="independent", reference=reference)
    xr.testing.assert_allclose(v.maps.median_error, errors.mean("init"))
    xr.testing.assert_allclose(v.maps.median_error_var, errors.var("init") / errors.count("init"))
    assert (v.maps.median_error.units, v.maps.median_error_var.units) == ("K", "(K)2")
    assert any("median" in ax.get_title() for ax in v.maps.bride.plot.maps().axes)
    v.report(tmp_path / "report.html")
    assert "error of the median" in (tmp_path / "report.html").read_text()

    compared = xbride.compare(paired, reference, paired, "init", score="median_error")
    xr.testing.assert_allclose(compared.median_error_diff, difference.mean("init"))

    card = xbride.tally(
        {"new": new, "old": old}, observed, scores=["median_error"]
    ).bride.scorecard()
    on_card = card.median_error.sel(system="new").isel(region=0).squeeze()
    assert on_card.values == pytest.approx(v.area.median_error.values)


@pytest.mark.slow
def test_on_the_command_line(tmp_path):
    forecast, observed = xbride.datasets.hindcast(years=2)
    forecast.to_netcdf(tmp_path / "f.nc")
    observed.to_netcdf(tmp_path / "o.nc")
    commands = """
from xbride.scores.registry import SCORES
SCORES["median_error"] = MEDIAN_ERROR
from xbride.cli import main
for command in (
    "verify f.nc o.nc -o maps.nc",
    "report f.nc o.nc -o report.html",
    "scorecard new=f.nc old=f.nc o.nc -o card.html",
):
    assert not main([*command.split(), "--score", "median_error"])
assert not main("plot maps.nc -o maps.png".split())
"""
    subprocess.run([sys.executable, "-c", CODE + commands], cwd=tmp_path, check=True)
    maps = xr.load_dataset(tmp_path / "maps.nc", decode_timedelta=False)
    expected = errors_of(forecast, observed).mean("init")
    assert maps.median_error.values == pytest.approx(expected.values, nan_ok=True)
    for page in ("report.html", "card.html"):
        assert "median" in (tmp_path / page).read_text()
