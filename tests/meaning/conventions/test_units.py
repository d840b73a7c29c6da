import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride


def one(value, units):
    return xr.DataArray(
        [float(value)] * 2, {"time": pd.date_range("2001-01-05", periods=2)}, attrs={"units": units}
    )


@pytest.mark.parametrize(
    ("value", "units", "expected", "target"),
    [
        *(
            (288, name, 288, "K")
            for name in ("degrees K", "degrees Kelvin", "degree kelvin", "deg K", "degK")
        ),
        *(
            (15, name, 288.15, "K")
            for name in ("degrees C", "Deg. C", "ºC", "$^oC$", "degree_Celsius", "Celsius")
        ),
        (32, "deg F", 0, "degC"),
        (1000, "mb", 100_000, "Pa"),
        (10, "kts", 5.144444, "m s**-1"),
        (3, "kg m**-2", 0.003, "m of water equivalent"),
        (6, "mm/6hr", 24, "mm/day"),
        (50, "%", 0.5, "(0 - 1)"),
        *(
            (1, name, 8, "mm/day")
            for name in ("mm 3h-1", "mm (3h)-1", "mm 3hr**-1", "mm per 3 hours", "kg m-2 3h-1")
        ),
        (1, "mm 24h-1", 1, "mm d-1"),
        (1, "mm/10min", 6, "mm/h"),
        (1, "mm/0.5h", 2, "mm/h"),
        (150, "0.1 degC", 15, "degC"),
        (150, "0.1°C", 288.15, "K"),
        (150, "tenths of degrees C", 288.15, "K"),
        (288.15, "K", 150, "0.1 degC"),
        (25, "0.1 mm", 0.0025, "m"),
        (2, "1e-3 m", 2, "mm"),
        (2, "1e-3", 0.2, "%"),
    ],
)
def test_the_spellings_of_real_headers_convert(value, units, expected, target):
    paired = xbride.pair(one(0, target).expand_dims(member=2), one(value, units))
    np.testing.assert_allclose(paired.observed, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("units", "target"),
    [
        ("degrees", "1"),
        ("kg m-3", "1"),
        ("kg", "m3"),
        ("kg kg-1", "%"),
        ("m s-1", "m"),
        ("Hz", "s"),
        ("degC*10", "degC"),
        ("mm x 10", "mm"),
    ],
)
def test_what_is_not_physically_meant_is_refused(units, target):
    with pytest.raises(ValueError, match="cannot be converted"):
        xbride.pair(one(0, target).expand_dims(member=2), one(1, units))


def test_pint_quantities_keep_their_units():
    pint_xarray = pytest.importorskip("pint_xarray")
    paired = xbride.pair(one(284, "K").expand_dims(member=2), one(9, "degC").pint.quantify())
    np.testing.assert_allclose(paired.observed, 282.15)
    warm = paired.bride.events(pint_xarray.unit_registry.Quantity(10.0, "degC"))
    assert (warm.threshold, warm.forecast[0], warm.observed[0]) == (283.15, 1, 0)


@pytest.mark.parametrize(
    ("threshold", "units", "expected"),
    [
        ("0 degC", "K", 273.15),
        ("1 mm/day", "kg m-2 s-1", 1 / 86_400),
        ("2mm/day", "mm", 2),
        (["1 mm", "1 cm"], "m", [0.001, 0.01]),
    ],
)
def test_a_threshold_may_carry_units(threshold, units, expected):
    paired = xbride.pair(one(0, units).expand_dims(member=2), one(0, units))
    np.testing.assert_allclose(paired.bride.events(threshold).threshold, expected)
    with pytest.raises(ValueError, match="cannot be converted"):
        paired.bride.events("3 hPa")
