"""Probabilities that declare their event. The expected scores are plain NumPy's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import xbride
from xbride.cli import main

RNG = np.random.default_rng(0)
TIME = {"time": pd.date_range("2020", periods=300)}
SIGNAL = 2 + 3 * RNG.normal(size=300)
CELSIUS = np.round(SIGNAL + RNG.normal(size=300))  # so that some lie on a limit
OBSERVED = xr.DataArray(CELSIUS, TIME, name="t", attrs={"units": "degC"})
LIMITS = np.array([0.0, 5.0])
OPS = {"less_than": np.less, "greater_than_or_equal_to": np.greater_equal, "below": np.less}


def issued(relation="less_than", coord="threshold", name="p", kelvin=True):
    below = ndtr(LIMITS - SIGNAL[:, None])
    attrs = {"units": "K" if kelvin else "degC"}
    attrs |= {"spp__relative_to_threshold": relation} if relation else {}
    coords = TIME | {coord: (coord, np.float32(LIMITS + 273.15 * kelvin), attrs)}
    values = 1 - below if "greater" in str(relation) else below
    return xr.DataArray(values, coords, ("time", coord), name, {"units": "1"})


def expected(forecast, op=np.less):
    return ((forecast.values - op(CELSIUS[:, None], LIMITS)) ** 2).mean(0)


def brier(forecast, *arguments, **options):
    return (
        xbride.pair(forecast, OBSERVED).bride.events(*arguments, **options).bride.decompose().brier
    )


@pytest.mark.parametrize("relation", OPS)
@pytest.mark.parametrize("coord", ["threshold", "air_temperature"])
def test_declared_limits_direction_and_units_need_no_arguments(relation, coord):
    forecast = issued(relation, coord)
    result = brier(forecast)
    np.testing.assert_allclose(result, expected(forecast, OPS[relation]))
    np.testing.assert_allclose(result.threshold, LIMITS, atol=1e-9)
    assert float(brier(forecast.isel({coord: 1}))) == pytest.approx(float(result[1]))


@pytest.mark.parametrize("threshold", [278.15, 5, "5 degC", "41 degF"])
def test_a_threshold_in_any_units_picks_its_probabilities(threshold):
    assert float(brier(issued(), threshold)) == pytest.approx(expected(issued())[1])


def test_a_threshold_that_was_not_issued_is_refused():
    with pytest.raises(ValueError, match=r"threshold=3 is not among .* < 273.15, 278.15 K"):
        brier(issued(), 3)


def test_the_name_can_give_the_direction():
    forecast = issued(None, name="probability_of_air_temperature_below_threshold")
    np.testing.assert_allclose(brier(forecast), expected(forecast))


def test_a_direction_that_nothing_gives_is_warned_of_until_op_does():
    forecast = issued(None, kelvin=False)
    with pytest.warns(xbride.VerificationWarning, match="op='<'"):
        brier(forecast)
    np.testing.assert_allclose(brier(forecast, op="<"), expected(forecast))


def test_an_operator_against_the_metadata_is_obeyed_with_a_warning():
    flipped = issued().copy(data=1 - issued().values)
    with pytest.warns(xbride.VerificationWarning, match="op='>=' is used, but .* declares"):
        np.testing.assert_allclose(brier(flipped, op=">="), expected(issued()))


def test_an_event_between_limits_is_refused_by_name():
    with pytest.raises(ValueError, match="'between thresholds'"):
        brier(issued("between_thresholds"))


def test_ecmwfs_long_name_gives_the_event():
    attrs = {"units": "%", "GRIB_paramId": 131073}
    attrs["long_name"] = "2 metre temperature less than 273.15 K"
    forecast = xr.DataArray(100 * issued().values[:, 0], TIME, attrs=attrs)
    assert float(brier(forecast)) == pytest.approx(expected(issued())[0])


def test_the_command_needs_no_event_either(tmp_path):
    paths = [str(tmp_path / name) for name in ("p.nc", "t.nc", "scores.nc")]
    issued().to_netcdf(paths[0])
    OBSERVED.to_netcdf(paths[1])
    main(["verify", *paths[:2], "-o", paths[2]])
    np.testing.assert_allclose(xr.load_dataset(paths[2]).brier, expected(issued()))


def test_a_probability_that_kept_its_members_units_is_warned_of_until_kind_is_given():
    forecast = xr.DataArray(issued().values[:, 0], TIME, name="probability", attrs={"units": "K"})
    with pytest.warns(xbride.VerificationWarning, match="kind='probability'"):
        brier(forecast, "0 degC", op="<")
    paired = xbride.pair(forecast, OBSERVED, kind="probability")
    result = paired.bride.events("0 degC", op="<").bride.decompose()
    assert float(result.brier) == pytest.approx(expected(issued())[0])
