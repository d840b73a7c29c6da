"""The scores of warnings, against Finley's table, a peer and literal influences."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scores.categorical import BinaryContingencyManager
from support import assert_same, assert_values, cases

import xbride
from xbride.scores.registry import joined, one_score

OF_PEER = {
    "pod": "probability_of_detection",
    "far": "false_alarm_ratio",
    "pofd": "probability_of_false_detection",
    "csi": "critical_success_index",
    "ets": "equitable_threat_score",
    "hss": "heidke_skill_score",
    "pss": "peirce_skill_score",
    "frequency_bias": "frequency_bias",
    "sedi": "symmetric_extremal_dependence_index",
}
CELLS = ["hits", "misses", "false_alarms", "correct_negatives"]


def table(*counts):
    p, y = (np.repeat(side, counts) for side in ([1.0, 0, 1, 0], [1.0, 1, 0, 0]))
    return xr.Dataset({"forecast": ("time", p), "observed": ("time", y)})


def by_definition(h, m, f, c):
    n = h + m + f + c
    hit_rate, false_rate = h / (h + m), f / (f + c)
    lucky_hits = (h + m) * (h + f) / n
    lucky = lucky_hits + (c + m) * (c + f) / n
    logs = np.log([false_rate, hit_rate, 1 - false_rate, 1 - hit_rate])
    return {
        "pod": hit_rate,
        "far": f / (h + f),
        "pofd": false_rate,
        "csi": h / (h + m + f),
        "ets": (h - lucky_hits) / (h + m + f - lucky_hits),
        "hss": (h + c - lucky) / (n - lucky),
        "pss": hit_rate - false_rate,
        "frequency_bias": (h + f) / (h + m),
        "sedi": logs @ [1, -1, -1, 1] / logs.sum(),
    }


def test_finleys_tornadoes():
    """The values are those of Wilks (2019), Statistical Methods in the Atmospheric Sciences."""
    result = table(28, 23, 72, 2680).bride.contingency()
    published = {"pod": 0.549, "far": 0.720, "pofd": 0.0262, "csi": 0.228, "ets": 0.216}
    published |= {"hss": 0.355, "pss": 0.523, "frequency_bias": 1.96}
    assert_values(result, published, rtol=2e-3)
    assert_values(result, dict(zip(CELLS, (28, 23, 72, 2680), strict=True)) | {"n": 2803})
    assert_values(result, {"pod_var": 28 * 23 / 51**3})
    assert result.pod.dims == ()


@pytest.mark.parametrize("lazy", [False, True])
def test_each_cutoff_and_point_agrees_with_scores(lazy):
    ds = cases()
    cutoffs = [0.7, 0.25]
    result = (ds.chunk(time=50) if lazy else ds).bride.contingency(cutoff=cutoffs)
    for cutoff in cutoffs:
        warned = (ds.forecast > cutoff).where(ds.forecast.notnull())
        peer = BinaryContingencyManager(warned, ds.observed).transform(reduce_dims="time")
        expected = {name: getattr(peer, method)() for name, method in OF_PEER.items()}
        assert_values(result.sel(cutoff=cutoff), expected)


def test_a_probability_on_the_cutoff_gives_no_warning():
    ds = xr.Dataset({"p": ("time", np.float32([0.3, 0.4])), "y": ("time", [1, 1])})
    assert_values(ds.bride.contingency(cutoff=0.3), {"hits": 1, "misses": 1})


@given(st.lists(st.integers(1, 30), min_size=4, max_size=4))
def test_the_variances_are_the_sums_of_each_cases_squared_influence(counts):
    result = table(*counts).bride.contingency(confidence=0.95)
    values = by_definition(*counts)
    assert_values(result, values, atol=1e-12)
    nudged = [[by_definition(*(counts + way * d)) for way in (1e-5, -1e-5)] for d in np.eye(4)]
    for name in values:
        slopes = np.array([(up[name] - down[name]) / 2e-5 for up, down in nudged])
        assert_values(result, {f"{name}_var": slopes**2 @ counts}, rtol=1e-6)
        assert result[f"{name}_lower"] < result[name] < result[f"{name}_upper"]


def test_the_second_pass_gives_the_same_variances():
    ds = cases(time=60, lat=2)
    twice = xr.concat([ds, ds], "copy")
    pooled = twice.bride.contingency(["copy", "time"], cutoff=[0.3, 0.6], confidence=0.9)
    alone = ds.bride.contingency(cutoff=[0.3, 0.6], confidence=0.9)
    names = [name for name in alone if name not in (*CELLS, "n") and name.endswith("_var")]
    assert_same(pooled[names], alone[names])
    np.testing.assert_allclose(pooled.ets_upper, alone.ets_upper, atol=0.005)


@pytest.mark.parametrize(
    ("counts", "undefined"),
    [
        ((0, 0, 0, 9), {"pod", "far", "csi", "ets", "hss", "pss", "frequency_bias", "sedi"}),
        ((0, 0, 2, 9), {"pod", "pss", "frequency_bias", "sedi"}),
        ((0, 2, 0, 9), {"far", "sedi"}),
        ((3, 0, 0, 0), {"pofd", "ets", "hss", "pss", "sedi"}),
        ((3, 0, 0, 9), {"sedi"}),
    ],
)
def test_what_is_undefined_is_nan(counts, undefined):
    result = table(*counts).bride.contingency(confidence=0.95)
    for ending in ("", "_var", "_lower", "_upper"):
        assert {name for name in OF_PEER if result[name + ending].isnull()} == undefined


def test_three_hits_and_no_miss_leave_wilsons_doubt():
    result = table(3, 0, 5, 9992).bride.contingency(confidence=0.95)
    expected = {"pod": 1, "pod_var": 0, "pod_lower": 3 / (3 + 1.96**2), "pod_upper": 1}
    assert_values(result, expected, rtol=1e-3)


def test_weighted_cells_add_to_the_cases():
    ds = table(1, 1, 1, 1)
    result = ds.bride.contingency(weights=xr.DataArray([3.0, 1, 2, 2], dims="time"))
    assert_values(result, {"hits": 1.5, "misses": 0.5, "pod": 0.75, "n": 4})


@pytest.mark.parametrize("cutoff", [0, 1, 50, []])
def test_a_cutoff_is_a_probability(cutoff):
    with pytest.raises(ValueError, match=r"cutoff=.*between 0 and 1"):
        cases().bride.contingency(cutoff=cutoff)


@pytest.mark.parametrize("cutoff", [0.5, [0.2, 0.5]])
def test_it_shares_a_file_with_the_roc_curves_cutoffs(cutoff):
    ds = cases()
    results = {"roc": ds.bride.roc(bins=4), "contingency": ds.bride.contingency(cutoff=cutoff)}
    both = joined(results, always_prefixed=True)
    for name, result in results.items():
        xr.testing.assert_equal(one_score(both, name).cutoff, result.cutoff)


def test_verify_says_that_pooled_places_count_as_skill():
    forecast, observed = xbride.datasets.hindcast(years=3)
    v = xbride.verify(forecast.isel(member=0), observed, threshold=289, scores="contingency")
    assert "sedi" in repr(v)
    assert any("ets, hss, pss and sedi count it as skill" in note for note in v.notes)


def test_the_performance_diagram_has_a_point_for_each_cutoff():
    result = cases().bride.contingency(["time", "lat", "lon"], cutoff=[0.2, 0.5, 0.8])
    (line,) = (each for each in result.bride.plot.contingency().lines if each.get_marker() == "o")
    np.testing.assert_allclose(line.get_xydata(), np.c_[1 - result.far, result.pod])


def test_one_storm_shows_no_difference_and_many_do():
    """One system catches every event and the other none, which leaves no variance in either."""
    pvalues = []
    for storms in (1, 12):
        y = xr.DataArray(np.arange(100) < storms, dims="time").expand_dims(station=30)
        compared = xbride.compare(1.0 * y, 0.0 * y, y, ["station", "time"], score="contingency")
        assert compared.pod_diff == 1
        pvalues.append(float(compared.pod_diff_pvalue))
    assert np.isnan(pvalues[0])
    assert pvalues[1] < 0.001
