"""Variances beyond the paper's: serial, bootstrap, pooled, weighted and grouped."""

import weakref

import dask
import dask.array as da
import literal
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from support import TENTHS, assert_same, assert_values, cases, no_compute

import xbride

NAMES = ["brier", "rel", "res", "unc", "bss"]
POOLED = ["time", "lat", "lon"]
WEIGHTS = xr.DataArray([1.0, 0.3, 2.5], dims="lat")


def variances(result):
    return np.array([result[f"{name}_var"] for name in NAMES])


def series(ds, corrected=False):
    return literal.influence(ds.forecast.values, ds.observed.values, TENTHS, corrected)[1]


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize(("steps", "bandwidth", "rtol"), [(30, 7, 1e-9), (3200, 4, 0.2)])
def test_serial_is_the_cosine_estimator(steps, bandwidth, rtol, corrected):
    ds = cases(missing=0, time=steps)
    phase = np.pi * np.outer(np.arange(1, bandwidth + 1), np.arange(steps) + 0.5) / steps
    expected = ((np.sqrt(2) * np.cos(phase) @ series(ds, corrected)) ** 2).mean(0)
    estimator = "corrected" if corrected else "traditional"
    result = ds.bride.decompose(variance="serial", bandwidth=bandwidth, estimator=estimator)
    np.testing.assert_allclose(variances(result), expected, rtol=rtol)
    assert result.attrs["bandwidth"] == bandwidth


def test_bootstrap_matches_resampling_the_cases_themselves():
    ds, rng = cases(missing=0, time=1200), np.random.default_rng(1)
    picks = np.arange(1200).reshape(40, 30)[rng.integers(40, size=(3000, 40))].reshape(3000, -1)
    replicates = ds.drop_vars("time").isel(time=xr.DataArray(picks, dims=("draw", "case")))
    expected = replicates.bride.decompose("case")[NAMES].var().to_array()
    result = ds.bride.decompose(variance="bootstrap", block_length=30, replicates=5000)
    np.testing.assert_allclose(variances(result), expected, rtol=0.12)


@pytest.mark.parametrize("variance", ["serial", "bootstrap"])
@pytest.mark.parametrize("steps", range(6))
def test_automatic_lengths_fit_the_shortest_records(variance, steps):
    result = cases(missing=0, time=steps).bride.decompose(variance=variance)
    assert result.brier_var.notnull() == (steps > 1)


def test_bootstrap_is_seeded_and_resamples_the_same_times_everywhere():
    ds = cases(time=200).expand_dims(x=3).chunk(x=1)
    first, again, other = (
        ds.bride.decompose(variance="bootstrap", seed=s).rel_var for s in (1, 1, 2)
    )
    assert np.unique(first).size == 1
    assert first.equals(again)
    assert not first.equals(other)
    more = ds.bride.decompose(variance="bootstrap", seed=1, replicates=5000).rel_var
    assert len(more.data.dask) == len(first.data.dask)


@pytest.mark.parametrize("variance", ["serial", "bootstrap"])
def test_the_order_of_storage_and_gaps_in_time_do_not_matter(variance):
    winters = cases(time=900, x=2).pipe(lambda ds: ds.sel(time=ds.time.dt.season == "DJF"))
    shuffled = winters.isel(time=np.random.default_rng(0).permutation(winters.sizes["time"]))
    expected = winters.drop_vars("time").bride.decompose(variance=variance, confidence=0.9)
    assert_same(
        shuffled.chunk(time=50).bride.decompose(variance=variance, confidence=0.9), expected
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"variance": "serial"}, {"variance": "bootstrap"}, {"weights": np.arange(1.0, 121)}],
    ids=["independent", "serial", "bootstrap", "weighted"],
)
def test_a_point_with_under_two_cases_has_no_variance_and_no_test(options):
    ds = cases(missing=0, time=120, x=3)
    ds["observed"][:, 0], ds["observed"][1:, 1] = np.nan, np.nan
    members = ds.assign(forecast=ds.forecast.expand_dims(member=2))
    results = [
        ds.bride.decompose(confidence=0.95, ensemble_size=9, **options),
        xbride.compare(ds.forecast, 0.4, ds.observed, confidence=0.95, **options),
        ds.bride.roc(**options),
        ds.bride.roc(bins=10, **options),
        ds.bride.value(**options),
        ds.bride.murphy(**options),
        ds.bride.likelihood(**options),
        members.bride.events([0.3, 0.6]).bride.rps(**options),
    ]
    for result in results:
        names = [name for name in result if name.endswith(("_var", "_pvalue", "_lower", "_upper"))]
        assert names
        for name in names:
            assert result[name].isel(x=[0, 1]).isnull().all(), name
            assert result[name].isel(x=2).notnull().any(), name


def test_a_window_of_the_second_pass_stays_small_in_a_long_archive():
    sizes = []

    def record(key, result, *_):
        if "influence-chunk" in str(key):
            sizes.append(result[0][0].nbytes)

    ds = cases(time=4000, x=50).chunk(time=10)
    with Callback(posttask=record):
        result = ds.bride.decompose(variance="serial").compute()
    assert_same(result, ds.compute().bride.decompose(variance="serial"))
    assert len(sizes) == 50  # windows of 80 steps
    assert max(sizes) < ds.forecast[:80].nbytes / 2


@pytest.mark.parametrize("order", [POOLED, POOLED[::-1]])
def test_pooled_variance_sums_the_influence_within_each_step(order):
    ds = cases(missing=0, time=40, lat=3, lon=20)
    w = WEIGHTS.broadcast_like(ds.forecast).values.ravel()
    values, psi = literal.influence(
        ds.forecast.values.ravel(), ds.observed.values.ravel(), TENTHS, w=w
    )
    stored = ds.transpose(*order).map(lambda array: array.copy(data=array.values.copy()))
    for unit, others in (("time", (1, 2)), ("lon", (0, 1))):
        chosen = None if unit == "time" else unit
        result = stored.bride.decompose(order, weights=WEIGHTS, independent_dim=chosen)
        assert_values(result, dict(zip(NAMES, values, strict=True)) | {"n": 2400})
        expected = (psi.reshape(40, 3, 20, 5).sum(others) ** 2).sum(0)
        np.testing.assert_allclose(variances(result), expected, rtol=1e-9)
        assert result.attrs["independent_dim"] == unit


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_copying_a_point_does_not_shrink_the_variance(variance):
    ds = cases(time=150)
    copies = ds.expand_dims(x=100).bride.decompose(["x", "time"], variance=variance)
    np.testing.assert_allclose(variances(copies), variances(ds.bride.decompose(variance=variance)))


@given(st.floats(1e-200, 1e200))
def test_weights_are_relative(scale):
    ds, options = cases(), {"estimator": ["corrected", "bounded"], "confidence": 0.9}
    scaled, plain = (ds.bride.decompose(POOLED, weights=WEIGHTS * s, **options) for s in (scale, 1))
    assert_same(scaled, plain)


def test_equal_weights_give_the_unweighted_result_and_zero_drops_a_case():
    ds, estimators = cases(), ["traditional", "corrected", "bounded"]
    weights = xr.DataArray(np.arange(120) % 3 > 0, dims="time").chunk() * 7.0
    expected = ds.isel(time=weights.values > 0).bride.decompose(estimator=estimators)
    assert_same(ds.bride.decompose(weights=weights, estimator=estimators), expected)
    with pytest.raises(ValueError, match="'weights' has negative"):
        ds.bride.decompose(weights=weights - 1).compute()


def test_the_weighted_correction_removes_the_bias():
    rng = np.random.default_rng(3)
    p = xr.DataArray(rng.choice([0.25, 0.75], (20_000, 40)), dims=("trial", "time"))
    weights = xr.DataArray(rng.random(40) ** 3, dims="time")
    result = xbride.decompose(
        p, p > rng.random(p.shape), weights=weights, estimator=["traditional", "corrected"]
    )
    plain, corrected = result.rel.mean("trial").values
    assert abs(corrected) < 0.001 < 0.015 < plain
    assert float(result.unc.mean("trial")[1]) == pytest.approx(0.25, abs=0.001)


def test_cosine_of_latitude_by_name_or_at_a_float32_pole():
    ds = cases().assign_coords(lat=np.array([0, 60, 90], "f4"))
    expected = ds.bride.decompose(POOLED, weights=xr.DataArray([1, 0.5, 0], dims="lat")).drop_vars(
        "n"
    )
    for weights in ("coslat", np.cos(np.deg2rad(ds.lat))):
        assert_same(ds.bride.decompose(POOLED, weights=weights).drop_vars("n"), expected, rtol=1e-5)


def test_groups_equal_separate_calls():
    ds = cases(time=300, lat=3, lon=4)
    labels = [["a", "a", "b", ""], ["a", "b", "b", "b"], ["", "", "", "b"]]
    ds["region"] = (("lat", "lon"), labels)
    options = {"weights": WEIGHTS, "variance": "serial", "estimator": "corrected"}
    lazy = ds.assign(forecast=ds.forecast.chunk(time=70, lon=3))
    with no_compute():
        result = lazy.bride.decompose(POOLED, by=["time.season", "region"], **options)
    assert result.region.values.tolist() == ["a", "b"]
    for season, region in (("DJF", "a"), ("JJA", "b")):
        part = ds.sel(time=ds.time.dt.season == season).where(ds.region == region)
        found = result.sel(season=season, region=region, drop=True)
        assert_same(found, part.bride.decompose(POOLED, **options))


@pytest.mark.parametrize("chunks", [None, 30])
def test_a_group_with_no_cases_is_empty(chunks):
    ds = cases() if chunks is None else cases().chunk(time=chunks)
    result = ds.bride.decompose(
        by=["time.season", "time.quarter"], variance="serial", confidence=0.9
    )
    assert (result.n.sel(season="JJA", quarter=1) == 0).all()
    assert (result.n.sum(["season", "quarter"]) == ds.bride.decompose().n).all()


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
@pytest.mark.parametrize("dim", ["time", POOLED, ["time", "lon"]], ids=str)
def test_chunking_changes_no_error_bar(variance, dim):
    ds = cases(time=1100, lat=3, lon=4).assign(ensemble_size=8)
    options = {"variance": variance, "confidence": 0.95, "weights": 1 + ds.lon + ds.time.dt.day}
    lazy = ds.assign(
        forecast=ds.forecast.chunk(time=100, lon=3), observed=ds.observed.chunk(time=333, lat=1)
    )
    with no_compute():
        result = lazy.bride.decompose(dim, **options)
    assert_same(result, ds.bride.decompose(dim, **options))


@pytest.mark.parametrize("options", [{}, {"variance": "serial"}], ids=str)
def test_only_a_few_chunks_are_alive_at_a_time(options):
    alive, most = set(), [0]

    def read(block_id=None):
        block = np.full((250, 4), 0.3)
        alive.add(id(block))
        weakref.finalize(block, alive.discard, id(block))
        most[0] = max(most[0], len(alive))
        return block

    p = da.map_blocks(read, chunks=((250,) * 200, (4,)), meta=np.empty((0, 0)))
    y = xr.DataArray(np.arange(50_000) % 3 == 0, dims="time")
    with dask.config.set(scheduler="synchronous"):
        result = xbride.decompose(xr.DataArray(p, dims=("time", "x")), y, **options).compute()
    assert (result.n == 50_000).all()
    assert most[0] <= 12


@given(
    st.integers(0, 1000),
    st.integers(2, 40),
    st.sampled_from(["independent", "serial", "bootstrap"]),
)
def test_intervals_are_ordered_and_in_range(seed, steps, variance):
    ds = cases(seed, missing=0.3, time=steps, x=30)
    ds["observed"][:, 0], ds["forecast"][:, 1] = 0, ds.observed[:, 1]
    result = ds.bride.decompose(
        variance=variance, confidence=0.95, estimator=["traditional", "bounded"]
    )
    for name, low, high in zip(NAMES, [0, 0, 0, 0, -np.inf], [1, 1, 0.25, 0.25, 1], strict=True):
        lower, value, upper = (result[name + part] for part in ("_lower", "", "_upper"))
        known = result[f"{name}_var"].notnull()
        assert (
            (low <= lower) & (lower <= value + 1e-15) & (value <= upper + 1e-15) & (upper <= high)
            == known
        ).all(), name
    assert not ((result.rel_pvalue < 0) | (result.rel_pvalue > 1)).any()
