"""Paired differences between two forecasts of values, for each of their scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xbride.cases.case_values import CaseValues
from xbride.cases.readers import MeansReader
from xbride.forecasts.weighting import NO_LIMITS, Limits
from xbride.scores.differences import QUANTITIES, difference
from xbride.scores.errors import Estimate, influence_of, root
from xbride.scores.quantile_score import pinball
from xbride.statistics.means import each_mean, means
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread


@dataclass(frozen=True)
class CrpsTerms(MeansReader):
    """For `ScoreComparison`."""

    limits: Limits = NO_LIMITS

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        y, weighting = self.limits.read(blocks[1], self.added(blocks))
        system, other = (
            distribution.crps(blocks[2 * i], y, weighting)
            for i, distribution in enumerate(self.distributions)
        )
        return [CaseValues.of(*scores) for scores in zip(system, other, strict=True)]


@dataclass(frozen=True)
class ErrorTerms(MeansReader):
    """Three tables, each of the two systems: squared errors, fair ones, and absolute errors."""

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        by_system = []
        for i, distribution in enumerate(self.distributions):
            mean, _, noise = distribution.moments(blocks[2 * i])
            error = mean - blocks[1]
            by_system.append([error**2, error**2 - noise, np.abs(error)])
        return [CaseValues.of(*errors) for errors in zip(*by_system, strict=True)]


@dataclass(frozen=True)
class ErrorComparison:
    """Its series are the two systems' for each table, and then the differences of the roots.

    The skill is of the mean square errors, which are also what is tested.
    """

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        squares, fair, absolute = tables
        parts: list[list[np.ndarray | None]] = [
            [each_mean(squares), None, None],
            [None, each_mean(fair), None],
            [None, None, each_mean(absolute)],
            [influence_of(squares, [_root_difference(squares)]), None, None],
            [None, influence_of(fair, [_root_difference(fair)]), None],
        ]
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        of_absolute = difference("mae", tables[2], spread.of(slice(4, 6)), self.confidence)
        results = {name: x for name, x in of_absolute.items() if not name.startswith("skill")}
        for i, name in enumerate(("rmse", "rmse_fair")):
            results |= difference(name, tables[i], spread.of(slice(2 * i, 2 * i + 2)), None)
            roots = _root_difference(tables[i]).value
            results |= with_variance(f"{name}_diff", roots, spread.variance[..., 6 + i])
        results = with_limits(results, QUANTITIES, self.confidence, spread.dof)
        return results | {"n": cases_in(tables[0])}


def _root_difference(table: np.ndarray) -> Estimate:
    system, other = (root(np.moveaxis(means(table), -1, 0), i) for i in (0, 1))
    return Estimate(system.value - other.value, {0: system.slopes[0], 1: -other.slopes[1]})


@dataclass(frozen=True)
class QuantileTerms(MeansReader):
    """Two tables: of the two systems' interval scores, and of the difference at each level."""

    levels: tuple[float, ...] = ()

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        levels = np.array(self.levels)
        system, other = (
            pinball(distribution.quantiles(blocks[2 * i], levels), blocks[1], levels)
            for i, distribution in enumerate(self.distributions)
        )
        by_level = np.moveaxis((system - other)[..., :-1], -1, 0)
        return [CaseValues.of(system[..., -1], other[..., -1]), CaseValues.of(*by_level)]


@dataclass(frozen=True)
class QuantileComparison:
    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return side_by_side([[each_mean(tables[0]), None], [None, each_mean(tables[1])]], tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        by_level = means(tables[1])
        variance = spread.variance[..., 2:]
        results = with_variance("quantile_score_diff", by_level, variance)
        pvalue = intervals.two_sided_pvalue(by_level, variance, spread.dof[..., None])
        results["quantile_score_diff_pvalue"] = pvalue
        results = with_limits(results, QUANTITIES, self.confidence, spread.dof)
        results |= difference("interval_score", tables[0], spread.of(slice(2)), self.confidence)
        return results | {"n": cases_in(tables[0])}
