"""The CRPS, the ranks, the log score, and fair comparisons."""

import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from literal import weighted_influence
from scipy import stats
from support import assert_same, assert_values, cases, no_compute

import xbride
from xbride.inference.cases.value_terms import RowsOf, Table, ValueTerms
from xbride.inference.statistics.means import shapes
from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.ensemble import Ensemble


def ensemble(members=6, steps=30, points=3, dry=False, missing=0.0, seed=0):
    rng = np.random.default_rng(0)
    signal, y = rng.normal(size=(2, steps, 1, points))
    x = 0.3 + signal + 0.6 * np.random.default_rng(seed + 1).normal(size=(steps, members, points))
    x, y = (own.clip(0).round(1) if dry else own for own in (x, (signal + y)[:, 0]))
    x[rng.random(x.shape) < missing] = y[rng.random(y.shape) < missing] = np.nan
    variables = {
        "forecast": (("time", "member", "x"), x, {"units": "mm"}),
        "observed": (("time", "x"), y, {"units": "mm"}),
    }
    return xr.Dataset(variables, {"time": pd.date_range("2001", periods=steps, freq="9D")})


def hersbach(x, y, w):
    """The paper's sums, case by case: crps, rel, res and unc."""
    x, w, size = np.sort(x, 1), w / w.sum(), x.shape[1]
    alpha, beta = np.zeros((2, len(y), size + 1))
    for k, i in np.ndindex(len(y), size - 1):
        split = min(max(y[k], x[k, i]), x[k, i + 1])
        alpha[k, i + 1], beta[k, i + 1] = split - x[k, i], x[k, i + 1] - split
    beta[:, 0], alpha[:, -1] = np.maximum(x[:, 0] - y, 0), np.maximum(y - x[:, -1], 0)
    alpha, beta, p = w @ alpha, w @ beta, np.arange(size + 1) / size
    g = alpha + beta
    o = beta / np.where(g > 0, g, 1)
    o[0], o[-1] = w @ (y < x[:, 0]), 1 - w @ (y > x[:, -1])
    g[0], g[-1] = beta[0] / (o[0] or 1), alpha[-1] / ((1 - o[-1]) or 1)
    unc = w @ np.abs(y - y[:, None]) @ w / 2
    return np.array(
        [alpha @ p**2 + beta @ (1 - p) ** 2, g @ (o - p) ** 2, unc - g @ (o * (1 - o)), unc]
    )


@pytest.mark.parametrize("dry", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_components_and_variances_match_a_literal_version(dry, weighted):
    ds, w = ensemble(dry=dry).isel(x=0), np.linspace(1, 3, 30) if weighted else np.ones(30)
    result, x, y = ds.bride.crps(weights=w), ds.forecast.values, ds.observed.values
    names, variances = (
        ["crps", "rel", "res", "unc"],
        (weighted_influence(lambda w: hersbach(x, y, w), w) ** 2).sum(0),
    )
    assert_values(result, dict(zip(names, hersbach(x, y, w), strict=True)))
    assert_values(
        result, {f"{name}_var": own for name, own in zip(names, variances, strict=True)}, rtol=1e-6
    )
    assert (result.crps.units, result.crps_var.units, result.crpss.units) == ("mm", "(mm)2", "1")


def test_the_uncertaintys_variance_is_close_in_a_long_skewed_record():
    ds = np.exp(ensemble(steps=1000).isel(x=0))
    distances = np.abs(ds.observed.values - ds.observed.values[:, None]).mean(1)
    assert_values(ds.bride.crps(), {"unc": distances.mean() / 2})
    assert_values(ds.bride.crps(), {"unc_var": distances.var() / 1000}, rtol=0.03)


@given(
    st.integers(2, 60),
    st.sampled_from([2, 40]),
    st.booleans(),
    st.permutations(["time", "member", "x"]),
    st.sampled_from(["f4", "f8"]),
)
def test_scores_match_a_peer_with_ties_and_missing_members(members, points, dry, order, dtype):
    ds = (
        ensemble(members, 12, points, dry, missing=0.15)
        .astype(dtype)
        .transpose(*order)
        .map(lambda a: a.copy(data=a.values.copy()))
    )
    result, wide = ds.bride.crps(), ds.astype(float)
    for name, method in (("crps", "ecdf"), ("crps_fair", "fair")):
        each = scores.probability.crps_for_ensemble(
            wide.forecast, wide.observed, "member", method=method, preserve_dims="all"
        )
        assert_values(
            result,
            {name: each.where(ds.forecast.count("member") > (method == "fair")).mean("time")},
        )
    assert_values(result, {"crps": result.rel - result.res + result.unc})


@given(st.integers(1, 9), st.booleans(), st.integers(0, 99))
def test_every_estimators_components_add_up(members, dry, seed):
    ds = ensemble(members, dry=dry, missing=0.1, seed=seed)
    result = ds.bride.crps(estimator=["traditional", "corrected", "bounded"], confidence=0.9)
    assert_values(result, {"crps": result.rel - result.res + result.unc})
    assert_values(result, {"crpss": 1 - result.crps / result.unc})
    assert (result.rel.sel(estimator="bounded") >= 0).all()
    assert ((result.rel_lower <= result.rel) & (result.rel <= result.rel_upper)).all()
    assert_same(
        result.sel(estimator="corrected", drop=True),
        ds.bride.crps(estimator="corrected", confidence=0.9),
    )


def test_a_smaller_ensemble_padded_with_nan_has_its_own_components():
    ds = ensemble(4).assign_coords(member=range(4))
    assert_same(ds.reindex(member=range(8)).bride.crps(), ds.bride.crps())


@pytest.mark.parametrize("score", ["crps", "ranks", "ignorance"])
@pytest.mark.parametrize(
    "options",
    [
        {"variance": "serial", "by": "time.year"},
        {
            "dim": ["time", "x"],
            "weights": xr.DataArray([1, 2, 0.5], dims="x"),
            "variance": "bootstrap",
        },
    ],
    ids=["groups", "pooled"],
)
def test_chunks_change_nothing(score, options):
    def run(ds):
        own = {"pseudocount": 0.5} if score == "ignorance" else {}
        return getattr((ds.bride.events(0.5) if own else ds).bride, score)(
            confidence=0.9, **own, **options
        )

    ds = ensemble(steps=120, missing=0.1)
    with no_compute():
        lazy = run(ds.chunk(time=7, member=4, x=2))
    assert_same(lazy, run(ds), rtol=1e-8, atol=1e-11)


def test_ties_and_missing_members_are_shared_out():
    members = [[0, 0, 0], [1, 2, 3], [1, np.nan, np.nan], [0, 0, 5]]
    ds = xr.Dataset(
        {"forecast": (("time", "member"), members), "observed": ("time", [0, 2.5, 0, 0])}
    )
    shares = np.array([[1 / 4] * 4, [0, 0, 1, 0], [1 / 2, 1 / 2, 0, 0], [1 / 3, 1 / 3, 1 / 3, 0]])
    assert_values(
        ds.bride.ranks(),
        {"rank_frequency": shares.mean(0), "rank_frequency_var": shares.var(0) / 4},
    )


def test_the_spread_error_ratio_and_flatness_match_literal_versions():
    ds = ensemble(3, 60).isel(x=0)
    x, y, result = ds.forecast.values, ds.observed.values, ds.bride.ranks()

    def ratio(w):
        return np.sqrt(4 / 3 * (w @ x.var(1, ddof=1)) / (w @ (x.mean(1) - y) ** 2))

    variance = (weighted_influence(ratio, np.ones(60)) ** 2).sum()
    assert_values(
        result,
        {"spread_error_ratio": ratio(np.ones(60)), "spread_error_ratio_var": variance},
        rtol=1e-6,
    )
    counts = np.bincount((x < y[:, None]).sum(1))  # three shapes span all that four ranks have
    assert_values(result, {"flatness_pvalue": stats.chisquare(counts).pvalue}, rtol=1e-6)


@given(st.lists(st.sampled_from([0.0, 0.0, 1.0, 2.0, 3.0, np.nan]), min_size=2, max_size=9))
def test_the_null_covariance_is_that_of_each_value_as_the_observation(values):
    values = np.array([0.0, 1.0, *values])
    polynomials, known = shapes(values.size), np.flatnonzero(~np.isnan(values))
    forecast = ("case", "time", "member"), [[np.delete(values, i)] for i in known]
    ds = xr.Dataset({"forecast": forecast, "observed": (("case", "time"), values[known, None])})
    parts = ds.bride.ranks().rank_frequency.values @ polynomials
    ensemble = Ensemble(values.size - 1)
    terms = ValueTerms(
        ensemble, values[None, None, None, 1:], values[None, None, :1], Slack(), None
    )
    (table,) = terms.tables([Table(RowsOf(ensemble).scatter)], np.zeros(1, int))
    found = table.ravel()[3:]
    np.testing.assert_allclose(found.reshape(3, 3), parts.T @ parts / known.size, atol=1e-12)


def test_ignorance_matches_the_divergences_of_a_literal_version():
    ds = cases(time=200, missing=0)
    p, y = ds.forecast.values, ds.observed.values
    which = np.ceil(p * 5)

    def bits(f, q):
        return stats.entropy([f, 1 - f], None if q is None else [q, 1 - q], base=2)

    def literal(w):
        rate, rel, res = np.average(y, weights=w), 0, 0
        for own in (which == k for k in np.unique(which)):
            f, q = (np.average(x[own], weights=w[own]) for x in (y, p))
            rel, res = rel + w[own].sum() * bits(f, q), res + w[own].sum() * bits(f, rate)
        return np.array(
            [
                np.average(-np.log2(np.where(y, p, 1 - p)), weights=w),
                rel / w.sum(),
                res / w.sum(),
                bits(rate, None),
            ]
        )

    names, result = ["ignorance", "rel", "res", "unc"], ds.bride.ignorance(bins=5)
    assert_values(result, dict(zip(names, literal(np.ones(200)), strict=True)))
    variances = (weighted_influence(literal, np.ones(200)) ** 2).sum(0)
    assert_values(
        result, {f"{name}_var": own for name, own in zip(names, variances, strict=True)}, rtol=1e-5
    )


def test_certainty_that_fails_is_infinite_unless_members_are_added():
    events = ensemble(steps=200).bride.events(0.5)
    plain, added = (events.bride.ignorance(bins="members", pseudocount=a) for a in (0, 0.5))
    assert np.isinf(plain.ignorance).all()
    assert_values(
        plain, {"certain_misses": (abs(events.forecast - events.observed) == 1).mean("time")}
    )
    p = (6 * events.forecast + 0.5) / 7
    assert_values(added, {"ignorance": -np.log2(p.where(events.observed == 1, 1 - p)).mean("time")})
    assert_values(added, {"ignorance": added.rel - added.res + added.unc, "within_bins": 0})


@pytest.mark.parametrize("score", ["brier", "rps", "crps"])
@pytest.mark.parametrize("lazy", [False, True])
def test_fair_differences_are_paired_t_tests_of_a_peers_scores(score, lazy):
    systems, limits = (
        [ensemble(m, 50, seed=m) for m in (12, 4)],
        [0.5] if score == "brier" else [-0.5, 0.5],
    )
    if score == "crps":
        each = [
            scores.probability.crps_for_ensemble(
                s.forecast, s.observed, "member", method="fair", preserve_dims="all"
            )
            for s in systems
        ]
    else:
        each = [
            scores.probability.brier_score_for_ensemble(
                s.forecast, s.observed, "member", limits, preserve_dims="all"
            ).sum("threshold")
            for s in systems
        ]
        systems = [s.bride.events(limits[0] if score == "brier" else limits) for s in systems]
    own, other = (s.chunk(time=20) if lazy else s for s in systems)
    result = xbride.compare(
        own.forecast, other.forecast, own.observed, score=score, confidence=0.95
    )
    test, means = (
        stats.ttest_rel(*(x.transpose("time", "x") for x in each)),
        [x.mean("time") for x in each],
    )
    expected = {
        "": means[0] - means[1],
        "_pvalue": test.pvalue,
        "_lower": test.confidence_interval().low,
    }
    assert_values(
        result, {f"{score}_fair_diff{end}": value for end, value in expected.items()}, rtol=1e-7
    )
    assert_values(result, {"skill_fair": 1 - means[0] / means[1]})
    assert result.members == [12, 4]


def test_missing_members_give_no_fair_difference_unless_their_number_is_passed():
    own, other = (ensemble(m, 50, missing=0.2, seed=m).bride.events(0.5) for m in (13, 7))
    assert xbride.compare(own.forecast, other.forecast, own.observed).brier_fair_diff.isnull().all()
    fair = [
        (e.forecast - own.observed) ** 2 - e.forecast * (1 - e.forecast) / (e.ensemble_size - 1)
        for e in (own, other)
    ]
    expected = {"brier_fair_diff": (fair[0] - fair[1]).mean("time")}
    assert_values(xbride.compare(own, other, own.observed), expected)
    sizes = own.ensemble_size, other.ensemble_size
    assert_values(
        xbride.compare(own.forecast, other.forecast, own.observed, ensemble_size=sizes), expected
    )


@pytest.mark.parametrize(
    "event", [{"threshold": 0.5, "op": "<"}, {"threshold": 1}, {"quantile": 0.5}]
)
def test_different_events_are_not_compared(event):
    own, other = ensemble().bride.events(0.5), ensemble().bride.events(**event)
    with pytest.raises(ValueError, match="different events"):
        xbride.compare(own.forecast, other.forecast, own.observed)
