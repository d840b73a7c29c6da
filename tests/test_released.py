"""Every result of release 0.2.0 is still given, unless docs/upgrading.md corrects it."""

import functools
import json
import re
from pathlib import Path

import pytest
import released

RECORDS = json.loads((Path(__file__).parent / "released_0.2.0.json").read_text())
OF_EVENTS = r"(?!.*_diff)(brier|bss|rps|rel|res|unc|base_rate).*_(var|lower|upper|pvalue)$"
GUARDED = r"(brier|rps)(_fair)?_diff_pvalue"
calls = functools.cache(released.calls)


@pytest.mark.filterwarnings("ignore::xbride.VerificationWarning")
@pytest.mark.parametrize("case", RECORDS)
def test_a_released_call_gives_the_released_result(case):
    name, kind = case.split("; ")
    found = released.record_of(calls(kind)[name]())
    changed = {
        variable: (numbers, found.get(variable))
        for variable, numbers in RECORDS[case].items()
        if found.get(variable) != pytest.approx(numbers, abs=1e-6 * numbers[1] + 1e-12)
    }
    if name == "scorecard of terciles":  # whose error bars now allow for the sample quantiles
        changed = {key: both for key, both in changed.items() if not re.match(OF_EVENTS, key)}
    if name.startswith("scorecard") and kind != "equal":  # whose tests now have compare's guard
        changed = {key: both for key, both in changed.items() if not re.match(GUARDED, key)}
    assert not changed
