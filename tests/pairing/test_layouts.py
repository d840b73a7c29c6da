"""Perfect forecasts in the layouts that metadata can declare. Each must meet its own values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from known import (
    DAILY,
    DAY,
    HOUR,
    RAIN,
    STARTS,
    assert_perfect,
    bounded,
    closing,
    ensemble,
    series,
    totals,
)
from support import no_compute

import xbride


def with_lead_bounds(forecast, ranges):
    edges = (np.array(ranges) * HOUR).astype("m8[ns]")
    data = forecast.to_dataset().assign(bounds=(("step", "nv"), edges))
    data.step.attrs["bounds"] = "bounds"
    return data


def observations(layout, units):
    """The same rain in each, and the options that its metadata leave to give."""
    scale = {"mm": 1, "0.1 mm": 10, "m": 0.001, "mm 3h-1": 3}[units]
    rate = units == "mm 3h-1"
    attrs = {"units": units, "long_name": "rain", "cell_methods": "time: " + ("sum", "mean")[rate]}
    if rate or layout == "hours":
        return bounded(scale * RAIN, "h", **attrs), {}
    running = closing(scale * RAIN.groupby(RAIN.index.date).cumsum(), "1h")
    if layout == "running, given":
        return series(running, **attrs), {"observed_resets": "1D"}
    if layout == "running, with bounds":
        data = bounded(running, "h", **attrs)
        edges = np.stack([(running.index - HOUR).floor("D"), running.index], 1)
        return data.assign(bounds=data.bounds.copy(data=edges)), {}
    if layout == "a counter":
        counter = 500 + closing(scale * RAIN.cumsum(), "1h")
        return series(counter, **attrs), {"observed_accumulated": True}
    steps = [(hour, hour + 1) for hour in range(12)]
    by_step = totals(steps, RAIN.index[:1200:12]).isel(member=0, drop=True)
    by_step.coords["valid_time"] = by_step.init + by_step.step
    return with_lead_bounds((scale * by_step).assign_attrs(attrs), steps), {}


@settings(max_examples=80)
@given(
    step=st.sampled_from([3, 6]),
    bucket=st.sampled_from([6, 12, 48]),
    declared=st.booleans(),
    mean=st.booleans(),
    windows=st.booleans(),
    layout=st.sampled_from(
        ["hours", "running, given", "running, with bounds", "a counter", "by start and step"]
    ),
    units=st.sampled_from(["mm", "0.1 mm", "m", "mm 3h-1"]),
    gap=st.booleans(),
    lazy=st.booleans(),
)
def test_a_perfect_forecast_in_ranges_that_restart_scores_zero(
    step, bucket, declared, mean, windows, layout, units, gap, lazy
):
    ranges = [((last - 1) // bucket * bucket, last) for last in range(step, 49, step)]
    forecast = totals(ranges, STARTS[:6], units="mm", cell_methods="time: sum")
    options = {}
    if windows:
        options["leads"] = {"first": (f"{step}h", "24h"), "second": (f"{24 + step}h", "48h")}
    if declared and mean:
        forecast = forecast / xr.DataArray(np.diff(ranges)[:, 0], dims="step")
        forecast = forecast.rename("x").assign_attrs(units="mm/h", cell_methods="time: mean")
    if declared:
        forecast = with_lead_bounds(forecast, ranges)
    else:
        options |= {"accumulated": True} if bucket == 48 else {"resets": f"{bucket}h"}
    observed, given_too = observations(layout, units)
    if gap and "time" in observed.dims:
        observed = observed.drop_sel(time=STARTS[2] + 5 * HOUR)

    with no_compute():
        sides = [
            side.chunk() if lazy and isinstance(side, xr.DataArray) else side
            for side in (forecast, observed)
        ]
        paired = xbride.pair(*sides, **options, **given_too)
    assert_perfect(paired, least=paired.forecast.size // 2)
    if windows:
        first_day = DAILY[STARTS[0]] / (24 if declared and mean else 1)
        assert float(paired.forecast.isel(init=0, step=0, member=0)) == pytest.approx(first_day)


@given(
    zone=st.sampled_from(["Europe/Berlin", "Europe/London", "America/Chicago", "Asia/Kolkata"]),
    layout=st.sampled_from(["dates", "dates with a period", "leads", "the same zone"]),
    from_table=st.booleans(),
)
def test_local_days_meet_their_dates_across_a_change_of_the_clocks(
    tmp_path_factory, zone, layout, from_table
):
    local = DAILY.tz_localize(zone)
    observed = series(local)
    if from_table:
        path = tmp_path_factory.mktemp("local") / "days.csv"
        local.rename("x").to_csv(path, index_label="date")
        observed = xbride.open_archive(path)
    forecast, options = {
        "dates": (ensemble(series(DAILY)), {}),
        "dates with a period": (ensemble(series(DAILY)), {"period": "1D"}),
        "leads": (totals([(0, 24), (24, 48)], DAILY.index[:-1]), {"period": "-24h"}),
        "the same zone": (ensemble(series(local)), {"period": "1D"}),
    }[layout]
    paired = xbride.pair(forecast, observed, **options)
    assert_perfect(paired, least=paired.forecast.size)


def test_hours_fill_local_days_of_any_length():
    days = RAIN.tz_localize("UTC").tz_convert("Europe/Berlin").resample("D").sum()[1:-1]
    forecast = ensemble(series(days, cell_methods="time: sum"))
    paired = xbride.pair(forecast, bounded(RAIN, "h"), period="1D")
    assert "23 to 24 hourly" in paired.pairing
    assert_perfect(paired, least=paired.forecast.size)


def test_stations_in_several_zones_share_their_dates(tmp_path):
    rows = [
        f"{day.isoformat()},{zone[-4:]},{day.day}"
        for zone in ("America/New_York", "America/Denver")
        for day in pd.date_range("2021-03-10", periods=8, tz=zone)
    ]
    (tmp_path / "days.csv").write_text("\n".join(["date,station,x", *rows]))
    table = xbride.open_archive(tmp_path / "days.csv")
    assert (table.x == table.time.dt.day).all()


@given(
    inner=st.sampled_from(["maximum", "minimum", "sum", "mean", "range", "standard_deviation"]),
    outer=st.sampled_from([None, "mean", "maximum", "sum"]),
    name=st.sampled_from(["time", "time1"]),
    around=st.sampled_from(["{}", "area: mean where land {}", "{} (interval: 1 hr comment: a b)"]),
    case=st.sampled_from([str.lower, str.title]),
    lazy=st.booleans(),
)
def test_finer_observations_are_combined_as_cell_methods_say(
    inner, outer, name, around, case, lazy
):
    ways = {"maximum": "max", "minimum": "min", "range": np.ptp}
    ways["standard_deviation"] = lambda values: values.std(ddof=0)
    values, methods = RAIN.resample("D").agg(ways.get(inner, inner)), f"{name}: {case(inner)}"
    if outer is not None:
        values = values.resample("MS").agg(ways.get(outer, outer))
        methods += f" within days {name}: {case(outer)} over days"
    forecast = bounded(values, "MS" if outer else "D", cell_methods=around.format(methods))
    observed = bounded(RAIN, "h")
    observed = observed.assign(x=observed.x.chunk(time=500)) if lazy else observed
    with no_compute():
        paired = xbride.pair(forecast.rename(time=name), observed)
    assert_perfect(paired, least=values.size)


def test_a_mean_of_daily_maxima_takes_daily_maxima_and_no_daily_means():
    maxima = RAIN.resample("D").max()
    forecast = bounded(maxima.resample("MS").mean(), "MS", cell_methods="time: mean")
    forecast = forecast.rename(x="tasmax")
    for observed in (series(maxima, cell_methods="time: maximum"), series(maxima), series(RAIN)):
        assert_perfect(xbride.pair(forecast, observed), least=4)
    for span in ("D", "MS"):
        means = series(RAIN.resample(span).mean(), cell_methods="time: mean")
        with pytest.raises(ValueError, match="mean of each day's maximum and the observed 'x' the"):
            xbride.pair(forecast, means)


@pytest.mark.parametrize(
    "methods",
    ["time: median", "time: mode", "daily mode", "time: mean within years time: mean over years"],
)
def test_a_statistic_that_cannot_be_made_pairs_only_with_its_like(methods):
    forecast = bounded(DAILY, "D", cell_methods=methods)
    assert_perfect(xbride.pair(forecast, forecast))
    with pytest.raises(ValueError, match=r"(median|mode|over years), which cannot be made"):
        xbride.pair(forecast, series(RAIN))


@pytest.mark.parametrize("methods", ["daily maximum", "day: max", "time: point time: maximum"])
def test_a_maximum_in_other_words_is_still_one(methods):
    forecast = bounded(RAIN.resample("D").max(), "D", cell_methods=methods)
    assert_perfect(xbride.pair(forecast, series(RAIN)))


def test_totals_with_gaps_between_them_fill_no_day():
    every_sixth = bounded(RAIN, "h", cell_methods="time: sum").isel(time=slice(5, None, 6))
    with pytest.raises(ValueError, match="No forecast's period is filled"):
        xbride.pair(totals([(0, 24), (24, 48)]), every_sixth, accumulated=False)


@pytest.mark.parametrize(("calendar", "complete"), [("noleap", 7), ("360_day", 6)])
def test_a_week_that_the_other_calendar_makes_longer_or_shorter_is_missing(calendar, complete):
    weeks = xr.date_range("2020-01-20", periods=8, freq="7D", calendar=calendar)
    forecast = xr.DataArray(np.full(8, 7.0), {"time": weeks}, attrs={"cell_methods": "time: sum"})
    ones = series(pd.Series(1.0, pd.date_range("2020-01-01", "2020-04-01")))
    assert_perfect(xbride.pair(forecast, ones, period="7D"), least=complete)


def test_the_day_before_a_leap_day_is_one_day_long():
    day = xr.date_range("2020-02-28", periods=1, calendar="noleap")
    hours = pd.Series(1.0, pd.date_range("2020-02-27", "2020-03-03", freq="h"))
    forecast = xr.DataArray([24.0], {"time": day}, attrs={"cell_methods": "time: sum"})
    assert_perfect(xbride.pair(forecast, series(hours), period="1D", observed_period="1h"))


@pytest.mark.parametrize(("span", "units"), [("MS", "months"), ("D", "hours")])
@pytest.mark.parametrize("start", ["init", "time"])
def test_starts_by_valid_times_get_leads(span, units, start):
    times = pd.date_range("2001", periods=12, freq=span)
    truth, ahead = RAIN.values[:12], np.arange(12) - np.arange(10)[:, None]
    values = np.where((ahead >= 0) & (ahead < 3), truth, np.nan)
    forecast = xr.DataArray(values, {start: times[:10], "verifying_time": times})
    with no_compute():
        paired = xbride.pair(ensemble(forecast).chunk(), xr.DataArray(truth, {"time": times}))
    assert paired.lead.units == units
    assert paired.bride.crps("init").n.values[:4].tolist() == [10, 10, 10, 0]
    assert_perfect(paired, least=60)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("options", [{}, {"period": "1D"}])
@pytest.mark.parametrize("with_lead", [False, True])
def test_a_scalar_time_pairs_on_either_side(calendar, options, with_lead):
    observed = series(DAILY).convert_calendar(calendar)
    forecast = ensemble(observed).isel(time=3)
    if with_lead:
        forecast = forecast.drop_vars("time").assign_coords(init=observed.time[2].values, step=DAY)
    assert_perfect(xbride.pair(forecast, observed, **options))
    assert_perfect(xbride.pair(forecast, observed.isel(time=3), **options))
    with pytest.warns(xbride.VerificationWarning, match="not fully checked: with 1 time"):
        assert len(xbride.pair(forecast, observed).bride.check()) == 1


def test_directions_are_paired_but_never_averaged_or_subtracted():
    attrs = {"units": "degree", "standard_name": "wind_from_direction"}
    observed = series(100 * DAILY % 360, **attrs)
    paired = xbride.pair(ensemble(observed), observed)
    assert paired.bride.events(180).bride.decompose().brier == 0
    for refused in (
        paired.bride.crps,
        paired.bride.ranks,
        lambda: xbride.pair(ensemble(observed), observed, period="2D"),
        lambda: xbride.pair(ensemble(observed), observed, regrid="linear"),
    ):
        with pytest.raises(ValueError, match="is a direction"):
            refused()
    warm = series(DAILY, units="degrees", long_name="temperature")
    assert xbride.pair(ensemble(warm), warm).bride.crps().crps == 0


@pytest.mark.parametrize("located", [False, True])
def test_stations_that_one_side_lacks_are_left_out_and_counted(located):
    def at(numbers):
        data = series(DAILY) * xr.DataArray(numbers, {"station": numbers})
        places = {name: ("station", np.float64(numbers)) for name in ("lat", "lon")}
        return data.assign_coords(places if located else {})

    paired = xbride.pair(ensemble(at([3, 5, 7, 9])), at([9, 8, 3, 4, 6]).chunk())
    assert paired.pairing.endswith(
        "2 stations, leaving out 2 with no observations and 3 with no forecasts"
    )
    assert paired.bride.crps().n.values.tolist() == [120, 0, 0, 120]
    assert_perfect(paired)
