"""From blocks of stored values to what the kernels take, and the errors for bad values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from xbride._kernels.binning import HIGHEST
from xbride._kernels.compiler.strips import aligned_empty, runs_across_points
from xbride._kernels.fair import fair_scores, fair_table
from xbride._kernels.influence import add_series, padded_count
from xbride._kernels.sums import table_shape
from xbride.core import bin_sums
from xbride.inference.cases.case_values import BAD_WEIGHTS, CaseValues
from xbride.inference.statistics.means import FIRST
from xbride.meaning.conventions.precision import Slack, snap
from xbride.meaning.forecasts.distribution import Distribution

WHOLE_RANGE = np.array([0.0, 1.0])

_OF_VALUES = (
    "If these are members or amounts, make probabilities with ds.bride.events(...), or score them "
    "as they are with ds.bride.verify()."
)


@dataclass(frozen=True)
class Encoding:
    """How one variable is stored."""

    name: str
    percent: bool = False
    slack: Slack = Slack()
    tied_members: float = 0.0  # see `FixedRates.tied_members`
    members: int | None = None  # of the full ensemble behind probabilities, if that is known

    def read(self, block: np.ndarray, marks: np.ndarray) -> np.ndarray:
        """The block as native floats in [0, 1], with packed values back on their `marks`."""
        if self.slack:
            block = snap(block, marks * (100 if self.percent else 1), self.slack)
        if self.percent:
            return np.divide(block, 100, dtype=np.float64)
        wide = block.dtype.kind == "f" and block.itemsize > 4
        return block.astype(np.float64 if wide else np.float32, copy=False)


@dataclass(frozen=True)
class Term:
    """The blocks and edges that make one table."""

    p: np.ndarray
    y: np.ndarray
    edges: np.ndarray

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.p + self.y)

    def add_series(self, weights: np.ndarray | None, *arguments: Any) -> None:
        add_series((self.p, self.y, weights), self.edges, *arguments)


@dataclass(frozen=True)
class Reader:
    """The blocks' order: each forecast and its outcomes, each one's ensemble sizes, weights, and
    any that a score adds. Forecasts with no `distributions` are probabilities.

    A score with other terms overrides `table_shapes`, `terms` and `tables`.
    """

    pairs: tuple[tuple[Encoding, Encoding], ...]
    fair: bool
    weighted: bool
    distributions: tuple[Distribution, ...]

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        all_edges = [edges] * len(self.pairs)
        if self.fair:
            all_edges += [WHOLE_RANGE] * len(self.pairs)
        return [table_shape(term_edges, self.weighted) for term_edges in all_edges]

    def case_size(self, edges: np.ndarray, series: int = 1) -> int:
        """Floats of scratch space for each case: the values of any means, or so many `series`."""
        return max(series, sum(shape[-1] for shape in self.table_shapes(edges) if shape[-2] == 1))

    def weights(self, blocks: Sequence[np.ndarray]) -> np.ndarray | None:
        if not self.weighted:
            return None
        return blocks[self._weights_position].astype(np.float64, copy=False)

    @property
    def _weights_position(self) -> int:
        return (2 + self.fair) * len(self.pairs)

    def added(self, blocks: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """From the first block that a score has added on."""
        return blocks[self._weights_position + self.weighted :]

    @property
    def slack(self) -> Slack:
        """How far a value of the first forecast may be from an observation, and still equal it."""
        forecast, observed = self.pairs[0]
        return observed.slack.widest(forecast.slack)

    def fair_tables(self, edges: np.ndarray) -> list[bool]:
        """Say for each table whether it counts only the cases that have several members."""
        return [False] * len(self.pairs) + [True] * len(self.pairs) * self.fair

    def present(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Return the cases that have a forecast, and with probabilities also every outcome."""
        if self.distributions:
            has_members = blocks[0].ndim > blocks[1].ndim
            return self.distributions[0].present(blocks[0] if has_members else blocks[0][..., None])
        return ~np.isnan(reduce(np.add, blocks[: 2 * len(self.pairs)]))

    def with_one_member(self, blocks: Sequence[np.ndarray]) -> np.ndarray | bool:
        """Return the cases at which an ensemble has shrunk to one member, with no fair score."""
        if self.distributions:
            members = blocks[0]
            if self.distributions[0].size < 2 or not np.isnan(members[..., :2]).any():
                return False
            return (~np.isnan(members)).sum(-1) == 1
        if not self.fair or self.pairs[0][0].members == 1:
            return False
        return self.members(blocks, 0) == 1

    def only(self, cases: np.ndarray, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the blocks with no observation outside these `cases`."""
        kept = list(blocks)
        for position in () if cases.all() else self._observed_blocks:
            kept[position] = np.where(cases, blocks[position], np.nan)
        return kept

    @property
    def _observed_blocks(self) -> Sequence[int]:
        return range(1, 2 * len(self.pairs), 2)

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Any]:
        """Return the forecasts, on the cases that all of them have, and then their fair scores."""
        forecasts = self.forecasts(edges, blocks)
        if not self.fair:
            return forecasts
        fair = [
            self._fair_term(term, self.fair_size(blocks, i)) for i, term in enumerate(forecasts)
        ]
        return forecasts + fair

    def tables(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The chunk step of the first pass: a table for each of the `terms`."""
        forecasts = self.forecasts(edges, blocks)
        weights = self.weights(blocks)
        tables = [self.table(term, weights, blocks) for term in forecasts]
        if self.fair:
            tables += [
                self._fair_table(term, i, weights, blocks) for i, term in enumerate(forecasts)
            ]
        return tables

    def tables_by_step(
        self, edges: np.ndarray, blocks: Sequence[np.ndarray], has_regions: bool
    ) -> list[np.ndarray]:
        """Return each table as (..., point, step, region, *table).

        With `has_regions` the weights have a last axis, of regions. Otherwise there is one region.
        """
        step = blocks[1].ndim - 1
        as_points = [np.expand_dims(block.swapaxes(step - 1, step), step + 1) for block in blocks]
        if not has_regions:
            return [table[..., None, :, :, :] for table in self.tables(edges, as_points)]
        weights = as_points[self._weights_position]
        by_region = []
        for region in range(weights.shape[-1]):
            as_points[self._weights_position] = weights[..., region]
            by_region.append(self.tables(edges, as_points))
        return [np.stack(tables, -4) for tables in zip(*by_region, strict=True)]

    def series(
        self,
        edges: np.ndarray,
        blocks: Sequence[np.ndarray],
        climate_scores: Sequence[np.ndarray],
        tables: Sequence[np.ndarray],
        influences: Sequence[np.ndarray],
        units: np.ndarray,
    ) -> np.ndarray:
        """Return ψ as (..., point, unit, series), and last each unit's share of the weight.

        This is the chunk step of the second pass. `units` has the unit of each step, and each
        climate gives two `climate_scores` of every case.
        """
        terms = self.terms(edges, blocks)
        weights = self.weights(blocks)
        for plain, corrected in zip(climate_scores[::2], climate_scores[1::2], strict=True):
            terms.append(CaseValues.of(np.where(terms[0].present, plain, np.nan), corrected))
        count = influences[0].shape[-1] + 1
        shape = *tables[0].shape[:-3], units.max(initial=-1) + 1, padded_count(count)
        series = aligned_empty(shape, float)
        series.fill(0)
        for i, (term, table, influence) in enumerate(zip(terms, tables, influences, strict=False)):
            if units.size:
                share_series = count - 1 if i == 0 else -1  # the first term's cases count
                term.add_series(weights, table, influence, units, series, share_series)
        return series[..., :count]

    def forecasts(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Term]:
        terms = []
        for i, (forecast, observed) in enumerate(self.pairs):
            p, y = blocks[2 * i : 2 * i + 2]
            y = y.view(np.uint8) if y.itemsize == 1 else observed.read(y, WHOLE_RANGE)
            terms.append(Term(forecast.read(p, edges), y, edges))
        if len(terms) > 1:
            missing = np.logical_or.reduce([np.isnan(term.p + term.y) for term in terms])
            if missing.any():
                terms = [Term(np.where(missing, np.nan, t.p), t.y, edges) for t in terms]
        return terms

    def members(self, blocks: Sequence[np.ndarray], i: int) -> np.ndarray:
        members = blocks[2 * len(self.pairs) + i]
        return members if members.dtype == np.int16 else members.astype(np.float32)

    def fair_size(self, blocks: Sequence[np.ndarray], i: int) -> np.ndarray:
        """The number of independent members whose share would be as noisy."""
        members = self.members(blocks, i)
        tied = self.pairs[i][0].tied_members
        return 1 + (members - np.float32(1)) / np.float32(1 - tied) if tied else members

    def _fair_term(self, forecast: Term, members: np.ndarray) -> Term:
        scores = fair_scores(forecast.p, forecast.y, members)
        return Term(scores, np.broadcast_to(np.float32(0), scores.shape), WHOLE_RANGE)

    def _fair_table(
        self, forecast: Term, i: int, weights: np.ndarray | None, blocks: Sequence[np.ndarray]
    ) -> np.ndarray:
        if runs_across_points(forecast.p) and weights is None:
            return fair_table(forecast.p, forecast.y, self.fair_size(blocks, i))
        return self.table(self._fair_term(forecast, self.fair_size(blocks, i)), weights, blocks)

    def table(
        self, term: Term, weights: np.ndarray | None, blocks: Sequence[np.ndarray]
    ) -> np.ndarray:
        table, valid = bin_sums(term.p, term.y, weights, term.edges)
        if not valid:
            self._explain(blocks)
        return table

    def _explain(self, blocks: Sequence[np.ndarray]) -> NoReturn:
        for i, (forecast, observed) in enumerate(self.pairs):
            require_probabilities(forecast, forecast.read(blocks[2 * i], WHOLE_RANGE))
            require_outcomes(observed, observed.read(blocks[2 * i + 1], WHOLE_RANGE))
        raise ValueError(BAD_WEIGHTS)


def require_outcomes(source: Encoding, y: np.ndarray) -> None:
    wrong = y[(y != 0) & (y != 1) & ~np.isnan(y)]
    if wrong.size:
        raise ValueError(
            f"{source.name!r} has the value {wrong[0]:.7g}, but an outcome is 0, 1 or "
            f"NaN. {_OF_VALUES} Mask any fill values. The forecast comes first in a call."
        )


def require_probabilities(source: Encoding, p: np.ndarray) -> None:
    high = p[p > HIGHEST]
    low = p[p < 0]
    if not (high.size or low.size):
        return
    extreme = high.max() if high.size else low.min()
    scale, limits = (100, "[0, 100] %") if source.percent else (1, "[0, 1]")
    if 1.01 < extreme <= 100 and not source.percent:
        fix = f"If it is in percent, set its units to '%' or divide by 100. {_OF_VALUES}"
    elif -0.01 < extreme <= 1.01:
        fix = f"If that is rounding, use .clip(0, {scale})."
    else:
        fix = f"{_OF_VALUES} If they are fill values, mask them with .where(...)."
    raise ValueError(
        f"{source.name!r} has values {'up' if high.size else 'down'} to "
        f"{float(f'{extreme * scale:.7g}')}, but a probability lies in {limits}. {fix}"
    )


@dataclass(frozen=True)
class MeansReader(Reader):
    """For scores whose last terms are `CaseValues`, with so many values as `counts` says."""

    counts: tuple[int, ...] = ()
    binned: int = 0  # terms of probabilities before them

    def table_shapes(self, edges: np.ndarray) -> list[tuple[int, int, int]]:
        shapes = [table_shape(edges, self.weighted)] * self.binned
        return shapes + [(1, 1, FIRST + count) for count in self.counts]

    def fair_tables(self, edges: np.ndarray) -> list[bool]:
        return [False] * len(self.table_shapes(edges))

    def tables(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
        weights = self.weights(blocks)
        terms = self.terms(edges, blocks)
        tables = [self.table(term, weights, blocks) for term in terms[: self.binned]]
        return tables + [term.table(weights) for term in terms[self.binned :]]
