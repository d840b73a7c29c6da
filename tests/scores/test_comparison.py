import literal
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scores.stats.statistical_tests import diebold_mariano
from support import TENTHS, assert_same, assert_values, cases, no_compute

import xbride


@pytest.fixture
def systems():
    ds = cases(time=150, x=3)
    return ds.forecast, (0.7 * ds.forecast + 0.3 * cases(1, time=150, x=3).forecast), ds.observed


@pytest.mark.parametrize("corrected", [False, True])
def test_differences_use_the_cases_that_both_have(systems, corrected):
    p, r, y = (array.values[:, 0] for array in systems)
    both = ~np.isnan(p + r + y)
    (own, psi), (other, other_psi) = (
        literal.influence(x[both], y[both], TENTHS, corrected) for x in (p, r)
    )
    result = xbride.compare(p, r, y, estimator="corrected" if corrected else "traditional")
    for i, name in enumerate(["brier_diff", "rel_diff", "res_diff"]):
        assert_values(
            result, {name: own[i] - other[i], f"{name}_var": ((psi - other_psi)[:, i] ** 2).sum()}
        )
    ratio = own[0] / other[0]
    skill_psi = (ratio * other_psi[:, 0] - psi[:, 0]) / other[0]
    assert_values(result, {"skill": 1 - ratio, "skill_var": (skill_psi**2).sum(), "n": both.sum()})


@pytest.mark.parametrize("estimator", ["traditional", "corrected"])
@pytest.mark.parametrize("size", [12, 60])
def test_component_tests_are_the_literal_jackknife(estimator, size):
    ds, other = cases(missing=0, time=size), cases(1, missing=0, time=size)
    p, r, y = ds.forecast.values, other.forecast.values, ds.observed.values

    def totals(keep, corrected):
        """N·REL and N·RES of each forecast."""
        found = [literal.influence(x[keep], y[keep], TENTHS, corrected)[0] for x in (p, r)]
        return keep.sum() * np.array(found)[:, 1:3]

    plain, corrected = (totals(np.ones(size, bool), flag) for flag in (False, True))
    left_out = [np.subtract(*totals(keep, True)) for keep in ~np.eye(size, dtype=bool)]
    noise = np.clip(1 - corrected.sum(0) / plain.sum(0), 0, 1)
    sd = np.sqrt(size * np.var(left_out, axis=0, ddof=1) * (1 - noise / 2))
    expected = 2 * stats.t.sf(abs(np.subtract(*corrected)) / sd, size - 1)
    result = xbride.compare(p, r, y, estimator=estimator, confidence=0.9)
    assert_values(result, {"rel_diff_pvalue": expected[0], "res_diff_pvalue": expected[1]})
    assert result.rel_diff_lower <= result.rel_diff <= result.rel_diff_upper


def test_matches_diebold_mariano_in_scores():
    ds, reference = cases(missing=0, time=80, x=4), cases(1, missing=0, time=80, x=4).forecast
    difference = (ds.forecast - ds.observed) ** 2 - (reference - ds.observed) ** 2
    peer = diebold_mariano(
        difference.assign_coords(h=("x", [1] * 4)),
        "x",
        "h",
        method="HLN",
        statistic_distribution="t",
    )
    result = xbride.compare(ds.forecast, reference, ds.observed, confidence=0.95)
    pvalue = 2 * np.minimum(peer.confidence_gt_0, 1 - peer.confidence_gt_0)
    expected = {
        "": peer["mean"],
        "_pvalue": pvalue,
        "_lower": peer.ci_lower,
        "_upper": peer.ci_upper,
    }
    assert_values(
        result, {f"brier_diff{part}": value for part, value in expected.items()}, rtol=1e-7
    )


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_lazy_equals_eager_and_a_system_equals_itself(systems, variance):
    p, r, y = systems
    options = {"variance": variance, "by": "time.year", "estimator": ["traditional", "bounded"]}
    with no_compute():
        lazy = xbride.compare(p.chunk(time=20), r.chunk(x=1), y, ["time", "x"], **options)
    assert_same(lazy, xbride.compare(p, r, y, ["time", "x"], **options))
    assert_values(xbride.compare(p, p, y, variance=variance), {"skill": 0, "rel_diff_pvalue": 1})


def test_a_bad_reference_is_named(systems):
    p, r, y = systems
    with pytest.raises(ValueError, match="'old' has values up to"):
        xbride.compare(p, (100 * r).rename("old"), y)


@given(st.lists(st.floats(0, 1).map(lambda p: p**4) | st.just(np.nan), min_size=1, max_size=30))
def test_fdr_matches_scipy(pvalues):
    known = ~np.isnan(pvalues)
    expected = np.zeros(len(pvalues), bool)
    expected[known] = stats.false_discovery_control(np.array(pvalues)[known]) <= 0.0731
    assert xbride.fdr(pvalues, 0.0731).tolist() == expected.tolist()


def test_fdr_keeps_labels_and_laziness():
    pvalues = xr.DataArray([[0.02, 0.03], [0.5, 0.9]], {"lead": [1, 2], "x": [3, 4]}).chunk(1)
    with no_compute():
        together, each = xbride.fdr(pvalues), xbride.fdr(pvalues, dim="x")
    assert not together.any()
    assert each.sel(lead=1).all()
