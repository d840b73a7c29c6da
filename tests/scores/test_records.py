"""Every score's record gives it a comparison and a scorecard that agree with its own call."""

import numpy as np
import pytest
import xarray as xr
from support import assert_values
from systems import LAT, LON, world

import xbride
from xbride.scores.registry import SCORES

POOLED = {"dim": ["init", "lat", "lon"], "weights": "area", "variance": "serial"}
CLIMATE = (280 + 9 * np.cos(np.deg2rad(xr.DataArray(LAT, {"lat": LAT})))).expand_dims(
    dayofyear=np.arange(1, 367), lon=LON
)
OWN_OPTIONS = {
    "acc": {"climate": CLIMATE},
    "contingency": {"cutoff": [0.2, 0.5]},
    "ignorance": {"pseudocount": 0.5},
    "value": {"cost_loss": [0.3, 0.6]},
}
ENDINGS = ("", "_var", "_lower", "_upper", "_pvalue")


def own_call(name, cases, **options):
    options |= OWN_OPTIONS.get(name, {}) | ({"bins": "members"} if name == "roc" else {})
    return getattr(cases.bride, "decompose" if name == "brier" else name)(**options)


@pytest.fixture(scope="module")
def systems():
    """Two ensembles of different sizes, and their cases for scores of values and of events."""
    new, old, observed = (side.t2m for side in world(members=(7, 3)))
    values = [xbride.pair(system, observed) for system in (new, old)]
    return (new, old, observed), values, [each.bride.events([285, 288]) for each in values]


@pytest.fixture(scope="module")
def card(systems):
    new, old, observed = systems[0]
    options = {name: value for own in OWN_OPTIONS.values() for name, value in own.items()}
    sums = xbride.tally(
        {"new": new, "old": old}, observed, scores=list(SCORES), threshold=[285, 288], **options
    )
    card = sums.bride.scorecard("old", variance="serial", confidence=0.9)
    return card.sel(system="new", variable="t2m", region="globe")


def assert_on_card(card, result, name):
    for ending in (ending for ending in ENDINGS if name + ending in result):
        ours = card[name + ending]
        ours = ours.rename({dim: dim.removesuffix("_level") for dim in ours.dims})
        expected = result[name + ending]
        np.testing.assert_allclose(
            ours.transpose(*expected.dims), expected, 1e-6, 1e-12, True, name
        )


@pytest.mark.parametrize("name", SCORES)
def test_a_difference_is_that_of_the_two_results_and_the_card_has_all_three(systems, card, name):
    score = SCORES[name]
    new, old = systems[2 if score.of_events else 1]
    ours, theirs = (own_call(name, cases, confidence=0.9, **POOLED) for cases in (new, old))
    options = POOLED | OWN_OPTIONS.get(name, {})
    compared = xbride.compare(new, old, new, score=name, confidence=0.9, **options)
    for measure in score.measures:
        result = measure.name + ("_fair" if measure.fair else "")
        expected = (ours[result] - theirs[result]).transpose(*compared[f"{result}_diff"].dims)
        assert_values(compared, {f"{result}_diff": expected}, atol=1e-7)
        assert_on_card(card, ours, result)
        assert_on_card(card, compared, f"{result}_diff")


@pytest.mark.parametrize("name", sorted(SCORES.keys() - {"reliability"}))
def test_a_system_differs_from_itself_by_exactly_nothing(systems, name):
    """That needs the two influences to cancel."""
    score = SCORES[name]
    new, _ = systems[2 if score.of_events else 1]
    compared = xbride.compare(new, new, new, score=name, **POOLED, **OWN_OPTIONS.get(name, {}))
    difference = f"{score.main.name}_diff"
    assert_values(compared, {difference: 0, f"{difference}_var": 0, f"{difference}_pvalue": 1})


def test_the_variance_of_two_areas_difference_is_delongs():
    rng = np.random.default_rng(0)
    y = rng.random(80) < 0.4
    p, q = (
        np.clip(np.round(10 * (0.3 + gain * y + 0.2 * rng.normal(size=80))), 0, 10) / 10
        for gain in (0.3, 0.1)
    )
    wins = [np.sign(x[y, None] - x[~y]) / 2 + 0.5 for x in (p, q)]
    gain = wins[0] - wins[1]
    variance = gain.mean(1).var(ddof=1) / y.sum() + gain.mean(0).var(ddof=1) / (~y).sum()
    result = xbride.compare(p, q, y, score="roc", bins=np.r_[0, np.arange(0.05, 1, 0.1), 1])
    skill = gain.mean() / (1 - wins[1].mean())
    assert_values(result, {"auc_diff": gain.mean(), "auc_diff_var": variance, "skill": skill})


@pytest.mark.parametrize("score", ["brier", "crps"])
def test_fair_differences_leave_out_the_cases_at_which_either_ensemble_has_one_member(score):
    new, old, observed = (side.t2m for side in world(members=(7, 3)))
    old = old.where((old.member == 0) | (old.lat > 0))
    event = {"threshold": 286} if score == "brier" else {}
    pairs = [xbride.pair(system, observed) for system in (new, old)]
    cases = [each.bride.events(**event) if event else each for each in pairs]
    north = [own_call(score, each.where(each.lat > 0), **POOLED) for each in cases]
    expected = {f"{score}_fair_diff": north[0][f"{score}_fair"] - north[1][f"{score}_fair"]}
    compared = xbride.compare(*cases, cases[0], score=score, **POOLED)
    assert_values(compared, expected, atol=1e-7)
    sums = xbride.tally({"new": new, "old": old}, observed, scores=score, **event)
    card = sums.bride.scorecard("old").sel(system="new", variable="t2m", region="globe").squeeze()
    assert_on_card(card, compared, f"{score}_fair_diff")


def test_a_card_guards_its_smallest_pvalues_as_compare_does():
    """Three members that never all miss look steady, though drawing them is noisy."""
    days = {"time": np.datetime64("2001-01-01") + np.arange(40)}
    observed = xr.DataArray(np.zeros(40), days, name="t", attrs={"units": "K"})
    new, old = (
        observed + xr.DataArray(np.where(np.arange(size) < wrong, 1.0, -1), dims="member")
        for size, wrong in ((3, 1), (20, 4))
    )
    new, old = (system.rename("t").assign_attrs(units="K") for system in (new, old))
    old[::2, 4] = 1
    events = [xbride.pair(system, observed).bride.events(0.5) for system in (new, old)]
    compared = xbride.compare(*events, events[0])
    sums = xbride.tally({"new": new, "old": old}, observed, scores="brier", threshold=0.5)
    card = sums.bride.scorecard("old", variance="independent").sel(system="new").squeeze()
    assert compared.brier_fair_diff < -10 * compared.brier_fair_diff_var**0.5
    assert card.brier_diff_pvalue == compared.brier_fair_diff_pvalue == 0.01


def test_one_number_gives_every_category_the_same_odds():
    rng = np.random.default_rng(0)
    years = {"time": np.arange(1991, 2021)}
    observed = xr.DataArray(rng.gamma(4, 30, 30), years, attrs={"units": "mm"})
    odds = xr.DataArray(
        rng.dirichlet([8] * 3, 30), years | {"category": ["below", "near", "above"]}
    )
    events = xbride.pair(odds, observed).bride.events(quantile=[1 / 3, 2 / 3])
    y = events.observed.transpose("time", "category").values.cumsum(1)
    scores = [((p - y) ** 2).sum() for p in (odds.values.cumsum(1), np.arange(1, 4) / 3)]
    result = xbride.compare(events, 1 / 3, events, score="rps")
    assert_values(result, {"skill": 1 - scores[0] / scores[1]})


@pytest.mark.parametrize("lazy", [False, True])
def test_an_uninitialised_run_is_looked_up_at_each_valid_time(lazy):
    rng, years = np.random.default_rng(0), np.arange(1961, 2001)
    observed = xr.DataArray(rng.normal(size=40), {"time": years})
    labels = {"init": years, "lead": [1, 2, 3], "member": range(5)}
    hindcast = xr.DataArray(rng.normal(size=(40, 3, 5)), labels)
    free = xr.DataArray(rng.normal(size=(40, 3)), {"time": years, "member": range(3)})
    paired = xbride.pair(hindcast, observed, lead_units="years")
    reference = xbride.pair(free.chunk(time=10) if lazy else free, observed)
    y = observed.values
    errors = [
        (hindcast.values[:-k, k - 1].mean(-1) - y[k:], free.values[k:].mean(-1) - y[k:])
        for k in (1, 2, 3)
    ]
    skill = [1 - (ours**2).sum() / (theirs**2).sum() for ours, theirs in errors]
    result = xbride.compare(paired, reference, paired, "init", score="errors")
    assert_values(result, {"skill": skill, "n": [39, 38, 37]})
    means = xbride.pair(hindcast, observed, lead_units="years", leads=[(1, 2)])
    with pytest.raises(ValueError, match="cover other periods"):
        xbride.compare(means, reference, means, "init", score="errors")
