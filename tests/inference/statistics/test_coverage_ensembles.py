"""A quick, seeded cut of benchmarks/coverage_ensembles.py."""

import coverage_ensembles as study
import pytest
from coverage_ensembles import Ensemble
from coverage_study import Cell, coverage
from weather import Weather

pytestmark = pytest.mark.slow

PERSISTENT = Cell(730, 0.8, "serial")


@pytest.fixture(autouse=True)
def _shorter_truth(monkeypatch):
    monkeypatch.setattr(study, "LONG", 300_000)


@pytest.mark.parametrize("kind", ["normal", "skewed", "tied"])
def test_error_bars_allow_for_sample_quantiles(kind):
    result = study.with_sample_quantile(Ensemble(kind=kind), Cell(250), 2 / 3, 1500)
    for name, rate in study.covered(result, study.brier_truth(Ensemble(kind=kind), 2 / 3)).items():
        assert 0.93 <= rate <= 0.985, name
        assert 0.9 <= study.sd_ratio(result, name) <= 1.15, name


def test_the_score_of_a_rare_event_in_thirty_cases_is_covered():
    assert coverage(Cell(30), Weather(threshold=1.645), 2000)["brier"][0] >= 0.9


@pytest.mark.parametrize("cell", [Cell(250), PERSISTENT], ids=str)
def test_the_crps_and_the_log_score_are_covered(cell):
    system = Ensemble(spread=0.7, bias=0.3)
    ds, options = system.simulate(1000, cell), {"variance": cell.variance, "confidence": 0.95}
    ignorance = ds.bride.events(0.43).bride.ignorance(pseudocount=0.5, **options)
    for result, truth in (
        (ds.bride.crps(**options), study.crps_truth(system)),
        (ignorance, study.ignorance_truth(system)),
    ):
        for name, rate in study.covered(result, truth).items():
            assert 0.91 <= rate <= 0.975, name


@pytest.mark.parametrize("cell", [Cell(250), PERSISTENT], ids=str)
def test_flat_ranks_and_one_system_at_two_sizes_are_seldom_rejected(cell):
    for name, rate in study.rejections(Ensemble(15), cell, 1000).items():
        assert 0.03 <= rate <= (0.085 if name == "flatness" else 0.07), name
