"""How often 95% intervals cover a known truth, and 5% tests reject a true hypothesis.

Each cell's trials are one lazy grid. Usage: python benchmarks/coverage_study.py [TRIALS]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri
from weather import Weather

import xbride

SEED = 2026
NAMES = ("brier", "rel", "res", "unc", "bss")
SYSTEMS = {
    "miscalibrated": Weather(),
    "calibrated": Weather(slope=1, shift=0),
    "rare (5%), miscalibrated": Weather(threshold=1.645),
}

# Other pairs whose REL is equal: the weather, and the two forecasts from a simulation of it.
RIVALS: dict[str, tuple[Weather, Callable[[xr.Dataset], tuple[Any, Any]]]] = {
    "alike, rare event": (Weather(threshold=1.645), lambda ds: (ds["first"], ds["second"])),
    "too high against too low": (
        Weather(slope=1, shift=0.5, threshold=0),
        lambda ds: (ds.forecast, ndtr(ndtri(ds.forecast) - 1)),
    ),
    "calibrated against climatology": (
        Weather(slope=1, shift=0),
        lambda ds: (ds.forecast, ndtr(-0.43)),
    ),
}


@dataclass(frozen=True)
class Cell:
    """One setting. With `points`, they are correlated, pooled and weighted."""

    steps: int
    phi: float = 0.0
    variance: str = "independent"
    points: int = 0

    def __str__(self) -> str:
        kind = f"AR(1) φ = {self.phi}" if self.phi else "independent"
        pooled = f", {self.points} points pooled" if self.points else ""
        option = f", `{self.variance}`" if self.phi else ""
        return f"{kind}, N = {self.steps:,}{pooled}{option}"

    def simulate(self, weather: Weather, trials: int) -> tuple[xr.Dataset, dict[str, Any]]:
        ds = replace(weather, phi=self.phi).simulate(trials, self.steps, self.points, SEED)
        options: dict[str, Any] = {"dim": "time", "variance": self.variance}
        if self.points:
            weights = xr.DataArray(np.cos(np.linspace(0, 1.4, self.points)), dims="point")
            options |= {"dim": ["time", "point"], "weights": weights}
        return ds.chunk(trial=500, time=1000), options | {"estimator": "corrected"}


CELLS = (
    *(Cell(30), Cell(250), Cell(3650), Cell(3650, 0.8)),
    *(Cell(3650, 0.8, "serial"), Cell(3650, 0.8, "bootstrap")),
    *(Cell(730, 0.8, "serial"), Cell(730, 0.8, "bootstrap")),
    *(Cell(250, points=100), Cell(730, 0.8, "serial", points=20)),
)


def _decomposed(cell: Cell, weather: Weather, trials: int) -> xr.Dataset:
    ds, options = cell.simulate(weather, trials)
    return xbride.decompose(ds.forecast, ds.observed, confidence=0.95, **options).compute()


def coverage(cell: Cell, weather: Weather, trials: int) -> dict[str, tuple[float, float]]:
    """For each quantity, the share of intervals that hold the truth, and their median width."""
    result, found = _decomposed(cell, weather, trials), {}
    for name, truth in weather.truth().items():
        lower, upper = result[f"{name}_lower"], result[f"{name}_upper"]
        covered = (lower <= truth + 1e-15) & (truth <= upper)  # a NaN interval covers nothing
        found[name] = float(covered.mean()), float((upper - lower).median())
    return found


def calibration_rejections(cell: Cell, weather: Weather, trials: int) -> float:
    return float((_decomposed(cell, weather, trials).rel_pvalue < 0.05).mean())


def comparison_rejections(cell: Cell, weather: Weather, trials: int) -> dict[str, float]:
    ds, options = cell.simulate(weather, trials)
    result = xbride.compare(ds["first"], ds["second"], ds.observed, **options).compute()
    names = ("brier_diff", "rel_diff", "res_diff")
    return {name: float((result[f"{name}_pvalue"] < 0.05).mean()) for name in names}


def component_rejections(cell: Cell, rivals: str, trials: int) -> dict[str, float]:
    """Against a climatology RES really differs, so there only REL is tested."""
    weather, choose = RIVALS[rivals]
    ds, options = cell.simulate(weather, trials)
    result = xbride.compare(*choose(ds), ds.observed, **options).compute()
    names = ["rel_diff"] if "climatology" in rivals else ["rel_diff", "res_diff"]
    return {name: float((result[f"{name}_pvalue"] < 0.05).mean()) for name in names}


def table(header: list[str], rows: Any) -> None:
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main(trials: int = 4000) -> None:
    for system, weather in SYSTEMS.items():
        found = ((cell, coverage(cell, weather, trials).values()) for cell in CELLS)
        table([system, *NAMES], ([cell, *(f"{100 * r:.1f}" for r, _ in v)] for cell, v in found))

    short = _decomposed(Cell(30), Weather(), trials)
    widths = [f"{width:.3f}" for _, width in coverage(Cell(30), Weather(), trials).values()]
    scatter = [f"{np.ptp(np.nanpercentile(short[name], [2.5, 97.5])):.3f}" for name in NAMES]
    table(
        ["N = 30", *NAMES], [["median width", *widths], ["central 95% of the estimates", *scatter]]
    )

    def rejections(cell: Cell) -> list[str]:
        calibrated = [Weather(slope=1, shift=0, threshold=t) for t in (0.43, 1.645)]
        rates = [calibration_rejections(cell, weather, trials) for weather in calibrated]
        rates += comparison_rejections(cell, Weather(), trials).values()
        return [str(cell), *(f"{100 * rate:.1f}" for rate in rates)]

    header = [
        "rejections",
        "rel_pvalue",
        "rel_pvalue, rare",
        "brier_diff, skill",
        "rel_diff",
        "res_diff",
    ]
    table(header, map(rejections, CELLS))

    def rates(cell: Cell, rivals: str) -> str:
        found = component_rejections(cell, rivals, trials).values()
        return ", ".join(f"{100 * rate:.1f}" for rate in found)

    cells = (Cell(30), Cell(250), Cell(730, 0.8, "serial"), Cell(250, points=100))
    rows = ([cell, *(rates(cell, rivals) for rivals in RIVALS)] for cell in cells)
    table(["rel_diff, res_diff", *RIVALS], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
