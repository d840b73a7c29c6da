"""The score that each case gets from the climate of its own place and stratum."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from xbride.cases.options import Dependence
from xbride.cases.sample import Sample
from xbride.climates.fitting import EXTRAS, SQUARED_PARTS
from xbride.climates.neighbours import Periods, periods_of, strata_of_steps
from xbride.climates.strata import Strata
from xbride.conventions.plane import places_of
from xbride.engine.cutting import ChunkIds
from xbride.engine.mapping import Derived, with_axes
from xbride.engine.plans import carried_out
from xbride.engine.selections import Picks, RecipeSelection, Selection
from xbride.engine.workspace import Workspace
from xbride.kernels.climates import KNOTS, climate_scores, pairwise_distances, score_of_climate
from xbride.kernels.members import as_floats
from xbride.statistics.climate import optimism_from
from xbride.statistics.means import FIRST

MOST_PAIRWISE = 256  # cases in a stratum. With more, sorting them is faster
BYTES_OF_WORK = 64  # a case takes as long as reading so many, which decides the number of tasks


class ClimateScores(Derived):
    """Each case's two scores, NaN if it is missing; and its equal part of its point's `EXTRAS`.

    Its inputs are the observations of each pair, and which cases are present. A point's climate
    needs all its starts, so it reads them, of few points at a time.
    """

    def __init__(
        self, sample: Sample, strata: Strata, dependence: Dependence, present: xr.Variable
    ) -> None:
        (self.start,) = sample.dims
        self.sample = replace(sample, pairs=(), ensemble_sizes=())  # a task gets blocks for those
        self.strata = strata
        self.dependence = dependence
        self.periods = _periods_if_pairwise(sample, dependence)
        sizes = {**sample.pairs[0][1].sizes, **present.sizes}
        outputs = [(sizes, float), (sizes, float), (sizes | {"_extra": len(EXTRAS)}, float)]
        identity = sample.strata, sample.labels, sample.pinning, strata, dependence
        super().__init__(identity, sizes, outputs)

    @property
    def bytes_read(self) -> float:
        return max(super().bytes_read, BYTES_OF_WORK * math.prod(self.sizes.values()))

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        if dim == self.start:
            return ChunkIds(np.zeros(picks[dim].size, int), indivisible=True)
        return super().chunk_ids(dim, picks)

    def reads(self, selection: RecipeSelection) -> Selection:
        return Selection(selection).replacing({self.start: np.arange(self.sizes[self.start])})

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        *observed, present = blocks
        if not (present.all() and set(present.dims) <= set(observed[0].dims)):
            observed = [y.where(present) for y in observed]
        sample = self.sample.isel({dim: at for dim, at in selection.items() if dim != self.start})
        if self.periods is None:
            *scores, extras = self._as_in_direct_calls(sample, observed)
        else:
            *scores, extras = _pairwise(observed[0], sample, self.strata.count, self.periods)
        if selection[self.start].size < self.sizes[self.start]:
            scores = [score[{self.start: selection[self.start]}] for score in scores]
        return self.arranged([*scores, extras], selection)

    def _as_in_direct_calls(self, sample: Sample, observed: list[xr.Variable]) -> list[xr.Variable]:
        """The forecast only says which cases there are, so the observations stand in for it."""
        pairs = tuple((y.set_dims([*sample.member_dims, *y.dims]), y) for y in observed)
        sample = replace(sample, pairs=pairs)
        one_unit = np.zeros(self.sizes[self.start], int)
        climate = carried_out(self.strata.learned(sample, self.dependence, one_unit))
        scores = climate.scores(sample)
        extras = climate.by_unit[..., 0, 0, 0, FIRST + 2 :]
        extras = xr.Variable([*extras.dims[:-1], "_extra"], extras.data)
        return [*scores, extras / scores[0].count([self.start]).clip(min=1)]


def _periods_if_pairwise(sample: Sample, dependence: Dependence) -> Periods | None:
    """For the CRPS of plain values in small strata, which vary with the start and lead alone."""
    codes = sample.strata
    if not sample.member_dims or sample.pinning is not None or codes is None:
        return None
    if not set(codes.dims).isdisjoint(places_of(sample.labels)):
        return None
    if np.bincount(strata_of_steps(sample, codes)).max() > MOST_PAIRWISE:
        return None
    return periods_of(sample, dependence, codes, pooled=False)


def _pairwise(y: xr.Variable, sample: Sample, count: int, periods: Periods) -> list[xr.Variable]:
    """What `fitting.Distributions` gives, several times as fast. There are `count` strata."""
    (start,) = sample.dims
    codes = cast(xr.Variable, sample.strata)
    outer = [dim for dim in y.dims if dim in codes.dims and dim != start]
    rest = [dim for dim in y.dims if dim not in (*outer, start)]
    ordered = y.transpose(*outer, start, *rest)
    values = as_floats(ordered.values).reshape(*ordered.shape[: len(outer) + 1], -1)
    strata = np.broadcast_to(with_axes(codes, [*outer, start]), values.shape[:-1])
    with np.errstate(all="ignore"):  # empty points and strata are ordinary
        fitted, honest, extras = _scores_of_series(values, strata, count, periods)
    points = [y.sizes[dim] for dim in (*outer, *rest)]
    return [
        xr.Variable(ordered.dims, fitted.reshape(ordered.shape)),
        xr.Variable(ordered.dims, honest.reshape(ordered.shape)),
        xr.Variable([*outer, *rest, "_extra"], extras.reshape(*points, -1)),
    ]


def _scores_of_series(
    y: np.ndarray, strata: np.ndarray, count: int, periods: Periods
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From values (..., step, point) and their strata (..., step)."""
    scores, sums = pairwise_distances(y, strata, periods.codes, periods.gap, count)
    cases, distance, near_distance, near_share = sums
    mean_score = distance / cases / 2
    luck = optimism_from(mean_score, 1 / cases, near_distance / cases / 2, near_share / cases)
    factor = np.nan_to_num(1 + luck.amount / mean_score, nan=1)

    honest = np.empty_like(scores)
    for at in np.ndindex(strata.shape[:-1]):
        scores[at] -= mean_score[at][strata[at]]
        for stratum in np.flatnonzero(np.bincount(strata[at]) > KNOTS):
            inside = strata[at] == stratum
            scores[at][inside] = _interpolated(y[at][inside].T).T
        np.multiply(scores[at], factor[at][strata[at]], out=honest[at])

    noise = luck.noise(SQUARED_PARTS * (cases * luck.amount) ** 2)
    extras = np.stack([part.sum(-2) for part in (0 * cases, *noise)], -1)
    return scores, honest, extras / cases.sum(-2).clip(min=1)[..., None]


def _interpolated(y: np.ndarray) -> np.ndarray:
    """The scores of (point, case) as the direct calls have them, so that the variances agree."""
    y = np.ascontiguousarray(y)
    _, knots = climate_scores(y, ~np.isnan(y))
    return score_of_climate(y, np.zeros((), np.int64), knots.reshape(len(y), 1, 1, -1))
