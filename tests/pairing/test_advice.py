"""Each message's advice is followed, in Python and in the shell, and must give a perfect score."""

import re
import shlex
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import (
    DAILY,
    MONTHLY,
    RAIN,
    assert_perfect,
    bounded,
    closing,
    ensemble,
    series,
    totals,
)

import xbride
from xbride.cli import main
from xbride.cli import xbride as commands
from xbride.cli.options import with_flags
from xbride.pairing import rules
from xbride.pairing.assumptions import GROUPS


@dataclass
class Case:
    """The `advice` must stand in the message as it is. One that corrects metadata is `noted`."""

    forecast: xr.DataArray | xr.Dataset
    observed: xr.DataArray | xr.Dataset
    advice: str
    options: dict = field(default_factory=dict)
    completed: str = ""  # the options in full, where the message can only name them
    drop: str = ""  # the option that the message says to leave out
    noted: bool = False


ACCUM, AVG = {"GRIB_stepType": "accum", "units": "mm"}, {"GRIB_stepType": "avg"}
SUM, MEAN = {"cell_methods": "time: sum"}, {"cell_methods": "time: mean"}
MAX, MM = {"cell_methods": "time: maximum"}, {"units": "mm"}
DAYS = [(0, 24), (24, 48)]
WEEKS, SIX = RAIN.resample("7D").mean()[:-1], RAIN.resample("6h").sum()


def numbered(forecast, name="step", values=(24, 48), **attrs):
    return forecast.assign_coords(step=("step", list(values), attrs)).rename(step=name)


def lost_bounds(values):
    data = series(values.shift(1, "MS"))
    data.time.attrs["bounds"] = "gone"
    return data


def at(data, lat, lon=0.0):
    return data.assign_coords(lat=lat, lon=lon)


def stations(names, lats):
    data = series(DAILY).expand_dims(station=names, axis=-1) * xr.DataArray(
        np.round(lats), dims="station"
    )
    return data.rename("x").assign_coords(lat=("station", lats), lon=("station", [0.0] * len(lats)))


def grid(lats):
    return series(DAILY).expand_dims(lat=lats, lon=[0.0, 1.0])


ENDING = series(closing(DAILY, "1D"))
CASES = {
    "totals_of_unknown_range": Case(
        totals([(0, 24), (0, 48)], **ACCUM), series(DAILY), "accumulated=True"
    ),
    "totals since the step before": Case(totals(DAYS, **ACCUM), series(DAILY), "accumulated=False"),
    "starts_without_lead": Case(
        ensemble(series(DAILY).rename(time="init")), series(DAILY), "roles={'init': 'time'}"
    ),
    "grib_statistic_of_unknown_length": Case(
        totals(DAYS, **AVG), series(DAILY), "period=", completed="period='-24h'"
    ),
    "longer_than_observed": Case(
        ensemble(series(WEEKS, **MEAN)), series(RAIN.resample("D").mean()), "period='7D'"
    ),
    "shorter_than_observed": Case(
        totals([(hour, hour + 6) for hour in range(0, 24, 6)]),
        series(DAILY),
        "leads=",
        completed="leads=[('6h', '24h')], period='-6h', over='sum'",
    ),
    "instants_against_periods": Case(
        ensemble(series(DAILY, GRIB_stepType="instant")),
        series(DAILY, **MEAN),
        "period=",
        completed="period='1D'",
    ),
    "only_observations_close": Case(
        ensemble(series(DAILY[1:])),
        ENDING,
        "period=",
        {"observed_period": "-1D"},
        completed="period='1D'",
    ),
    "forecast_lost_bounds": Case(ensemble(lost_bounds(MONTHLY)), series(MONTHLY), "period='-1MS'"),
    "observed_lost_bounds": Case(
        ensemble(series(MONTHLY)), lost_bounds(MONTHLY), "observed_period='-1MS'"
    ),
    "observed_totals_of_unknown_range": Case(
        totals(DAYS, **MM),
        series(closing(RAIN.groupby(RAIN.index.date).cumsum(), "1h"), **ACCUM),
        "observed_resets='1D'",
        {"accumulated": False},
    ),
    "observed hourly totals": Case(
        totals(DAYS, **MM),
        series(closing(RAIN, "1h"), **ACCUM),
        "observed_period='-1h'",
        {"accumulated": False},
    ),
    "observed_grib_days": Case(
        totals(DAYS), ENDING.assign_attrs(AVG), "observed_period='-1D'", {"period": "-24h"}
    ),
    "observed days that were made of GRIB": Case(
        totals(DAYS), series(DAILY, **AVG), "observed_period='1D'", {"period": "-24h"}
    ),
    "only_forecasts_close": Case(
        totals([(0, 6), (6, 12)]), series(SIX), "observed_offset='0h'", {"period": "-6h"}
    ),
    "both close": Case(
        totals([(0, 6), (6, 12)]),
        series(closing(SIX, "6h")),
        "observed_offset='-6h'",
        {"period": "-6h"},
    ),
    "observed_without_bounds": Case(
        totals(DAYS, **SUM), series(closing(SIX, "6h")), "observed_offset='-6h'", {"period": "-1D"}
    ),
    "probabilities_are_combined": Case(
        (totals(DAYS) > 12).mean("member").rename("probability"),
        series(1.0 * (DAILY > 12)),
        "Leave out leads=",
        {"period": "-1D", "leads": [("24h", "48h")]},
        drop="leads",
    ),
    "probabilities as running totals": Case(
        (totals(DAYS) > 12).mean("member").rename("probability"),
        series(1.0 * (closing(DAILY, "1D") > 12)),
        "Leave out accumulated=True",
        {"accumulated": True},
        drop="accumulated",
    ),
    "totals_are_averaged": Case(
        ensemble(series(MONTHLY, **MM)), series(DAILY, **MM), "over='sum'", {"period": "1MS"}
    ),
    "statistics_differ": Case(
        ensemble(series(MONTHLY, **SUM)),
        series(MONTHLY, **MEAN),
        "observed_statistic=",
        completed="observed_statistic='sum'",
        noted=True,
    ),
    "different quantities": Case(
        ensemble(series(DAILY, **MAX)),
        series(DAILY, **MEAN),
        "observed_statistic=",
        completed="observed_statistic='max'",
        noted=True,
    ),
    "a statistic that cannot be made": Case(
        ensemble(series(DAILY, cell_methods="time: median")),
        series(RAIN),
        "statistic=",
        {"period": "1D", "observed_period": "1h"},
        completed="statistic='sum'",
        noted=True,
    ),
    "an option against the metadata": Case(
        bounded(DAILY, "D").assign(x=ensemble(series(DAILY)).variable),
        series(DAILY),
        "Leave it out",
        {"period": "-1D"},
        drop="period",
    ),
    "over against the metadata": Case(
        ensemble(series(RAIN.resample("D").max(), **MAX)),
        series(RAIN),
        "Leave it out",
        {"period": "1D", "over": "mean"},
        drop="over",
    ),
    "period beside accumulated": Case(
        totals(DAYS),
        series(DAILY),
        "Leave out period=",
        {"period": "-1D", "accumulated": False},
        drop="period",
    ),
    "a lead with no units": Case(numbered(totals(DAYS)), ENDING, "lead_units='hours'"),
    "a lead with no known name": Case(
        numbered(totals(DAYS), "horizon"),
        ENDING,
        "roles={'horizon': 'lead'}",
        completed="roles={'horizon': 'lead'}, lead_units='hours'",
    ),
    "a lead with no labels": Case(
        totals(DAYS).drop_vars("step"),
        series(DAILY),
        "roles={'step': 'lead'}",
        completed="roles={'step': 'lead'}, lead_units='days'",
    ),
    "a time that is the valid time": Case(
        ensemble(series(DAILY)).expand_dims(step=[1, 2]), series(DAILY), "roles={'time': 'time'}"
    ),
    "months from zero": Case(
        ensemble(series(MONTHLY).rename(time="init")).expand_dims(forecastMonth=[0]),
        series(MONTHLY),
        "lead_units='months'",
    ),
    "two leads": Case(
        totals(DAYS).expand_dims(lead=[1, 2]),
        ENDING,
        "roles={'step': 'none'}",
        completed="roles={'lead': 'none'}",
    ),
    "one lead in a window": Case(
        totals([(24, 48)]).assign_coords(step=pd.to_timedelta([24], "h")),
        series(DAILY.shift(12, "h")),
        "period='1D'",
        {"leads": [("24h", "24h")]},
    ),
    "totals with no lead": Case(
        ensemble(series(closing(RAIN.groupby(RAIN.index.date).cumsum(), "1h"))),
        bounded(RAIN, "h"),
        "resets='1D'",
        {"accumulated": True},
        drop="accumulated",
    ),
    "a rate against a total": Case(
        ensemble(series(WEEKS, units="mm/h")),
        bounded(DAILY, "D", **MM),
        "period=",
        completed="period='7D'",
    ),
    "no stamp in common": Case(
        ensemble(series(DAILY)), series(DAILY.shift(12, "h")), "period=", completed="period='1D'"
    ),
    "periods that are not filled": Case(
        totals([(9, 33)]),
        series(RAIN.shift(-9, "h").resample("D").sum()),
        "observed_offset=",
        {"period": "-24h"},
        completed="observed_offset='9h'",
    ),
    "a window with gaps": Case(
        totals(DAYS),
        series(DAILY),
        "period=",
        {"leads": [("24h", "48h")], "over": "sum", "period": "-6h"},
        completed="period='-24h'",
    ),
    "observations of unknown length": Case(
        ensemble(series(MONTHLY[:1] * 0 + MONTHLY.sum(), **SUM)),
        series(MONTHLY.resample("2MS").sum()),
        "observed_period=",
        {"period": "4MS"},
        completed="observed_period='2MS'",
    ),
    "years against dates": Case(
        ensemble(xr.DataArray([1.0, 2, 3], {"time": [2001, 2002, 2003]}, name="x")),
        series(pd.Series([1.0, 2, 3], pd.date_range("2001", periods=3, freq="YS"))),
        "period='1YS'",
    ),
    "same dates with no lead": Case(
        ensemble(series(DAILY)),
        series(DAILY),
        "Leave it out",
        {"same_dates": True},
        drop="same_dates",
    ),
    "units that do not convert": Case(
        ensemble(series(DAILY, **MM)),
        series(DAILY, units="millimetres of rain"),
        "observed_units=",
        completed="observed_units='mm'",
        noted=True,
    ),
    "one anomaly": Case(
        ensemble(series(DAILY, units="K", long_name="temperature anomaly")),
        series(DAILY, units="degC"),
        "observed_units='K'",
        noted=True,
    ),
    "another grid": Case(ensemble(grid([0.5, 1.5])), grid([0.0, 1, 2]), "regrid='nearest'"),
    "two single points": Case(
        at(ensemble(series(DAILY)), 1.0), at(series(DAILY), 1.1), "regrid='nearest'"
    ),
    "a point against stations": Case(
        at(ensemble(2 * series(DAILY)), 2.1),
        stations(["a", "b", "c"], [1.0, 2, 3]),
        "regrid='nearest'",
    ),
    "stations that have moved": Case(
        ensemble(stations(["a", "b"], [1.0, 2])),
        stations(["b", "a"], [2.01, 1.01]),
        "regrid='nearest'",
    ),
    "stations under other names": Case(
        ensemble(stations(["a", "b"], [1.0, 2])),
        stations(["B", "A"], [2.01, 1.01]),
        "regrid='nearest'",
    ),
}


def followed(case):
    written = "" if case.drop and "Leave" in case.advice else case.completed or case.advice
    return {k: v for k, v in case.options.items() if k != case.drop} | eval(f"dict({written})")


def outcome(case, options):
    """The pairs, if there are any, and all that was said."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", xbride.VerificationWarning)
        try:
            return xbride.pair(case.forecast, case.observed, **options), [w.message for w in seen]
        except ValueError as error:
            return None, [error]


def test_the_manual_has_every_rule_and_assumption():
    page = (Path(__file__).parents[2] / "docs" / "pairing.md").read_text()
    own = {n for n, f in vars(rules).items() if getattr(f, "__module__", None) == rules.__name__}
    names = own | {assumption.__name__ for group in GROUPS for assumption in group}
    rows = " ".join(re.findall(r"^\| [A-Z].*\| (`\w+`[^|]*)\|$", page, re.M))
    assert set(re.findall(r"`(\w+)`", rows)) == names


def test_every_assumption_has_a_case():
    assert {assumption.__name__ for group in GROUPS for assumption in group} <= CASES.keys()


@pytest.mark.parametrize("name", CASES)
def test_the_advice_reaches_the_right_value(name):
    case = CASES[name]
    paired, (message,) = outcome(case, case.options)
    assert case.advice in str(message)
    assert paired is not None or "xbride.describe" in str(message)
    paired, said = outcome(case, followed(case))
    assert [" is used, but " in str(message) for message in said] == [True] * case.noted, said
    assert_perfect(paired)


def as_flags(options):
    words = []
    for name, value in options.items():
        if name == "leads":
            words += ["--leads", ",".join(":".join(window) for window in value)]
        else:
            words += shlex.split(with_flags(f"{name}={value!r}", commands.commands.values()))
    return words


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_shell_names_flags_that_reach_it_too(name, tmp_path, capsys):
    case = CASES[name]
    paths = [str(tmp_path / file) for file in ("forecast.nc", "observed.nc", "scores.nc")]
    case.forecast.to_netcdf(paths[0])
    case.observed.to_netcdf(paths[1])

    def run(command, options, *more):
        try:
            main([command, *paths[:2], "-o", paths[2], "--overwrite", *as_flags(options), *more])
        except SystemExit:
            return False, capsys.readouterr().err
        return True, capsys.readouterr().err

    # The medians of a perfect pairing are the same on both sides, and cost less than a score.
    _, said = run("climatology", case.options, "--quantile", "0.5", "--no-check")
    assert with_flags(case.advice, commands.commands.values()) in said
    assert not re.search(r"xbride\.\w|\w=['{\[ ,.A-Z]|\w=$", said)
    done, said = run("climatology", followed(case), "--quantile", "0.5")
    assert done, said
    assert said.count("warning") - said.count("not fully checked") == case.noted, said
    limits = xr.load_dataset(paths[2], decode_timedelta=False)
    assert_perfect(limits)
