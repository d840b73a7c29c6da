"""Paired differences between two forecasts of the same cases: their terms and statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbride.cases.case_values import CaseValues
from xbride.cases.readers import MeansReader
from xbride.core import components
from xbride.kernels.components import BRIER, REL, RES, component_influence
from xbride.kernels.fair import fair_scores
from xbride.statistics.means import TOTAL, TOTAL2, each_mean, means
from xbride.statistics.quantities import OF_FORECAST, Quantity
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    residual_variance,
    second_pass,
    side_by_side,
    skill_of,
    stacked,
    with_limits,
    with_variance,
)
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread
from xbride.statistics.variance.intervals import for_skill, symmetric
from xbride.statistics.variance.jackknife import jackknife_influence, unbiased_variance

QUANTITIES = {
    "brier_diff": Quantity("Brier score difference"),
    "rel_diff": Quantity("reliability difference"),
    "res_diff": Quantity("resolution difference"),
    "brier_fair_diff": Quantity("fair Brier score difference", "1", symmetric),
    "rps_diff": Quantity("ranked probability score difference", "1", symmetric),
    "rps_fair_diff": Quantity("fair ranked probability score difference", "1", symmetric),
    "crps_diff": Quantity("CRPS difference", OF_FORECAST, symmetric),
    "crps_fair_diff": Quantity("fair CRPS difference", OF_FORECAST, symmetric),
    "mae_diff": Quantity("mean absolute error difference", OF_FORECAST, symmetric),
    "rmse_diff": Quantity("RMSE difference", OF_FORECAST, symmetric),
    "rmse_fair_diff": Quantity("fair RMSE difference", OF_FORECAST, symmetric),
    "quantile_score_diff": Quantity("quantile score difference", OF_FORECAST, symmetric),
    "interval_score_diff": Quantity("interval score difference", OF_FORECAST, symmetric),
    "skill": Quantity("skill against the reference", "1", for_skill),
    "skill_fair": Quantity("fair skill against the reference", "1", for_skill),
}

DIFFERENCES = {"brier": 1.0, "rel": 1.0, "res": 0.25}  # with the largest possible size of each
TAIL = 0.01  # of p-values. Above it the t-test holds its level for any two ensembles

Tests = dict[str, tuple[np.ndarray, np.ndarray]]  # the estimate and variance behind a p-value


@dataclass(frozen=True)
class ScoreTerms(MeansReader):
    """The two systems' scores, each summed over its half of the pairs."""

    assumed: tuple[bool, ...] = ()

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Any]:
        forecasts = self.forecasts(edges, blocks)
        half = len(self.pairs) // 2
        terms: list[Any] = list(forecasts)
        if not self.binned:
            for term in forecasts:
                self.table(term, None, blocks)  # for its checks
            errors = [(term.p.astype(float) - term.y) ** 2 for term in forecasts]
            terms = [CaseValues.of(sum(errors[:half]), sum(errors[half:]))]  # type: ignore[arg-type]
        if self.fair:
            sizes = [self.members(blocks, i) for i in range(len(forecasts))]
            fair = [
                fair_scores(t.p, t.y, self.fair_size(blocks, i)) for i, t in enumerate(forecasts)
            ]
            # A probability that is no k/M shows that members were missing, and how many is unknown.
            counts = [
                t.p * n
                for i, (t, n) in enumerate(zip(forecasts, sizes, strict=True))
                if self.assumed[i // half]
            ]
            odd = sum((np.abs(k - np.round(k)) > 1e-3 for k in counts), np.zeros(()))
            noise = sum(
                sampling_noise(
                    forecasts[i].y,
                    (forecasts[i].p, sizes[i]),
                    (forecasts[i + half].p, sizes[i + half]),
                )
                for i in range(half)
            )
            terms.append(CaseValues.of(sum(fair[:half]), sum(fair[half:]), odd, noise))  # type: ignore[arg-type]
        return terms


@dataclass(frozen=True)
class Comparison:
    """Its series are each estimator's three differences and skill, then the two jackknife ones.

    If there is a table of the two fair scores, their series come first.
    """

    estimators: tuple[str, ...]
    confidence: float | None = None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        system, other = (
            components(t, "traditional")["brier"][..., None, None, None, None] for t in tables[:2]
        )
        influences = []
        for table, sign, skill_slope in zip(
            tables[:2], (1, -1), (-1 / other, system / other**2), strict=True
        ):
            series = []
            for estimator in self.estimators:
                influence = component_influence(table, estimator)
                series += [
                    sign * influence[..., [BRIER, REL, RES]],
                    skill_slope * influence[..., [BRIER]],
                ]
            series.append(sign * jackknife_influence(table))
            influences.append(np.concatenate(series, axis=-1))
        if len(tables) == 2:
            return influences
        return side_by_side(
            [[None, None, each_mean(tables[2])[..., :2]], [*influences, None]], tables
        )

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        fair = {}
        if len(tables) > 2:
            fair = difference("brier_fair", tables[2], spread.of(slice(2)), self.confidence)
            spread = spread.of(slice(2, None))
        by_estimator = {
            estimator: [components(table, estimator) for table in tables[:2]]
            for estimator in {"traditional", "corrected", *self.estimators}
        }
        tests = _tests(by_estimator["traditional"], by_estimator["corrected"], spread)
        variances = np.split(spread.variance[..., :-2], len(self.estimators), axis=-1)
        return stacked(
            [
                self._results(by_estimator[estimator], variance, tests, spread.dof) | fair
                for estimator, variance in zip(self.estimators, variances, strict=True)
            ]
        )

    def _results(
        self, both: list[Results], variance: np.ndarray, tests: Tests, dof: np.ndarray
    ) -> Results:
        system, other = both
        results: Results = {}
        for i, name in enumerate(DIFFERENCES):
            results |= with_variance(f"{name}_diff", system[name] - other[name], variance[..., i])
            results[f"{name}_diff_pvalue"] = intervals.two_sided_pvalue(*tests[name], dof)
        skill = np.where(other["brier"] > 0, 1 - system["brier"] / other["brier"], np.nan)
        results |= with_variance("skill", skill, variance[..., -1])
        # No skill and no difference in the score are one hypothesis, so they share one test.
        results["skill_pvalue"] = np.where(np.isnan(skill), np.nan, results["brier_diff_pvalue"])

        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, dof)
            for name, most in DIFFERENCES.items():
                centre = tests[name][0]
                half = t * np.sqrt(tests[name][1])
                lower = np.minimum(centre - half, results[f"{name}_diff"])
                upper = np.maximum(centre + half, results[f"{name}_diff"])
                results[f"{name}_diff_lower"] = np.clip(lower, -most, most)
                results[f"{name}_diff_upper"] = np.clip(upper, -most, most)
            limits = intervals.for_skill(skill, results["skill_var"], t)
            results["skill_lower"], results["skill_upper"] = limits
        return results | {"n": system["n"].astype(np.int64)}


@dataclass(frozen=True)
class ScoreComparison:
    """Of a score with no bins. Its tables are the two systems' means, plain and if known fair."""

    name: str
    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        influences = [each_mean(table)[..., :2] for table in tables]
        return side_by_side(
            [[x if x is part else None for x in influences] for part in influences], tables
        )

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        results: Results = {}
        names = self.name, f"{self.name}_fair"
        for i, table in enumerate(tables):
            of_table = second_pass(spread).of(slice(2 * i, 2 * i + 2))
            results |= difference(names[i], table, of_table, self.confidence)
        return results | {"n": cases_in(tables[0])}


def sampling_noise(
    y: np.ndarray, first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The variance of a case's fair difference, were two ensembles (p, size) of one system.

    A fair score is the share of the pairs of members that are both wrong. Equal sizes get zero:
    their difference is symmetric, and the t-test holds without it.
    """
    (p, m), (q, n) = ((share, size.astype(np.float32)) for share, size in (first, second))
    wrong = np.abs((p * m + q * n) / (m + n) - y)
    both = wrong * wrong
    shared = 4 * both * wrong * (1 - wrong)
    alone = 2 * both * (1 - both)
    noise = sum(((size - 2) * shared + alone) / (size * (size - 1)) for size in (m, n))
    return np.where((m != n) & np.isfinite(noise), noise, 0)


def difference(name: str, table: np.ndarray, spread: Spread, confidence: float | None) -> Results:
    """From the means of two scores.

    Two more may follow: one that marks the scores as unknown unless it is zero, and the
    `sampling_noise`. A few members that happen to make no large error look both better and steady,
    so a p-value in the `TAIL` must also hold against that noise.
    """
    from scipy.special import erfc

    mean_values = means(table)
    sums = table[..., 0, 0, :]
    skill = "skill_fair" if name.endswith("_fair") else "skill"
    system, other = (
        np.where(mean_values[..., 2:3].any(-1), np.nan, mean_values[..., i]) for i in (0, 1)
    )
    variance = residual_variance(np.ones(system.shape), spread, 0, 1)
    results = with_variance(f"{name}_diff", system - other, variance)
    results |= skill_of(skill, system, other, spread, 0, 1)

    noise = mean_values[..., 3:].sum(-1) * sums[..., TOTAL2] / sums[..., TOTAL] ** 2
    pvalue = intervals.two_sided_pvalue(system - other, variance, spread.dof)
    by_noise = np.where(noise > 0, erfc(np.abs(system - other) / np.sqrt(2 * noise)), 0)
    pvalue = np.maximum(pvalue, np.minimum(by_noise, TAIL))
    results[f"{name}_diff_pvalue"] = pvalue
    results[f"{skill}_pvalue"] = np.where(np.isnan(results[skill]), np.nan, pvalue)
    return with_limits(results, QUANTITIES, confidence, spread.dof)


def _tests(plain: list[Results], corrected: list[Results], spread: Spread) -> Tests:
    """They are of population values, so they take the corrected differences for any estimator.

    The traditional ones would favour the forecast that fills fewer bins, as a climatology does.
    """
    system, other = corrected
    tests = {"brier": (system["brier"] - other["brier"], spread.variance[..., 0])}
    for name, series in (("rel", -2), ("res", -1)):
        squares = plain[0][name] + plain[1][name]
        bias = squares - system[name] - other[name]
        variance = unbiased_variance(spread.variance[..., series], bias, squares)
        tests[name] = system[name] - other[name], variance
    return tests
