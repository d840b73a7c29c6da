"""Records drawn at random, with a forecast that knows only the climate and one that knows more.

A value is size·amount(cycles + r·signal + √(1 - r²)·noise). The cycles are yearly and daily, and
the size has a yearly one too. Signal and noise are standard normal, persist in time, and are alike
at neighbouring places. Every truth is a quadrature, against the true climate of each date and hour.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal
from scipy.special import ndtr

CORRELATION = 0.5  # of the skilful forecast's signal with the weather
CADENCES = ("1h", "3h", "6h", "12h", "1D", "1D", "84h", "7D", "14D", "MS", "3MS", "12MS")
GRIDS = ("series", "stations", "regular", "curvilinear", "reduced")
AMOUNTS = {
    "normal": lambda weather: weather,
    "skewed": lambda weather: np.exp(weather / 2),
    "rain": lambda weather: 5 * np.maximum(weather - 0.25, 0) ** 1.5,
}
MOST_VALUES = 600_000  # of the observations
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_WEATHER = np.linspace(-14, 14, 561)


@dataclass(frozen=True)
class World:
    seed: int
    cadence: str
    starts: int
    earlier_years: int  # that are observed before the first start
    grid: str
    amount: str
    event: str  # "none", "threshold", "tercile", or "single" for a single value
    yearly: float  # the cycles' amplitudes, in standard deviations
    daily: float
    memory: float  # days
    members: int
    padded: bool
    gaps: float  # the share of the observations that are missing, in runs
    late: float  # the share of the places that open late
    masked: float  # the share that are never observed

    @classmethod
    def drawn(cls, seed: int) -> "World":
        rng = np.random.default_rng([seed, 0])
        cadence = str(rng.choice(CADENCES))
        most = {"12MS": 60, "3MS": 160, "MS": 400, "14D": 500, "7D": 800}.get(cadence, 2500)
        event = str(
            rng.choice(["none", "threshold", "tercile", "single"], p=[0.4, 0.25, 0.2, 0.15])
        )
        amount = (
            "normal" if event == "single" else str(rng.choice(list(AMOUNTS), p=[0.5, 0.2, 0.3]))
        )
        strongest = 3 if amount == "normal" else 1

        def sometimes(most: float) -> float:
            return rng.uniform(0, most) * (rng.random() < 0.4)

        return cls(
            seed=seed,
            cadence=cadence,
            starts=round(np.exp(rng.uniform(np.log(max(12, most / 40)), np.log(most)))),
            earlier_years=int(rng.choice([0, 0, 0, 1, 2, 5, 10, 30])),
            grid=str(rng.choice(GRIDS)),
            amount=amount,
            event=event,
            yearly=rng.uniform(0, strongest),
            daily=rng.uniform(0, strongest),
            memory=np.exp(rng.uniform(np.log(0.3), np.log(5))),
            members=int(rng.choice([4, 10, 25])),
            padded=bool(rng.random() < 0.25),
            gaps=sometimes(0.3),
            late=sometimes(0.6),
            masked=sometimes(0.3),
        )

    @cached_property
    def places(self) -> xr.DataArray:
        """The true area of each place."""
        if self.grid == "series":
            return xr.DataArray(1.0)
        if self.grid == "stations":
            return xr.DataArray(np.ones(8), {"station": list("abcdefgh")})
        if self.grid == "reduced":
            counts = np.array([8, 6, 4])
            lat = np.repeat([15.0, 45, 75], counts)
            lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
            area = np.cos(np.radians(lat)) / np.repeat(counts, counts)
            return xr.DataArray(area, {"lat": ("values", lat), "lon": ("values", lon)}, "values")
        lat, lon = np.array([30.0, 50, 70]), np.array([0.0, 10, 20])
        area = np.outer(np.cos(np.radians(lat)), np.ones(3))
        if self.grid == "regular":
            return xr.DataArray(area, {"lat": lat, "lon": lon})
        north, east = np.meshgrid(lat, lon, indexing="ij")
        coords = {"lat": (("j", "i"), north), "lon": (("j", "i"), east + north / 10)}
        return xr.DataArray(area, coords, ("j", "i"))

    @cached_property
    def dates(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, pd.DatetimeIndex]:
        """The starts, their valid times, and the times of the observations."""
        rng = np.random.default_rng([self.seed, 1])
        first = pd.Timestamp(2001, rng.integers(1, 13), 1)
        if self.cadence.endswith("MS"):
            starts = pd.date_range(first, periods=self.starts, freq=self.cadence)
            valid = starts + pd.DateOffset(months=1)
            step = "MS"
        else:
            first += pd.Timedelta(days=int(rng.integers(28)))
            starts = pd.date_range(first, periods=self.starts, freq=self.cadence)
            valid = starts + pd.Timedelta(days=1)
            step = {"84h": "12h", "7D": str(rng.choice(["1D", "7D"])), "14D": "1D"}
            step = step.get(self.cadence, self.cadence)
        earliest = valid[0] - pd.DateOffset(years=self.earlier_years)
        if step == "7D":  # on the weekday of the valid times
            earliest += (valid[0] - earliest) % pd.Timedelta(step)
        times = pd.date_range(earliest, valid[-1], freq=step)[-MOST_VALUES // self.places.size :]
        return starts, valid, times.union(valid)

    def simulated(self) -> "Simulation":
        rng = np.random.default_rng([self.seed, 2])
        _, valid, times = self.dates
        count = self.places.size
        year = 2 * np.pi * ((times.dayofyear - 1 + times.hour / 24).to_numpy() / 365.25)[:, None]
        day = 2 * np.pi * times.hour.to_numpy()[:, None] / 24
        cycles = self.yearly * np.cos(year + rng.uniform(0, 6.3) + rng.normal(0, 0.3, count))
        cycles += self.daily * np.cos(day + rng.uniform(0, 6.3)) * (times.hour.max() > 0)
        cycles += rng.normal(0, self.yearly / 3, count)
        size = (1 + 0.3 * np.cos(year + rng.uniform(0, 6.3))) * rng.uniform(0.7, 1.4, count)
        days = (times[-1] - times[-2]) / pd.Timedelta(days=1)
        # Monthly means remember the sea.
        persistence = self.memory / 12 if days > 20 else np.exp(-days / self.memory)

        known, unknown = (_weather(rng, (times.size, count), persistence) for _ in range(2))
        rest = np.sqrt(1 - CORRELATION**2)
        amount = AMOUNTS[self.amount]
        observed = size * amount(cycles + CORRELATION * known + rest * unknown)
        observed[self._missing(rng, observed.shape)] = np.nan

        at = times.get_indexer(valid)
        draws = _weather(rng, (2, self.members, at.size, count), 0) * (self.event != "single")
        weather = np.stack([draws[0], CORRELATION * known[at] + rest * draws[1]])
        members = size[at] * amount(cycles[at] + weather)
        if self.padded:
            members[:, 3:, : at.size // 2] = np.nan
            members = np.concatenate([members, np.nan * members], 1)
        return Simulation(self, members, observed, cycles[at], size[at])

    def _missing(self, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """The first place is always there."""
        runs = ndtr(_weather(rng, shape, 0.9, alike=0)) < self.gaps
        opening = rng.integers(shape[0], size=shape[1]) * (rng.random(shape[1]) < self.late)
        opening[rng.random(shape[1]) < self.masked] = shape[0]
        opening[0] = 0
        return runs | (np.arange(shape[0])[:, None] < opening)


@dataclass(frozen=True)
class Simulation:
    """`members` are (system, member, start, place), and `values` (time, place)."""

    world: World
    members: np.ndarray
    values: np.ndarray
    cycles: np.ndarray  # at the valid times, like `size`
    size: np.ndarray

    @property
    def forecast(self) -> xr.DataArray:
        starts = self.world.dates[0]
        unit = "months" if self.world.cadence.endswith("MS") else "days"
        labels = {"model": ["climate", "skilful"], "member": range(self.members.shape[1])}
        forecast = self._labelled(self.members, labels | {"init": starts})
        forecast = forecast.expand_dims("lead").assign_coords(lead=("lead", [1], {"units": unit}))
        return forecast.isel(member=0, drop=True) if self.world.event == "single" else forecast

    @property
    def observed(self) -> xr.DataArray:
        return self._labelled(self.values, {"time": self.world.dates[2]})

    @property
    def event(self) -> dict[str, float]:
        if self.world.event == "threshold":
            return {"threshold": float(AMOUNTS[self.world.amount](np.array(0.6)))}
        return {"quantile": 2 / 3} if self.world.event == "tercile" else {}

    def true_skill(self) -> tuple[float, np.ndarray]:
        """Of the skilful forecast with unlimited members: pooled, and at each place."""
        if self.world.event == "single":
            scores = [self.size**2 * share for share in (1 - CORRELATION**2, 1)]
        else:
            scores = [self._expected_score(r) for r in (CORRELATION, 0)]
        ours, theirs = ((score * self._has_climate()).sum(0) for score in scores)
        area = self.world.places.values.ravel()
        with np.errstate(all="ignore"):
            return float(1 - (ours @ area) / (theirs @ area)), 1 - ours / theirs

    def _expected_score(self, r: float) -> np.ndarray:
        """A threshold's Brier score depends on its distance from the cycles alone."""
        chance = ndtr((r * _NODES - _WEATHER[:, None]) / np.sqrt(1 - r**2))
        brier = chance * (1 - chance) @ _WEIGHTS / _WEIGHTS.sum()
        amounts = AMOUNTS[self.world.amount](_WEATHER)
        if self.world.event == "none":
            middles = (_WEATHER[1:] + _WEATHER[:-1]) / 2
            by_cycle = np.interp(middles - _WEATHER[:, None], _WEATHER, brier) @ np.diff(amounts)
            return self.size * np.interp(self.cycles, _WEATHER, by_cycle)
        threshold = self.event.get("threshold")
        if threshold is None:
            threshold = np.nanquantile(self.members[0], 2 / 3, axis=(0, 1))
        wet = slice(np.flatnonzero(amounts == amounts[0])[-1], None)
        weather = np.interp(threshold / self.size, amounts[wet], _WEATHER[wet])
        return np.interp(weather - self.cycles, _WEATHER, brier)

    def _has_climate(self) -> np.ndarray:
        """Say which cases were observed, at a place that has another year at their time."""
        _, valid, times = self.world.dates
        if self.world.event == "tercile":
            times = valid
        is_observed = ~np.isnan(self.values[self.world.dates[2].get_indexer(times)])
        stratum = (
            (times.dayofyear - 1 - (times.is_leap_year & (times.month > 2))) // 5,
            times.hour,
        )
        by_year = pd.DataFrame(is_observed).groupby([*stratum, times.year]).any()
        years = by_year.groupby(level=[0, 1]).sum().loc[list(zip(*stratum, strict=True))]
        return (is_observed & (years.to_numpy() > 1))[times.get_indexer(valid)]

    def _labelled(self, values: np.ndarray, labels: dict[str, object]) -> xr.DataArray:
        places = self.world.places
        values = values.reshape(*values.shape[:-1], *places.shape)
        coords = {**labels, **places.coords}
        return xr.DataArray(values, coords, [*labels, *places.dims], "x", {"units": "m"})


def _weather(
    rng: np.random.Generator, shape: tuple[int, ...], persistence: float, alike: float = 0.6
) -> np.ndarray:
    """Standard normal, and AR(1) along the times and the places, which are the last two axes."""
    values = rng.standard_normal(shape)
    for axis, phi in ((-2, persistence), (-1, alike)):
        values = np.moveaxis(values, axis, 0)
        values[1:] *= np.sqrt(1 - phi**2)
        values = np.moveaxis(signal.lfilter([1], [1, -phi], values, axis=0), 0, axis)
    return values
