"""The coverage study for results that start from members: sample quantiles, CRPS, ranks and more.

Each truth is a literal NumPy score of a million cases.
Usage: python benchmarks/coverage_ensembles.py [TRIALS] [thresholds] [scores] [tests]
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from coverage_study import SEED, Cell, table
from scipy.special import gammaincinv, ndtr, xlogy
from weather import Weather

import xbride

LONG = 1_000_000
CELLS = (Cell(250), Cell(730, 0.8, "serial"), Cell(3650, 0.8, "serial"))


@dataclass(frozen=True)
class Ensemble:
    """Members and weather that share a signal. By default they are exchangeable."""

    members: int = 10
    share: float = 0.49
    spread: float = 1.0
    bias: float = 0.0
    kind: str = "normal"  # or "skewed", or "tied": skewed, dry at a third, and rounded

    def simulate(self, trials: int, cell: Cell, seed: int = SEED) -> xr.Dataset:
        rng, weather = np.random.default_rng(seed), Weather(phi=cell.phi)
        signal, *noise = (
            weather.field(rng, trials, cell.steps, cell.points).astype(np.float32)
            for _ in range(self.members + 2)
        )
        if self.kind != "normal":
            grid = np.linspace(-7, 7, 4001)
            gamma = (gammaincinv(2, ndtr(grid)) - 2) / np.sqrt(2)
            signal, *noise = (np.interp(x, grid, gamma).astype("f4") for x in (signal, *noise))
        signal, noise = self.share**0.5 * signal, (1 - self.share) ** 0.5 * np.array(noise)
        sides = signal + self.bias + self.spread * noise[1:], signal + noise[0]
        if self.kind == "tied":
            sides = tuple(np.round(10 * np.maximum(side + 0.5, 0)) for side in sides)
        dims = ("trial", "point", "time") if cell.points else ("trial", "time")
        return xr.Dataset({"forecast": (("member", *dims), sides[0]), "observed": (dims, sides[1])})

    def population(self) -> tuple[np.ndarray, np.ndarray]:
        ds = self.simulate(1, Cell(LONG), seed=1).isel(trial=0).astype(float)
        return ds.forecast.values, ds.observed.values


def _bins(p: np.ndarray, y: np.ndarray) -> Iterator[tuple[float, float, float]]:
    """The share of the cases, the mean probability and the frequency in each of ten bins."""
    index = np.clip(np.ceil(p * 10 - 1e-9), 1, 10)
    for inside in (index == i for i in np.unique(index)):
        yield inside.mean(), p[inside].mean(), y[inside].mean()


def brier_truth(system: Ensemble, level: float) -> dict[str, float]:
    x, y = (side > np.quantile(side, level) for side in system.population())
    brier, res = np.mean((x.mean(0) - y) ** 2), 0.0
    for share, _, frequency in _bins(x.mean(0), y):
        res += share * (frequency - y.mean()) ** 2
    return {"brier": brier, "res": res, "bss": 1 - brier / y.var()}


def crps_truth(system: Ensemble) -> dict[str, float]:
    x, y = system.population()
    x, m = np.sort(x, 0), system.members
    error, gaps = abs(x - y).mean(), sum(abs(x - member).mean() for member in x) / 2
    unc = abs(y - np.roll(y, 1)).mean() / 2
    width, above = np.diff(x, axis=0).mean(1), (x[1:] - np.clip(y, x[:-1], x[1:])).mean(1)
    rel = np.sum(width * (above / width - np.arange(1, m) / m) ** 2)
    for beyond in (x[0] - y, y - x[-1]):
        rel += np.maximum(beyond, 0).mean() * (beyond > 0).mean()
    crps = error - gaps / m
    scores = {"crps": crps, "crps_fair": error - gaps / (m - 1), "crpss": 1 - crps / unc}
    return scores | {"rel": rel, "res": rel + unc - crps, "unc": unc}


def ignorance_truth(system: Ensemble) -> dict[str, float]:
    def cross(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        return -(xlogy(y, p) + xlogy(1 - y, 1 - p)) / np.log(2)

    x, y = ((side > 0.43) * 1.0 for side in system.population())
    p = (x.sum(0) + 0.5) / (system.members + 1)
    share, mean, frequency = np.array(list(_bins(p, y))).T
    unc, left = cross(y.mean(), y.mean()), share @ cross(frequency, frequency)
    rel = share @ cross(frequency, mean) - left
    return {"ignorance": cross(y, p).mean(), "rel": rel, "res": unc - left, "unc": unc}


def covered(result: xr.Dataset, truth: dict[str, float]) -> dict[str, float]:
    return {
        name: float(((result[f"{name}_lower"] <= true) & (true <= result[f"{name}_upper"])).mean())
        for name, true in truth.items()
    }


def sd_ratio(result: xr.Dataset, name: str) -> float:
    return float(np.sqrt(result[f"{name}_var"].mean()) / result[name].std())


def with_sample_quantile(system: Ensemble, cell: Cell, level: float, trials: int) -> xr.Dataset:
    events = system.simulate(trials, cell).bride.events(quantile=level)
    return events.bride.decompose(
        estimator="corrected", variance=cell.variance, confidence=0.95, estimated_thresholds=True
    )


def rejections(system: Ensemble, cell: Cell, trials: int) -> dict[str, float]:
    """Of flat ranks, and of equal fair scores for five members and for the others."""
    ds, options = system.simulate(trials, cell), {"variance": cell.variance}
    options["dim"] = ["time", "point"] if cell.points else "time"
    few, many = ds.isel(member=slice(5)), ds.isel(member=slice(5, None))
    p = {"flatness": few.bride.ranks(**options).flatness_pvalue}
    for score, limits in (("brier", 0.43), ("rps", [-0.43, 0.43]), ("crps", None)):
        first, second = (s if limits is None else s.bride.events(limits) for s in (few, many))
        found = xbride.compare(first, second, first.observed, score=score, **options)
        p[score] = found[f"{score}_fair_diff_pvalue"]
    return {name: float((values < 0.05).mean()) for name, values in p.items()}


def _percent(shares: dict[str, float]) -> Sequence[str]:
    return [f"{100 * share:.1f}" for share in shares.values()]


def thresholds(trials: int) -> None:
    def row(system: Ensemble, cell: Cell, level: float) -> list[str]:
        result = with_sample_quantile(system, cell, level, trials)
        shares = covered(result, brier_truth(system, level))
        return [
            f"{system.kind}, r = {system.share**0.5:.1f}, level {level:.2f}, {cell}",
            *(f"{100 * share:.1f}, {sd_ratio(result, n):.2f}" for n, share in shares.items()),
        ]

    cells = (Cell(30), Cell(100), Cell(250), Cell(730, 0.8, "serial"))
    settings = [(Ensemble(kind=k), c, 2 / 3) for k in ("normal", "skewed", "tied") for c in cells]
    settings += [(Ensemble(share=share), Cell(250), 2 / 3) for share in (0.16, 0.81)]
    settings += [(Ensemble(), Cell(250), level) for level in (0.5, 0.9)]
    table(["coverage, sd ratio", "brier", "res", "bss"], (row(*own) for own in settings))


def scores(trials: int) -> None:
    flawed = Ensemble(spread=0.7, bias=0.3)
    systems = {"flawed": flawed, "flawed, tied": replace(flawed, kind="tied"), "ideal": Ensemble()}
    rows: dict[str, list[list[str]]] = {"crps": [], "ignorance": [], "ranks": []}
    names = {}
    for label, system in systems.items():
        x, y = system.population()
        spread = x.var(0, ddof=1).mean() * (1 + 1 / system.members)
        truths = {
            "crps": crps_truth(system),
            "ignorance": ignorance_truth(system),
            "ranks": {"spread_error_ratio": np.sqrt(spread / np.mean((x.mean(0) - y) ** 2))},
        }
        for cell in CELLS:
            ds = system.simulate(trials, cell)
            options = {"variance": cell.variance, "confidence": 0.95}
            results = {
                "crps": ds.bride.crps(**options),
                "ignorance": ds.bride.events(0.43).bride.ignorance(pseudocount=0.5, **options),
                "ranks": ds.bride.ranks(**options),
            }
            for score, result in results.items():
                rows[score].append([f"{label}, {cell}", *_percent(covered(result, truths[score]))])
                names[score] = list(truths[score])
    for score, found in rows.items():
        table([score, *names[score]], found)


def tests(trials: int) -> None:
    cells = (Cell(30), *CELLS[:2], Cell(250, points=5), Cell(730, 0.8, "serial", points=3))
    settings = [(Ensemble(25), cell) for cell in cells] + [(Ensemble(25, kind="tied"), Cell(250))]
    rows = ([f"{s.kind}, {c}", *_percent(rejections(s, c, trials))] for s, c in settings)
    table(["rejections", "flatness", "brier_fair_diff", "rps_fair_diff", "crps_fair_diff"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (thresholds, scores, tests)}
    for name in sys.argv[2:] or parts:
        parts[name](int(sys.argv[1]) if sys.argv[1:] else 4000)
