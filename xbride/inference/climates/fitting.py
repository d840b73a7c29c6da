"""The reductions that fit a climate to each stratum: base rates, a distribution, or a mean.

The last two of their blocks are each case's stratum and each step's slot. All end in three arrays:

- the weight, the fitted climate's score and the honest one, summed over each unit of time;
- the `EXTRAS`;
- for each stratum, what a case's score is made from; and last the optimism, and the honest score
  over the fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from xbride._engine.reduction import Arrays, add_states, of_points, of_steps
from xbride._engine.selections import as_indexer
from xbride._kernels.climates import fitted_distributions, outcome_counts, score_of_climate
from xbride._kernels.members import as_floats
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.climates.neighbours import Periods
from xbride.inference.statistics.climate import (
    COUNTED_TWICE,
    FIXED_RATE,
    NOISE,
    Optimism,
    optimism,
    optimism_from,
    within_gap,
)
from xbride.inference.statistics.fixed_rate import FixedRate

CORE = ("_stratum", "_entry")
EXTRAS = {FIXED_RATE: 1, NOISE: 2, COUNTED_TWICE: 2}  # with the power of the weights in each

# A distribution's error has many parts. Their squares sum to about this share of the whole's.
SQUARED_PARTS = 1 / 3


@dataclass(frozen=True)
class Slots:
    """The steps that share both a period and a unit make one *slot*."""

    of_steps: np.ndarray
    period: np.ndarray  # of each slot
    unit: np.ndarray  # of each slot
    gap: int

    @classmethod
    def of(cls, periods: Periods, units: np.ndarray) -> "Slots":
        distinct, of_steps = np.unique(units * periods.count + periods.codes, return_inverse=True)
        unit, period = np.divmod(distinct, periods.count)
        return cls(of_steps, period, unit, periods.gap)

    @property
    def count(self) -> int:
        return self.unit.size

    @property
    def periods(self) -> int:
        return int(self.period.max(initial=0)) + 1

    @property
    def units(self) -> int:
        return int(self.unit.max(initial=0)) + 1

    @property
    def of_one_unit(self) -> "Slots":
        periods = np.arange(self.periods)
        return Slots(self.period[self.of_steps], periods, 0 * periods, self.gap)


@dataclass(frozen=True)
class Rates:
    """Its state is each pair's counts by slot and stratum, and then any `FixedRate`."""

    reader: Reader
    strata: int
    slots: Slots
    pooled: int  # the cases at one step
    has_fixed_rates: bool

    combine = staticmethod(add_states)

    @property
    def entries(self) -> int:
        return len(self.reader.pairs) + 2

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
        return [*counts, of_points(blocks[-3], 3).copy()] if self.has_fixed_rates else counts

    def finalize(self, state: Arrays) -> Arrays:
        counts = np.stack(state[: len(self.reader.pairs)], -2)  # (slot, stratum, pair, sum)
        weight, events, *squares = np.moveaxis(counts, (-1, -4), (0, -1)).astype(float, order="C")
        weight2 = squares[0] if squares else weight
        total = weight.sum(-1)
        rates = np.nan_to_num(events.sum(-1) / total)

        hits, misses = (_summed(part, self.slots.period) for part in (events, weight - events))
        gap = self.slots.gap
        fitted = rates * (1 - rates)
        near = (hits * within_gap(misses, gap) + misses * within_gap(hits, gap)) / 2
        optimistic = optimism(fitted, hits + misses, _summed(weight2, self.slots.period), near, gap)
        added = amount = optimistic.amount
        if self.has_fixed_rates:
            # Few years give a stratum a noisy amount, which capping would bias. So strata share.
            share = (total * amount).sum(-2, keepdims=True) / (total * fitted).sum(
                -2, keepdims=True
            )
            amount = np.nan_to_num(share) * fitted
            if_independent = np.nan_to_num(fitted / (total**2 / weight2.sum(-1) - 1), posinf=0)
            left = [
                fixed.variance_left(rates[..., i], amount[..., i], if_independent[..., i])
                for i, fixed in enumerate(FixedRate.of(state[-1][..., None, :, :, :]))
            ]
            added = np.stack(left, -1)

        scores = events * (1 - 2 * rates[..., None]) + weight * rates[..., None] ** 2
        factor = np.nan_to_num(1 + added.sum(-1) / fitted.sum(-1), nan=1)[..., None]
        by_slot = [weight[..., 0, :], scores.sum(-2), scores.sum(-2) * factor]
        by_unit = np.stack([_summed(part.sum(-2), self.slots.unit) for part in by_slot], -1)
        extras = [total * (amount - added), *optimistic.noise((total * added) ** 2)]
        return [
            by_unit,
            np.stack([part.sum((-2, -1)) for part in extras], -1),
            np.concatenate([rates, added.sum(-1, keepdims=True), factor], -1),
        ]


@dataclass(frozen=True)
class RatesOfCases:
    """Stands in for `Rates` where there are more slots and strata than cases to count in them.

    Its state has each case's outcomes, weight, stratum and slot, and then any `FixedRate`.
    """

    rates: Rates
    cases: int

    @property
    def entries(self) -> int:
        return self.rates.entries

    @property
    def state_size(self) -> int:
        return self._of_one_unit.state_size + self.entries * self.cases

    @property
    def _of_one_unit(self) -> Rates:
        return replace(self.rates, slots=self.rates.slots.of_one_unit)

    def chunk(self, blocks: Arrays) -> Arrays:
        reader = self.rates.reader
        terms = reader.forecasts(WHOLE_RANGE, blocks)
        cases = _kept([term.y == 1 for term in terms], terms[0].present, reader, blocks)
        return [*cases, of_points(blocks[-3], 3).copy()] if self.rates.has_fixed_rates else cases

    def combine(self, *states: Arrays) -> Arrays:
        count = self.entries + 1
        return [*_joined(*(state[:count] for state in states)), *states[0][count:]]

    def finalize(self, state: Arrays) -> Arrays:
        *outcomes, weights, strata, slots = state[: self.entries + 1]
        rates = self._of_one_unit
        cells = self.rates.slots.period[slots] * rates.strata + strata
        shape = *cells.shape[:-1], rates.slots.count, rates.strata

        def counted(values: np.ndarray) -> np.ndarray:
            return _sums_by(cells, shape[-2] * shape[-1], values).reshape(shape)

        weight, weight2 = counted(weights), counted(weights**2.0)
        counts = [np.stack([weight, counted(weights * y), weight2], -1) for y in outcomes]
        _, extras, entries = rates.finalize([*counts, *state[self.entries + 1 :]])
        *chances, _, factor = (
            np.take_along_axis(entries[..., i], strata, -1) for i in range(self.entries)
        )
        scores = weights * sum((y - p) ** 2 for y, p in zip(outcomes, chances, strict=True))
        return [_by_unit(self.rates.slots, slots, weights, scores, factor), extras, entries]


@dataclass(frozen=True)
class Distributions:
    """Its state has each case's value, weight, stratum and slot. A missing case weighs nothing."""

    reader: Reader
    strata: int
    slots: Slots
    cases: int
    centred: float  # the share of its mean's variance that anomalies have fixed
    knots: int

    @property
    def entries(self) -> int:
        return 2 * self.knots + 2

    @property
    def state_size(self) -> int:
        return self.strata * (self.entries + 5) + 2 * self.cases

    def chunk(self, blocks: Arrays) -> Arrays:
        y = as_floats(blocks[1])
        return _kept([y], self.reader.present(blocks) & ~np.isnan(y), self.reader, blocks)

    def combine(self, *states: Arrays) -> Arrays:
        return _joined(*states)

    def finalize(self, state: Arrays) -> Arrays:
        y, weights, strata, slots = state
        periods = (
            self.slots.period.astype(slots.dtype)[slots] if self.slots.periods > 1 else 0 * slots
        )
        shape = self.strata, self.slots.periods, self.knots
        sums, knots = fitted_distributions(y, weights, strata, periods, self.slots.gap, shape)
        total, summed, own_share, near_score, near_share = np.moveaxis(sums, -1, 0)
        score = summed / total
        optimistic = optimism_from(score, own_share, near_score, near_share)
        if self.centred:
            honest = (score + optimistic.amount) / self._widening(state, periods)
            optimistic = optimistic._replace(amount=np.where(total > 0, honest - score, 0))
        factor = np.nan_to_num(1 + optimistic.amount / score, nan=1)
        entries = np.concatenate([knots, optimistic.amount[..., None], factor[..., None]], -1)
        if self.slots.units == 1:
            totals = [part.sum(-1, keepdims=True) for part in (total, summed, summed * factor)]
            by_unit = np.stack(totals, -1)
        else:
            strata = strata.astype(np.int64)
            scores = score_of_climate(y, strata, entries[..., None, :, :])
            scores = np.where(weights > 0, weights * scores, 0)
            factors = np.take_along_axis(factor, strata, -1)
            by_unit = _by_unit(self.slots, slots, weights, scores, factors)
        extras = [0 * total, *optimistic.noise(SQUARED_PARTS * (total * optimistic.amount) ** 2)]
        return [by_unit, np.stack([part.sum(-1) for part in extras], -1), entries]

    def _widening(self, state: Arrays, periods: np.ndarray) -> np.ndarray:
        """How much too far apart anomalies of different years lie, because they sum to zero.

        Their own mean square is right. So what the squared distances take for optimism is false.
        """
        y, weights, strata, _ = state
        y = np.where(weights > 0, y, 0).astype(float)
        cells = strata.astype(np.int64) * self.slots.periods + periods
        shape = *y.shape[:-1], self.strata, self.slots.periods
        weight, weight2, first, second = (
            _sums_by(cells, shape[-2] * shape[-1], values).reshape(shape)
            for values in (weights, weights**2.0, weights * y, weights * y**2)
        )
        variance, optimistic = _squared_error(weight, weight2, first, second, self.slots.gap)
        return np.sqrt(1 + self.centred * np.where(variance > 0, optimistic.amount / variance, 0))


@dataclass(frozen=True)
class Means:
    """Fits each stratum's mean, whose score is the squared error. It takes no weights or units.

    A stratum with fewer than `fewest` periods gets NaN for its mean. Its state is the count, the
    sum and the sum of squares, by stratum and period.
    """

    strata: int
    slots: Slots
    centred: float  # as in `Distributions`
    fewest: int = 2
    entries = 3

    combine = staticmethod(add_states)

    @property
    def state_size(self) -> int:
        return 3 * self.strata * self.slots.periods

    def chunk(self, blocks: Arrays) -> Arrays:
        y, strata, slots = (
            block.reshape(*block.shape[:-2], -1) for block in (blocks[1], *blocks[-2:])
        )
        cells = of_steps(strata).astype(np.int64) * self.slots.periods
        cells += self.slots.period[of_steps(slots)]
        order = np.argsort(cells, kind="stable")
        distinct, firsts = np.unique(cells[order], return_index=True)
        values = y[..., as_indexer(order)].astype(float)
        present = ~np.isnan(values)
        values[~present] = 0
        state = np.zeros((*y.shape[:-1], 3, self.strata * self.slots.periods))
        for i, terms in enumerate((present.astype(float), values, values**2)):
            state[..., i, distinct] = np.add.reduceat(terms, firsts, -1)
        return [state.reshape(*state.shape[:-1], self.strata, self.slots.periods)]

    def finalize(self, state: Arrays) -> Arrays:
        count, first, second = np.moveaxis(state[0], -3, 0)
        total = count.sum(-1)
        variance, optimistic = _squared_error(count, count, first, second, self.slots.gap)
        variance = np.nan_to_num(variance)
        optimistic = optimistic._replace(amount=(1 - self.centred) * optimistic.amount)
        is_enough = (count > 0).sum(-1) >= self.fewest
        mean = np.where(is_enough, first.sum(-1) / total, np.nan)
        factor = np.where(variance > 0, 1 + optimistic.amount / variance, 1)
        total = total * is_enough
        by_stratum = total, total * variance, total * variance * factor
        extras = [0 * total, *optimistic.noise((total * optimistic.amount) ** 2)]
        return [
            np.stack([part.sum(-1, keepdims=True) for part in by_stratum], -1),
            np.stack([part.sum(-1) for part in extras], -1),
            np.stack([mean, optimistic.amount, factor], -1),
        ]


def _squared_error(
    weight: np.ndarray, weight2: np.ndarray, first: np.ndarray, second: np.ndarray, gap: int
) -> tuple[np.ndarray, Optimism]:
    """Return the mean's own score and its optimism, from Σw, Σw², Σwy and Σwy² by period."""
    near = (second * within_gap(weight, gap) + weight * within_gap(second, gap)) / 2
    near -= first * within_gap(first, gap)
    total = weight.sum(-1)
    variance = second.sum(-1) / total - (first.sum(-1) / total) ** 2
    return variance, optimism(variance, weight, weight2, near, gap)


def _kept(values: Arrays, present: np.ndarray, reader: Reader, blocks: Arrays) -> Arrays:
    """Return some values of the cases, then their weights, strata and slots, as (..., case)."""
    weights = reader.weights(blocks)
    parts = [*values, present if weights is None else present * weights, *blocks[-2:]]
    return [part.reshape(*part.shape[:-2], part.shape[-2] * part.shape[-1]) for part in parts]


def _joined(*states: Arrays) -> Arrays:
    return [np.concatenate(parts, -1) for parts in zip(*states, strict=True)]


def _by_unit(
    all_slots: Slots,
    slots: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Sum the weights, the weighted scores, and those times the `factors`, over each unit."""
    units = all_slots.unit[slots]
    by_case = weights, scores, scores * factors
    return np.stack([_sums_by(units, all_slots.units, values) for values in by_case], -1)


def _summed(by_slot: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Go from slots along the last axis to their periods or units, in one matrix product."""
    return np.tensordot(by_slot, np.eye(labels.max(initial=0) + 1)[labels], 1)


def _sums_by(labels: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Along the last axis, the sum of the values with each label."""
    rows = np.arange(np.prod(labels.shape[:-1], dtype=int)).reshape(*labels.shape[:-1], 1)
    sums = np.bincount((rows * count + labels).ravel(), values.ravel(), rows.size * count)
    return sums.reshape(*labels.shape[:-1], count)
