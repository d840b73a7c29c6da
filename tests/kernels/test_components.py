import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TENTHS, assert_values, cases

import xbride
from xbride._kernels import formulas

ALL = ["traditional", "corrected", "bounded"]
probabilities = st.floats(0, 1) | st.sampled_from(TENTHS.tolist())
samples = st.lists(st.tuples(probabilities, st.booleans()), min_size=2, max_size=60).map(
    lambda pairs: np.array(pairs, float).T
)
inner_edges = st.lists(st.floats(0.001, 0.999), unique=True, max_size=6).map(sorted)
edges = inner_edges.map(lambda e: np.array([0, *e, 1])) | st.integers(1, 12).map(
    lambda d: np.arange(d + 1) / d
)


@given(samples, edges, st.booleans())
def test_matches_the_papers_matrices_and_numerical_jacobians(sample, edges, corrected):
    result = xbride.decompose(*sample, bins=edges, estimator=ALL[corrected])
    assert_values(result, literal.decompose(*sample, edges, corrected), rtol=1e-8, atol=1e-11)


@given(samples, edges)
def test_components_add_up_and_bounded_stays_in_range(sample, edges):
    r = xbride.decompose(*sample, bins=edges, estimator=ALL)
    np.testing.assert_allclose(r.rel - r.res + r.unc + r.wbv - r.wbc, r.brier, atol=1e-14)
    bounded = r.sel(estimator="bounded")
    assert min(bounded.rel, bounded.res, 0.25 - bounded.unc) >= 0
    assert all((r[f"{name}_var"] >= 0).all() for name in ("brier", "rel", "res", "unc"))


def test_within_bin_terms_are_stephensons():
    ds = cases(missing=0, time=200)
    table = ds.to_dataframe().assign(bin=literal.bin_of(ds.forecast.values, TENTHS))
    p, y = (table[name] - table.groupby("bin")[name].transform("mean") for name in ds)
    assert_values(ds.bride.decompose(), {"wbv": (p**2).mean(), "wbc": 2 * (p * y).mean()})


@pytest.mark.parametrize(
    ("function", "gradient", "arguments", "free"),
    [
        (formulas.reliability, formulas.reliability_gradient, (17.0, 6.0, 8.3), 3),
        (formulas.resolution, formulas.resolution_gradient, (17.0, 6.0, 0.2), 2),
        (formulas.bias_shift, formulas.bias_shift_gradient, (17.0, 6.0, 0.7), 2),
    ],
)
def test_gradients_match_central_differences(function, gradient, arguments, free):
    f = function.py_func
    numerical = [
        (f(*(arguments + h)) - f(*(arguments - h))) / 2e-6 for h in 1e-6 * np.eye(3)[:free]
    ]
    np.testing.assert_allclose(gradient.py_func(*arguments)[:free], numerical, rtol=1e-6)


@pytest.mark.parametrize("n", range(7, 40))
def test_rounding_does_not_decide_gamma_with_one_occupied_bin(n):
    result = xbride.decompose(
        np.full(n, 0.93), np.arange(n) < 2, estimator=["corrected", "bounded"]
    )
    assert_values(result, {"unc": 2 * (n - 2) / (n * (n - 1)), "res": 0})


def test_no_pairs_one_pair_and_one_outcome():
    none = xbride.decompose([np.nan, 0.2], [1, np.nan], confidence=0.9)
    assert none.n == 0
    assert none.drop_vars("n").to_array().isnull().all()
    assert xbride.decompose([], []).n == 0

    one = xbride.decompose([0.2], [1], estimator=ALL)
    assert_values(one, {"brier": 0.64, "rel": [0.64, np.nan, np.nan], "brier_var": np.nan})
    for outcome in (0, 1):
        same = xbride.decompose([0, 0.3, 0.3, 1], [outcome] * 4, estimator=ALL)
        assert_values(same, {"res": 0, "unc": 0, "bss": np.nan, "bss_var": np.nan}, atol=0)


def test_sums_are_right_beyond_2_to_the_24_cases():
    n = 2**24 + 1001
    result = xbride.decompose(np.broadcast_to(np.float32(0.25), n), np.broadcast_to(True, n))
    assert (result.n, result.brier, result.base_rate) == (n, 0.5625, 1)
