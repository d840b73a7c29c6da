"""A quick, seeded cut of benchmarks/coverage_study.py. With 2,000 trials a rate's sd is 0.5%."""

import pytest
from coverage_study import (
    RIVALS,
    Cell,
    calibration_rejections,
    comparison_rejections,
    component_rejections,
    coverage,
)
from weather import Weather

import xbride

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("cell", "lowest", "highest"),
    [
        (Cell(30), 0.92, 1),
        (Cell(250), 0.93, 0.97),
        (Cell(730, 0.8, "serial"), 0.91, 0.97),
        (Cell(730, 0.8, "bootstrap"), 0.90, 0.97),
        (Cell(250, points=8), 0.925, 0.97),
    ],
    ids=str,
)
def test_intervals_cover_the_truth(cell, lowest, highest):
    for name, (rate, _) in coverage(cell, Weather(), trials=2000).items():
        assert lowest <= rate <= highest, name


def test_the_papers_variance_fails_on_persistent_weather():
    rates = coverage(Cell(730, 0.8), Weather(), trials=500)
    assert max(rate for rate, _ in rates.values()) < 0.85


@pytest.mark.parametrize(
    "cell", [Cell(250), Cell(730, 0.8, "serial"), Cell(100, points=8)], ids=str
)
def test_tests_hold_their_level(cell):
    assert 0.03 <= calibration_rejections(cell, Weather(slope=1, shift=0), trials=2000) <= 0.07
    assert 0.03 <= comparison_rejections(cell, Weather(), trials=2000)["brier_diff"] <= 0.07


@pytest.mark.parametrize("steps", [30, 100])
@pytest.mark.parametrize("rivals", RIVALS)
def test_differences_of_components_raise_no_false_alarms(rivals, steps):
    assert max(component_rejections(Cell(steps), rivals, trials=2000).values()) <= 0.07


def test_the_difference_of_components_has_power():
    ds = Weather().simulate(300, 1000)
    result = xbride.compare(ds.forecast, 0.33, ds.observed)
    assert (result[["rel_diff_pvalue", "res_diff_pvalue"]].to_array() < 0.05).mean() > 0.95


def test_the_calibration_test_has_power():
    assert calibration_rejections(Cell(250), Weather(), trials=300) > 0.7


@pytest.mark.parametrize("variance", ["serial", "bootstrap"])
def test_a_short_record_in_a_long_archive_is_not_overconfident(variance):
    ds = Weather().simulate(1000, 1000)
    p = ds.forecast.where(abs(ds.time - 400) < 100)
    result = xbride.decompose(p, ds.observed, variance=variance)
    assert float(result.brier_var.mean() / result.brier.var()) == pytest.approx(1, abs=0.12)


def test_the_skill_for_a_rare_event_in_thirty_cases_is_covered():
    covered, width = coverage(Cell(30), Weather(threshold=1.645), 2000)["bss"]
    assert covered >= 0.9
    assert width < 6
