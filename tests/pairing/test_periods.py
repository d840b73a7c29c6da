"""A perfect forecast, made from a known series, must get that series' own values back."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import no_compute

import xbride

DAYS = pd.date_range("2000-01-01", "2005-12-31")
DAILY = pd.Series(np.random.default_rng(0).gamma(0.5, 4, DAYS.size), DAYS)
HOURS = pd.date_range("2000-01-01", periods=24 * 40, freq="h")
HOURLY = pd.Series(np.random.default_rng(1).gamma(0.5, 1, HOURS.size), HOURS)


def series(values, **attrs):
    return xr.DataArray(values.values, {"time": values.index.values}, name="x", attrs=attrs)


def by_lead(values, starts, leads, name="lead", units=None, **attrs):
    lead = (name, leads, {"units": units} if units else {})
    data = xr.DataArray(
        np.asarray(values), {"init": starts, name: lead}, ("init", name), "x", attrs
    )
    return data.expand_dims(member=2, axis=1)


def assert_perfect(paired, cases=None):
    paired = paired.compute()
    known = paired.observed.notnull()
    assert known.sum() == (known.size if cases is None else cases)
    np.testing.assert_allclose(
        paired.forecast.mean("member").where(known).transpose(*known.dims),
        paired.observed,
        rtol=1e-6,
    )


def bounded(values, edges, stamp, attrs, dims):
    """A Dataset with CF bounds, stamped at each period's start, middle or end."""
    first, last = np.array(edges[:-1]), np.array(edges[1:])
    stamps = {"start": first, "middle": first + (last - first) // 2, "end": last}[stamp]
    variables = {"x": (dims, values, attrs), "bounds": (("time", "nv"), np.stack([first, last], 1))}
    return xr.Dataset(variables, {"time": ("time", stamps, {"bounds": "bounds"})})


@pytest.mark.slow
@settings(max_examples=150)
@given(
    calendar=st.sampled_from(["standard", "noleap", "360_day"]),
    spans=st.sampled_from(
        [
            ("D", "D"),
            ("D", "6h"),
            ("7D", "D"),
            ("7D", "7D"),
            ("MS", "D"),
            ("MS", "MS"),
            ("3MS", "D"),
            ("3MS", "MS"),
            ("YS", "MS"),
            ("D", "MS"),
        ]
    ),
    layout=st.sampled_from(["bounds", "period", "period up to", "lead", "cell_methods"]),
    stamps=st.tuples(*[st.sampled_from(["start", "middle", "end"])] * 2),
    observed_bounds=st.booleans(),
    units=st.tuples(*[st.sampled_from(["mm", "m", "mm/day", "kg m-2 s-1"])] * 2),
    lazy=st.booleans(),
)
def test_a_perfect_forecast_scores_zero_or_is_doubted(
    calendar, spans, layout, stamps, observed_bounds, units, lazy
):
    years = 4 if spans[0] in ("3MS", "YS") else 1
    ticks = xr.date_range(
        "2000", str(2000 + years), freq="6h" if "6h" in spans else "D", calendar=calendar
    )
    fallen = np.r_[0, np.random.default_rng(0).gamma(0.5, 4, ticks.size - 1).cumsum()]

    def side(span, unit):
        edges = xr.date_range(ticks[0], ticks[-1], freq=span, calendar=calendar)
        days = np.array((edges[1:] - edges[:-1]) / pd.Timedelta("1D"))
        each = {"mm": 1, "m": 1000, "mm/day": days, "kg m-2 s-1": 86_400 * days}[unit]
        attrs = {
            "units": unit,
            "long_name": "rain",
            "cell_methods": f"time: {'sum' if unit in ('mm', 'm') else 'mean'}",
        }
        return np.diff(fallen[ticks.get_indexer(edges)]) / each, edges, attrs

    values, edges, attrs = side(spans[0], units[0])
    stamp = {"bounds": stamps[0], "period up to": "end"}.get(layout, "start")
    forecast = bounded(np.stack([values] * 2, 1), edges, stamp, attrs, ("time", "member"))
    options = {"period": "-" * ("up to" in layout) + spans[0]} if layout != "bounds" else {}
    if layout != "bounds":
        forecast = forecast.x.assign_coords(time=forecast.time.values)
    if layout == "lead":
        forecast = forecast.rename(time="init").expand_dims(lead=[np.timedelta64(0, "s")])
    values, edges, attrs = side(spans[1], units[1])
    observed = bounded(values, edges, stamps[1], attrs, ("time",))
    if not observed_bounds:
        inside = (
            stamps[1] != "end" or spans[1] == "6h"
        )  # no file would show a day's stamp to be its end
        observed = observed.x.assign_coords(time=observed.time.values if inside else edges[:-1])
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", xbride.VerificationWarning)
        try:
            sides = (
                forecast,
                observed.chunk(time=50) if lazy and not observed_bounds else observed,
            )
            paired = xbride.pair(*sides, **{} if layout == "cell_methods" else options)
        except ValueError:
            paired = None
    if (
        spans != ("D", "MS")
        and layout != "cell_methods"
        and (observed_bounds or spans[1] in ("D", "MS"))
    ):
        assert paired is not None, "complete metadata must pair"
        assert not seen, "clean input never warns"
    if paired is not None and not seen:
        assert_perfect(paired)
        limit = float(paired.forecast.quantile(0.37)) * 1.0001
        assert paired.bride.events(limit).bride.decompose(paired.observed.dims).brier == 0


@pytest.mark.parametrize("over", ["mean", "sum", "max", "min"])
@pytest.mark.parametrize("lazy", [False, True])
def test_weeks_from_daily_leads(over, lazy):
    starts, leads = DAYS[:-30:7], np.arange(28)
    forecast = by_lead([DAILY[s:][:28] for s in starts], starts, leads, units="days")
    with no_compute():
        paired = xbride.pair(
            forecast.chunk(init=9) if lazy else forecast,
            series(DAILY),
            leads=[(7, 13), (14, 27)],
            over=over,
        )
    assert paired.lead.values.tolist() == ["7-13", "14-27"]
    assert paired.observed[3, 1].values == pytest.approx(DAILY[starts[3] :][14:28].agg(over))
    assert_perfect(paired)


def test_a_season_of_monthly_means_against_days_is_said_and_an_incomplete_one_is_missing():
    starts, means = pd.date_range("2000-11", periods=5, freq="12MS"), DAILY.resample("MS").mean()
    forecast = by_lead([means[s:][:4] for s in starts], starts, [1, 2, 3, 4], "forecastMonth")
    paired = xbride.pair(
        forecast, series(DAILY.drop(pd.Timestamp("2004-01-09"))), leads={"DJF": (2, 4)}
    )
    assert (
        paired.pairing
        == "DJF: the mean of leads 2 to 4 against the mean of 90 daily observations; 4 of 5 starts"
    )
    assert paired.observed[0, 0] == pytest.approx(DAILY["2000-12":"2001-02"].mean())
    assert_perfect(paired, cases=4)


def test_overlapping_seasons_and_years_from_months():
    months = DAILY.resample("MS").mean()
    forecast = by_lead(
        [months[s:][:5] for s in months.index[:50]], months.index[:50], np.arange(5), units="months"
    )
    paired = xbride.pair(forecast, series(months), leads=[(0, 2), (1, 3), (2, 4)])
    assert paired.observed[0, 1] == pytest.approx(months[1:4].mean())
    assert_perfect(paired)
    years = DAILY.resample("YS").mean()
    decadal = by_lead([years[1:5], years[2:6]], [2000, 2001], np.arange(1, 5))
    assert_perfect(
        xbride.pair(decadal, series(years).assign_coords(time=years.index.year), leads=[(2, 4)])
    )
    assert_perfect(xbride.pair(decadal, series(months), period="1YS"))


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("hour", [0, 9])
def test_daily_rain_from_six_hourly_totals(running, hour):
    starts, steps = HOURS[hour:-72:24], np.arange(0, 49, 6)
    totals = np.array([np.r_[0, HOURLY[s:].cumsum()][steps] for s in starts])
    values = totals if running else np.diff(totals, prepend=0)
    forecast = by_lead(
        values / 1000, starts, pd.to_timedelta(steps, "h"), GRIB_stepType="accum"
    ).assign_attrs(units="m")
    gauges = series(HOURLY.shift(-hour, "h").resample("D").sum(), units="mm")
    options = {
        "leads": [("6h", "24h"), ("30h", "48h")],
        "observed_offset": f"{hour}h" if hour else None,
    }
    paired = xbride.pair(forecast, gauges, accumulated=running, **options)
    assert paired.observed[0, 1] == pytest.approx(HOURLY[hour + 24 : hour + 48].sum() / 1000)
    assert_perfect(paired)
    with pytest.warns(xbride.VerificationWarning, match="accumulated=True"):
        xbride.pair(forecast, gauges, **options)


def test_running_totals_are_differenced_lead_by_lead():
    forecast = by_lead(
        [DAILY[s:][:3].cumsum() for s in DAYS[:50]], DAYS[:50], [1, 2, 3], units="days"
    )
    assert_perfect(xbride.pair(forecast, series(DAILY), accumulated=True))
    closing = series(DAILY.shift(1, "D"))
    assert_perfect(xbride.pair(forecast, closing, accumulated=True, observed_offset="-1D"))


def test_hourly_grib_totals_end_at_their_stamps():
    forecast = series(HOURLY.resample("D").sum(), cell_methods="time: sum").expand_dims(member=2)
    assert_perfect(
        xbride.pair(forecast, series(HOURLY.shift(1, "h"), GRIB_stepType="accum"), period="1D")
    )


@pytest.mark.parametrize("units", ["mm", "mm/month"])
def test_a_rate_converts_through_the_length_of_each_month(units):
    totals = DAILY.resample("MS").sum()
    rate = series(totals / totals.index.days_in_month / 86_400_000, units="m s**-1").rename(
        "tprate"
    )
    assert_perfect(xbride.pair(rate.expand_dims(member=2), series(totals, units=units)))


def test_totals_that_nothing_marks_are_not_averaged_silently():
    forecast = series(DAILY.resample("MS").sum(), units="mm").expand_dims(member=2)
    with pytest.warns(xbride.VerificationWarning, match="over='sum'"):
        xbride.pair(forecast, series(DAILY, units="mm"), period="1MS")
    assert_perfect(xbride.pair(forecast, series(DAILY, units="mm"), period="1MS", over="sum"))


def test_iri_widths_give_the_periods():
    months = DAILY.resample("MS").mean()
    forecast = by_lead(
        [[months[s:][1:4].mean()] for s in months.index[:50]],
        months.index[:50],
        [2.5],
        "L",
        "months",
    )
    forecast.L.attrs["pointwidth"] = 3.0
    assert_perfect(xbride.pair(forecast, series(months)))
    daily = by_lead([DAILY[s:][:2] for s in DAYS[:9]], DAYS[:9], [0.5, 1.5], "L", "days")
    daily.L.attrs["pointwidth"] = 1.0
    assert_perfect(xbride.pair(daily, series(DAILY)))


def test_bounds_outlive_taking_the_variable_from_its_file(tmp_path):
    weeks = DAILY[:700].resample("7D").mean()
    edges = pd.date_range("2000", periods=101, freq="7D")
    bounded(weeks.values, edges, "end", {}, ("time",)).to_netcdf(
        tmp_path / "a.nc", encoding={"time": {"units": "days since 2000-01-01"}}
    )
    assert_perfect(
        xbride.pair(xbride.open_archive(tmp_path / "a.nc").x.expand_dims(member=2), series(DAILY))
    )


def test_same_dates_keeps_what_every_lead_has():
    forecast = by_lead([DAILY[s:][:3] for s in DAYS[:10]], DAYS[:10], [0, 1, 2], units="days")
    paired = xbride.pair(forecast, series(DAILY), same_dates=True)
    assert_perfect(paired, cases=3 * 8)
    assert set(paired.valid_time.values[paired.observed.notnull()]) == set(DAYS[2:10].values)


@pytest.mark.parametrize("marks", ["mid-year", "dates", "integers"])
def test_a_reforecast_starts_in_its_hindcast_year(marks):
    versions, years = pd.date_range("2020-01-06", periods=3, freq="7D"), np.arange(2000, 2005)
    truth = [
        [[DAILY[v.replace(year=y) :].iloc[k] for k in (1, 2)] for y in years] for v in versions
    ]
    hdate = {
        "mid-year": ("hdate", (years - 1960) * 12 + 6.0, {"units": "months since 1960-01-01"}),
        "dates": pd.to_datetime([f"{year}-01-06" for year in years]),
        "integers": years * 10_000 + 106,
    }[marks]
    coords = {"S": versions, "hdate": hdate, "L": ("L", [1, 2], {"units": "days"})}
    forecast = xr.DataArray(truth, coords, ("S", "hdate", "L")).expand_dims(member=2)
    paired = xbride.pair(forecast if marks == "mid-year" else forecast.isel(S=0), series(DAILY))
    assert_perfect(paired)
    result = paired.bride.events(
        quantile=0.5, by=None if marks == "integers" else "init.month"
    ).bride.decompose("init")
    assert result.brier.dims == ("L",)
    assert (result.brier == 0).all()


def test_era5s_two_versions_are_merged():
    observed = series(DAILY)
    versions = xr.concat(
        [observed.where(observed.time < DAYS[99]), observed.where(observed.time >= DAYS[99])],
        "expver",
    )
    assert_perfect(
        xbride.pair(observed.expand_dims(member=2), versions.assign_coords(expver=[1, 5]))
    )


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (series(DAILY).rename(time="init"), "starts .* but no lead"),
        (series(DAILY.resample("7D").mean(), cell_methods="time: mean"), "longer periods"),
        (series(DAILY.resample("MS").mean()), "longer periods"),
        (series(HOURLY), "only exact stamps"),
    ],
)
def test_what_only_looks_wrong_gets_one_warning_that_results_keep(forecast, message):
    with pytest.warns(xbride.VerificationWarning, match=message) as seen:
        paired = xbride.pair(forecast.expand_dims(member=2), series(DAILY))
    assert len(seen) == 1
    assert seen[0].filename == __file__
    assert paired.bride.events(1).bride.decompose(forecast.dims).warnings == str(seen[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leads": [(0, 9)]}, "leads has 9, but 'lead' has 0, 1, 2"),
        ({"leads": [(2, 0)]}, "earlier lead first"),
        ({"leads": [(0, 1, 2)]}, r"\(first, last\) pairs"),
        ({"leads": [(0, 2)], "period": "2D"}, "overlap or leave gaps"),
        ({"over": "median"}, "'mean', 'sum'"),
        ({"period": "soon"}, "no length of time"),
        ({"period": "6h"}, "filled by whole observations"),
        ({"period": "1D", "accumulated": True}, "Leave out period="),
    ],
)
def test_periods_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xbride.pair(
            by_lead(np.zeros((9, 3)), DAYS[:9], [0, 1, 2], units="days"), series(DAILY), **options
        )
