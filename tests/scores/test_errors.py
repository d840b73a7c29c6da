"""`errors`, `quantile_score` and the weighted CRPS, against `scores` and literal versions."""

import literal
import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from support import assert_same, no_compute

import xbride

LEVELS = [0.1, 0.5, 0.8]


def ensemble(steps=25, members=5, seed=0):
    rng = np.random.default_rng(seed)
    signal = np.random.default_rng(9).normal(size=(steps, 2, 1))
    y = 10 + signal[..., 0] + np.random.default_rng(8).normal(size=(steps, 2))
    x = 10.3 + signal + rng.normal(size=(steps, 2, members))
    variables = {
        "forecast": (("time", "lat", "member"), x, {"units": "mm"}),
        "observed": (("time", "lat"), y, {"units": "mm"}),
    }
    return xr.Dataset(variables, {"time": pd.date_range("2001", periods=steps), "lat": [0.0, 60]})


def literal_errors(x, y, w):
    def mean(values):
        return np.average(values, weights=w)

    centre, variance = np.nanmean(x, -1), np.nanvar(x, -1, ddof=1)
    covariance = np.cov(centre, y, aweights=w, ddof=0)
    square = mean((centre - y) ** 2)
    return {
        "bias": mean(centre - y),
        "mae": mean(abs(centre - y)),
        "rmse": square**0.5,
        "rmse_fair": (square - mean(variance / np.isfinite(x).sum(-1))) ** 0.5,
        "correlation": covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]),
        "msss": 1 - square / covariance[1, 1],
        "spread": mean(variance) ** 0.5,
    }


def literal_quantile_scores(x, y, w):
    q = np.nanquantile(x, LEVELS, -1, method="weibull")
    level = np.array(LEVELS)[:, None]
    loss = np.where(y >= q, level * (y - q), (1 - level) * (q - y))
    score = np.average(loss, -1, w)
    coverage = np.average(y <= q, -1, w)
    return {"quantile_score": score, "coverage": coverage, "interval_score": 2 * score.mean()}


def assert_with_variances(result, function, w):
    for name, value in function(w).items():
        psi = literal.weighted_influence(lambda w, name=name: function(w)[name], w)
        np.testing.assert_allclose(result[name], value, 1e-9, err_msg=name)
        np.testing.assert_allclose(result[f"{name}_var"], (psi**2).sum(0), 1e-5, 1e-14, name)


def test_errors_are_those_of_scores():
    ds = ensemble()
    result = ds.bride.errors()
    sides = {"fcst": ds.forecast.mean("member"), "obs": ds.observed, "preserve_dims": ["lat"]}
    peers = {
        "bias": scores.continuous.additive_bias,
        "mae": scores.continuous.mae,
        "rmse": scores.continuous.rmse,
        "correlation": scores.continuous.correlation.pearsonr,
    }
    for name, peer in peers.items():
        np.testing.assert_allclose(result[name], peer(**sides), err_msg=name)
    assert (result.rmse.units, result.rmse_var.units, result.msss.units) == ("mm", "(mm)2", "1")


def test_quantile_scores_are_those_of_scores():
    ds = ensemble()
    issued = ds.assign(forecast=ds.forecast.quantile(LEVELS, "member"))
    result = issued.bride.quantile_score()
    for level in LEVELS:
        forecast = issued.forecast.sel(quantile=level)
        peer = scores.continuous.quantile_score(forecast, ds.observed, level, preserve_dims=["lat"])
        np.testing.assert_allclose(result.quantile_score.sel(quantile=level), peer)
        alone = issued.sel(quantile=level).bride.quantile_score()
        np.testing.assert_allclose(alone.quantile_score.squeeze(), peer)


@pytest.mark.parametrize(
    ("score", "options", "function"),
    [
        ("errors", {}, literal_errors),
        ("quantile_score", {"levels": LEVELS}, literal_quantile_scores),
    ],
)
def test_estimates_and_variances_are_the_literal_ones(score, options, function):
    ds = ensemble().isel(lat=0)
    ds.forecast.values[::4, :2] = np.nan
    w = np.random.default_rng(1).uniform(0.2, 1, 25)
    result = getattr(ds.bride, score)(weights=w, **options)
    assert_with_variances(result, lambda w: function(ds.forecast.values, ds.observed.values, w), w)


def test_differences_and_their_variances_are_the_literal_ones():
    new, old = (ensemble(members=size, seed=size).isel(lat=0) for size in (5, 8))
    w = np.random.default_rng(1).uniform(0.2, 1, 25)
    for score, options, function, names in (
        ("errors", {}, literal_errors, ("rmse", "rmse_fair", "mae")),
        (
            "quantile_score",
            {"levels": LEVELS},
            literal_quantile_scores,
            ("quantile_score", "interval_score"),
        ),
    ):

        def differences(w, function=function, names=names):
            a, b = (function(ds.forecast.values, new.observed.values, w) for ds in (new, old))
            ratio = (a["rmse"] / b["rmse"]) ** 2 if "rmse" in a else a[names[1]] / b[names[1]]
            return {f"{name}_diff": a[name] - b[name] for name in names} | {"skill": 1 - ratio}

        result = xbride.compare(new, old, new.observed, score=score, weights=w, **options)
        assert_with_variances(result, differences, w)


def test_a_single_value_has_errors_but_no_spread_and_a_constant_no_correlation():
    ds = ensemble().isel(member=0)
    result = ds.bride.errors(confidence=0.9)
    np.testing.assert_allclose(result.mae, ds.bride.crps().crps)
    assert result.spread.isnull().all()
    assert result.rmse_fair.isnull().all()
    constant = ds.assign(forecast=0 * ds.forecast + 287.3).bride.errors()
    assert constant.correlation.isnull().all()
    assert constant.msss.notnull().all()


@pytest.mark.parametrize(("side", "tail"), [("above", "upper"), ("below", "lower")])
@pytest.mark.parametrize("limit", [10.5, xr.DataArray([9.5, 11], {"lat": [0.0, 60]})])
def test_the_weighted_crps_is_that_of_scores(side, tail, limit):
    ds = ensemble()
    result = ds.bride.crps(**{side: limit})
    for name, method in (("crps", "ecdf"), ("crps_fair", "fair")):
        peer = scores.probability.tail_tw_crps_for_ensemble(
            ds.forecast,
            ds.observed,
            "member",
            limit,
            tail=tail,
            method=method,
            preserve_dims=["lat"],
        )
        np.testing.assert_allclose(result[name], peer)
    clipped = ds.clip(min=limit) if side == "above" else ds.clip(max=limit)
    np.testing.assert_allclose(result.unc, clipped.bride.crps().unc)


def test_the_middle_and_both_tails_add_up_to_the_whole():
    ds = ensemble()
    middle = ds.bride.crps(above=9, below="1.1 cm")
    tails = ds.bride.crps(above=11, below=9)
    peer = scores.probability.interval_tw_crps_for_ensemble(
        ds.forecast, ds.observed, "member", 9, 11, preserve_dims=["lat"]
    )
    np.testing.assert_allclose(middle.crps, peer)
    np.testing.assert_allclose(middle.crps + tails.crps, ds.bride.crps().crps)
    assert tails.attrs["event"] == "above 11.0 mm or below 9.0 mm"


def test_a_list_of_limits_adds_a_dimension_and_compare_takes_them_too():
    new, old = ensemble(), ensemble(seed=1)
    both = new.bride.crps(above=[10, 11])
    assert_same(both.sel(threshold=11, drop=True), new.bride.crps(above=11))
    difference = xbride.compare(new, old, new.observed, score="crps", above=[10, 11]).crps_diff
    xr.testing.assert_allclose(difference, both.crps - old.bride.crps(above=[10, 11]).crps)


@pytest.mark.parametrize(
    "score",
    [
        lambda ds, **how: ds.bride.errors(**how),
        lambda ds, **how: ds.bride.quantile_score(**how),
        lambda ds, **how: ds.bride.crps(above=10, climate_by="lat", **how),
        lambda ds, **how: xbride.compare(ds, ds.forecast[..., :2], ds, score="errors", **how),
    ],
)
@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_lazy_pooled_groups_are_the_groups_in_memory(score, variance):
    ds = ensemble(59)
    how = {"dim": ["time", "lat"], "weights": "coslat", "variance": variance, "confidence": 0.9}
    with no_compute():
        lazy = score(ds.chunk(time=20), by="time.month", **how)
    assert_same(lazy.sel(month=2, drop=True), score(ds.sel(time="2001-02"), **how), 1e-6)


def test_options_that_would_be_ignored_or_are_unclear_are_refused():
    ds = ensemble()
    with pytest.raises(ValueError, match="above= has no effect"):
        xbride.compare(ds, ds, ds, score="errors", above=1)
    with pytest.raises(ValueError, match="one or the other"):
        ds.bride.crps(above=xr.DataArray([9, 11], dims="lat"), below=10)
    with pytest.raises(ValueError, match="one limit each"):
        ds.bride.crps(above=[11, 12], below=9)
