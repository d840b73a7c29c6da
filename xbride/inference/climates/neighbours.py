"""Which cases are too close in time for one to stand in the climate of another."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.inference.cases.labels import labels_along
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.sample import Sample
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import years_since_first

# Of strata times periods, so that memory does not grow with the record. Beyond it, distant years
# share a period, which adds a little noise to the reference and no bias.
MOST_CELLS = 400
FEWEST_PERIODS = 4


@dataclass(frozen=True)
class Periods:
    """`codes` give each step's period. Cases whose codes differ by at most `gap` are neighbours.

    With a single period, a case has no neighbour but itself.
    """

    codes: np.ndarray
    gap: int = 0

    @property
    def count(self) -> int:
        return int(self.codes.max(initial=0)) + 1


def periods_of(
    sample: Sample, dependence: Dependence, strata: xr.Variable, pooled: bool
) -> Periods:
    """`pooled` says whether a stratum has several cases at one step."""
    ranks = sample.ranks
    years = years_of(sample)
    most = max(FEWEST_PERIODS, MOST_CELLS // (int(strata.values.max(initial=0)) + 1))
    if years is not None and 1 < np.unique(years).size < years.size:
        if pooled or _repeats_within_a_year(sample, strata, years):
            return Periods(years % most)
        return Periods(np.zeros_like(ranks))
    if memory := dependence.memory(ranks.size):
        count = min(ranks.size, most)
        return Periods(ranks * count // ranks.size, gap=math.ceil(memory * count / ranks.size))
    return Periods(ranks % most if pooled else np.zeros_like(ranks))


def years_of(sample: Sample) -> np.ndarray | None:
    """Each step's year, counted from the first step so that a winter is not cut in two."""
    times = sample.labels.variables.get(sample.dims[-1])
    if times is None or not times.size or not roles.is_dates_or_years(times):
        return None
    if roles.is_dates(times):
        return years_since_first(times.values)
    return (times.values - times.values.min()).astype(int)


def share_without_other_years(strata: np.ndarray, years: np.ndarray) -> float:
    """The share of the steps whose stratum lies within a single year."""
    cells = np.unique(np.stack([strata, years], -1), axis=0)
    codes, counts = np.unique(cells[:, 0], return_counts=True)
    return float(np.isin(strata, codes[counts == 1]).mean())


def strata_of_steps(sample: Sample, strata: xr.Variable) -> np.ndarray:
    """Each step's stratum at the first lead and place."""
    step = sample.dims[-1]
    return labels_along(strata, {step: sample.sizes[step]})


def _repeats_within_a_year(sample: Sample, strata: xr.Variable, years: np.ndarray) -> bool:
    cells = np.stack([strata_of_steps(sample, strata), years], -1)
    return len(np.unique(cells, axis=0)) < len(cells)
