"""What a statistic must say about itself for the one reduction to compute it with its variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from xbride._kernels.influence import centred, sum_of_squares, total_weight
from xbride._kernels.sums import ERROR4, case_count, effective_count
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.means import CASE_COUNT, FIRST, TOTAL, is_means, means
from xbride.inference.statistics.quantities import Quantities

Tables = Sequence[np.ndarray]
Results = dict[str, np.ndarray]


class Statistic(Protocol):
    """A function of some tables: one for each forecast, then one for each forecast's fair scores.

    A table of fair scores has a single bin, and treats each score as the error e of a non-event.
    A table of *means* holds any values of each case; `means.py` describes it.
    """

    def influence(self, tables: Tables) -> Sequence[np.ndarray]:
        """For each table, its part of the uncentred influence on the same list of series."""

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        """The results, each (...) or (..., extra). No `sampling` means the paper's assumptions."""


class Decomposing(Statistic, Protocol):
    """A statistic that a climate or sample quantiles can be added to."""

    @property
    def estimators(self) -> tuple[str, ...]: ...

    @property
    def confidence(self) -> float | None: ...

    def series(self, tables: Tables) -> list[str]:
        """The name of each series, by which a wrapper finds the scores."""


def cases_in(table: np.ndarray) -> np.ndarray:
    """The result variable `n`."""
    count = table[..., 0, 0, CASE_COUNT] if is_means(table) else case_count(table).sum(-1)
    return count.astype(np.int64)


def effective_total(table: np.ndarray) -> np.ndarray:
    """Kish's effective number of cases, over all bins."""
    return effective_count(np.einsum("...bom->...om", table)[..., None, :, :])[..., 0]


def spread_of_independent_cases(statistic: Statistic, tables: Tables) -> SamplingVariance:
    """The paper's variance for a statistic of one forecast, from its sums alone."""
    (table,) = tables
    (influence,) = statistic.influence(tables)
    n = cases_in(table)
    dof = np.where(n > 1, n - 1, np.nan)
    variance = sum_of_squares(table, centred(table, influence))
    return SamplingVariance(np.where(n[..., None] > 1, variance, np.nan), dof)


def series_of_units(statistic: Statistic, by_unit: Tables, known: Tables) -> np.ndarray:
    """ψ as (..., unit, series) from tables (..., unit, *table), then each unit's share."""
    totals = [table.sum(-4) for table in by_unit]
    series: Any = 0
    for units, total, influence in zip(
        by_unit, totals, statistic.influence([*totals, *known]), strict=True
    ):
        if is_means(total):
            sums = units[..., 0, 0, :]
            excess = sums[..., FIRST:] - sums[..., TOTAL, None] * means(total)[..., None, :]
            slopes = np.where(np.isfinite(influence), influence, 0)
            series = series + np.nan_to_num(excess) @ slopes
        else:
            moments = units[..., :ERROR4]
            slopes = centred(total, influence)
            series = series + np.einsum("...uboc,...bocs->...us", moments, slopes)
    first = by_unit[0]
    weight = first[..., 0, 0, TOTAL] if is_means(first) else total_weight(first)
    shares = np.nan_to_num(weight / weight.sum(-1, keepdims=True))
    return np.concatenate([series, shares[..., None]], -1)


def with_variance(name: str, value: np.ndarray, variance: np.ndarray) -> Results:
    """`name` and `name_var`. An undefined estimate has no variance."""
    return {name: value, f"{name}_var": np.where(np.isnan(value), np.nan, variance)}


def stacked(results: Sequence[Results]) -> Results:
    """Several estimators' results along a last axis. They all share one `n`."""
    if len(results) == 1:
        return results[0]
    joined = {name: np.stack([result[name] for result in results], -1) for name in results[0]}
    return joined | {"n": results[0]["n"]}


def as_corrected(results: Results, *names: str) -> Results:
    """Rename some corrected components to `<name>_corrected`, with their variances and limits."""
    return {
        f"{name}_corrected{ending}": results[name + ending]
        for name in names
        for ending in ("", "_var", "_lower", "_upper")
        if name + ending in results
    }


def side_by_side(parts: Sequence[Sequence[np.ndarray | None]], tables: Tables) -> list[np.ndarray]:
    """Join lists of series into one list. A part has None for a table that does not move it."""
    given = [[influence for influence in part if influence is not None] for part in parts]
    if len(parts) == 1 and len(given[0]) == len(tables):
        return given[0]
    ends = np.cumsum([0, *(first.shape[-1] for first, *_ in given)])
    joined = [no_influence(table, ends[-1]) for table in tables]
    for part, first, last in zip(parts, ends, ends[1:], strict=False):
        for whole, influence in zip(joined, part, strict=False):
            if influence is not None:
                whole[..., first:last] = influence
    return joined


def no_influence(table: np.ndarray, width: int) -> np.ndarray:
    if is_means(table):
        return np.zeros((*table.shape[:-3], table.shape[-1] - FIRST, width))
    return np.zeros((*table.shape[:-1], 3, width))


def with_limits(
    results: Results, quantities: Quantities, confidence: float | None, dof: np.ndarray
) -> Results:
    """Add `_lower` and `_upper` to the results that are declared with an interval."""
    if confidence is None:
        return results
    t = intervals.critical_value(confidence, dof)
    limits = {}
    for name, quantity in quantities.items():
        if name in results and quantity.interval is not None:
            aligned = t if results[name].ndim == t.ndim else t[..., None]
            interval = quantity.interval(results[name], results[f"{name}_var"], aligned)
            limits[f"{name}_lower"], limits[f"{name}_upper"] = interval
    return results | limits


def residual_variance(ratio: np.ndarray, sampling: SamplingVariance, i: int, j: int) -> np.ndarray:
    """The variance of the series i less `ratio` times the series j."""
    cov = sampling.matrix
    return np.maximum(cov[..., i, i] - 2 * ratio * cov[..., i, j] + ratio**2 * cov[..., j, j], 0)


def skill_of(
    name: str, score: np.ndarray, reference: np.ndarray, sampling: SamplingVariance, i: int, j: int
) -> Results:
    """1 - score/reference with its variance, where the two are the series i and j."""
    ratio = np.where(reference > 0, score / reference, np.nan)
    return with_variance(name, 1 - ratio, residual_variance(ratio, sampling, i, j) / reference**2)


def limits_around(name: str, estimate: np.ndarray, limits: intervals.Interval) -> Results:
    """`name_lower` and `name_upper`, widened if need be to hold an estimate that is defined."""
    lower, upper = limits
    return {
        f"{name}_lower": np.where(estimate < lower, estimate, lower),
        f"{name}_upper": np.where(estimate > upper, estimate, upper),
    }


def second_pass(sampling: SamplingVariance | None) -> SamplingVariance:
    if sampling is None:
        raise TypeError("The sums do not hold this statistic's variances.")
    return sampling


@dataclass(frozen=True)
class Parameters:
    """All that a score's statistic may depend on, beside its tables."""

    edges: np.ndarray
    levels: tuple[float, ...] = ()  # along the last axis of its results, if they have one
    confidence: float | None = None
    estimators: tuple[str, ...] = ("traditional",)
    also_corrected: bool = False  # whether to add `rel_corrected` and the like
    thresholds: int = 1  # that the score sums over
    independent: bool = False  # whether all cases are, with none pooled
