import operator

import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, assert_values, no_compute

import xbride
from xbride._engine import graph_copies

OPS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}


def ensemble(members=7, missing=0.1, starts=48, dtype="f4"):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(starts, members + 1, 2, 5)).round(1).astype(dtype)
    values[rng.random(values.shape) < missing] = np.nan
    return xr.Dataset(
        {
            "forecast": (("init", "member", "lead", "x"), values[:, 1:]),
            "observed": (("init", "lead", "x"), values[:, 0]),
        },
        {"init": pd.date_range("2001", periods=starts, freq="3MS"), "lead": [0, 1]},
    )


def literal_events(ds, thresholds, op=">"):
    shares = {
        name: OPS[op](ds[name], limit).where(ds[name].notnull() & limit.notnull())
        for name, limit in zip(("forecast", "observed"), thresholds, strict=True)
    }
    shares["forecast"] = shares["forecast"].mean("member")
    return xr.Dataset(shares).reset_coords(drop=True)


def assert_events(found, expected):
    assert_same(found[["forecast", "observed"]].reset_coords(drop=True), expected, rtol=1e-6)


def one_case(members, observed, **attrs):
    return xr.Dataset(
        {"forecast": (("time", "member"), [members], attrs), "observed": ("time", [observed])}
    )


def test_missing_member_shrinks_the_ensemble():
    found = one_case([1, 1, np.nan, np.nan], 1).bride.events(0.5)
    assert_values(found, {"forecast": 1, "ensemble_size": 2})
    assert_values(found.bride.decompose(), {"brier": 0, "brier_fair": 0, "n": 1})


@pytest.mark.parametrize(("members", "observed"), [([np.nan] * 3, 0.0), ([0.0] * 3, np.nan)])
def test_a_missing_side_is_never_a_perfect_score(members, observed):
    result = one_case(members, observed).bride.events(0.5).bride.decompose()
    assert_values(result, {"brier": np.nan, "brier_fair": np.nan, "n": 0})


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f4"])
@pytest.mark.parametrize(("op", "expected"), [(">", 0), (">=", 1), ("<", 0), ("<=", 1)])
def test_thresholds_are_compared_in_the_datas_precision(dtype, op, expected):
    ds = one_case([0.2, 0.2], 0.2).astype(dtype)
    for threshold in (0.2, np.float32(0.2), [0.2], xr.DataArray(0.2)):
        assert_values(
            ds.bride.events(threshold, op=op), {"forecast": expected, "observed": expected}
        )


def test_integers_are_not_rounded_to_the_threshold():
    assert_values(
        one_case([0, 1, 1, 2], 0).bride.events(0.5, op=">="), {"forecast": 0.75, "observed": 0}
    )


@given(
    st.sampled_from(list(OPS)),
    st.permutations(["init", "member", "lead", "x"]),
    st.none()
    | st.fixed_dictionaries({"member": st.integers(1, 20), "init": st.sampled_from([13, -1])}),
)
def test_counts_match_xarray_in_any_order_and_chunking(op, order, chunks):
    ds = ensemble(20).transpose(*order).map(lambda array: array.copy(data=array.values.copy()))
    levels = xr.DataArray(np.float32([0.3, -1]), {"threshold": [0.3, -1]})
    with no_compute():
        found = (ds.chunk(chunks) if chunks else ds).bride.events([0.3, -1], op=op)
        assert found.bride.decompose("init").brier.sizes["threshold"] == 2
    assert_events(found, literal_events(ds, [levels] * 2, op))


@pytest.mark.parametrize("name", ["number", "realization", "ens", "M", "run"])
def test_the_member_dimension_is_found(name):
    ds = one_case([0, 1, 1, 1], 1).rename(member=name)
    if name == "run":
        assert ds.bride.events(0.5, member_dim="run").forecast == 0.75
        ds = ds.assign_coords(run=("run", range(4), {"standard_name": "realization"}))
    assert ds.bride.events(0.5).forecast == 0.75


@pytest.mark.parametrize("lazy", [False, True])
def test_a_threshold_by_point_and_month_follows_the_valid_time(lazy):
    ds = ensemble()
    ds["lead"] = ds.lead.assign_attrs(units="months")
    ds.coords["valid_time"] = ds.init + ds.lead * np.timedelta64(31, "D")
    field = xr.DataArray(
        np.random.default_rng(1).normal(size=(12, 5)), {"month": range(1, 13)}, ("month", "x")
    )
    field[0, 0] = np.nan
    for by, months in ((None, ds.valid_time.dt.month), ("init.month", ds.init.dt.month)):
        with no_compute():
            found = (ds.chunk(init=5).assign_coords(ds.coords) if lazy else ds).bride.events(
                field, by=by
            )
        assert_events(found, literal_events(ds, [field.sel(month=months)] * 2))
    with pytest.raises(ValueError, match="no value for month 1"):
        ds.bride.events(field[1:])


def test_units_of_observations_and_thresholds_are_converted():
    ds = one_case([272.0, 275.0], 0.5, units="K")
    ds.observed.attrs["units"] = "degC"
    found = ds.bride.events(xr.DataArray(32.0, attrs={"units": "degF"}))
    assert_values(found, {"forecast": 0.5, "observed": 1})


@pytest.mark.parametrize("chunks", [None, {"init": 1, "member": 3}], ids=str)
@pytest.mark.parametrize("by", [None, "init.month", "valid.month"])
def test_quantiles_match_numpy(by, chunks):
    ds, levels = ensemble(dtype="f8"), [1 / 3, 2 / 3]
    ds.coords["valid"] = ds.init + ds.lead * np.timedelta64(40, "D")
    groups = xr.zeros_like(ds.init, int) if by is None else ds[by].reset_coords(drop=True)
    limits = [literal_quantiles(side, groups, levels) for side in shared_cases(ds)]
    with no_compute():
        found = (ds.chunk(chunks).assign_coords(ds.coords) if chunks else ds).bride.events(
            quantile=levels, by=by
        )
    assert_events(found, literal_events(ds, limits))


def shared_cases(ds):
    both = ds.observed.notnull() & ds.forecast.notnull().any("member")
    return ds.forecast.where(both), ds.observed.where(both)


def literal_quantiles(side, groups, levels, years=None):
    groups = (
        groups.broadcast_like(side.isel(x=0, member=0, missing_dims="ignore"))
        .transpose("init", "lead")
        .values
    )
    limits = np.empty((len(levels), *groups.shape, side.sizes["x"]))
    for t, lead in np.ndindex(groups.shape):
        used = (groups[:, lead] == groups[t, lead]) & (True if years is None else years != years[t])
        sample = side.values[used, ..., lead, :].reshape(-1, side.sizes["x"])
        limits[:, t, lead] = np.nanquantile(sample, levels, axis=0)
    return xr.DataArray(limits, {"quantile": levels}, ("quantile", "init", "lead", "x"))


@pytest.mark.parametrize("by", [None, "init.month"])
def test_cross_validation_leaves_out_the_cases_own_year(by):
    ds = ensemble(dtype="f8")
    groups, years = xr.zeros_like(ds.init, int) if by is None else ds[by], ds.init.dt.year.values
    limits = [literal_quantiles(side, groups, [0.37], years) for side in shared_cases(ds)]
    found = ds.bride.events(quantile=[0.37], by=by, cross_validate=True, op="<=")
    assert_events(found, literal_events(ds, limits, "<="))


def test_quantiles_of_wide_chunks_are_tiled_over_space(monkeypatch):
    ds = ensemble()
    monkeypatch.setattr(graph_copies, "SERIES_BYTES", 48 * 7 * 4 * 2)
    found = ds.chunk(init=1).bride.events(quantile=0.5)
    assert np.prod(found.forecast.data.chunksize[1:]) <= 2
    assert_same(found, ds.bride.events(quantile=0.5))
    options = {"dim": ["init", "x"], "variance": "serial"}
    assert_same(found.bride.decompose(**options), found.compute().bride.decompose(**options))


def test_a_probability_is_verified_against_a_thresholded_observation():
    ds = xr.Dataset(
        {"pop": ("time", [30, 80], {"units": "%"}), "obs": ("time", [0.1, 3], {"units": "mm"})}
    )
    assert_values(ds.bride.events(0.2).bride.decompose(), {"brier": (0.3**2 + 0.2**2) / 2})
    with pytest.raises(ValueError, match="'pop' is ready-made"):
        ds.bride.events([0.2, 5])


@pytest.mark.parametrize("members", [1, 2, 51])
def test_each_share_of_members_has_its_own_bin(members):
    values = (np.arange(members) < np.arange(members + 1)[:, None]) * 1.0
    ds = xr.Dataset({"forecast": (("time", "member"), values), "observed": ("time", values[:, 0])})
    table = ds.bride.events(0.5).bride.reliability(bins="members")
    assert table["count"].values.tolist() == [1] * (members + 1)


@pytest.mark.parametrize("variance", ["independent", "serial"])
def test_the_fair_score_matches_scores(variance):
    ds = ensemble(starts=30, dtype="f8")
    result = ds.bride.events([0.25], op=">=").bride.decompose("init", variance=variance)
    each = scores.probability.brier_score_for_ensemble(
        ds.forecast, ds.observed, "member", 0.25, preserve_dims="all"
    )
    each = each.transpose("init", *result.brier.dims)
    assert_values(result, {"brier_fair": each.mean("init")})
    # The variance of any mean score in [0, 1] is the Brier score's of its root against zero.
    as_brier = xbride.decompose(each.clip(0) ** 0.5, 0, "init", variance=variance)
    assert_values(result, {"brier_fair_var": as_brier.brier_var})


def test_one_member_has_no_fair_score():
    result = ensemble(1, missing=0).bride.events(0).bride.decompose("init", bins="members")
    assert result.brier.notnull().all()
    assert result.brier_fair.isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either threshold or quantile"),
        ({"threshold": 1, "quantile": 0.5}, "either threshold or quantile"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": [1, 1]}, "distinct"),
        ({"quantile": 66}, "between 0 and 1"),
        ({"threshold": 1, "op": "=="}, "'>', '>='"),
        ({"threshold": 1, "cross_validate": True}, "needs quantile"),
        ({"threshold": 1, "by": "init.month"}, "no effect"),
        ({"threshold": 1, "member_dim": "run"}, "'run' is not a dimension"),
        ({"threshold": xr.DataArray([1, 2], {"lead": [1, 2]})}, "'lead' differs"),
    ],
)
def test_bad_events_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ensemble().bride.events(**options)
