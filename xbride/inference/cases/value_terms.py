"""The terms of a forecast of values: which of the kernel's rows make a score's tables of means.

No case's terms are written to memory. The kernel makes them again for a second pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xbride._kernels.compiler.small_work import unbroadcast, widened_if_small
from xbride._kernels.ensembles import terms
from xbride._kernels.ensembles.summing import (
    COUNTS,
    Cases,
    Combination,
    Ties,
    sums_of_rows,
    sums_of_series,
)
from xbride.inference.cases.case_values import require_valid_weights
from xbride.inference.cases.readers import Reader
from xbride.inference.statistics.means import FIRST, TOTAL, means, shapes
from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.distribution import Distribution, Wanted
from xbride.meaning.forecasts.weighting import EVERYWHERE, NO_LIMITS, Limits, Weighting


class Table(NamedTuple):
    """The rows whose means it has; and the row that says which cases count."""

    rows: Sequence[int]
    counted: int = terms.PRESENT


@dataclass(frozen=True)
class RowsOf:
    """The rows whose number depends on the kind and size of a forecast."""

    distribution: Distribution

    @property
    def gaps(self) -> range:
        return range(terms.FIXED_ROWS, terms.FIXED_ROWS + 2 * self.distribution.member_count + 2)

    @property
    def shares(self) -> range:
        return range(self.gaps.stop, self.gaps.stop + self.distribution.ranks)

    @property
    def squared_shares(self) -> range:
        return range(self.shares.stop, self.shares.stop + self.distribution.ranks)

    @property
    def scatter(self) -> range:
        return range(terms.SCATTER, terms.SCATTER + shapes(self.distribution.ranks).shape[1] ** 2)

    def to_make(self, used: Sequence[int]) -> terms.Rows:
        def any_of(*groups: range) -> bool:
            return not all(map(set(used).isdisjoint, groups))

        return terms.Rows(
            gaps=self.gaps.start,
            shares=self.shares.start,
            squared_shares=self.squared_shares.start,
            extra=self.squared_shares.stop,
            with_crps=any_of(range(terms.CRPS, terms.E), self.gaps),
            with_gaps=any_of(self.gaps),
            with_moments=any_of(range(terms.E, terms.SCATTER)),
            with_shares=any_of(self.shares, self.squared_shares, self.scatter),
            with_scatter=any_of(self.scatter),
            are_quantiles=not self.distribution.size,
        )


@dataclass(frozen=True)
class ValueTerms:
    """Of blocks (..., point, pooled, step). `weights` have a last axis, of regions."""

    distribution: Distribution
    values: np.ndarray
    y: np.ndarray
    slack: Slack
    weights: np.ndarray | None
    weighting: Weighting = EVERYWHERE

    def tables(self, wanted: Sequence[Table], units: np.ndarray) -> list[np.ndarray]:
        """Each as (..., point, unit, region, 1, 1, sum), where `units` has each step's."""
        used = [terms.PRESENT, terms.SEVERAL, *(row for table in wanted for row in table.rows)]
        sums = sums_of_rows(*self._for_kernel(used, ()), np.array(used), units)
        tables = []
        first = COUNTS + 2
        for rows, counted in wanted:
            header = [COUNTS + counted, 2 * counted, 2 * counted + 1]
            tables.append(sums[..., None, None, [*header, *range(first, first + len(rows))]])
            first += len(rows)
        return tables

    def series(
        self,
        wanted: Sequence[Table],
        extra: Sequence[np.ndarray],
        tables: Sequence[np.ndarray],
        influences: Sequence[np.ndarray],
        units: np.ndarray,
    ) -> np.ndarray:
        """ψ as (..., point, unit, series), and last each unit's share of the weight."""
        combination = _combination(wanted, tables, influences)
        arguments = self._for_kernel(combination.entries[:, 0].tolist(), extra)
        return sums_of_series(*arguments, combination, units, influences[0].shape[-1] + 1)

    def products(
        self,
        wanted: Sequence[Table],
        extra: Sequence[np.ndarray],
        tables: Sequence[np.ndarray],
        influences: Sequence[np.ndarray],
        lumped: int,
    ) -> np.ndarray:
        """What `gram` gives of the `series`, where each case is a unit of its own."""
        pairs, places = _pairs(influences[0].shape[-1] + 1, lumped)
        combination = _combination(wanted, tables, influences)._replace(pairs=pairs)
        arguments = self._for_kernel(combination.entries[:, 0].tolist(), extra)
        sums = sums_of_series(*arguments, combination, np.zeros(1, int), places.max() + 1)
        return sums[..., 0, places]

    def _for_kernel(
        self, used: Sequence[int], extra: Sequence[np.ndarray]
    ) -> tuple[Cases, terms.Rows, Ties]:
        rows = RowsOf(self.distribution).to_make(used)
        wanted = Wanted(crps=rows.with_crps, rank=rows.with_shares)
        members, known = self.distribution.outline(
            self.values, self.y, self.slack, self.weighting, wanted
        )
        y = widened_if_small(self.weighting.chained(self.y[..., None])[..., 0])
        weights = np.ones(1) if self.weights is None else self.weights
        cases = Cases(
            members=members,
            y=y if y.dtype in (np.float32, np.float64) else y.astype(np.float64),
            known=known,
            extra=np.moveaxis(np.stack(extra), 0, -1) if extra else np.empty((*y.shape, 0)),
            weights=np.broadcast_to(weights, (*y.shape, weights.shape[-1])),
        )
        polynomials = shapes(self.distribution.ranks)
        zeros = np.zeros_like(polynomials[:1])
        running = np.concatenate([zeros, polynomials.cumsum(0), zeros])
        untied = self.distribution.rank_scatter(polynomials)
        return cases, rows, Ties(self.slack.absolute, self.slack.relative, running, untied)


def _combination(
    wanted: Sequence[Table], tables: Sequence[np.ndarray], influences: Sequence[np.ndarray]
) -> Combination:
    """The influences' slopes that are not zero throughout. An undefined one counts as zero.

    Each series is centred by a slope on the row that marks the cases.
    """
    share = influences[0].shape[-1]
    entries = [(terms.PRESENT, share)]
    slopes = [1 / np.maximum(tables[0][..., 0, 0, TOTAL, None], 1e-300)]
    for (rows, counted), table, influence in zip(wanted, tables, influences, strict=True):
        is_used = (np.abs(influence) > 0).any(tuple(range(influence.ndim - 2)))
        series, values = np.nonzero(is_used.T)
        if not series.size:
            continue
        its_slopes = _finite(influence[..., values, series])
        moved, firsts = np.unique(series, return_index=True)
        centres = np.add.reduceat(its_slopes * _finite(means(table))[..., values], firsts, -1)
        entries += zip(np.take(rows, values).tolist(), series.tolist(), strict=True)
        entries += [(counted, each) for each in moved.tolist()]
        slopes += [its_slopes, -centres]
    order = np.argsort([series for _, series in entries], kind="stable")
    return Combination(np.array(entries)[order], np.concatenate(slopes, -1)[..., order])


def _finite(values: np.ndarray) -> np.ndarray:
    is_finite = np.isfinite(values)
    return values if is_finite.all() else np.where(is_finite, values, 0)


def _pairs(count: int, lumped: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's `pairs` for so many series, and each product's place. Place 0 stays zero."""
    first = count - 1 - lumped
    kept = [*range(first), count - 1]
    at = {series: i for i, series in enumerate(kept)} | {count - 1: first + bool(lumped)}
    places = np.zeros((len(kept) + bool(lumped),) * 2, int)
    pairs: list[tuple[int, int, int]] = []
    for i, series in enumerate(kept):
        for other in kept[i:]:
            pairs.append((series, other, len(pairs) + 1))
            places[at[series], at[other]] = places[at[other], at[series]] = len(pairs)
    if lumped:
        places[first, first] = len(pairs) + 1
        pairs += [(series, series, places[first, first]) for series in range(first, count - 1)]
    return np.array(pairs), places


@dataclass(frozen=True)
class ValuesReader(Reader):
    """For a score whose tables are `wanted` rows of one forecast.

    With `limits`, the pairs have chained observations, and the real ones and the limits are added.
    """

    wanted: Sequence[Table] = ()
    limits: Limits = NO_LIMITS

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        return [(1, 1, FIRST + len(table.rows)) for table in self.wanted]

    def case_size(self, edges: np.ndarray, series: int = 1) -> int:
        """Members are read in place, unless they stand in for a distribution or are chained."""
        (distribution,) = self.distributions
        return 2 if distribution.size and not self.limits.sides else 2 * distribution.member_count

    def tables(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        tables = self.value_terms(blocks).tables(self.wanted, np.zeros(1, int))
        return [table[..., 0, 0, :, :, :] for table in tables]

    def fair_tables(self, edges: np.ndarray) -> list[bool]:
        return [table.counted == terms.SEVERAL for table in self.wanted]

    @property
    def _observed_blocks(self) -> Sequence[int]:
        return [1, self._weights_position + self.weighted] if self.limits.sides else [1]

    def tables_by_step(
        self, edges: np.ndarray, blocks: Sequence[np.ndarray], has_regions: bool
    ) -> list[np.ndarray]:
        steps = np.arange(blocks[1].shape[-1])
        return self.value_terms(blocks, has_regions).tables(self.wanted, steps)

    def series(
        self,
        edges: np.ndarray,
        blocks: Sequence[np.ndarray],
        climate_scores: Sequence[np.ndarray],
        tables: Sequence[np.ndarray],
        influences: Sequence[np.ndarray],
        units: np.ndarray,
    ) -> np.ndarray:
        wanted = self.with_climates(len(climate_scores) // 2)
        series = self.value_terms(blocks).series(wanted, climate_scores, tables, influences, units)
        return series[..., : units.max(initial=-1) + 1, :]

    def value_terms(self, blocks: Sequence[np.ndarray], has_regions: bool = False) -> ValueTerms:
        weights = self.weights(blocks)
        if weights is not None:
            require_valid_weights(unbroadcast(weights))
            weights = weights if has_regions else weights[..., None]
        y, weighting = self.limits.read(blocks[1], self.added(blocks))
        return ValueTerms(self.distributions[0], blocks[0], y, self.slack, weights, weighting)

    def with_climates(self, count: int) -> list[Table]:
        """The `wanted` tables, and then those of so many climates' two scores, which are extra."""
        first = RowsOf(self.distributions[0]).squared_shares.stop
        return [
            *self.wanted,
            *(Table((row, row + 1)) for row in range(first, first + 2 * count, 2)),
        ]
