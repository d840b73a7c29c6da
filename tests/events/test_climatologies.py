import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, assert_values, no_compute

import xbride
from xbride._kernels.quantiles import METHODS, quantiles_of


def cases(times, points=3):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(len(times), 1, points))
    forecast = (
        ("time", "member", "x"),
        signal + rng.normal(size=(len(times), 5, points)),
        {"units": "K"},
    )
    observed = (("time", "x"), signal[:, 0] + rng.normal(size=(len(times), points)), {"units": "K"})
    return xr.Dataset({"forecast": forecast, "observed": observed}, {"time": times})


@given(
    st.sampled_from(list(METHODS)),
    st.sampled_from(["f4", "f8"]),
    st.sampled_from([1, 31, 128, 300]),
    st.integers(1, 30),
    st.sampled_from(["normal", "tied", "dry", "huge"]),
    st.booleans(),
)
def test_selection_is_numpys_quantile(method, dtype, points, steps, kind, across):
    rng = np.random.default_rng(steps)
    values = rng.normal(size=(steps, 3, points))
    values = {
        "normal": values,
        "tied": values.round(),
        "dry": values.clip(0),
        "huge": values * 1e30,
    }[kind].astype(dtype)
    values[1:][rng.random(values[1:].shape) < 0.2] = np.nan
    usable, levels = rng.random((points, steps)) < 0.8, np.array([0.01, 1 / 3, 0.5, 0.9])
    usable[:, 0] = True
    values = np.moveaxis(values, -1, 0)
    found = quantiles_of(
        values if across else values.copy(), usable, np.arange(steps), levels, method
    )
    sample = np.where(usable[..., None], values, np.nan).astype(float).reshape(points, -1)
    np.testing.assert_allclose(
        found, np.nanquantile(sample, levels, 1, method=method).T, 1e-9, 1e-12
    )


@given(st.sampled_from([32, 64]), st.data())
def test_selection_finds_every_rank_among_infinities_and_the_closest_floats(width, data):
    kind = np.finfo(f"f{width // 8}")
    awkward = [np.inf, kind.max, kind.tiny, kind.smallest_subnormal, 0, 1, 1 + kind.eps]
    numbers = st.floats(width=width, allow_nan=False) | st.sampled_from(awkward)
    values = np.array(data.draw(st.lists(numbers, min_size=2, max_size=60)), kind.dtype)
    values[::2] *= -1
    found = quantiles_of(
        values[None, None],
        np.ones((1, 1), bool),
        np.arange(1),
        np.linspace(0, 1, values.size),
        "linear",
    )
    np.testing.assert_array_equal(found[0], np.sort(values))


def test_a_trend_does_not_spoil_a_perfect_forecast_that_outruns_the_observations():
    ds = cases(np.arange(1960, 2020))
    truth = ds.observed + 0.2 * (ds.time - 1960)
    found = xr.Dataset(
        {"forecast": truth.expand_dims(member=1), "observed": truth.where(ds.time < 2005)}
    ).bride.events(quantile=2 / 3)
    assert (found.bride.decompose().brier == 0).all()
    assert found.forecast.notnull().all()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_period_a_window_and_a_method_choose_the_sample(lazy):
    ds = cases(pd.date_range("2001", "2005-12-31", freq="3D"))
    with no_compute():
        options = {"climatology": ("2001", "2003"), "window": 20, "method": "weibull"}
        found = (ds.chunk(time=100) if lazy else ds).bride.events(quantile=0.8, **options)
    found, day = found.compute(), ds.time.dt.dayofyear.values
    for t in (0, 100, 121, 555, 608):
        apart = np.abs(day - day[t])
        sample = ds.isel(
            time=(np.minimum(apart, 365 - apart) <= 20) & (ds.time.dt.year.values <= 2003)
        )
        limits = sample.quantile(0.8, ["time", "member"], method="weibull")
        expected = (ds.isel(time=t) > limits).mean("member")
        assert_values(found.isel(time=t), {name: expected[name] for name in ds})


def test_weibull_is_exceeded_at_its_nominal_rate_out_of_sample():
    ds = cases(np.arange(1993, 2017), points=4000)
    rates = [
        float(ds.bride.events(quantile=0.9, cross_validate=True, method=m).observed.mean())
        for m in ("linear", "weibull")
    ]
    assert rates == pytest.approx([0.133, 0.1], abs=0.004)


def test_a_date_is_one_group_in_leap_years_too():
    ds = cases(
        pd.to_datetime(
            [f"{year}-{day}" for year in range(2000, 2020) for day in ("03-02", "06-01")]
        )
    )
    found, expected = (
        ds.bride.events(quantile=0.9, by=by)
        for by in ("time.dayofyear", ["time.month", "time.day"])
    )
    assert_same(found, expected)


@pytest.mark.parametrize(
    "options", [{}, {"by": "init.month"}, {"by": "valid_time.month"}, {"window": 40}], ids=str
)
@pytest.mark.parametrize("quantile", [0.7, [1 / 3, 2 / 3]], ids=str)
def test_a_saved_climatology_gives_later_forecasts_the_same_events(tmp_path, options, quantile):
    paired = xbride.pair(*xbride.datasets.hindcast(years=6)).isel(lat=slice(2, 5), lon=slice(4))
    past = paired.sel(init=slice("1995"))
    xbride.climatology(
        past.chunk(init=7).assign_coords(past.coords), quantile, **options
    ).to_netcdf(tmp_path / "a.nc")
    found = paired.sel(init="1996").bride.events(xbride.open_archive(tmp_path / "a.nc"))
    expected = paired.bride.events(quantile=quantile, climatology=("1991", "1995"), **options).sel(
        init="1996"
    )
    for name in ("forecast", "observed"):
        np.testing.assert_array_equal(found[name].transpose(*expected[name].dims), expected[name])


def test_the_observations_own_climatology_is_put_on_the_forecasts_grid():
    forecast, observed = xbride.datasets.hindcast(years=6)
    own = xbride.climatology(observed, 0.5, by="time.month")
    xr.testing.assert_allclose(own.drop_vars("quantile"), observed.groupby("time.month").median())
    paired = xbride.pair(forecast, observed)
    found = paired.bride.events(289, observed_threshold=own)
    limit = paired.observed.sel(lead=0, init=paired.init.dt.month == 6).median("init")
    june = paired.observed.sel(init="1992-04-01", lead=2)
    np.testing.assert_array_equal(
        found.observed.sel(init="1992-04-01", lead=2), (june > limit).where(june.notnull())
    )
    xr.testing.assert_equal(found.forecast, paired.bride.events(289).forecast)


@pytest.mark.parametrize(
    ("first", "second"), [("hour", "dayofyear"), ("Hour", "day_of_year"), ("hour", "doy")]
)
def test_a_field_may_go_by_several_parts_of_the_calendar(first, second):
    ds = cases(pd.date_range("2019-12", periods=600, freq="6h"))
    field = xr.DataArray(
        np.random.default_rng(1).normal(size=(4, 366)),
        {first: [0, 6, 12, 18], second: np.arange(1, 367)},
    )
    limits = field.values[ds.time.dt.hour // 6, ds.time.dt.dayofyear - 1]
    np.testing.assert_array_equal(ds.bride.events(field).observed, ds.observed > limits[:, None])
    with pytest.warns(xbride.VerificationWarning, match="'shift'"):
        ds.bride.events(field.rename({first: "shift"}))


@pytest.mark.parametrize("saved", [False, True])
def test_a_dry_season_is_masked(saved):
    ds = cases(pd.date_range("1991", periods=240, freq="MS"))
    ds = np.exp(ds).where(ds.time.dt.month != 7, 0)
    event = {"quantile": 1 / 3, "by": "time.month"}
    event = {"threshold": xbride.climatology(ds, **event)} if saved else event
    missing = ds.bride.events(op="<", mask_below=0, **event).observed.isnull()
    assert (missing == (ds.time.dt.month == 7)).all()


def test_a_fraction_is_thresholded_when_its_name_or_the_user_says_so():
    humidity = xr.DataArray(
        np.linspace(0.4, 1, 50), {"time": pd.date_range("2000", periods=50)}, attrs={"units": "1"}
    )
    named = humidity.assign_attrs(standard_name="relative_humidity")
    assert xbride.pair(named, named).bride.events(0.8).bride.decompose().bss == 1
    paired = xbride.pair(humidity, humidity)
    assert paired.bride.events(quantile=0.5, kind="value").bride.decompose().bss == 1
    with pytest.warns(xbride.VerificationWarning, match="kind='value'"):
        doubted = paired.bride.events(0.8)
    xr.testing.assert_equal(doubted, paired.bride.events(0.8, kind="probability"))
    np.testing.assert_array_equal(doubted.forecast, humidity)


def test_nullable_types_stacked_dimensions_and_a_second_forecast_work():
    table = pd.DataFrame(
        {"p": [0.25, None, 0.5], "y": [False, True, True]}, pd.Index([1, 2, 3], name="time")
    )
    assert table.convert_dtypes().to_xarray().bride.decompose().brier == (1 / 16 + 1 / 4) / 2
    ds = cases(pd.date_range("2000", periods=40))
    expected = (
        ((ds.forecast > ds.forecast.median()).mean("member") - (ds.observed > ds.observed.median()))
        ** 2
    ).mean()
    assert_values(
        ds.stack(s=["time", "x"]).bride.events(quantile=0.5, dim="s").bride.decompose("s"),
        {"brier": expected},
    )
    beside = ds.rename(forecast="ensemble").assign(fcst=ds.forecast.mean("member"))
    assert_same(
        beside.bride.events(0, forecast="ensemble").bride.decompose(),
        ds.bride.events(0).bride.decompose(),
    )
