"""Simulated hindcasts whose skill is known, many of them zero.

The weather is season + r·signal + √(1 - r²)·noise. Signal and noise are standard normal, persist in
time as the record says, and are correlated over the grid. A forecast knows the season and the
signal. Rain is a power of that weather's excess over a dry level. Every truth is a quadrature.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats
from scipy.special import ndtr, ndtri

NEIGHBOURS = 0.7  # the correlation of neighbouring points
DRY = 0.25  # the weather below which no rain falls, as on 60% of the days
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


@dataclass(frozen=True)
class Record:
    """The dates of a hindcast, and how its weather behaves."""

    name: str
    steps: int
    frequency: str
    side: int  # of the square grid that is pooled
    persistence: float = 0.0  # the AR(1) coefficient from step to step
    window: int = 1  # steps that each value is the mean of
    cycle: float = 0.0  # the seasonal cycle's amplitude, in standard deviations
    rain: bool = False

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range("1961-01-01", periods=self.steps, freq=self.frequency)

    def amount(self, weather: np.ndarray | float) -> np.ndarray:
        """What is measured."""
        if not self.rain:
            return np.asarray(weather)
        excess = np.maximum(weather - DRY, 0)
        return 5 * excess * np.sqrt(excess)


SEASONAL = Record("24 years", 24, "12MS", side=8)
MONTHLY = Record("24 years, monthly", 288, "MS", side=4, persistence=0.3, cycle=3)
DECADAL = Record("55 decadal starts", 55, "12MS", side=6, persistence=0.5, window=4)
TEMPERATURE = Record("2 years of temperature", 730, "D", side=3, persistence=0.8, cycle=3)
RAIN = Record("2 years of rain", 730, "D", side=3, persistence=0.5, cycle=0.5, rain=True)


@dataclass(frozen=True)
class Placebo:
    """A forecast system. With no `members` it issues the true probabilities."""

    name: str
    record: Record
    members: int = 0
    correlation: float = 0.0  # r, of the signal with the weather
    seasons: bool = False  # whether the weather has the record's seasonal cycle

    def __str__(self) -> str:
        size = f", {self.members} members" if self.members else ""
        return f"{self.record.name}: {self.name}{size}"

    @property
    def season(self) -> np.ndarray:
        amplitude = self.record.cycle if self.seasons else 0.0
        if self.record.frequency == "D":
            phase = self.record.dates.dayofyear / 365
        else:
            phase = self.record.dates.month / 12
        return amplitude * np.cos(2 * np.pi * phase.values)

    @property
    def noise(self) -> float:
        return float(np.sqrt(1 - self.correlation**2))

    def quantiles(self, levels: list[float]) -> np.ndarray:
        """The true quantiles of the weather, as (level, step). Dry days hold those of rain."""
        found = self.season + ndtri(levels)[:, None]
        return np.maximum(found, DRY) if self.record.rain else found

    def simulate(self, rng: np.random.Generator, trials: int, side: int) -> xr.Dataset:
        """`observed`; `known`, the part of the weather that is forecast; and any members."""
        record, shape = self.record, (trials, side, side)
        known = self.season.astype("f4") + self.correlation * _persistent(rng, shape, record)
        weather = known + self.noise * _persistent(rng, shape, record)
        dims = ("trial", "lat", "lon", "init")
        variables = {"known": (dims, known), "observed": (dims, record.amount(weather))}
        if self.members:
            spread = self.noise * _over_grid(rng, (*shape, record.steps, self.members))
            variables["forecast"] = (*dims, "member"), record.amount(known[..., None] + spread)
        coords = {"init": record.dates, "lat": 40.0 + 3 * np.arange(side), "lon": np.arange(side)}
        return xr.Dataset(variables, coords)

    def probability(self, known: xr.DataArray, thresholds: xr.DataArray) -> xr.DataArray:
        """The true chance that the weather exceeds the thresholds."""
        return ndtr((known - thresholds) / self.noise).assign_attrs(units="1")

    def fair_skill(self, thresholds: np.ndarray, widths: np.ndarray | float = 1.0) -> float:
        """Of the Brier scores summed over thresholds (level, step), against each date's climate."""
        anomalies = thresholds - self.season
        given_signal = ndtr((self.correlation * _NODES - anomalies[..., None]) / self.noise)
        score = given_signal * (1 - given_signal) @ _WEIGHTS / _WEIGHTS.sum()
        climate = ndtr(anomalies) * ndtr(-anomalies)
        return round(float(1 - (score * widths).sum() / (climate * widths).sum()), 9)

    def fair_crps_skill(self, above: float = -9) -> float:
        """The CRPS is the Brier score integrated over the thresholds `above` some weather."""
        edges = np.linspace(above, 9, 361)[:, None]
        widths = np.diff(self.record.amount(edges), axis=0)
        return self.fair_skill((edges[1:] + edges[:-1]) / 2, widths)

    def chances(self, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """The forecasts of a threshold in ascending order, and their shares by (forecast, outcome).

        It is for weather with no seasons.
        """
        signals = ndtri((np.arange(4000) + 0.5) / 4000)
        true = ndtr((self.correlation * signals - threshold) / self.noise)
        outcomes = np.stack([1 - true, true], -1) / true.size
        if not self.members:
            levels, which = np.unique(true, return_inverse=True)
            return levels, np.stack([np.bincount(which, shares) for shares in outcomes.T], -1)
        counts = np.arange(self.members + 1)
        return counts / self.members, stats.binom.pmf(
            counts[:, None], self.members, true
        ) @ outcomes

    def crps_reliability(self) -> float:
        """Hersbach's term for perfect members and weather with no seasons.

        At a threshold that k members lie below, so does the weather with a chance that the signal
        gives. The gap after the k-th member gathers all such thresholds.
        """
        edges = np.linspace(-7, 7, 701)
        widths, middles = np.diff(self.record.amount(edges)), (edges[1:] + edges[:-1]) / 2
        below = ndtr((middles[:, None] - self.correlation * _NODES) / self.noise)
        counts, weights = np.arange(self.members + 1), np.outer(widths, _WEIGHTS / _WEIGHTS.sum())
        chances = stats.binom.pmf(counts[:, None, None], self.members, below) * weights
        gaps, beta = chances.sum((1, 2)), (chances * below).sum((1, 2))
        inner = gaps[1:-1] @ (beta[1:-1] / gaps[1:-1] - counts[1:-1] / self.members) ** 2

        # An outlier is strictly beyond all members, which a dry day among dry members is not.
        dry = ndtr((DRY - self.correlation * _NODES) / self.noise) * self.record.rain
        size = self.members + 1
        lowest = (1 - dry) ** size / size + dry * (1 - dry) ** self.members
        highest = (1 - dry**size) / size
        above = (chances[-1] * (1 - below)).sum()
        return float(inner + (beta[0] * lowest + above * highest) @ _WEIGHTS / _WEIGHTS.sum())

    def with_its_size(self, fair_skill: float) -> float:
        """A perfect ensemble of M scores 1 + 1/M times its fair score."""
        return 1 - (1 - fair_skill) * (1 + 1 / self.members) if self.members else fair_skill


def _over_grid(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal values that are AR(1) along the second and third axes."""
    values = rng.standard_normal(shape, np.float32)
    for axis in (1, 2):
        lines = np.moveaxis(values, axis, 0)
        for i in range(1, len(lines)):
            lines[i] *= (1 - NEIGHBOURS**2) ** 0.5
            lines[i] += NEIGHBOURS * lines[i - 1]
    return values


def _persistent(rng: np.random.Generator, shape: tuple[int, ...], record: Record) -> np.ndarray:
    warm_up = 40
    filter_ = [1.0] * record.window, [1, -record.persistence]
    deviation = np.linalg.norm(signal.lfilter(*filter_, signal.unit_impulse(200)))
    values = signal.lfilter(*filter_, _over_grid(rng, (*shape, warm_up + record.steps)))
    return (values[..., warm_up:] / deviation).astype(np.float32)
