"""The paper's call keeps its numbers, and says when they mislead."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

import xbride

pytestmark = pytest.mark.filterwarnings("error::xbride.VerificationWarning")


def record(steps, points=50, memory=0.0, seed=0):
    noise = np.random.default_rng(seed).standard_normal((2, points, steps))
    known, unknown = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    sides = {"forecast": special.ndtr(known), "observed": known + unknown > 0}
    variables = {name: (("x", "time"), values) for name, values in sides.items()}
    return xr.Dataset(variables, {"time": np.arange(steps)})


def warning_of(cases, **options):
    with pytest.warns(xbride.VerificationWarning, match="verify") as caught:
        result = cases.bride.decompose(**options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return str(caught[0].message), result


def test_persistent_days_warn_and_keep_the_papers_numbers():
    cases = record(400, memory=0.8)
    message, result = warning_of(cases)
    assert "variance='serial'" in message
    assert "estimator=" not in message
    xr.testing.assert_identical(result, cases.bride.decompose(variance="independent"))


def test_persistence_goes_by_time_and_not_by_storage():
    cases = record(400, memory=0.8).isel(time=np.random.default_rng(1).permutation(400))
    assert "variance='serial'" in warning_of(cases.where(cases.time % 7 > 0))[0]


def test_a_short_record_warns_of_the_resolution_that_noise_gets():
    cases = record(30, 2000).assign(observed=record(30, 2000, seed=1).observed)
    message, result = warning_of(cases)
    said = float(message.split("adds about ")[1].split()[0])
    assert said == pytest.approx(float(result.res.mean()), rel=0.3)  # the true one is 0
    xr.testing.assert_identical(result, cases.bride.decompose(estimator="traditional"))


def test_small_groups_and_percentages_are_seen():
    cases = record(600)
    cases["forecast"] = (100 * cases.forecast).assign_attrs(units="%")
    assert "With 30 cases" in warning_of(cases, by=cases.time // 30)[0]


def test_both_faults_make_one_warning():
    message, _ = warning_of(record(40, memory=0.9))
    assert "variance=" in message
    assert "estimator=" in message


@pytest.mark.parametrize("points", [1, 50])
def test_clean_records_are_silent_but_the_result_says_what_it_assumes(points):
    for seed in range(20):
        result = record(200, points, seed=seed).bride.decompose()
    assert "independent" in result.attrs["variance_assumes"]
    assert "many cases" in result.attrs["estimator_assumes"]


def test_lazy_values_are_not_read_for_it():
    result = record(30, memory=0.9).chunk(x=10).bride.decompose()
    assert result.brier.chunks
    assert "variance_assumes" in result.attrs
