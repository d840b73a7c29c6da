import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_diagnostics.scoring import SquaredError
from model_diagnostics.scoring import decompose as peer_decompose
from scipy.optimize import isotonic_regression
from support import assert_same, assert_values, cases, no_compute

import xbride
from xbride._kernels.isotonic import recalibrated
from xbride._kernels.roc import rank_cases


@given(st.integers(0, 99), st.sampled_from([1, 9]), st.booleans())
def test_isotonic_matches_model_diagnostics(seed, digits, weighted):
    ds = cases(seed, missing=0, time=60)
    p, y = ds.forecast.values.round(digits), ds.observed.values
    weights = np.random.default_rng(seed).random(60) if weighted else None
    peer = peer_decompose(y, p, weights, scoring_function=SquaredError())
    names = {
        "rel": "miscalibration",
        "res": "discrimination",
        "unc": "uncertainty",
        "brier": "score",
    }
    result = xbride.decompose(p, y, bins="isotonic", weights=weights)
    assert_values(result, {own: peer[other][0] for own, other in names.items()})


@given(st.integers(0, 99), st.sampled_from([1, 9]), st.integers(-1, 2))
def test_a_recalibration_is_scipys_for_the_cases_that_it_saw(seed, digits, left_out):
    ds, rng = cases(seed, missing=0, time=40), np.random.default_rng(seed)
    p, y, w = ds.forecast.values.round(digits), ds.observed.values, rng.random(40)
    folds = np.arange(40) % 3
    seen = folds != left_out
    levels, which = np.unique(p[seen], return_inverse=True)
    weights = np.bincount(which, w[seen])
    peer = isotonic_regression(np.bincount(which, (w * y)[seen]) / weights, weights=weights).x
    found = recalibrated(rank_cases(p[None], y[None], w[None]), folds, left_out)
    np.testing.assert_allclose(found, peer[(np.searchsorted(levels, p, "right") - 1).clip(0)])


@given(st.integers(0, 99), st.integers(2, 80))
def test_isotonic_intervals_hold_the_estimate(seed, steps):
    r = cases(seed, missing=0, time=steps, x=3).bride.decompose(bins="isotonic", confidence=0.5)
    for name in ("rel", "res"):
        assert ((r[f"{name}_lower"] <= r[name] + 1e-12) & (r[name] <= r[f"{name}_upper"])).all()


def left_out_score(nearness, y):
    nearness = nearness - np.diag(np.diag(nearness))
    nearness[nearness.sum(1) < 1e-9] = 1 - np.eye(y.size)[nearness.sum(1) < 1e-9]
    return np.mean((nearness @ y / nearness.sum(1) - y) ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_auto_picks_the_bins_with_the_best_left_out_score(seed):
    ds = cases(seed, missing=0, time=150)
    p, y = ds.forecast.values, ds.observed.values
    bins = [literal.bin_of(p, np.arange(d + 1) / d) for d in range(1, 31)]
    best = 1 + np.argmin([left_out_score(1.0 * (b == b[:, None]), y) for b in bins])
    result = ds.bride.decompose(bins="auto", estimator=["traditional", "corrected"])
    fixed = ds.bride.decompose(bins=best, estimator=["traditional", "corrected"])
    assert_values(
        result, {name: fixed[name] for name in result if name != "n_bins"} | {"n_bins": best}
    )


@pytest.mark.parametrize("seed", range(4))
def test_kernel_matches_a_literal_smoother(seed):
    ds = cases(seed, missing=0, time=300)
    p, y = ds.forecast.values.round(2), ds.observed.values
    kernels = {
        h: np.exp(-0.5 * ((p - p[:, None]) / h) ** 2) for h in 0.01 * 2 ** (np.arange(15) / 2)
    }
    best = min(kernels, key=lambda h: left_out_score(kernels[h], y))
    fitted = kernels[best] @ y / kernels[best].sum(1)
    expected = {"rel": np.mean((p - fitted) ** 2), "res": np.mean((fitted - y.mean()) ** 2)}
    assert_values(xbride.decompose(p, y, bins="kernel"), expected | {"kernel_bandwidth": best})


@pytest.mark.parametrize("method", ["auto", "kernel", "isotonic"])
def test_fitted_bins_work_lazily_add_up_and_claim_no_variance(method):
    ds = cases()
    ds.observed[:, 0, 0], ds.observed[1:, 0, 1], ds.observed[:, 0, 2] = np.nan, np.nan, 0
    options = {"bins": method, "confidence": 0.9, "variance": "serial"}
    with no_compute():
        lazy = ds.chunk(time=7, lon=3).bride.decompose(**options)
    r = ds.bride.decompose(**options)
    assert_same(lazy, r)
    np.testing.assert_allclose(r.rel - r.res + r.unc + r.wbv - r.wbc, r.brier, atol=1e-14)
    assert not {"rel_var", "res_var", "rel_pvalue"} & set(r)
    assert ("rel_lower" in r) == (method == "isotonic")
    assert_values(r, {"bss_var": ds.bride.decompose(variance="serial").bss_var})
    pooled = ds.chunk(lat=1).bride.decompose(["time", "lat", "lon"], bins=method)
    flat = xbride.decompose(ds.forecast.values.ravel(), ds.observed.values.ravel(), bins=method)
    assert_values(pooled, {"rel": flat.rel})


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_isotonic_ties_both_zeros_and_drops_missing_cases(dtype):
    p = np.array([0.0, -0.0, 0.5, 1, 1, np.nan, 0.7], dtype)
    result = xbride.decompose(p, [0, 1, 1, 1, 1, 0, np.nan], bins="isotonic")
    assert_values(result, {"res": 0.8 * 0.2 - 2 * 0.25 / 5})
