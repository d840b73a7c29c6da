import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride
from xbride.meaning.meaning import Meaning

eccodes = pytest.importorskip("eccodes")

RAIN = {"parameterCategory": 1, "parameterNumber": 8, "typeOfStatisticalProcessing": 1}


def write(path, messages):
    """Each message has its position in the list as its value, unless it gives one."""
    with path.open("wb") as file:
        for i, keys in enumerate(messages):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in ({"dataDate": 20200101, "dataTime": 0} | keys).items():
                if key != "value":
                    eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.full(496, float(keys.get("value", i))))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def at_a_point(path):
    return xbride.open_archive(path).isel(latitude=0, longitude=0).compute()


def total(span, **keys):
    return {"productDefinitionTemplateNumber": 8, **RAIN, "stepRange": span, **keys}


def test_the_control_joins_the_perturbed_members(tmp_path):
    members = [
        {
            "productDefinitionTemplateNumber": 1,
            "shortName": "2t",
            "typeOfProcessedData": kind,
            "number": n,
            "value": n,
        }
        for kind, n in (("pf", 2), ("cf", 0), ("pf", 1))
    ]
    assert at_a_point(write(tmp_path / "all.grib", members)).t2m.values.tolist() == [0, 1, 2]
    write(tmp_path / "part1.grib", members[1:2])
    write(tmp_path / "part2.grib", members[::2])
    assert at_a_point(tmp_path / "part*").t2m.values.tolist() == [0, 1, 2]


def test_the_usual_download_equals_cfgribs_two_halves(data):
    found = xbride.open_archive(data / "ecmwf_ens.grib").z
    assert found.number.values.tolist() == list(range(51))
    for kind in ("cf", "pf"):
        half = xr.load_dataset(
            data / "ecmwf_ens.grib",
            indexpath="",
            filter_by_keys={"dataType": kind},
            decode_timedelta=True,
        )
        xr.testing.assert_equal(found.sel(number=half.number), half.z)


def test_variables_on_different_levels_open_together(tmp_path):
    aloft = [
        {"shortName": "t", "typeOfLevel": "isobaricInhPa", "level": level} for level in (500, 850)
    ]
    opened = at_a_point(
        write(tmp_path / "a.grib", [{"shortName": "2t"}, {"shortName": "10u"}, *aloft])
    )
    assert (opened.t2m, opened.u10, opened.t.sel(isobaricInhPa=850)) == (0, 1, 3)
    assert (opened.t2m.GRIB_level, opened.u10.GRIB_level) == (2, 10)


def test_probability_thresholds_become_a_dimension(tmp_path):
    chance = {
        "productDefinitionTemplateNumber": 9,
        **RAIN,
        "stepRange": "0-24",
        "probabilityType": 1,
        "scaleFactorOfUpperLimit": 1,
    }
    messages = [
        chance | {"scaledValueOfUpperLimit": limit, "value": p}
        for limit, p in ((2, 90), (100, 40), (250, 5))
    ]
    (forecast,) = at_a_point(write(tmp_path / "a.grib", messages)).values()
    assert (forecast.threshold.values.tolist(), forecast.units) == ([0.2, 10, 25], "%")
    rain = xr.DataArray(
        [12.0, 0], {"time": pd.date_range("2020-01-01", periods=2)}, attrs={"units": "mm"}
    )
    events = xbride.pair(forecast.expand_dims("time"), rain).bride.events([0.2, 10, 25])
    np.testing.assert_allclose(events.bride.decompose().brier, [0.1**2, 0.6**2, 0.05**2])


def test_totals_over_different_ranges_are_both_kept(tmp_path):
    opened = at_a_point(
        write(
            tmp_path / "a.grib", [total("0-6"), total("6-12"), total("0-12"), total("0-6", value=0)]
        )
    )
    assert [own.values.tolist() for own in opened.values()] == [[0, 2], [0, 1]]


def test_messages_that_nothing_known_tells_apart_are_named(tmp_path):
    path = write(tmp_path / "a.grib", [{"generatingProcessIdentifier": n} for n in (1, 2)])
    with pytest.raises(OSError, match=r"two different.*generatingProcessIdentifier"):
        xbride.open_archive(path)


def test_step_ranges_give_the_periods(tmp_path):
    for hours in (24, 48):
        write(
            tmp_path / f"{hours}.grib",
            [total(f"{hours - 24}-{hours}", dataDate=20200100 + day) for day in (1, 2)],
        )
    (forecast,) = at_a_point(tmp_path / "*.grib").values()
    rain = xr.DataArray(
        [1.0, 2, 3, 4], {"time": pd.date_range("2020-01-01", periods=4)}, attrs={"units": "mm"}
    )
    assert xbride.pair(forecast, rain).observed.transpose("time", "step").values.tolist() == [
        [1, 2],
        [2, 3],
    ]


@pytest.mark.parametrize("kept", [-1, 180, 182, 190])
def test_truncation_is_noticed_however_little_is_missing(tmp_path, kept):
    path = write(tmp_path / "a.grib", [{"step": 6}, {"step": 12}])
    content = path.read_bytes()
    path.write_bytes(content[: kept if kept < 0 else len(content) // 2 + kept - 179])
    with pytest.raises(OSError, match=r"a\.grib.*truncated"):
        xbride.open_archive(path)


def hours_of_rain(first, last, **keys):
    """It rains 1 mm each hour."""
    return total(f"{first}-{last}", value=last - first, **keys)


DAYS_OF_RAIN = xr.DataArray(
    np.full(5, 24.0), {"time": pd.date_range("2020-01-01", periods=5)}, attrs={"units": "mm"}
)
TWO_DAYS = {"first": ("3h", "24h"), "second": ("27h", "48h")}


@pytest.mark.parametrize("buckets", [(6, 6), (48, 48), (6, 12)], ids=str)
@pytest.mark.parametrize("files", [1, 2])
def test_ranges_that_restart_add_up_to_days_though_they_differ_by_start(tmp_path, buckets, files):
    messages = [
        hours_of_rain((last - 1) // bucket * bucket, last, dataDate=20200101 + day)
        for day, bucket in enumerate(buckets)
        for last in range(3, 49, 3)
    ]
    for i, part in enumerate(np.array_split(messages, files)):
        write(tmp_path / f"{i}.grib", part)
    (forecast,) = at_a_point(tmp_path / "*.grib").values()
    paired = xbride.pair(forecast, DAYS_OF_RAIN, leads=TWO_DAYS)
    assert paired.forecast.values.tolist() == paired.observed.values.tolist() == [[24, 24]] * 2
    for accumulated in (True, False) if buckets[0] == 6 else ():
        with pytest.raises(ValueError, match=r"restart now and then.*Leave it out"):
            xbride.pair(forecast, DAYS_OF_RAIN, leads=TWO_DAYS, accumulated=accumulated)


def test_totals_since_the_start_meet_their_own_periods_or_are_differenced(tmp_path):
    messages = [hours_of_rain(0, last) for last in (24, 48, 72)]
    (forecast,) = at_a_point(write(tmp_path / "a.grib", messages)).values()
    for options, expected in (({}, [24, 48, 72]), ({"accumulated": True}, [24, 24, 24])):
        paired = xbride.pair(forecast, DAYS_OF_RAIN, **options)
        assert paired.forecast.values.tolist() == paired.observed.values.tolist() == expected


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("span", ["D", "MS"])
def test_steps_in_months_are_calendar_months(tmp_path, first, span):
    monthly = {
        "productDefinitionTemplateNumber": 8,
        "typeOfStatisticalProcessing": 0,
        "indicatorOfUnitOfTimeRange": 3,
        "indicatorOfUnitForTimeRange": 3,
        "lengthOfTimeRange": 1,
    }
    messages = [
        monthly | {"dataDate": 20200001 + 100 * start, "forecastTime": lead, "value": start + lead}
        for start in (1, 2)
        for lead in range(first, 6)
    ]
    (forecast,) = at_a_point(write(tmp_path / "a.grib", messages)).values()
    times = pd.date_range("2020-01-01", "2020-12-31", freq=span)
    paired = xbride.pair(forecast, xr.DataArray(times.month * 1.0, {"time": times}))
    np.testing.assert_allclose(paired.observed, paired.forecast)
    assert (paired.valid_time.dt.month == paired.forecast).all()


def chance(kind, limit, value, **keys):
    side = "Lower" if kind in (0, 3) else "Upper"
    limits = {f"scaleFactorOf{side}Limit": 0, f"scaledValueOf{side}Limit": limit}
    return {
        "productDefinitionTemplateNumber": 5,
        **keys,
        "probabilityType": kind,
        **limits,
        "value": value,
    }


@pytest.mark.parametrize(("kind", "below"), [(0, True), (1, False), (3, False), (4, True)])
@pytest.mark.parametrize("limits", [[273], [273, 290]])
def test_each_probability_has_its_own_side_limits_and_units(tmp_path, kind, below, limits):
    """It is 5 °C, with a wind of 54 km/h. The forecasts know it."""
    wind = {"parameterCategory": 2, "parameterNumber": 1}
    messages = [chance(kind, limit, 100 * ((limit > 278) == below)) for limit in limits]
    messages += [chance(1, limit, 100 * (limit < 15), **wind) for limit in (10, 20)]
    opened = at_a_point(write(tmp_path / "a.grib", messages))
    for name, value, units in (("t", 5.0, "degC"), ("ws", 54.0, "km/h")):
        observed = xr.DataArray([value], {"time": [opened.time.values]}, attrs={"units": units})
        events = xbride.pair(opened[name].expand_dims("time"), observed).bride.events()
        assert (events.bride.decompose().brier == 0).all()
    assert np.ravel(opened.t.threshold).tolist() == limits


def member(number, **keys):
    """The control has no number, as in ECMWF's files since IFS 50r1."""
    if number == 0:
        return {"value": 0, **keys}
    return {"productDefinitionTemplateNumber": 1, "number": number, "value": number, **keys}


@pytest.mark.parametrize(
    "files", [[[0, 1, 2]], [[1, 2, 0]], [[0], [1, 2]], [[2], [1], [0]]], ids=str
)
def test_a_control_with_no_number_is_member_zero(tmp_path, files):
    for i, numbers in enumerate(files):
        write(tmp_path / f"{i}.grib", [member(n, step=step) for n in numbers for step in (6, 12)])
    found = at_a_point(tmp_path / "*.grib").t
    assert found.number.values.tolist() == [0, 1, 2]
    assert found.transpose("step", "number").values.tolist() == [[0, 1, 2]] * 2


def test_a_second_control_is_named(tmp_path):
    numbered = member(1) | {"number": 0}
    with pytest.raises(OSError, match="two different 't' messages"):
        xbride.open_archive(write(tmp_path / "a.grib", [member(0), numbered, member(2)]))


def test_a_plain_forecast_does_not_replace_a_percentile(tmp_path):
    percentiles = [{"productDefinitionTemplateNumber": 6, "percentileValue": p} for p in (10, 90)]
    opened = at_a_point(write(tmp_path / "a.grib", [{}, *percentiles]))
    assert (opened.t, opened.t_percentileValue.values.tolist()) == (0, [1, 2])


def test_parameters_that_eccodes_does_not_know_stay_apart(tmp_path):
    opened = at_a_point(write(tmp_path / "a.grib", [{"parameterNumber": n} for n in (190, 191)]))
    assert (opened.unknown, opened.unknown_0_0_191) == (0, 1)


def as_ncep_writes(step, date):
    """Step 0 lacks variables, and later the two totals part and the order changes."""
    common = {"centre": 7, "dataDate": date}
    instant = common | {"step": step, "value": step + date % 100}
    messages = [instant | {"shortName": "2t"}, instant]
    if step:
        messages.insert(0, instant | {"typeOfLevel": "isobaricInhPa", "level": 850, "value": 99})
        messages += [instant | {"shortName": "10u"}]
        messages += [hours_of_rain(first, step, **common) for first in (step - 6, 0)]
    return messages


@pytest.mark.parametrize("dates", [[20200101], [20200101, 20200102]], ids=len)
def test_a_file_for_each_step_gives_what_one_file_does(tmp_path, dates):
    steps = {(date, step): as_ncep_writes(step, date) for date in dates for step in (0, 6, 12, 18)}
    for (date, step), messages in steps.items():
        write(tmp_path / f"{date}.f{step:03}", messages)
    whole = at_a_point(write(tmp_path / "all.grib", [m for file in steps.values() for m in file]))
    found = at_a_point(tmp_path / "*.f???").transpose(*whole.t.dims)
    xr.testing.assert_equal(found, whole)

    first = found.isel(time=0, missing_dims="ignore")
    np.testing.assert_array_equal(first.t, [1, 7, 13, 19])
    np.testing.assert_array_equal(first.t_isobaricInhPa, [np.nan, 99, 99, 99])
    np.testing.assert_array_equal(first.tp, [np.nan, 6, 12, 18])
    np.testing.assert_array_equal(first.tp_interval, [np.nan, 6, 6, 6])


def on_grid(kind, west, north, columns_first, alternating):
    """A message with the values 0 to 11 on 3 rows of 4 points, across the meridian."""
    keys = {
        "gridType": kind,
        "shapeOfTheEarth": 6,
        "iScansNegatively": west,
        "jScansPositively": north,
        "jPointsAreConsecutive": columns_first,
        "alternativeRowScanning": alternating,
        "Nx": 4,
        "Ny": 3,
        "numberOfDataPoints": 12,
        "latitudeOfFirstGridPointInDegrees": 40 if north else 42,
        "longitudeOfFirstGridPointInDegrees": 2 if west else 359,
    }
    if kind in ("regular_ll", "rotated_ll", "mercator"):
        keys["latitudeOfLastGridPointInDegrees"] = 42 if north else 40
        keys["longitudeOfLastGridPointInDegrees"] = 359 if west else 2
    if kind in ("regular_ll", "rotated_ll"):
        keys |= {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    else:
        keys |= {"DxInMetres": 10**5, "DyInMetres": 10**5}
    keys |= {
        "lambert": {"LoVInDegrees": 0, "LaDInDegrees": 40, "Latin1": 4e7, "Latin2": 4e7},
        "mercator": {"LaDInDegrees": 40, "orientationOfTheGrid": 0},
        "lambert_azimuthal_equal_area": {"standardParallel": 4e7, "centralLongitude": 0},
    }.get(kind, {})
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, np.arange(12.0))
    return message


@pytest.mark.parametrize(
    "kind", ["regular_ll", "rotated_ll", "lambert", "mercator", "lambert_azimuthal_equal_area"]
)
def test_each_value_lies_at_its_own_point_in_every_scanning_mode(tmp_path, kind):
    for west, north, columns_first, alternating in np.ndindex(2, 2, 2, 2):
        message = on_grid(kind, west, north, columns_first, alternating)
        (tmp_path / "a.grib").write_bytes(eccodes.codes_get_message(message))
        # On some grids ecCodes ignores alternation, so its points come from a message without.
        straight = on_grid(kind, west, north, columns_first, 0)
        lat, lon, order = eccodes.codes_get_array(straight, "latLonValues").reshape(-1, 3).T
        lines = np.arange(12).reshape((4, 3) if columns_first else (3, 4))
        if alternating:
            lines[1::2] = lines[1::2, ::-1]

        doubtful = kind in ("lambert", "mercator") and (west or not north)
        warned = pytest.warns(xbride.VerificationWarning, match="south-west corner")
        with warned if doubtful else contextlib.nullcontext():
            found = xbride.open_archive(tmp_path / "a.grib").t.compute()
        points = found.to_dataframe().reset_index()
        for y, x, value in zip(lat, lon, lines.ravel()[order.astype(int)], strict=True):
            there = np.isclose(points.latitude, y) & np.isclose(points.longitude % 360, x % 360)
            assert points.t[there].tolist() == [value]
        if found.ndim == 2:  # neighbours are neighbours
            assert abs(found.latitude.broadcast_like(found).diff(found.dims[1])).max() < 0.6


def write_edition_1(path, messages):
    with path.open("wb") as file:
        for keys in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            for key, value in ({"dataTime": 0} | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize(("parameter", "statistic"), [(121, "max"), (122, "min"), (167, None)])
def test_a_range_that_names_no_statistic_goes_by_its_parameter(tmp_path, parameter, statistic):
    keys = {"dataDate": 20200101, "paramId": parameter, "timeRangeIndicator": 2, "P1": 0, "P2": 6}
    (field,) = at_a_point(write_edition_1(tmp_path / "a.grib", [keys])).values()
    assert Meaning.of(field).method == statistic


def test_a_mean_of_daily_forecasts_covers_its_month(tmp_path):
    keys = {"paramId": 167, "timeRangeIndicator": 113, "P1": 24, "P2": 24}
    months = [
        keys | {"dataDate": date, "numberIncludedInAverage": days}
        for date, days in ((20050101, 31), (20050201, 28))
    ]
    means = at_a_point(write_edition_1(tmp_path / "a.grib", months)).t2m
    days = xr.DataArray(np.arange(70.0), {"time": pd.date_range("2005", periods=70)})
    assert xbride.pair(means, days).observed.values.ravel() == pytest.approx([15, 44.5])
    daily = days.rename(time="init").expand_dims(lead=pd.to_timedelta([0], "D"))
    with pytest.warns(xbride.VerificationWarning, match="look like monthly means"):
        xbride.pair(daily, means)


def test_nested_ranges_are_a_statistic_of_daily_ones(tmp_path):
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {"dataDate": 20200101, "dataTime": 0, "productDefinitionTemplateNumber": 8}
    for key, value in (keys | {"numberOfTimeRange": 2}).items():
        eccodes.codes_set(message, key, value)
    for key, values in {
        "typeOfStatisticalProcessing": [0, 2],
        "indicatorOfUnitForTimeRange": [1, 1],
        "lengthOfTimeRange": [744, 24],
        "typeOfTimeIncrement": [1, 2],
    }.items():
        eccodes.codes_set_array(message, key, values)
    with (tmp_path / "a.grib").open("wb") as file:
        eccodes.codes_write(message, file)
    (field,) = at_a_point(tmp_path / "a.grib").values()
    hours = pd.date_range("2020", periods=800, freq="h")
    observed = xr.DataArray(1.0 * hours.day + hours.hour, {"time": hours})
    assert xbride.pair(field, observed).observed.item() == pytest.approx(16 + 23)
