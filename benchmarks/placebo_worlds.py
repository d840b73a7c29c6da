"""How `xbride.verify` judges forecasts of known skill in records that are drawn at random.

Usage: python benchmarks/placebo_worlds.py [WORLDS] [FIRST SEED]

`worlds.py` draws the records. Nothing but the data and any event is given. The rates are printed
by kind of world. Seeds below 100,000 were used in building the method, so the default begins there.
"""

import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from worlds import Simulation, World

import xbride

FIRST_SEED = 100_000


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
    beats = [text.partition(":")[0] for text in v.findings if ". The forecast beats" in text]
    return rates | {
        "has skill": np.isfinite(rates["bias"]),
        "no interval": bool(lacking),
        "lacking": " ".join(lacking),
        "said to beat": "Climate" in beats,
        "power of the findings": "Skilful" in beats,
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


def main(count: int = 2000, first: int = FIRST_SEED) -> None:
    with ProcessPoolExecutor() as pool:
        trials = pd.DataFrame(pool.map(trial, range(first, first + count), chunksize=10))
    kinds = "cadence", "years", "observed", "holes", "event", "amount", "grid"
    groups = [("all", trials), *(group for kind in kinds for group in trials.groupby(kind))]
    of_placebo = ["bias", "claims", "said to beat"]
    table(groups, [*of_placebo, "covered", "no interval", "power", "power of the findings"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
