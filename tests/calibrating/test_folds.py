"""No case is calibrated by its own year or block, nor by one whose period overlaps its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hindcasts import KINDS, hindcast

import xbride


def moved(raw, chosen, **options):
    """Say which starts' forecasts move when the `chosen` ones get other places' observations."""
    changed = raw.observed.where(~chosen, raw.observed.roll(station=1).variable)
    before, after = (
        cases.bride.calibrate(**options).forecast
        for cases in (raw, raw.assign(observed=changed.assign_attrs(raw.observed.attrs)))
    )
    return (before != after).any([dim for dim in before.dims if dim != "init"])


@pytest.mark.parametrize("kind", KINDS)
def test_changing_a_years_observations_leaves_that_years_forecast_as_it_was(kind):
    raw = KINDS[kind](hindcast(180))
    its_own = raw.init.dt.year == 2005
    is_moved = moved(raw, its_own)
    assert not is_moved[its_own].any()
    assert is_moved[~its_own].mean() > 0.8


@pytest.mark.parametrize("years", [4, 14])
def test_a_year_of_observations_reaches_no_lead_of_the_starts_in_that_year(years):
    forecast, observed = xbride.datasets.hindcast(years)
    forecast = forecast.isel(lat=[-1], lon=slice(4))
    warmer = observed + 3 * (observed.time.dt.year == 1993).astype("f4")
    before, after = (
        xbride.pair(forecast, truth).bride.calibrate().forecast
        for truth in (observed, warmer.assign_attrs(observed.attrs))
    )
    is_moved = (before != after).any(["member", "lat", "lon"])
    assert not is_moved.sel(init="1993").any()
    assert is_moved.sel(init="1991").all()
    if years > 4:
        assert not is_moved.where(before.valid_time.dt.year == 1993, False).any()


def test_a_winter_is_one_year():
    raw = hindcast(1800, "D")
    raw = raw.sel(init=raw.init.dt.season == "DJF")
    december = (raw.init.dt.year == 2002) & (raw.init.dt.month == 12)
    is_moved = moved(raw, december)
    assert not is_moved.sel(init=slice("2002-12", "2003-02")).any()
    assert is_moved.sel(init=slice("2003-12", "2004-02")).all()


@pytest.mark.parametrize("dated", [True, False])
def test_a_short_record_leaves_out_twelve_blocks(dated):
    raw = hindcast(120, "D")
    raw = raw if dated else raw.drop_vars("init")
    is_moved = moved(raw, xr.DataArray(np.arange(120) == 34, dims="init"))
    assert np.flatnonzero(~is_moved).tolist() == list(range(30, 40))


@pytest.mark.parametrize(("frequency", "steps", "days"), [("D", 30, 30), ("12MS", 4, 1461)])
def test_no_case_learns_from_one_whose_period_overlaps_its_own(frequency, steps, days):
    raw = hindcast(240 if frequency == "D" else 60, frequency)
    raw.observed.attrs["longest_period_days"] = days
    for start in (0, 19, 20, 41):
        is_moved = moved(raw, raw.init == raw.init[start])
        assert not is_moved[max(0, start - steps + 1) : start + steps].any()
        assert is_moved.mean() > 0.5


def test_the_order_of_the_starts_does_not_matter():
    raw = hindcast()
    shuffled = raw.isel(init=np.random.default_rng(0).permutation(120))
    xr.testing.assert_allclose(shuffled.bride.calibrate().sortby("init"), raw.bride.calibrate())


@pytest.mark.parametrize(
    ("starts", "frequency", "seasons"),
    [
        (120, "MS", "place and month"),
        (20, "12MS", "place and month"),
        (36, "MS", "place"),
        (400, "D", "place"),
        (730, "D", "place and month"),
        (200, "6h", "place and hour"),
        (1600, "12h", "place, month and hour"),
    ],
)
def test_the_seasons_suit_the_record(starts, frequency, seasons):
    fit = xbride.calibration(hindcast(starts, frequency, places=1))
    assert fit.calibration == f"normal regression by {seasons}"


@pytest.mark.parametrize("labels", ["360_day", "years", "reforecast"])
def test_other_calendars_and_labels_of_years_go_by_the_year_too(labels):
    raw = hindcast(20, "12MS")
    expected = raw.bride.calibrate().forecast.values
    if labels == "360_day":
        starts = xr.date_range("2001", periods=20, freq="YS", calendar=labels, use_cftime=True)
        raw = raw.assign_coords(init=starts)
    elif labels == "years":
        raw = raw.assign_coords(init=raw.init.dt.year.values)
    else:
        raw = raw.rename(init="hdate").expand_dims(init=pd.to_datetime(["2021-01-01"]))
        raw = raw.assign_coords(valid_time=(("init", "hdate"), raw.hdate.values[None]))
    np.testing.assert_allclose(raw.bride.calibrate().forecast.squeeze(), expected)


def test_a_start_with_no_date_is_refused():
    raw = hindcast()
    with pytest.raises(ValueError, match="'init' has missing dates"):
        raw.assign_coords(init=raw.init.where(raw.init != raw.init[5]).values).bride.calibrate()


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [(3, {}, "3 starts are too few"), (30, {"by": "init.month"}, "by= leaves most cases")],
)
def test_too_few_cases_are_refused(starts, options, message):
    with pytest.raises(ValueError, match=message):
        hindcast(starts).bride.calibrate(**options)
