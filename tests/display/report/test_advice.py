"""The report picks the options whose honesty the placebo study shows."""

import numpy as np
import pytest
from placebo_study import Advice, events_of
from placebos import DECADAL, MONTHLY, RAIN, SEASONAL, TEMPERATURE, Placebo

import xbride
from xbride.inference.climates.advice import suited_variance
from xbride.inference.climates.calendar import suited_strata


def hindcast(record):
    placebo = Placebo("noise", record, members=3)
    return placebo, placebo.simulate(np.random.default_rng(0), 1, 3).isel(trial=0)


@pytest.mark.parametrize(
    "record", [SEASONAL, MONTHLY, DECADAL, TEMPERATURE, RAIN], ids=lambda r: r.name
)
def test_the_choices_are_the_studys(record):
    advice = Advice.of(record)
    for event, strata in (("terciles", advice.quantile_strata), ("fixed", advice.fixed_strata)):
        events = events_of(*hindcast(record), event)
        assert suited_strata(events, "init") == strata
        assert suited_variance(events.observed, events.init.variable).value == advice.variance


def test_the_months_of_one_year_get_a_warning_that_they_have_seen_their_cases():
    events = events_of(*hindcast(TEMPERATURE), "fixed").isel(init=slice(365))
    with pytest.warns(xbride.VerificationWarning, match="100% of the cases.*no other year"):
        events.bride.decompose("init", climate_by="init.month", variance="serial")


@pytest.mark.parametrize(
    ("options", "strata", "message"),
    [
        ({"by": "init.month"}, [], "window= in place of by="),
        ({"window": 15}, "init.pentad", "Use months"),
    ],
)
def test_strata_that_would_leave_false_skill_are_warned_of(options, strata, message):
    events = hindcast(TEMPERATURE)[1].bride.events(quantile=2 / 3, **options)
    with pytest.warns(xbride.VerificationWarning, match=message):
        events.bride.decompose("init", climate_by=strata)
