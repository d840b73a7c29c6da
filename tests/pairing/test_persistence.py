"""Persistence repeats the last observation whose period has ended at the start."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import no_compute

import xbride

START = pd.Timestamp("2001-03-01")


def forecast(starts=(START,), hours=(24, 48), **attrs):
    coords = {"init": list(starts), "lead": pd.to_timedelta(hours, "h"), "member": [0, 1]}
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(np.zeros(shape), coords, name="x", attrs={"units": "K"} | attrs)


def counter(frequency, **attrs):
    """Each observation is its number of steps from `START`."""
    before = pd.date_range(end=START, periods=13, freq=frequency)[:-1]
    times = before.append(pd.date_range(START, periods=13, freq=frequency))
    return xr.DataArray(np.arange(-12.0, 13), {"time": times}, attrs={"units": "K"} | attrs)


@pytest.mark.parametrize(
    ("observed", "options", "expected"),
    [
        (counter("6h"), {}, 0),
        (counter("6h", cell_methods="time: mean"), {}, -1),
        (counter("D"), {}, -1),
        (counter("D", cell_methods="time: point"), {}, 0),
        (counter("D"), {"observed_period": "0h"}, 0),
        (counter("D"), {"observed_period": "-24h"}, 0),
        (counter("D"), {"observed_period": "3D"}, -3),
        (counter("D"), {"observed_offset": "9h"}, -2),
        (counter("7D"), {}, -1),
        (counter("MS"), {}, -1),
        (counter("12MS"), {}, -1),
    ],
)
def test_an_observation_is_known_when_its_period_has_ended(observed, options, expected):
    result = xbride.persistence(forecast(), observed, **options)
    assert result.dims == ("init", "lead")
    assert (result == expected).all()


@given(hours=st.integers(-100, 100), frequency=st.sampled_from(["12h", "D", "MS"]))
def test_nothing_after_the_start_has_any_effect(hours, frequency):
    start = START + pd.Timedelta(hours=hours)
    observed = counter(frequency)
    expected = xbride.persistence(forecast([start]), observed)
    past = observed.time <= start
    for changed in (observed.where(past, 999), observed[past], observed[::-1]):
        xr.testing.assert_equal(xbride.persistence(forecast([start]), changed), expected)


def test_a_missing_observation_gives_way_to_the_one_before_and_none_gives_nan():
    observed = counter("D")
    starts = [START - pd.Timedelta(days=12), START]
    with no_compute():
        lazy = xbride.persistence(forecast(starts).chunk(), observed.where(observed != -1).chunk())
    np.testing.assert_array_equal(lazy.isel(lead=0), [np.nan, -2])


def test_plain_years_repeat_the_year_before():
    hindcast = xr.DataArray(np.zeros((2, 2)), {"init": [2000, 2001], "lead": [0, 1]})
    observed = xr.DataArray([1.0, 2, 3], {"time": [1999, 2000, 2001]})
    assert xbride.persistence(hindcast, observed).values.tolist() == [[1, 1], [2, 2]]


def test_it_has_the_units_and_points_of_the_forecast_and_pairs_as_that_does():
    hindcast, observed = xbride.datasets.hindcast(years=3)
    reference = xbride.persistence(hindcast, observed)
    paired = xbride.pair(hindcast, observed)
    np.testing.assert_allclose(reference[1:, 2], paired.observed[:-1, 0])
    again = xbride.pair(reference, observed)
    xr.testing.assert_equal(again.observed, paired.observed)
    assert again.bride.check() == []


@pytest.mark.parametrize(
    ("units", "options", "expected"),
    [
        ("mm", {"accumulated": True}, [44, 88]),
        ("mm", {"accumulated": False}, [44, 44]),
        ("mm/day", {"period": "-24h"}, [44, 44]),
    ],
)
def test_the_rate_of_a_total_goes_on(units, options, expected):
    rain = (counter("6h") + 11).assign_attrs(units="mm", cell_methods="time: sum").rename("rain")
    hindcast = forecast(units=units).rename("rain")
    result = xbride.persistence(hindcast, rain, observed_period="-6h", **options)
    np.testing.assert_allclose(result[0], expected)


def test_valid_times_with_a_lead_have_starts_too():
    issued = forecast().isel(lead=0).rename(init="valid_time")
    assert xbride.persistence(issued, counter("D")).values.tolist() == [-2]
    with pytest.raises(ValueError, match="does not say when its forecasts start"):
        xbride.persistence(issued.drop_vars("lead"), counter("D"))


def test_bad_input_is_explained():
    with pytest.raises(ValueError, match="paired already"):
        xbride.persistence(forecast(), xbride.pair(forecast(), counter("D")))
    with pytest.raises(ValueError, match="No observation is known"):
        xbride.persistence(forecast(), counter("D")[12:])
    weeks = forecast(units="mm").assign_coords(
        lead=["one", "two"], valid_time=forecast().init + forecast().lead.variable
    )
    with pytest.raises(ValueError, match="windows of leads"):
        xbride.persistence(weeks.rename("rain"), counter("D", units="mm"))
    with pytest.raises(TypeError, match="pair its result"):
        xbride.persistence(forecast(), counter("D"), leads=[(24, 48)])
