"""A quick, seeded cut of benchmarks/placebo_study.py. With 300 trials a coverage's sd is 1.3%."""

from dataclasses import replace

import pandas as pd
import placebo_study as study
import placebo_values
import placebo_worlds
import pytest
from placebos import DECADAL, MONTHLY, RAIN, SEASONAL, TEMPERATURE, Placebo
from scipy.special import ndtri

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("placebo", "trials", "most_bias"),
    [
        (Placebo("noise", SEASONAL, 51), 300, 0.005),
        (Placebo("the constant climate", SEASONAL), 300, 0.005),
        (Placebo("perfect", SEASONAL, 10, 0.3), 500, 0.008),
        (Placebo("the season only", MONTHLY, 10, seasons=True), 200, 0.008),
        (Placebo("noise", DECADAL, 10), 300, 0.02),
        (Placebo("the season only", TEMPERATURE, 10, seasons=True), 200, 0.015),
        (Placebo("the season only", RAIN, 10, seasons=True), 150, 0.01),
    ],
    ids=str,
)
def test_pooled_skill_is_unbiased_and_covered(placebo, trials, most_bias):
    """The limits on the bias leave room for the noise of so few trials."""
    findings = study.skill_findings(placebo, trials, pooled=True)
    assert findings.keys() == study.skills(placebo).keys()
    for name, finding in findings.items():
        assert abs(finding.bias) < most_bias, name
        assert finding.covered >= 0.89, name


@pytest.mark.parametrize("members", [0, 10])
def test_a_point_with_no_skill_is_seldom_found_to_have_any(members):
    for name, finding in study.skill_findings(Placebo("", SEASONAL, members), 2000, False).items():
        assert finding.wrong < 0.07, name


@pytest.mark.parametrize("rain", [False, True])
def test_a_perfect_ensemble_leaves_most_maps_without_dots(rain):
    placebo = Placebo("perfect", replace(SEASONAL, rain=rain), 51, 0.3)
    for name, p in study.pvalues(placebo, 300, pooled=False).items():
        usual, tail, maps = study.false_alarms(p)
        assert 0.015 < usual < 0.07, name
        assert tail <= 0.003, name
        assert maps <= 0.11, name


def test_a_narrow_ensemble_fails_the_flatness_test():
    def verify(hindcast):
        return hindcast.assign(forecast=0.6 * hindcast.forecast).bride.ranks("init")

    result = study.trials_of(Placebo("noise", SEASONAL, 25), 1000, 1, verify)
    assert (result.flatness_pvalue < 0.05).mean() > 0.6


@pytest.mark.parametrize(
    ("steps", "rate", "correlation"), [(24, 1 / 3, 0.0), (24, 1 / 3, 0.9), (30, 0.05, 0.5)]
)
def test_intervals_hold_in_short_records(steps, rate, correlation):
    placebo = Placebo("", replace(SEASONAL, steps=steps), 25, correlation)
    for name, finding in study.diagnostic_findings(placebo, -ndtri(rate), 1000, False).items():
        assert finding.covered >= 0.93, name


def test_those_intervals_close_in_on_the_truth_in_a_long_record():
    placebo = Placebo("", replace(MONTHLY, steps=3000, persistence=0), 25, 0.7)
    hindcast = study.trials_of(placebo, 150, 1, lambda hindcast: hindcast)
    events, how = hindcast.bride.events(0.43).bride, {"dim": "init", "confidence": 0.95}
    for result, name, widest in (
        (events.roc(curve=False, **how), "auc", 1.2),
        (events.value(cost_loss=0.33, **how), "value", 1.2),
        (events.decompose(bins="isotonic", **how), "res", 1.6),
    ):
        width = (result[f"{name}_upper"] - result[f"{name}_lower"]).mean()
        assert 0.8 < width / (2 * 1.96 * result[name].std()) < widest, name


@pytest.mark.parametrize("members", [25, 51])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_perfect_ensemble_is_reliable_in_24_years(members, pooled):
    placebo = Placebo("perfect", replace(SEASONAL, side=3), members, 0.5)
    traditional, corrected = study.reliability_findings(placebo, 400, pooled).values()
    assert abs(corrected.bias) < 0.1 * traditional.bias
    assert min(traditional.covered, corrected.covered) > 0.95


@pytest.mark.parametrize(
    ("placebo", "detrend", "trials", "most_bias"),
    [
        (Placebo("noise", replace(SEASONAL, side=5), 10), True, 400, 0.012),
        (
            Placebo("the season only", replace(TEMPERATURE, side=2), 5, seasons=True),
            False,
            100,
            0.025,
        ),
    ],
    ids=str,
)
def test_anomalies_give_noise_no_skill_and_leave_it_well_spread(
    placebo, detrend, trials, most_bias
):
    """Plain residuals give a ratio of 1.05, and widened ones alone a skill of 0.02."""
    findings = placebo_values.anomaly_findings(placebo, trials, True, detrend)
    assert findings.pop("flatness") < 0.08
    # It is the plain one, and two years' own climate takes more from the weather than from noise.
    assert -2 * most_bias < findings.pop("msss").bias < most_bias
    for name, finding in findings.items():
        assert abs(finding.bias) < most_bias, name
        assert finding.covered >= 0.8, name


def test_errors_and_calibrated_quantiles_are_covered_in_24_years():
    placebo = Placebo("perfect", replace(SEASONAL, side=2), 10, 0.7)
    findings = placebo_values.error_findings(placebo, 400, pooled=False)
    findings |= placebo_values.kind_findings(
        replace(placebo, members=0), [0.1, 0.5, 0.9], 400, True
    )
    assert findings.pop("flatness") < 0.08
    for name, finding in findings.items():
        assert finding.covered >= 0.89, name
    for name, share in placebo_values.comparison_findings(placebo, 400, pooled=False).items():
        assert 0.01 < share < 0.09, name


@pytest.mark.slow
def test_records_drawn_at_random_give_a_placebo_no_skill_and_cover_a_real_one():
    trials = pd.DataFrame(map(placebo_worlds.trial, range(200_000, 200_120)))
    skilled = trials[trials["has skill"]]
    assert len(skilled) > 80
    assert not trials["no interval"].any()
    # The targets of 7% and 92%, with two standard errors for so few worlds.
    assert skilled["claims"].mean() < 0.12
    assert skilled["covered"].mean() > 0.87
    assert skilled["power"].mean() > 0.45
