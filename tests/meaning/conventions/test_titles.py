"""Titles and labels, from the results of the public calls."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbride
from xbride.meaning.conventions.titles import Leads, labels_of, title

TIMES = {"time": pd.date_range("2001", periods=36, freq="MS")}
VALUES = np.random.default_rng(0).gamma(1, 5, (36, 4))
RAIN = xr.Dataset(
    {
        "pr": (("time", "member"), VALUES[:, 1:], {"units": "mm"}),
        "observed": ("time", VALUES[:, 0], {"units": "mm"}),
    },
    TIMES,
)


def decomposed(**event):
    return RAIN.bride.events(forecast="pr", **event).bride.decompose()


@pytest.mark.parametrize(
    ("event", "expected", "labels"),
    [
        ({"threshold": [1, 10]}, "above 1 and 10 mm", ["above 1 mm", "above 10 mm"]),
        ({"threshold": 10.0, "op": "<="}, "at most 10 mm", None),
        ({"threshold": 0.05}, "above 0.05 mm", None),
        ({"threshold": range(1, 9)}, "above each threshold", None),
        ({"threshold": xr.DataArray(2.0)}, "above each place's threshold", None),
        ({"quantile": 2 / 3, "by": "time.season"}, "in the upper tercile by season", None),
        ({"quantile": 0.2, "op": "<"}, "in the lower quintile", None),
        ({"quantile": 0.95}, "above the 95% quantile", None),
        (
            {"quantile": [1 / 3, 0.5, 2 / 3]},
            "above the lower tercile, above the median and in the upper tercile",
            ["above the lower tercile", "above the median", "upper tercile"],
        ),
        (
            {"quantile": [1 / 3, 2 / 3], "categories": True},
            "in terciles",
            ["lower tercile", "middle tercile", "upper tercile"],
        ),
        (
            {"threshold": [0.2, 4.4], "categories": True},
            "in categories split at 0.2 and 4.4 mm",
            ["lower category", "middle category", "upper category"],
        ),
    ],
)
def test_events_are_put_into_words(event, expected, labels):
    result = decomposed(**event)
    assert title(result) == f"Rain {expected}"
    if labels is not None:
        assert labels_of(result, *result.brier.dims) == labels


def test_a_title_names_only_the_thresholds_that_were_selected():
    assert title(decomposed(threshold=[1, 10]).sel(threshold=10)) == "Rain above 10 mm"


@pytest.mark.parametrize(
    ("name", "values", "units", "labels"),
    [
        ("step", pd.to_timedelta([1, 2], "D"), None, ["day 1", "day 2"]),
        ("step", pd.to_timedelta([12, 24], "h"), None, ["hour 12", "hour 24"]),
        ("lead", [24, 72], "hours", ["day 1", "day 3"]),
        ("L", [0.5, 1.5], "months", ["month 0.5", "month 1.5"]),
        ("forecastMonth", [1, 2], "1", ["month 1", "month 2"]),
        ("forecastMonth", ["1-3", "4"], None, ["months 1–3", "month 4"]),
        ("step", ["24h-168h"], None, ["hours 24–168"]),
        ("lead", ["week3", "week4"], None, ["week3", "week4"]),
        ("lead", [1, 2], None, ["lead 1", "lead 2"]),
    ],
)
def test_leads_are_put_into_words(name, values, units, labels):
    result = xr.Dataset(coords={name: (name, values, {"units": units} if units else {})})
    assert labels_of(result, name) == labels


def test_windows_keep_the_unit_of_their_leads():
    paired = xbride.pair(*xbride.datasets.hindcast(years=1), leads=[(0, 1), (1, 2)])
    assert labels_of(paired, "lead") == ["months 0–1", "months 1–2"]


@given(st.sets(st.integers(0, 11), min_size=1))
def test_a_phrase_names_exactly_its_leads(chosen):
    phrase = Leads("day", [str(day) for day in range(12)]).named(sorted(chosen))
    noun, _, rest = phrase.partition(" ")
    named = set()
    for part in rest.replace(" and ", ", ").split(", "):
        ends = [int(end) for end in part.split(" to ")]
        named |= set(range(ends[0], ends[-1] + 1))
    assert named == chosen
    assert noun == ("day" if len(chosen) == 1 else "days")
