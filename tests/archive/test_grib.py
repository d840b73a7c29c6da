import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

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
