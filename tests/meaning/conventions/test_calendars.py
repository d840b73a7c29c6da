import numpy as np
import pytest
import xarray as xr

from xbride.meaning.conventions.calendars import decoded


@pytest.mark.parametrize("units", ["days", "hours", "nanoseconds"])
@pytest.mark.parametrize("values", [[0, 200], [0.5, np.nan], [1, np.iinfo(np.int64).min], 3])
def test_spans_are_decoded_as_xarray_does(values, units):
    dims = ["lead"] * np.ndim(values)
    stored = xr.Dataset({"x": (dims, values, {"units": units})})
    expected = xr.decode_cf(stored, decode_timedelta=True).x.variable
    found = decoded(xr.Variable(dims, values, {"units": units, "dtype": "timedelta64[ns]"}))
    xr.testing.assert_identical(found, expected)
