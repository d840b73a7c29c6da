"""Python, the printed summary, the file, the report, `compare` and the scorecard agree.

The expected values are those of the scores' own calls, with every option spelled out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import data_of, findings_of
from support import assert_holds, assert_same

import xbride

ENDINGS = ("", "_var", "_lower", "_upper", "_pvalue")


@dataclass(frozen=True)
class Record:
    """A kind of record, the flags of its event, and the options that suit it."""

    starts: pd.DatetimeIndex
    event: dict
    strata: list
    variance: str

    @property
    def score(self):
        return "brier" if self.event else "crps"

    @property
    def flags(self):
        return " ".join(f"--{name} {value}" for name, value in self.event.items())


RECORDS = {
    "two years of days": Record(
        pd.date_range("2001", periods=730), {"threshold": 283}, ["valid_time.pentad"], "serial"
    ),
    "monthly values": Record(
        pd.date_range("2001", periods=72, freq="MS"), {}, ["valid_time.pentad"], "serial"
    ),
    "yearly quantiles": Record(
        pd.date_range("1991", periods=24, freq="YS"), {"quantile": 0.7}, [], "independent"
    ),
}


def weather(starts):
    """With seasons, a point that is never observed, and ensembles of 6 and 3 members."""
    rng = np.random.default_rng(0)
    leads = pd.to_timedelta([1, 2], "D")
    valid = xr.DataArray(starts, dims="init") + xr.DataArray(leads, dims="lead")
    grid = {"lat": [10.0, 30.0, 60.0], "lon": [0.0, 10.0]}

    def noise(**coords):
        coords |= grid
        return xr.DataArray(rng.normal(size=[len(c) for c in coords.values()]), coords)

    signal = noise(time=np.unique(valid))
    signal += 283 + 3 * np.cos(2 * np.pi * signal.time.dt.dayofyear / 365) + signal.lat / 30
    observed = (signal + noise(time=signal.time.values)).where((signal.lat > 10) | (signal.lon > 0))
    known = signal.sel(time=valid.assign_coords(init=starts, lead=leads)).drop_vars("time")
    new, old = (
        noise(init=starts, lead=leads, member=np.arange(size)) + known + bias
        for size, bias in ((6, 0), (3, 0.4))
    )
    # Numbers come back from a file as they were, whatever the version of xarray.
    in_days = {"lead": ("lead", [1, 2], {"units": "days"})}
    sides = new.assign_coords(in_days), old.assign_coords(in_days), observed
    return [side.rename("t").assign_attrs(units="K") for side in sides]


@pytest.fixture(scope="module", params=RECORDS)
def case(request, tmp_path_factory):
    """The record, its files, and what `xbride.verify` makes of them."""
    record = RECORDS[request.param]
    folder = tmp_path_factory.mktemp("record")
    new, old, observed = weather(record.starts)
    for i, part in enumerate(np.array_split(np.arange(new.sizes["init"]), 3)):
        new.isel(init=part).to_netcdf(folder / f"new{i}.nc")
    old.to_netcdf(folder / "old.nc")
    observed.to_netcdf(folder / "observed.nc")
    files = [str(folder / name) for name in ("new*.nc", "old.nc", "observed.nc")]
    return record, files, xbride.verify(files[0], files[2], reference=files[1], **record.event)


def names_of(record):
    """The results that every front shows, and those of a comparison."""
    skill = "bss" if record.event else "crpss"
    resolution = "res_corrected" if record.event else "res_climate"
    own = [record.score, f"{skill}_climate", f"{skill}_fair_climate", "rel_corrected", resolution]
    return own, [f"{record.score}_fair_diff", "skill_fair"]


def assert_printed(text, area, names):
    for name in names:
        for numbers in zip(
            *(area[name + end].values for end in ("", "_lower", "_upper")), strict=True
        ):
            assert "{:.4f} [{:.4f}, {:.4f}]".format(*numbers) in text, name


def test_verify_gives_the_results_of_the_options_that_suit_the_record(case):
    record, _, v = case
    new, old, observed = weather(record.starts)
    ours, theirs = (xbride.pair(system, observed) for system in (new, old))
    options = {"variance": record.variance, "confidence": 0.95}
    of_score = {"estimated_thresholds": True} if "quantile" in record.event else {}
    if record.event:
        ours, theirs = (each.bride.events(**record.event) for each in (ours, theirs))
    call = ours.bride.decompose if record.event else ours.bride.crps
    pooled = {"dim": ["init", "lat", "lon"], "weights": "area"}
    for result, where, places in ((v.maps, {"dim": "init"}, []), (v.area, pooled, ["lat", "lon"])):
        given = where | options | of_score | {"climate_by": record.strata + places}
        expected = call(**given)
        if record.strata:  # the climate has the dates of all leads; test_climates.py has its values
            np.testing.assert_allclose(result.unc_climate, expected.unc_climate, 0.1)
            expected = expected.drop_vars([name for name in expected if "_climate" in name])
        assert_holds(result, expected[[name for name in expected if name in result]])
        corrected = call(**given, estimator="corrected")
        assert_holds(
            result,
            corrected[["rel", "rel_var"]].rename(rel="rel_corrected", rel_var="rel_corrected_var"),
        )
        compared = xbride.compare(ours, theirs, ours, score=record.score, **where, **options)
        assert_holds(result, compared.rename(n="n_compared"))
        assert set().union(*names_of(record)) <= set(result)
    assert v.settings["variance"].value == record.variance
    assert v.settings["climate_by"].value == record.strata


@pytest.mark.slow
def test_chunks_and_the_place_of_the_data_change_no_number(case):
    record, _, v = case
    new, old, observed = weather(record.starts)
    for chunks in (None, {"init": 20, "lat": 2}):
        ours, theirs = (
            xbride.pair(each.chunk(chunks) if chunks else each, observed) for each in (new, old)
        )
        if chunks and len(record.starts) > 100:
            ours, theirs = (each.chunk(init=400) for each in (ours, theirs))
        other = ours.bride.verify(reference=theirs, **record.event)
        assert_same(other.maps, v.maps, 1e-7, 1e-12)
        assert_same(other.area, v.area, 1e-7, 1e-12)
        assert other.findings == v.findings


def with_flags(v):
    return [finding.replace("calibrate=True", "--calibrate") for finding in v.findings]


@pytest.mark.parametrize("flags", ["", "--no-findings", "--checkpoint parts"])
def test_the_command_prints_and_saves_the_same(case, run, flags):
    record, (new, _, observed), v = case
    text = run("verify", [new, observed], record.flags, "--score", record.score, flags, "-o a.nc")
    assert_printed(text, v.area, names_of(record)[0])
    saved = xr.load_dataset("a.nc", decode_timedelta=False)
    assert set(names_of(record)[0]) <= set(saved)
    assert_holds(v.maps, saved)
    assert (f"- {v.findings[0]}" in text) == (flags != "--no-findings")


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--checkpoint parts"])
def test_compare_prints_and_saves_the_same(case, run, flags):
    record, files, v = case
    text = run("compare", files, record.flags, "--score", record.score, flags, "-o a.nc")
    assert_printed(text, v.area, names_of(record)[1])
    assert_holds(v.maps, xr.load_dataset("a.nc", decode_timedelta=False).rename(n="n_compared"))
    assert [line[2:] for line in text.splitlines() if line.startswith("- ")] == with_flags(v)


def test_the_report_shows_the_same(case, run):
    record, (new, old, observed), v = case
    run("report", [new, observed, "--reference", old], record.flags, "-o a.html")
    v.report("b.html")
    page, of_python = data_of("a.html"), data_of("b.html")
    assert findings_of("a.html") == with_flags(v)
    assert [page[key] for key in ("byLead", "comparison", "slices")] == [
        of_python[key] for key in ("byLead", "comparison", "slices")
    ]
    score, skill, fair_skill, rel, res = names_of(record)[0]
    lines = [
        *page["byLead"][0]["lines"],
        *page["byLead"][1]["lines"][:3],
        page["comparison"]["rows"][0],
    ]
    for line, name in zip(lines, [skill, fair_skill, score, rel, res, "skill_fair"], strict=True):
        for key, ending in {"value": "", "lower": "_lower", "upper": "_upper"}.items():
            np.testing.assert_allclose(line[key][0], v.area[name + ending], 1e-4, err_msg=name)


def test_the_scorecard_has_the_same(case, run):
    record, (new, old, observed), v = case
    systems = [f"new={new}", f"old={old}", observed]
    run("scorecard", systems, record.flags, "--score", record.score, "--confidence 0.95 -o a.nc")
    card = xr.load_dataset("a.nc", decode_timedelta=False).sel(system="new").squeeze()
    own, (difference, _) = names_of(record)
    for name in (
        name + end for name in [*own, difference] for end in ENDINGS if name + end in v.area
    ):
        on_card = f"crps_{name}" if not record.event and name.startswith("re") else name
        np.testing.assert_allclose(card[on_card], v.area[name], 1e-6, 1e-12, err_msg=name)


def test_knowing_the_season_earns_no_skill_at_any_size(run, monkeypatch):
    rng, time = np.random.default_rng(1), pd.date_range("2019", periods=1096)
    climate = 283 + 4 * np.cos(2 * np.pi * time.day_of_year.values / 365.25)
    draws = climate[:, None, None] + rng.normal(size=(1096, 20, 11))
    sides = {
        "forecast": (("time", "x", "member"), draws[..., 1:], {"units": "K"}),
        "observed": (("time", "x"), draws[..., 0], {"units": "K"}),
    }
    ds = xr.Dataset(sides, {"time": time})
    v = ds.bride.verify(threshold=283)
    assert v.area.bss > 0.7
    assert v.area.bss_fair_climate_lower < 0 < v.area.bss_fair_climate_upper
    monkeypatch.setattr("xbride.inference.one_pass.MOST_SUMS", 0)
    monkeypatch.setattr("xbride.verifying.memory_limit", lambda: 0)
    large = ds.chunk(time=400).bride.verify(threshold=283)
    assert large.maps.chunks
    assert_same(large.maps, v.maps)
    assert_same(large.area, v.area)
    assert large.findings == v.findings
