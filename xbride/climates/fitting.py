"""The reductions that fit a climate to each stratum: base rates, or a distribution of values.

The last two of their blocks are each case's stratum and each step's slot. Both end in three arrays:

- the weight, the fitted climate's score and the honest one, summed over each unit of time;
- the `EXTRAS`;
- for each stratum, what a case's score is made from, and last the honest score over the fitted.
"""

from dataclasses import dataclass

import numpy as np

from xbride.cases.readers import WHOLE_RANGE, Reader
from xbride.climates.neighbours import Periods
from xbride.engine.reduction import Arrays, add_states, of_points
from xbride.kernels.climates import (
    KNOTS,
    climate_scores,
    near_distances,
    outcome_counts,
    score_of_climate,
)
from xbride.kernels.members import as_floats
from xbride.statistics.climate import COUNTED_TWICE, NOISE, PINNED, optimism, within_gap
from xbride.statistics.pinning import Pins

CORE = ("_stratum", "_entry")
EXTRAS = {PINNED: 1, NOISE: 2, COUNTED_TWICE: 2}  # with the power of the weights in each

# A distribution's error has many parts. Their squares sum to about this share of the whole's.
SQUARED_PARTS = 1 / 3


@dataclass(frozen=True)
class Slots:
    """The steps that share both a period and a unit make one *slot*."""

    of_steps: np.ndarray
    in_period: np.ndarray  # (slot, period), true where the slot lies in it
    in_unit: np.ndarray  # (slot, unit)
    gap: int

    @classmethod
    def of(cls, periods: Periods, units: np.ndarray) -> "Slots":
        distinct, of_steps = np.unique(units * periods.count + periods.codes, return_inverse=True)
        unit, period = np.divmod(distinct, periods.count)
        in_period = period[:, None] == np.arange(periods.count)
        in_unit = unit[:, None] == np.arange(units.max(initial=0) + 1)
        return cls(of_steps, in_period, in_unit, periods.gap)

    @property
    def count(self) -> int:
        return len(self.in_unit)

    @property
    def units(self) -> int:
        return self.in_unit.shape[1]


@dataclass(frozen=True)
class Rates:
    """Its state is each pair's counts by slot and stratum, and then any `Pins`."""

    reader: Reader
    strata: int
    slots: Slots
    pooled: int  # the cases at one step
    pinned: bool

    combine = staticmethod(add_states)

    @property
    def entries(self) -> int:
        return len(self.reader.pairs) + 1

    @property
    def state_size(self) -> int:
        counts = self.slots.count * self.strata * len(self.reader.pairs)
        return 3 * counts if self.reader.weighted else counts

    @property
    def _count_type(self) -> np.dtype:
        """Most counts fit a byte, which keeps this state far smaller than the bins' tables."""
        most = int(np.bincount(self.slots.of_steps).max(initial=1)) * self.pooled
        return np.dtype(float) if self.reader.weighted else np.min_scalar_type(most)

    def chunk(self, blocks: Arrays) -> Arrays:
        weights = self.reader.weights(blocks)
        cells = (blocks[-1], blocks[-2])
        shape = (self.slots.count, self.strata)
        dtype = self._count_type
        counts = [
            outcome_counts(term.p, term.y, weights, cells, shape, dtype)
            for term in self.reader.forecasts(WHOLE_RANGE, blocks)
        ]
        return [*counts, of_points(blocks[-3], 3).copy()] if self.pinned else counts

    def finalize(self, state: Arrays) -> Arrays:
        counts = np.stack(state[: len(self.reader.pairs)], -2)  # (slot, stratum, pair, sum)
        weight, events, *squares = np.moveaxis(counts, (-1, -4), (0, -1)).astype(float, order="C")
        weight2 = squares[0] if squares else weight
        total = weight.sum(-1)
        rates = np.nan_to_num(events.sum(-1) / total)

        hits, misses = (_summed(part, self.slots.in_period) for part in (events, weight - events))
        gap = self.slots.gap
        fitted = rates * (1 - rates)
        near = (hits * within_gap(misses, gap) + misses * within_gap(hits, gap)) / 2
        luck = optimism(fitted, hits + misses, _summed(weight2, self.slots.in_period), near, gap)
        added = amount = luck.amount
        if self.pinned:
            # Few years give a stratum a noisy amount, which capping would bias. So strata share.
            share = (total * amount).sum(-2, keepdims=True) / (total * fitted).sum(
                -2, keepdims=True
            )
            amount = np.nan_to_num(share) * fitted
            if_independent = np.nan_to_num(fitted / (total**2 / weight2.sum(-1) - 1), posinf=0)
            left = [
                pins.variance_left(rates[..., i], amount[..., i], if_independent[..., i])
                for i, pins in enumerate(Pins.of(state[-1][..., None, :, :, :]))
            ]
            added = np.stack(left, -1)

        scores = events * (1 - 2 * rates[..., None]) + weight * rates[..., None] ** 2
        factor = np.nan_to_num(1 + added.sum(-1) / fitted.sum(-1), nan=1)[..., None]
        by_slot = [weight[..., 0, :], scores.sum(-2), scores.sum(-2) * factor]
        by_unit = np.stack([_summed(part.sum(-2), self.slots.in_unit) for part in by_slot], -1)
        extras = [total * (amount - added), *luck.noise((total * added) ** 2)]
        return [
            by_unit,
            np.stack([part.sum((-2, -1)) for part in extras], -1),
            np.concatenate([rates, factor], -1),
        ]


@dataclass(frozen=True)
class Distributions:
    """Its state has each case's value, weight, stratum and slot. A missing case weighs nothing."""

    reader: Reader
    strata: int
    slots: Slots
    cases: int
    centred: float  # the share of its mean's variance that anomalies have pinned
    entries: int = 2 * KNOTS + 1

    @property
    def state_size(self) -> int:
        return self.strata * (self.entries + 3 * self.slots.in_period.shape[1]) + 2 * self.cases

    def chunk(self, blocks: Arrays) -> Arrays:
        y = as_floats(blocks[1])
        weights = self.reader.weights(blocks)
        present = self.reader.distributions[0].present(blocks[0]) & ~np.isnan(y)
        weights = present if weights is None else present * weights
        parts = y, weights, blocks[-2].astype(np.int16), blocks[-1].astype(np.int16)
        return [part.reshape(*y.shape[:-2], y.shape[-2] * y.shape[-1]) for part in parts]

    def combine(self, *states: Arrays) -> Arrays:
        return [np.concatenate(parts, -1) for parts in zip(*states, strict=True)]

    def finalize(self, state: Arrays) -> Arrays:
        y, weights, strata, slots = state
        totals, knots = self._fitted(y, weights, strata)
        shape = self.strata, self.slots.in_period.shape[1]
        periods = self.slots.in_period.argmax(-1)[slots] if shape[1] > 1 else np.zeros_like(slots)
        weight, weight2, near = near_distances(y, weights, strata, periods, shape, self.slots.gap)
        total = weight.sum(-1)
        luck = optimism(totals / total, weight, weight2, near, self.slots.gap)
        if self.centred:
            honest = totals / total + luck.amount
            widening = self._widening(state, periods, weight, weight2)
            luck = luck._replace(amount=honest / widening - totals / total)
        factor = np.nan_to_num(1 + luck.amount * total / totals, nan=1)
        entries = np.concatenate([knots, factor[..., None]], -1)

        if self.slots.units == 1:
            by_unit = [part.sum(-1, keepdims=True) for part in (total, totals, totals * factor)]
        else:
            strata = strata.astype(np.int64)
            units = self.slots.in_unit.argmax(-1)[slots]
            scores = score_of_climate(y, strata, entries[..., None, :, :])
            scores = np.where(weights > 0, weights * scores, 0)
            each = weights, scores, scores * np.take_along_axis(factor, strata, -1)
            by_unit = [_sums_by(units, self.slots.units, values) for values in each]
        extras = [0 * total, *luck.noise(SQUARED_PARTS * (total * luck.amount) ** 2)]
        return [np.stack(by_unit, -1), np.stack([part.sum(-1) for part in extras], -1), entries]

    def _widening(
        self, state: Arrays, periods: np.ndarray, weight: np.ndarray, weight2: np.ndarray
    ) -> np.ndarray:
        """How much too far apart anomalies of different years lie, because they sum to zero.

        Their own mean square is right. So what the squared distances take for optimism is false.
        """
        y, weights, strata, _ = state
        y = np.where(weights > 0, y, 0).astype(float)
        cells = strata.astype(np.int64) * weight.shape[-1] + periods
        first, second = (
            _sums_by(cells, self.strata * weight.shape[-1], weights * y**k).reshape(weight.shape)
            for k in (1, 2)
        )
        gap = self.slots.gap
        near = (second * within_gap(weight, gap) + weight * within_gap(second, gap)) / 2
        near -= first * within_gap(first, gap)
        total = weight.sum(-1)
        variance = second.sum(-1) / total - (first.sum(-1) / total) ** 2
        excess = optimism(variance, weight, weight2, near, gap).amount / variance
        return np.sqrt(1 + self.centred * np.where(variance > 0, excess, 0))

    def _fitted(
        self, y: np.ndarray, weights: np.ndarray, strata: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's summed score, and the knots that give a value's."""
        totals = np.empty((*y.shape[:-1], self.strata))
        knots = np.empty((*totals.shape, 2 * KNOTS))
        for stratum in range(self.strata):
            values = y
            w = weights
            if self.strata > 1:
                inside = strata == stratum
                chosen = np.flatnonzero(inside.any(tuple(range(inside.ndim - 1))))
                values = y[..., chosen]
                w = weights[..., chosen] * inside[..., chosen]
            totals[..., stratum], its_knots = climate_scores(values, w)
            knots[..., stratum, :] = its_knots.reshape(*y.shape[:-1], 2 * KNOTS)
        return totals, knots


def _summed(by_slot: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """From slots along the last axis to their periods or units, in one matrix product."""
    return np.tensordot(by_slot, inside.astype(float), 1)


def _sums_by(labels: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Along the last axis, the sum of the values with each label."""
    rows = np.arange(np.prod(labels.shape[:-1], dtype=int)).reshape(*labels.shape[:-1], 1)
    sums = np.bincount((rows * count + labels).ravel(), values.ravel(), rows.size * count)
    return sums.reshape(*labels.shape[:-1], count)
