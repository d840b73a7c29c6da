"""What changing each tuned constant does, in the record that needs it and in random worlds.

Usage: python benchmarks/constants.py [TRIALS] [WORLDS]

All figures are percents, but for the one ratio. With 0 worlds, only the first part is run.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import placebo_scorecards
import placebo_study
from coverage_study import SYSTEMS, Cell, coverage, table
from placebo_worlds import FIRST_SEED, rates_of
from placebos import SEASONAL, TEMPERATURE, Placebo
from worlds import World

import xbride

QUICK = {"check": False, "findings": False}
RARE = replace(SEASONAL, name="30 years", steps=30)


def covered(placebo: Placebo, name: str, trials: int, pooled: bool = False) -> float:
    return 100 * placebo_study.skill_findings(placebo, trials, pooled)[name].covered


def rare_event(trials: int) -> float:
    """Return how often noise gets a claim of skill, for a 5% event in 30 years."""

    def verify(hindcast: Any) -> Any:
        maps = hindcast.drop_vars("known").bride.verify(threshold=1.645, **QUICK).maps
        return maps[["bss_fair_climate_pvalue"]]

    maps = placebo_study.trials_of(Placebo("noise", RARE, 25), trials, 1, verify)
    pvalues = maps.bss_fair_climate_pvalue
    return 100 * float((pvalues < 0.05).sum() / pvalues.count())


def of_worlds(rate: str, trials: int, **fixed: Any) -> float:
    """Return a rate in a quarter as many worlds, with some of their traits `fixed`."""
    worlds = [replace(World.drawn(FIRST_SEED + i), **fixed) for i in range(trials // 4)]
    return 100 * pd.DataFrame([rates_of(w.simulated(), **QUICK) for w in worlds])[rate].mean()


def true_climate(trials: int) -> float:
    """Return how often the true distribution gets a claim of CRPS skill, in 24 years."""

    def verify(hindcast: Any) -> Any:
        paired = xbride.pair(0 * hindcast.observed, hindcast.observed, spread=1.0)
        return paired.bride.verify(**QUICK).maps[["crpss_climate_pvalue"]]

    maps = placebo_study.trials_of(Placebo("the climate", SEASONAL), trials, 1, verify)
    return 100 * float((maps.crpss_climate_pvalue < 0.05).mean())


def sharp_terciles(trials: int) -> float:
    """Return how often the Brier score's interval holds its mean over all trials."""

    def verify(hindcast: Any) -> Any:
        maps = hindcast.drop_vars("known").bride.verify(quantile=2 / 3, **QUICK).maps
        return maps[["brier", "brier_lower", "brier_upper"]]

    maps = placebo_study.trials_of(Placebo("perfect", SEASONAL, 10, 0.95), trials, 1, verify)
    return 100 * placebo_study.Finding.of(maps, "brier", float(maps.brier.mean())).covered


def small_reliability(trials: int) -> float:
    return 100 * coverage(Cell(60), SYSTEMS["miscalibrated"], trials)["rel"][0]


def longest_reach(trials: int) -> float:
    """Return the ratio of the upper limit to the CRPS that a twentieth of short records exceed."""

    def verify(hindcast: Any) -> Any:
        return hindcast.drop_vars("known").bride.verify(**QUICK).maps[["crps", "crps_upper"]]

    placebo = Placebo("perfect", replace(TEMPERATURE, steps=9), 10, 0.7)
    maps = placebo_study.trials_of(placebo, trials, 1, verify)
    return float((maps.crps_upper / maps.crps).quantile(0.95))


def false_maps(placebo: Placebo, name: str, trials: int) -> float:
    pvalues = placebo_study.pvalues(placebo, trials // 4, pooled=False)[name]
    return 100 * placebo_study.false_alarms(pvalues)[2]


def marked_cards(trials: int) -> float:
    cards = placebo_scorecards.cards(placebo_scorecards.Setting("2 days", 2), trials // 10)
    return 100 * cards.brier_diff_significant.values.reshape(trials // 10, -1).any(1).mean()


class Change(NamedTuple):
    constant: str
    value: float
    record: str
    measure: Callable[[int], float]

    def made(self) -> AbstractContextManager[Any]:
        return mock.patch(f"xbride.{self.constant}", self.value)


_STATISTICS = "inference.statistics"
_A_SEASON = {"cadence": "1D", "starts": 90, "earlier_years": 5, "amount": "normal"}
_FROST = _A_SEASON | {"event": "threshold", "yearly": 6.0, "grid": "stations", "memory": 0.3}
CHANGES = (
    Change(
        f"{_STATISTICS}.dependence.COSINES",
        0.4,
        "covered, in 90 days with a memory of 5",
        partial(of_worlds, "covered", **_A_SEASON, event="none", memory=5.0),
    ),
    Change(
        f"{_STATISTICS}.climate.CROWDED",
        np.inf,
        "false claims, for a threshold in 90 days of a strong cycle",
        partial(of_worlds, "claims", **_FROST),
    ),
    Change(
        f"{_STATISTICS}.climate.FEWEST_DOF",
        np.inf,
        "covered, for a threshold in 2 years of temperature",
        partial(covered, Placebo("", TEMPERATURE, 10, 0.7, True), "fixed bss_fair_climate"),
    ),
    Change(
        f"{_STATISTICS}.climate.THRESHOLD_COST",
        0,
        "covered, for calibrated probabilities of sample terciles, pooled",
        partial(covered, Placebo("", SEASONAL, 0, 0.7), "terciles bss_climate", pooled=True),
    ),
    Change(
        f"{_STATISTICS}.skill_intervals.FADING",
        1e-9,
        "false claims, for a 5% event in 30 years",
        rare_event,
    ),
    Change(
        f"{_STATISTICS}.intervals.LONGEST_REACH",
        200,
        "a high upper limit of the CRPS in 9 days, over the CRPS",
        longest_reach,
    ),
    Change(
        "inference.climates.fitting.SQUARED_PARTS",
        0,
        "false claims, for the true distribution in 24 years",
        true_climate,
    ),
    Change(
        f"{_STATISTICS}.fixed_rate.BORDERLINE_VARIANCE",
        0,
        "covered, for the Brier score of terciles with r = 0.95 in 24 years",
        sharp_terciles,
    ),
    Change(
        f"{_STATISTICS}.component_intervals.FLOOR",
        0,
        "covered, for `rel` of 60 cases",
        small_reliability,
    ),
    Change(f"{_STATISTICS}.intervals.FEW_DOF", 0, "null cards of 2 days with a mark", marked_cards),
    Change(
        "scores.differences.TAIL",
        0,
        "null maps of 51 against 5 members with a mark",
        partial(false_maps, Placebo("", SEASONAL, 51, 0.3), "brier_fair_diff"),
    ),
    Change(
        "scores.ranks.UNTIED_CASES",
        0,
        "null maps of the ranks of rain with a mark",
        partial(false_maps, Placebo("", replace(SEASONAL, rain=True), 51, 0.3), "flatness"),
    ),
)


def in_its_record(trials: int, position: int) -> list[str]:
    change = CHANGES[position]
    before = change.measure(trials)
    with change.made():
        after = change.measure(trials)
    name = change.constant.rpartition(".")[2]
    return [f"`{name}` → {change.value:g}", change.record, f"{before:.1f} → {after:.1f}"]


def in_a_world(seed: int) -> list[dict[str, Any]]:
    simulation = World.drawn(seed).simulated()
    rows = []
    for position, change in enumerate([None, *CHANGES]):
        with change.made() if change else nullcontext():
            rows.append({"position": position} | rates_of(simulation, **QUICK))
        if not rows[-1]["has skill"]:
            return []
    return rows


def main(trials: int = 2000, worlds: int = 400) -> None:
    header = ["The change", "What it is for", "Its effect there"]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(in_its_record, trials), range(len(CHANGES))))
        each = list(pool.map(in_a_world, range(FIRST_SEED, FIRST_SEED + worlds), chunksize=5))
    if worlds:
        names = ["claims", "covered", "power"]
        found = pd.DataFrame([row for of_world in each for row in of_world])
        rates = 100 * found.groupby("position")[names].mean().to_numpy()
        header.append(f"In random worlds: {', '.join(names)}")
        rows = [
            [*row, ", ".join(f"{rate:.1f}" for rate in its_rates)]
            for row, its_rates in zip([["none", "", ""], *rows], rates, strict=True)
        ]
    table(header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
