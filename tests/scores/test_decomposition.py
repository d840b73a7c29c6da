import threading
import tracemalloc

import literal
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import TENTHS, assert_same, assert_values, cases, no_compute

import xbride


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    "dims", [("time", "lead", "x"), ("x", "lead", "time"), ("lead", "time", "x")]
)
def test_any_order_and_broadcast_gives_each_points_own_result(dims, order):
    ds = cases(time=300, lead=2, x=270).transpose(*dims)
    forecast = ds.forecast.copy(data=np.array(ds.forecast, order=order))[:, ::-1]
    observed = ds.observed.isel(lead=0, drop=True).reindex_like(forecast).transpose()
    result = xbride.decompose(forecast, observed)
    assert result.rel.dims == tuple(dim for dim in dims if dim != "time")
    for lead, x in [(0, 0), (1, 255), (0, 256), (1, 269)]:
        p, y = forecast.sel(lead=lead, x=x).values, observed.sel(x=x).values
        assert_values(result.sel(lead=lead, x=x), literal.decompose(p, y, TENTHS))


@pytest.mark.parametrize(
    ("p_type", "y_type"),
    [
        ("f4", "?"),
        ("f4", "i1"),
        ("f2", "f2"),
        (">f4", ">i2"),
        (">f8", ">f8"),
        ("?", "i8"),
        ("f8", "u2"),
    ],
)
def test_any_number_type_gives_the_result_of_its_values(p_type, y_type):
    ds = cases(missing=0, time=100)
    p, y = ds.forecast.values.astype(p_type), ds.observed.values.astype(y_type)
    assert_values(
        xbride.decompose(p, y), literal.decompose(p.astype(float), y.astype(float), TENTHS)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("p_type", "y_type"), [("f4", "?"), (">f4", "i2")])
def test_no_input_is_copied_whole(p_type, y_type):
    p = xr.DataArray(np.zeros((4000, 2, 3000), p_type), dims=("time", "lead", "x"))
    y = xr.DataArray(np.zeros((4000, 3000), y_type), dims=("time", "x"))
    xbride.decompose(p[:2], y[:2])
    tracemalloc.start()
    xbride.decompose(p, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p.nbytes / 4


def test_the_kernel_releases_the_gil_even_for_a_single_point():
    from xbride.core import bin_sums

    p = np.broadcast_to(np.linspace(0, 1, 1000, dtype="f4"), (1, 100_000, 1000))
    y, started, seen = np.broadcast_to(np.zeros(1000, "f4"), p.shape), threading.Event(), []
    bin_sums(p[:, :1], y[:, :1], None, TENTHS)
    worker = threading.Thread(target=lambda: (started.set(), bin_sums(p, y, None, TENTHS)))
    worker.start()
    started.wait()
    while worker.is_alive() and len(seen) < 20:
        seen.append(worker.join(0.002))  # each turn needs the GIL back
    worker.join()
    assert len(seen) == 20


chunks = st.fixed_dictionaries({"time": st.sampled_from([1, 7, 90, -1]), "lat": st.integers(1, 3)})


@given(chunks, chunks | st.none())
def test_chunking_changes_nothing_and_computes_nothing(own, other):
    ds = cases(time=200, lat=3)
    with no_compute():
        lazy = xbride.decompose(
            ds.forecast.chunk(own), ds.observed.chunk(other) if other else ds.observed
        )
    assert_same(lazy, ds.bride.decompose())


def test_single_steps_share_tables_and_tasks_grow_linearly():
    def tasks(steps):
        graph = dict(cases(time=steps, x=2).chunk(time=1).bride.decompose().rel.data.dask)
        return len(graph), sum(str(key[0]).startswith("decompose-chunk") for key in graph)

    (small, tables), (large, _) = tasks(400), tasks(1600)
    assert 1 < tables <= 400 / 64
    assert large <= 4.05 * small


def test_the_result_is_labelled_and_saves(tmp_path):
    ds = cases().assign_coords(height=2.0, area=("lat", [1, 2, 3]), run=("time", np.arange(120)))
    result = ds.bride.decompose(estimator=["corrected"], confidence=0.9, by="time.season")
    assert set(result.coords) == {"lat", "lon", "height", "area", "estimator", "season"}
    assert result.rel.dims == ("estimator", "season", "lat", "lon")
    for name, variable in result.items():
        assert variable.dtype == (np.int64 if name == "n" else np.float64)
        assert variable.attrs.keys() == {"long_name", "units"}
    assert result.attrs["xbride_version"] == xbride.__version__
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_every_entry_point_agrees():
    ds = cases(time=50)
    p, y = ds.forecast.values, ds.observed.values
    expected = literal.decompose(p, y, TENTHS)
    for result in (
        ds.rename(forecast="PROB", observed="Obs").bride.decompose(),
        ds.rename(forecast="a", observed="b").bride.decompose(forecast="a", observed="b"),
        ds.forecast.bride.decompose(ds.observed),
        xbride.decompose(list(p), [None if np.isnan(value) else value for value in y]),
        xbride.decompose(pd.Series(p), pd.Series(y).astype("boolean")),
        xbride.decompose(np.ma.masked_equal(np.nan_to_num(p, nan=-9), -9), y),
    ):
        assert_values(result, expected)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("length", [3, 40])
@pytest.mark.parametrize(
    ("p", "y", "message"),
    [
        (87, 1, r"'prob' has values up to 87.0.*percent"),
        (-0.2, 1, "'prob' has values down to -0.2"),
        (1.0001, np.nan, "clip"),
        (np.inf, 0, "'prob' has values up to inf"),
        (0.5, 2, "'obs' has the value 2"),
        (np.nan, 0.5, "'obs' has the value 0.5"),
        (0.5, -np.inf, "'obs' has the value -inf"),
    ],
)
def test_bad_values_are_named(p, y, message, length, lazy):
    ds = cases(time=length).rename(forecast="prob", observed="obs")
    ds.prob[-1], ds.obs[-1] = p, y
    with pytest.raises(ValueError, match=message):
        (ds.chunk(time=20) if lazy else ds).bride.decompose().compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "day"}, "'day' is not a dimension.*'time', 'lat'"),
        ({"dim": ["time", "time"]}, "only once"),
        ({"estimator": "fair"}, "'traditional', 'corrected', 'bounded'"),
        ({"variance": "hac"}, "'independent', 'serial', 'bootstrap'"),
        ({"confidence": 95}, "confidence=0.95"),
        ({"bandwidth": 5}, "needs variance='serial'"),
        ({"variance": "serial", "bandwidth": 500}, "too large for 120 steps"),
        ({"variance": "bootstrap", "block_length": 0}, "at least 1"),
        ({"independent_dim": "lat"}, "not in dim"),
        ({"forecast": "rain"}, "'rain' is not in the Dataset"),
        ({"by": "time.decade"}, "neither a coordinate"),
        ({"by": "lat"}, "Add those dimensions to dim"),
        ({"weights": xr.DataArray([1, -1, 1], dims="lat")}, "negative"),
        ({"weights": xr.DataArray([1, 1], dims="level")}, "'level' is not a dimension"),
        ({"weights": xr.DataArray([1, 2, 3], {"lat": [5, 6, 7]})}, "'lat' differs"),
        ({"bins": "isotonic", "estimator": "corrected"}, "no bias correction"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        cases().chunk().bride.decompose(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.assign_coords(lat=y.lat + 0.5), "'lat' differs.*xbride.pair"),
        (lambda y: y.isel(lon=slice(None, None, -1)), "'lon' differs.*xbride.pair"),
        (lambda y: y.isel(time=slice(1, None)), "lengths along 'time'.*xbride.pair"),
        (lambda y: y.rename(lat="latitude"), "'lat' and 'latitude'.*xbride.pair"),
        (lambda y: y.rename(time="init"), "'time' and 'init'.*xbride.pair"),
    ],
)
def test_labels_are_never_joined_silently(change, message):
    ds = cases()
    with pytest.raises(ValueError, match=message):
        xbride.decompose(ds.forecast, change(ds.observed))


def test_series_and_single_points_must_agree_too():
    with pytest.raises(ValueError, match="'time' differs"):
        xbride.decompose(pd.Series([0.1, 0.9], [1, 2]), pd.Series([0, 1], [2, 1]))
    with pytest.raises(ValueError, match="'lat' differs"):
        xbride.decompose(cases().forecast.isel(lat=0), cases().observed.isel(lat=1))


def test_variables_that_cannot_be_identified_are_listed():
    ds = cases()
    with pytest.raises(ValueError, match="'forecast', 'prob' could be the forecast"):
        ds.assign(prob=ds.forecast).bride.decompose()
    with pytest.raises(ValueError, match="'forecast', 'rain' as the observed"):
        ds.rename(observed="rain").bride.decompose()


def test_a_result_too_large_for_memory_is_refused_at_once():
    p = xr.DataArray(np.broadcast_to(0.5, (3, 10**6, 10**6)), dims=("time", "y", "x"))
    with pytest.raises(MemoryError, match=r"needs 112,000.0 GB.*to_zarr"):
        xbride.decompose(p, xr.DataArray([0.0, 1, 0], dims="time"))
