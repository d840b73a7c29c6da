"""How well two sets of values go together, and whether another arrangement goes better."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# A rival must fit at all, which a forecast with no skill seldom lets it, and must fit better, which
# one with skill seldom does. benchmarks/planted_faults.py counts the false alarms that are left.
LEVEL_OF_FIT = 2e-3
LEVEL_OF_GAIN = 1e-2
LEAST_CORRELATION = 0.15
FEWEST_IN_GROUP = 3
FEWEST_DEGREES = 5


@dataclass(frozen=True)
class Contest:
    """The correlations of the forecast's anomalies with the paired values and with a rival."""

    paired: float
    rival: float
    chance_of_fit: float  # that the rival would fit as well with no skill
    chance_of_gain: float  # that it would gain as much if it were no better
    cases: int

    @property
    def rival_wins(self) -> bool:
        significant = self.chance_of_fit < LEVEL_OF_FIT and self.chance_of_gain < LEVEL_OF_GAIN
        return significant and self.rival > max(self.paired, LEAST_CORRELATION)


def contest(
    forecast: np.ndarray, paired: np.ndarray, rival: np.ndarray, groups: np.ndarray
) -> Contest:
    """All are (case, point)."""
    f, y, z = rank_anomalies([forecast, paired, rival], groups)
    known = np.isfinite(f + y + z)
    f, y, z = (np.where(known, values, np.nan) for values in (f, y, z))
    return Contest(
        paired=float(mean(f * y)),
        rival=float(mean(f * z)),
        chance_of_fit=chance_of_no_skill(f, z, groups),
        chance_of_gain=_chance_of_gain(f, y, z, groups),
        cases=int(known.any(1).sum()),
    )


def chance_of_no_skill(forecast: np.ndarray, observed: np.ndarray, groups: np.ndarray) -> float:
    """Of standardized anomalies."""
    products = forecast * observed, _changes(forecast) * _changes(observed)
    return 2 * min(chance_of(mean(product, 1), groups) for product in products)


def _chance_of_gain(
    forecast: np.ndarray, paired: np.ndarray, rival: np.ndarray, groups: np.ndarray
) -> float:
    errors = forecast - paired, forecast - rival
    gains = (np.abs(form(errors[0])) - np.abs(form(errors[1])) for form in (np.asarray, _changes))
    return 2 * min(chance_of(mean(gain, 1), groups) for gain in gains)


def _changes(values: np.ndarray) -> np.ndarray:
    """From case to case. They tell more than the values where those persist, or share a trend."""
    return np.diff(values, axis=0, prepend=np.nan)


def rank_anomalies(sides: list[np.ndarray], groups: np.ndarray) -> list[np.ndarray]:
    """Standardized, and of each point's ranks, so that a single flood decides nothing."""
    ranks = [pd.DataFrame(side).rank().to_numpy() for side in sides]
    return [standardized(departures) for departures in anomalies(ranks, groups)]


def anomalies(sides: list[np.ndarray], groups: np.ndarray) -> list[np.ndarray]:
    """Each side less its mean by group and point, over the cases that all have."""
    known = np.isfinite(sum(sides))
    results = [np.full(known.shape, np.nan) for _ in sides]
    for group in np.unique(groups):
        cases = groups == group
        enough = known[cases] & (known[cases].sum(0) >= FEWEST_IN_GROUP)
        for side, result in zip(sides, results, strict=True):
            values = np.where(enough, side[cases], np.nan)
            departures = values - mean(values, 0)
            result[cases] = np.where(np.abs(departures) < 1e-9 * np.abs(values), 0, departures)
    return results


def standardized(departures: np.ndarray) -> np.ndarray:
    """NaN at a point that does not vary."""
    size = np.sqrt(mean(departures**2, 0))
    return departures / np.where(size > 0, size, np.nan)


def chance_of(series: np.ndarray, groups: np.ndarray) -> float:
    """The one-sided p-value of a positive mean, allowing for group means and persistence."""
    from scipy.special import stdtr

    known = np.isfinite(series)
    series = series[known]
    degrees = series.size - np.unique(groups[known]).size
    if degrees < FEWEST_DEGREES:
        return 1.0
    return float(stdtr(degrees, -series.mean() / standard_error(series, degrees)))


def standard_error(series: np.ndarray, degrees: int) -> float:
    """Of the mean of a series with first-order persistence."""
    departures = series - series.mean()
    squares = float(departures @ departures) + 1e-12
    persistence = np.clip(departures[1:] @ departures[:-1] / squares, 0, 0.95)
    return float(np.sqrt(squares / degrees**2 * (1 + persistence) / (1 - persistence)))


def mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """Of the finite values, and NaN with no warning where there are none."""
    known = np.isfinite(values)
    counts = known.sum(axis)
    return np.asarray(np.where(known, values, 0).sum(axis) / np.where(counts > 0, counts, np.nan))
