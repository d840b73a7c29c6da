"""The scores of daily work on placebos: warnings, fractions, efficiencies and the ACC.

Usage: python benchmarks/placebo_daily.py [TRIALS] [PART ...], with the parts in `PARTS`.
Each truth is the score's literal definition, on a long simulation of its own.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from coverage_study import table
from placebo_study import how_to_verify, trials_of
from placebos import SEASONAL, Placebo, Record
from scipy.special import ndtri

import xbride

SEASON = Record("90 days", 90, "D", side=7, persistence=0.6)
YEARS = Record("2 years of days", 730, "D", side=3, persistence=0.8)
LONG_CASES = 3e6  # of the simulation that gives the truth
MEMBERS = 4
CELL = "{bias:+.2f}, {variance:.2f}, {covered:.0%}, {missed:.0%}, {false:.0%}, {power:.0%}"


def warnings_by_definition(cases: xr.Dataset) -> dict[str, float]:
    warned, seen = cases.forecast.values > 0.3, cases.observed.values == 1
    h, m, f, c = (
        (x & y).mean()
        for x, y in ((warned, seen), (~warned, seen), (warned, ~seen), (~warned, ~seen))
    )
    lucky = (h + m) * (h + f)
    rates = h / (h + m), f / (f + c)
    logs = np.log([rates[1], rates[0], 1 - rates[1], 1 - rates[0]])
    return {
        "pod": rates[0],
        "far": f / (h + f),
        "pofd": rates[1],
        "csi": h / (h + m + f),
        "ets": (h - lucky) / (h + m + f - lucky),
        "hss": 2 * (h - lucky) / (2 * h + m + f - 2 * lucky),
        "pss": rates[0] - rates[1],
        "frequency_bias": (h + f) / (h + m),
        "sedi": logs @ [1, -1, -1, 1] / logs.sum(),
    }


def fss_by_definition(cases: xr.Dataset) -> dict[str, float]:
    f, o = (cases[side].rolling(lat=3, lon=3).mean() for side in ("forecast", "observed"))
    return {"fss": float(1 - ((f - o) ** 2).sum() / (f**2 + o**2).sum())}


def efficiency_by_definition(cases: xr.Dataset) -> dict[str, float]:
    x, y = (
        np.ravel(side).astype(float) for side in (cases.forecast.mean("member"), cases.observed)
    )
    parts = np.array([np.corrcoef(x, y)[0, 1], x.std() / y.std(), x.mean() / y.mean()])
    return {
        "nse": 1 - np.mean((x - y) ** 2) / y.var(),
        "kge": 1 - np.linalg.norm(parts - 1),
        "percent_bias": 100 * (parts[2] - 1),
    }


def acc_by_definition(cases: xr.Dataset) -> dict[str, float]:
    x, y = (
        np.ravel(side).astype(float) for side in (cases.forecast.mean("member"), cases.observed)
    )
    return {"acc": x @ y / np.sqrt((x @ x) * (y @ y))}


@dataclass(frozen=True)
class Study:
    """A `score`, of what `prepared` makes of a simulated hindcast."""

    score: str
    label: str
    prepared: Callable[[xr.Dataset], xr.Dataset]
    by_definition: Callable[[xr.Dataset], dict[str, float]]

    def options(self, cases: xr.Dataset) -> dict[str, Any]:
        if self.score == "acc":
            zeros = xr.zeros_like(cases.observed.isel(init=0, drop=True))
            return {"climate": zeros.expand_dims(dayofyear=np.arange(1, 367))}
        return {"contingency": {"cutoff": 0.3}, "fss": {"windows": 3}}.get(self.score, {})

    def side(self, placebo: Placebo, pooled: bool) -> int:
        return placebo.record.side if pooled else 3 if self.score == "fss" else 1


def of_events(score: str, rate: float) -> Study:
    definition = fss_by_definition if score == "fss" else warnings_by_definition
    return Study(score, f"a rate of {rate}", lambda ds: ds.bride.events(-ndtri(rate)), definition)


def of_rivers(skew: float) -> Study:
    label = f"flows with a log sd of {skew}"
    return Study("efficiency", label, lambda ds: np.exp(skew * ds), efficiency_by_definition)


def dated(hindcast: xr.Dataset) -> xr.Dataset:
    times = hindcast.init.variable.to_base_variable()
    return hindcast.assign_coords(valid_time=times, trial=hindcast.trial)


ACC = Study("acc", "a known climate", dated, acc_by_definition)


@cache
def truths(study: Study, correlation: float) -> dict[str, float]:
    record = replace(SEASONAL, steps=100)
    placebo = Placebo("long", record, MEMBERS, correlation)
    hindcast = placebo.simulate(np.random.default_rng(1), int(LONG_CASES / 900), 3)
    return study.by_definition(study.prepared(hindcast.drop_vars("known")))


def simulated(study: Study, placebo: Placebo, trials: int, pooled: bool) -> xr.Dataset:
    """Each trial's result, and the p-values of its difference from a twin system and from noise."""
    how = how_to_verify(placebo.record, pooled)

    def verify(hindcast: xr.Dataset) -> xr.Dataset:
        both = hindcast.drop_vars("known")
        ours, twin = (both.isel(member=slice(i, None, 2)) for i in (0, 1))
        noise = twin.assign(forecast=twin.forecast.roll(trial=1))
        ours, twin, noise = map(study.prepared, (ours, twin, noise))
        options = how | study.options(ours)
        result = getattr(ours.bride, study.score)(confidence=0.95, **options)
        for name, rival in (("twin", twin), ("noise", noise)):
            compared = xbride.compare(ours, rival, ours, score=study.score, **options)
            result = result.assign({f"{key} {name}": compared[key] for key in compared})
        return result if pooled else result.isel(lat=result.lat.size // 2, lon=result.lon.size // 2)

    twice = replace(placebo, members=2 * MEMBERS)
    return trials_of(twice, trials, study.side(placebo, pooled), verify)


def findings(result: xr.Dataset, name: str, truth: float) -> dict[str, float]:
    """Of the trials in which the score is defined. Only `missed` is a share of all."""
    known = result.isel(trial=result[name].notnull().values)
    covered = (known[f"{name}_lower"] <= truth) & (truth <= known[f"{name}_upper"])
    return {
        "bias": float(known[name].mean()) - truth,
        "variance": float(known[f"{name}_var"].mean() / known[name].var()),
        "covered": float(covered.mean()),
        "missed": float((~covered).sum()) / result.sizes["trial"],
        "false": float((known[f"{name}_diff_pvalue twin"] < 0.05).mean()),
        "power": float((known[f"{name}_diff_pvalue noise"] < 0.05).mean()),
    }


def run(studies: list[Study], trials: int) -> None:
    rows = []
    for study in studies:
        for record, pooled in ((SEASONAL, False), (SEASON, False), (SEASON, True), (YEARS, False)):
            for correlation in (0.0, 0.8):
                placebo = Placebo(f"r = {correlation}", record, MEMBERS, correlation)
                result = simulated(study, placebo, trials, pooled)
                label = f"{study.label}; {record.name}{', pooled' * pooled}; r = {correlation}"
                found = [findings(result, *each) for each in truths(study, correlation).items()]
                rows.append([label, *(CELL.format(**each) for each in found)])
    heading = "bias, variance over the true one, covered, missed, false differences, power"
    table([heading, *truths(studies[0], 0.8)], rows)


PARTS = {
    "contingency": [of_events("contingency", rate) for rate in (0.2, 0.02)],
    "fss": [of_events("fss", rate) for rate in (0.2, 0.02)],
    "efficiency": [of_rivers(0.3), of_rivers(0.8)],
    "acc": [ACC],
}

if __name__ == "__main__":
    for part in sys.argv[2:] or PARTS:
        run(PARTS[part], int(sys.argv[1]) if sys.argv[1:] else 1000)
