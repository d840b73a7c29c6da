"""How often two draws of one system leave a scorecard blank, and the bias of its differences.

Usage: python benchmarks/placebo_scorecards.py [TRIALS]

Each card has four regions and five leads of one variable, for the CRPS, the RMSE, the spread and
the Brier score at two thresholds: 100 cells. The weather and its forecast errors last for days and
reach over many points. Nothing but the data is given to `tally` and `scorecard`. For the power,
a fifth as many cards have one system whose errors are 10% smaller.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import xbride

LEADS = 5
GRID = {"lat": np.linspace(-75, 75, 6), "lon": np.arange(8) * 45.0}
AT_ONCE = 2 * 10**7  # forecast values


class Setting(NamedTuple):
    name: str
    starts: int
    every: str = "1D"
    members: tuple[int, int] = (10, 10)
    rain: bool = False


SETTINGS = (
    *(Setting(f"{days} days", days) for days in (2, 4, 9, 10, 15)),
    Setting("a month", 30),
    Setting("a season", 90),
    Setting("a year", 365),
    Setting("24 years", 24, "YS"),
    Setting("a season, 25 and 5 members", 90, members=(25, 5)),
    Setting("rain, a month", 30, rain=True),
    Setting("rain, a season", 90, rain=True),
    Setting("rain, 24 years", 24, "YS", rain=True),
    Setting("rain, a season, 25 and 5 members", 90, members=(25, 5), rain=True),
    Setting("rain, 24 years, 25 and 5 members", 24, "YS", members=(25, 5), rain=True),
)


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], widths: list[int]) -> np.ndarray:
    """Standard normal, as running means of these widths along the last axes."""
    sizes = [1] * (len(shape) - len(widths)) + widths
    noise = ndimage.uniform_filter(rng.standard_normal(shape, np.float32), sizes, mode="wrap")
    return noise * np.float32(np.sqrt(np.prod(sizes)))


def draws(
    setting: Setting, trials: int, seed: int, gain: float
) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
    """Two calibrated ensembles, of which one has that `gain`, and what is observed."""
    rng = np.random.default_rng(seed)
    lasting = 3 if setting.every == "1D" else 1
    shape = trials, setting.starts, LEADS, *map(len, GRID.values())
    unknown = np.linspace(0.4, 0.9, LEADS, dtype="f4")[:, None, None]
    known = smooth_noise(rng, shape, [lasting, 3, 2, 3]) * np.sqrt(1 - unknown**2)
    coords = {
        "trial": np.arange(trials),
        "init": pd.date_range("2001", periods=setting.starts, freq=setting.every),
        "lead": pd.to_timedelta(1 + np.arange(LEADS), "D"),
    }

    def amounts(weather: np.ndarray, **more: np.ndarray) -> xr.Dataset:
        values = np.maximum(weather, 0) ** 2 if setting.rain else weather
        labels = more | coords | GRID
        return xr.Dataset({"x": (list(labels), values, {"units": "mm"})}, labels)

    learned, left = (unknown * smooth_noise(rng, shape, [lasting, 3, 2, 3]) for _ in range(2))
    better = known + (1 - (1 - gain) ** 2) ** 0.5 * learned
    systems = {}
    for name, size in zip(("one", "other"), setting.members, strict=True):
        errors = unknown * smooth_noise(rng, (size, *shape), [3, 2, 3])
        weather = better + (1 - gain) * errors if name == "one" else known + errors
        systems[name] = amounts(weather, member=np.arange(size))
    return systems, amounts(better + (1 - gain) * left)


def cards(setting: Setting, trials: int, gain: float = 0.0) -> xr.Dataset:
    """Each trial is a level of one tally, and gets a card of its own."""
    values = setting.starts * LEADS * sum(setting.members) * 48
    batch = max(1, min(trials, AT_ONCE // values))
    each = []
    for seed in range(-(-trials // batch)):
        thresholds = [0.25, 4.0] if setting.rain else [0.5, 2.0]  # exceeded in 31% and 2%
        sums = xbride.tally(*draws(setting, batch, seed, gain), threshold=thresholds)
        for trial in range(batch):
            card = sums.isel(trial=trial, drop=True).bride.scorecard("other").sel(system="one")
            each.append(card[[name for name in card if "_diff" in name]].reset_coords(drop=True))
    return xr.concat(each[:trials], "trial")


def main(trials: int) -> None:
    print(f"{'':34}{'blank':>7}{'p < 0.05':>10}{'bias in sd':>12}{'a gain':>8}{'alone':>7}")
    for setting in SETTINGS:
        card = cards(setting, trials)
        scores = [name.removesuffix("_diff_significant") for name in card if "_signif" in name]
        marked = {
            s: card[f"{s}_diff_significant"].values.reshape(trials, -1).any(1) for s in scores
        }
        pvalues = np.concatenate([card[f"{s}_diff_pvalue"].values.ravel() for s in scores])
        differences = [card[f"{score}_diff"] for score in scores]
        bias = max(abs(float((x.mean("trial") / x.std("trial")).mean())) for x in differences)
        gained = cards(setting, trials // 5, gain=0.1)
        print(
            f"{setting.name:34}{1 - np.any(list(marked.values()), 0).mean():7.1%}",
            f"{(pvalues < 0.05).sum() / np.isfinite(pvalues).sum():9.1%}{bias:12.3f}",
            f"{gained['crps_diff_significant'].mean():7.0%}",
            f"{(gained['crps_diff_pvalue'] < 0.05).mean():6.0%} ",
            ", ".join(f"{score} {marks.mean():.1%}" for score, marks in marked.items()),
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
