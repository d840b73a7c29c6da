import literal
import numpy as np
import pytest
import scores
import xarray as xr
import xskillscore as xs
from scipy import stats
from support import TENTHS, assert_same, assert_values, cases, no_compute

import xbride

LEVELS = np.array([0.13, 0.5, 0.77])


@pytest.fixture
def ds():
    return cases(missing=0, time=90, x=3)


@pytest.fixture(scope="module")
def terciles():
    forecast, observed = xbride.datasets.hindcast(years=5)
    return xbride.pair(forecast.isel(lat=[14, 15], lon=[0, 1, 2], lead=[0]), observed)


def test_reliability_matches_xskillscore_and_scipy(ds):
    result = ds.bride.reliability(bins=5, confidence=0.9)
    peer = xs.reliability(ds.observed == 1, ds.forecast, "time", np.linspace(0, 1, 6))
    assert_values(result, {"observed_frequency": peer, "count": peer.samples})
    cell, p = result.isel(x=0, bin=2), ds.forecast[:, 0]
    n, mean = int(cell["count"]), float(p[(p > 0.4) & (p <= 0.6)].mean())
    wilson = stats.binomtest(round(n * float(cell.observed_frequency)), n).proportion_ci(
        0.9, "wilson"
    )
    found = [
        cell[f"{name}_{side}"]
        for name in ("observed_frequency", "consistency")
        for side in ("lower", "upper")
    ]
    np.testing.assert_allclose(
        [cell.forecast_mean, *found],
        [mean, *wilson, *np.divide(stats.binom.interval(0.9, n, mean), n)],
    )


def test_copies_of_a_point_do_not_narrow_the_reliability_bars(ds):
    one, many = ds.bride.reliability(), ds.expand_dims(copy=50).bride.reliability(["time", "copy"])
    assert_values(many, {"observed_frequency_var": one.observed_frequency_var})


@pytest.mark.parametrize("digits", [1, 9])
def test_exact_roc_matches_scores_and_delong(ds, digits):
    ds["forecast"] = ds.forecast.round(digits)
    result = ds.bride.roc()
    assert_values(
        result, {"auc": scores.probability.roc_auc(ds.forecast, ds.observed, preserve_dims=["x"])}
    )
    np.testing.assert_allclose(np.trapezoid(result.hit_rate, result.false_alarm_rate), result.auc)

    p, y, point = ds.forecast.values[:, 0], ds.observed.values[:, 0], result.isel(x=0)
    wins = (np.sign(p[y == 1, None] - p[y == 0]) + 1) / 2
    delong = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    hits = (p[y == 1, None] > point.cutoff.values).mean(0)
    assert_values(point, {"auc_var": delong, "hit_rate": hits})


@pytest.mark.parametrize(
    "options",
    [{}, {"dim": ["init", "lat", "lon"], "weights": "coslat", "variance": "serial"}],
    ids=str,
)
def test_an_ensembles_roc_is_the_same_from_ranks_and_from_bins(terciles, options):
    warm, options = terciles.bride.events(289), {"dim": "init"} | options
    exact = warm.bride.roc(**options)
    assert exact.sizes["cut"] == 12
    assert_same(exact, warm.bride.roc(bins="members", **options))


def test_value_matches_scores(ds):
    result = ds.bride.value(cost_loss=LEVELS)
    peer = scores.probability.relative_economic_value(
        ds.forecast,
        ds.observed,
        cost_loss_ratios=list(LEVELS),
        probability_thresholds=sorted({*LEVELS, *np.arange(21) / 20}),
        preserve_dims=["x"],
    )
    peer = peer.transpose("x", "cost_loss_ratio", "probability_threshold")
    at_face_value = peer.sel(probability_threshold=peer.cost_loss_ratio)
    assert_values(
        result,
        {"value": at_face_value, "potential_value": peer.max("probability_threshold").clip(0)},
    )


def test_murphy_matches_scores(ds):
    peer = scores.probability.murphy_score(
        ds.forecast,
        ds.observed,
        list(LEVELS),
        functional="expectile",
        alpha=0.5,
        preserve_dims=["x"],
    )
    assert_values(
        ds.bride.murphy(theta=LEVELS), {"elementary_score": 2 * peer.total.transpose("x", "theta")}
    )


def literal_diagnostics(p, y, w):
    def mean(values, where=True):
        return (w * where) @ values / np.sum(w * where)

    acts, base = p[:, None] > LEVELS, mean(y)
    expense = mean(acts * LEVELS + ~acts * y[:, None])
    climate = np.minimum(LEVELS, base)
    given = np.where(y == 1, mean(p, y == 1), mean(p, y == 0))
    return {
        "value": (climate - expense) / (climate - base * LEVELS),
        "elementary_score": mean(
            acts * LEVELS * (1 - y[:, None]) + ~acts * (1 - LEVELS) * y[:, None]
        ),
        "refinement": mean((p - mean(p)) ** 2),
        "discrimination": mean((given - mean(p)) ** 2),
        "type2_bias": mean((given - y) ** 2),
    }


@pytest.mark.parametrize("weighted", [False, True])
def test_values_and_variances_match_numerical_influence(weighted):
    ds = cases(missing=0, time=90)
    p, y = ds.forecast.values, ds.observed.values
    w = np.random.default_rng(1).random(90) + 0.1 if weighted else np.ones(90)
    parts = [
        ds.bride.value(cost_loss=LEVELS, weights=w),
        ds.bride.murphy(theta=LEVELS, weights=w),
        ds.bride.likelihood(weights=w),
    ]
    result = xr.merge(parts, compat="equals", combine_attrs="drop")
    for name, value in literal_diagnostics(p, y, w).items():
        psi = literal.weighted_influence(lambda w, name=name: literal_diagnostics(p, y, w)[name], w)
        assert_values(result, {name: value, f"{name}_var": (psi**2).sum(0)}, rtol=1e-6)
    assert_values(result, {"brier": result.refinement - result.discrimination + result.type2_bias})


def test_rps_matches_xskillscore(terciles):
    result = terciles.bride.events([287.0, 289.0], op="<").bride.rps("init")
    for name, fair in (("rps", False), ("rps_fair", True)):
        peer = xs.rps(
            terciles.observed, terciles.forecast, np.array([287.0, 289.0]), "init", fair=fair
        )
        assert_values(result, {name: peer})
    assert_values(result, {"rps": result.rel - result.res + result.unc + result.wbv - result.wbc})


def test_rps_variances_sum_the_influence_over_thresholds(terciles):
    events = terciles.isel(lat=0, lon=0, lead=0).bride.events(quantile=[1 / 3, 2 / 3])
    events["observed"].attrs.clear()  # so that nothing says that the base rates are fixed
    events["observed"][0, 0] = np.nan  # and so the case goes at both thresholds
    parts = [
        literal.influence(p[1:], y[1:] * 1.0, TENTHS, True)
        for p, y in zip(events.forecast.values, events.observed.values.astype(float), strict=True)
    ]
    values, psi = (sum(part) for part in zip(*parts, strict=True))
    result = events.bride.rps("init", estimator="corrected")
    for i, name in enumerate(["rps", "rel", "res", "unc"]):
        assert_values(result, {name: values[i], f"{name}_var": (psi[:, i] ** 2).sum()})
    ratio = values[0] / values[3]
    variance = ((psi[:, 0] - ratio * psi[:, 3]) ** 2).sum() / values[3] ** 2
    assert_values(result, {"rpss": 1 - ratio, "rpss_var": variance, "n": 59})


def test_rps_needs_thresholds(ds):
    with pytest.raises(ValueError, match="one dimension of thresholds"):
        ds.bride.rps()


@pytest.mark.parametrize("method", ["reliability", "roc", "value", "murphy", "likelihood", "rps"])
@pytest.mark.parametrize(
    "options",
    [{}, {"dim": ["time", "lat"], "weights": "coslat", "by": "time.year", "variance": "serial"}],
    ids=["plain", "pooled"],
)
def test_diagnostics_are_lazy_drop_missing_pairs_and_save(method, options, tmp_path):
    ds = cases(time=120, threshold=2, lat=3, lon=2)
    ds.observed[..., 0, 0], ds.observed[..., 1, 0] = np.nan, 0
    with no_compute():
        lazy = getattr(ds.chunk(time=25, lat=2).bride, method)(**options)
    both = ds.where(ds.forecast.notnull() & ds.observed.notnull())
    assert_same(lazy, getattr(both.bride, method)(**options))
    lazy.to_netcdf(tmp_path / "saved.nc")
