"""How `xbride.verify` judges forecasts of known skill in records that are drawn at random.

Usage: python benchmarks/placebo_worlds.py [WORLDS] [FIRST SEED]
       python benchmarks/placebo_worlds.py constants [WORLDS] [FIRST SEED]

`worlds.py` draws the records. Nothing but the data and any event is given. The first form prints
the rates by kind of world, and the second what changing each tuned constant does to them. Seeds
below 100,000 were used in building the method, so the default begins there.
"""

import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from worlds import Simulation, World

import xbride

FIRST_SEED = 100_000
CONSTANTS: dict[str, tuple[str, float] | None] = {
    "as they are": None,
    "THRESHOLD_COST 4 → 0": ("statistics.climate.THRESHOLD_COST", 0),
    "FEWEST_DOF 6 → 1": ("statistics.climate.FEWEST_DOF", 1),
    "FEWEST_DOF 6 → ∞": ("statistics.climate.FEWEST_DOF", np.inf),
    "CROWDED 0.1 → ∞": ("statistics.climate.CROWDED", np.inf),
    "SQUARED_PARTS 1/3 → 1": ("climates.fitting.SQUARED_PARTS", 1),
    "SQUARED_PARTS 1/3 → 0": ("climates.fitting.SQUARED_PARTS", 0),
    "FADING 3 → 0": ("statistics.skill_intervals.FADING", 1e-9),
    "LONGEST_REACH 2 → 20": ("statistics.intervals.LONGEST_REACH", 20),
    "BORDERLINE_VARIANCE 8/45 → 0": ("statistics.fixed_rate.BORDERLINE_VARIANCE", 0),
    "MOST_CELLS 400 → 10,000": ("climates.neighbours.MOST_CELLS", 10_000),
    "COSINES 0.3 → 0.4": ("statistics.dependence.COSINES", 0.4),
}


def judged(result: xr.Dataset, name: str, truth: Any) -> dict[str, float]:
    """Return the shares of a result's estimates that are right, for the two forecasts."""
    result = result.squeeze("lead")
    placebo, skilful = (
        [np.ravel(result[name + end].sel(model=model)) for end in ("", "_lower", "_upper")]
        for model in ("climate", "skilful")
    )

    def share(holds: np.ndarray, of: np.ndarray) -> float:
        return holds[np.isfinite(of)].mean() if np.isfinite(of).any() else np.nan

    value, lower, upper = placebo
    rates = {"bias": share(value, value), "claims": share((lower > 0) | (upper < 0), value)}
    value, lower, upper = skilful
    return rates | {
        "covered": share((lower <= truth) & (truth <= upper), value),
        "power": share(lower > 0, value),
    }


def rates_of(simulation: Simulation, **options: Any) -> dict[str, Any]:
    world = simulation.world
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        v = xbride.verify(simulation.forecast, simulation.observed, **simulation.event, **options)
    name = {"none": "crpss_fair_climate", "single": "msss_climate"}
    name = name.get(world.event, "bss_fair_climate")
    with_limits = [key.removesuffix("_lower") for key in map(str, v.area) if key.endswith("_lower")]
    lacking = [
        key
        for key in with_limits
        if (
            v.area[key].notnull() & (v.area[f"{key}_lower"] + v.area[f"{key}_upper"]).isnull()
        ).any()
    ]
    if name not in v.area:
        return {"has skill": False, "no interval": bool(lacking)}
    pooled, by_place = simulation.true_skill()
    at_points = judged(v.maps.transpose(..., *world.places.dims), name, by_place)
    rates = judged(v.area, name, pooled) | {f"{k} at points": x for k, x in at_points.items()}
    said = [text for text in v.findings if text.startswith("Model climate")]
    return rates | {
        "has skill": np.isfinite(rates["bias"]),
        "no interval": bool(lacking),
        "lacking": " ".join(lacking),
        "said to beat": any("The forecast beats the climate" in text for text in said),
    }


def trial(seed: int) -> dict[str, Any]:
    world = World.drawn(seed)
    valid = world.dates[1]
    kinds = {
        "cadence": "hours"
        if world.cadence in ("1h", "3h", "6h", "12h")
        else "months or years"
        if "MS" in world.cadence
        else "days or weeks",
        "years": "under a year" if (valid[-1] - valid[0]).days < 365 else "a year or more",
        "observed": "earlier years too" if world.earlier_years else "the verified years alone",
        "holes": "gaps or late stations" if world.gaps or world.late else "complete",
    }
    return vars(World.drawn(seed)) | kinds | rates_of(world.simulated())


def trial_of_constants(seed: int) -> list[dict[str, Any]]:
    simulation = World.drawn(seed).simulated()
    rows = []
    for label, change in CONSTANTS.items():
        with mock.patch(f"xbride.inference.{change[0]}", change[1]) if change else nullcontext():
            rows.append({"constant": label} | rates_of(simulation, check=False, findings=False))
        if not rows[-1]["has skill"]:
            return []
    return rows


def row(label: str, trials: pd.DataFrame, columns: Iterable[str]) -> str:
    skilled = trials[trials["has skill"]]

    def cell(name: str) -> str:
        if name == "bias":
            return f"{skilled[name].median():+.3f}"
        return f"{100 * (trials if name == 'no interval' else skilled)[name].mean():.1f}"

    cells = map(cell, columns)
    return f"| {label} | {len(skilled)} of {len(trials)} | {' | '.join(cells)} |"


def table(groups: Iterable[tuple[Any, pd.DataFrame]], columns: list[str]) -> None:
    print(f"| | with a climate | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 2)}")
    for label, trials in groups:
        print(row(str(label), trials, columns))


def main(arguments: list[str]) -> None:
    of_constants = arguments[:1] == ["constants"]
    count, first = [*map(int, arguments[of_constants:]), None, None][:2]
    first = FIRST_SEED if first is None else first
    seeds = range(first, first + (count or (400 if of_constants else 2000)))
    run = partial(ProcessPoolExecutor().map, chunksize=10)
    if of_constants:
        trials = pd.DataFrame([each for rows in run(trial_of_constants, seeds) for each in rows])
        columns = [
            f"{name}{where}"
            for where in ("", " at points")
            for name in ("claims", "covered", "power")
        ]
        table(trials.groupby("constant", sort=False), columns)
        return
    trials = pd.DataFrame(run(trial, seeds))
    kinds = "cadence", "years", "observed", "holes", "event", "amount", "grid"
    groups = [("all", trials), *(group for kind in kinds for group in trials.groupby(kind))]
    table(groups, ["bias", "claims", "said to beat", "covered", "no interval", "power"])


if __name__ == "__main__":
    main(sys.argv[1:])
