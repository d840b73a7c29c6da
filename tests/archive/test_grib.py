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
