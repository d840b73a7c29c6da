"""The reliability diagram and the binned ROC, from the sums."""

from dataclasses import dataclass

import numpy as np

from xbride.kernels.influence import total_weight
from xbride.kernels.sums import WEIGHT, case_count, effective_count, forecast_sum
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    spread_of_independent_cases,
    with_variance,
)
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread


@dataclass(frozen=True)
class Reliability:
    """The reliability diagram. Its series are the bins' observed frequencies."""

    confidence: float

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        weight = table[..., WEIGHT].sum(-1)
        frequency, bins = table[..., 1, WEIGHT] / weight, np.arange(weight.shape[-1])
        influence = np.zeros((*table.shape[:-1], 3, bins.size))
        for outcome in (0, 1):
            influence[..., bins, outcome, 0, bins] = (outcome - frequency) / weight
        return [influence]

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        from scipy.special import ndtri
        from scipy.stats import binom

        (table,) = tables
        weight, count = table[..., WEIGHT].sum(-1), effective_count(table)
        frequency, mean_p = (
            table[..., 1, WEIGHT] / weight,
            np.clip(forecast_sum(table) / weight, 0, 1),
        )
        cases, t = np.where(count > 0, count, np.nan), ndtri((1 + self.confidence) / 2)
        variance = frequency * (1 - frequency) / cases
        if spread is not None:
            variance = spread.variance
            steps = np.minimum(cases, spread.dof[..., None] + 1)
            cases = np.minimum(cases, intervals.equivalent_cases(frequency, variance, steps))
            t = intervals.critical_value(self.confidence, spread.dof)[..., None]

        results = {"count": case_count(table).astype(np.int64), "forecast_mean": mean_p}
        results |= with_variance(
            "observed_frequency", frequency, np.where(count > 1, variance, np.nan)
        )
        limits = intervals.wilson(frequency, cases, t)
        draws = np.maximum(np.round(cases), 1)
        for side, sign, limit in zip(("lower", "upper"), (-1, 1), limits, strict=True):
            results[f"observed_frequency_{side}"] = limit
            results[f"consistency_{side}"] = (
                binom.ppf((1 + sign * self.confidence) / 2, draws, mean_p) / draws
            )
        base_rate = table[..., 1, WEIGHT].sum(-1) / total_weight(table)
        return results | {"base_rate": base_rate, "n": cases_in(table)}


@dataclass(frozen=True)
class BinnedRoc:
    """The ROC curve at the bin edges, highest first. Its one series is the area."""

    confidence: float | None = None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        totals = table[..., WEIGHT].sum(-2, keepdims=True)
        shares, placements = _placements(table)
        area = (shares[..., 1] * placements[..., 1]).sum(-1)[..., None, None]
        influence = np.zeros((*table.shape[:-1], 3, 1))
        influence[..., 0, 0] = (placements - area) / totals * delong_factor(table)[..., None, :]
        return [influence]

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        (table,) = tables
        spread = spread or spread_of_independent_cases(self, tables)
        shares, placements = _placements(table)
        rates = np.concatenate([0 * shares[..., :1, :], shares[..., ::-1, :].cumsum(-2)], axis=-2)
        rates = rates / rates[..., -1:, :]
        area = (shares[..., 1] * placements[..., 1]).sum(-1)
        variance = spread.variance[..., 0] + 0 * delong_factor(table).sum(-1)
        curve = {"false_alarm_rate": rates[..., 0], "hit_rate": rates[..., 1]}
        return curve | area_results(table, area, variance, spread.dof, self.confidence)


def area_results(
    table: np.ndarray,
    area: np.ndarray,
    variance: np.ndarray,
    dof: np.ndarray,
    confidence: float | None,
) -> Results:
    """`auc` with its variance and any interval, and `n`.

    The interval is Wilson's, for as many cases as DeLong's variance implies. A short record that
    happens to rank perfectly has no variance, so they are at most those of Hanley and McNeil's
    (1982) formula, in the symmetric form of Newcombe (2006).
    """
    results = with_variance("auc", area, variance)
    if confidence is not None:
        counts = effective_count(table.sum(-3)[..., None, :])
        others = counts.mean(-1) - 1
        most = counts.prod(-1) / (1 + others * ((1 - area) / (2 - area) + area / (1 + area)))
        cases = np.fmin(intervals.equivalent_cases(area, variance, most), most)
        t = intervals.critical_value(confidence, dof)
        lower, upper = intervals.wilson(area, cases, t)
        one_outcome = np.isnan(area) & ~np.isnan(t)
        results["auc_lower"] = np.where(one_outcome, 0, lower)
        results["auc_upper"] = np.where(one_outcome, 1, upper)
    return results | {"n": cases_in(table)}


def delong_factor(table: np.ndarray) -> np.ndarray:
    """√(n/(n - 1)) for each outcome, which makes Σψ² DeLong's variance. NaN below two cases."""
    by_outcome = table.sum(-3)[..., None, :]
    count = effective_count(by_outcome)
    return np.where(count > 1 + 1e-9, np.sqrt(count / (count - 1)), np.nan)


def _placements(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's share of its outcome, and the share of the other outcome that it outranks."""
    shares = table[..., WEIGHT] / table[..., WEIGHT].sum(-2, keepdims=True)
    below = shares.cumsum(-2) - shares / 2
    return shares, np.stack([1 - below[..., 1], below[..., 0]], axis=-1)
