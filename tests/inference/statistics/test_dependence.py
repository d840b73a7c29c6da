"""Variances of records that fill only a part of their steps."""

import numpy as np
import pytest
import xarray as xr

import xbride  # noqa: F401


@pytest.mark.parametrize("steps", [4, 8, 20])
def test_many_places_at_one_date_have_no_serial_variance(steps):
    """Each lead has a single date, as in a lagged ensemble. Its variance would be exactly zero."""
    rng = np.random.default_rng(0)
    observed = xr.DataArray(rng.normal(size=(steps, steps, 9)), dims=("time", "lead", "station"))
    ds = xr.Dataset({"forecast": observed + rng.normal(size=observed.shape), "observed": observed})
    options = {"dim": ["time", "station"], "variance": "serial"}
    assert (ds.bride.errors(**options).bias_var > 0).all()
    alone = ds.where(ds.time == ds.lead).bride.errors(**options)
    assert alone.bias.notnull().all()
    assert alone.bias_var.isnull().all()
