"""Paired differences between two forecasts of the same cases."""

from dataclasses import dataclass

import numpy as np

from xbride.core import components
from xbride.kernels.components import BRIER, REL, RES, component_influence
from xbride.statistics.statistic import Results, Tables, stacked, with_variance
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread
from xbride.statistics.variance.jackknife import jackknife_influence, unbiased_variance

DIFFERENCES = {"brier": 1.0, "rel": 1.0, "res": 0.25}  # with the largest possible size of each

Tests = dict[str, tuple[np.ndarray, np.ndarray]]  # the estimate and variance behind a p-value


@dataclass(frozen=True)
class Comparison:
    """Its series are each estimator's three differences and skill, then the two jackknife ones."""

    estimators: tuple[str, ...]
    confidence: float | None = None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        own, other = (
            components(t, "traditional")["brier"][..., None, None, None, None] for t in tables
        )
        influences = []
        for table, sign, skill_slope in zip(
            tables, (1, -1), (-1 / other, own / other**2), strict=True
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
        return influences

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        if spread is None:
            raise TypeError("Two forecasts' sums do not hold their covariance.")
        found = {
            estimator: [components(table, estimator) for table in tables]
            for estimator in {"traditional", "corrected", *self.estimators}
        }
        tests = _tests(found["traditional"], found["corrected"], spread)
        variances = np.split(spread.variance[..., :-2], len(self.estimators), axis=-1)
        return stacked(
            [
                self._results(found[estimator], variance, tests, spread.dof)
                for estimator, variance in zip(self.estimators, variances, strict=True)
            ]
        )

    def _results(
        self, both: list[Results], variance: np.ndarray, tests: Tests, dof: np.ndarray
    ) -> Results:
        own, other = both
        results: Results = {}
        for i, name in enumerate(DIFFERENCES):
            results |= with_variance(f"{name}_diff", own[name] - other[name], variance[..., i])
            results[f"{name}_diff_pvalue"] = intervals.two_sided_pvalue(*tests[name], dof)
        skill = np.where(other["brier"] > 0, 1 - own["brier"] / other["brier"], np.nan)
        results |= with_variance("skill", skill, variance[..., -1])
        # No skill and no difference in the score are one hypothesis, so they share one test.
        results["skill_pvalue"] = np.where(np.isnan(skill), np.nan, results["brier_diff_pvalue"])

        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, dof)
            for name, most in DIFFERENCES.items():
                centre, half = tests[name][0], t * np.sqrt(tests[name][1])
                lower = np.minimum(centre - half, results[f"{name}_diff"])
                upper = np.maximum(centre + half, results[f"{name}_diff"])
                results[f"{name}_diff_lower"] = np.clip(lower, -most, most)
                results[f"{name}_diff_upper"] = np.clip(upper, -most, most)
            limits = intervals.for_skill(skill, results["skill_var"], t)
            results["skill_lower"], results["skill_upper"] = limits
        return results | {"n": own["n"].astype(np.int64)}


def _tests(plain: list[Results], corrected: list[Results], spread: Spread) -> Tests:
    """They are of population values, so they take the corrected differences for any estimator.

    The traditional ones would favour the forecast that fills fewer bins, as a climatology does.
    """
    own, other = corrected
    tests = {"brier": (own["brier"] - other["brier"], spread.variance[..., 0])}
    for name, series in (("rel", -2), ("res", -1)):
        squares = plain[0][name] + plain[1][name]
        bias = squares - own[name] - other[name]
        variance = unbiased_variance(spread.variance[..., series], bias, squares)
        tests[name] = own[name] - other[name], variance
    return tests


def benjamini_hochberg(pvalues: np.ndarray, alpha: float, axes: int) -> np.ndarray:
    """Which p-values are discoveries, in families that span the last `axes`. NaN is no test."""
    if ((pvalues < 0) | (pvalues > 1)).any():
        raise ValueError("'pvalues' has values outside [0, 1]. Pass a variable named *_pvalue.")
    outer = pvalues.shape[: pvalues.ndim - axes]
    family = pvalues.reshape(*outer, int(np.prod(pvalues.shape[len(outer) :])))
    ordered = np.sort(family, axis=-1)
    tests = np.isfinite(family).sum(-1, keepdims=True)
    passing = ordered <= alpha * np.arange(1, family.shape[-1] + 1) / np.maximum(tests, 1)
    largest = np.where(passing, ordered, -1).max(-1, keepdims=True, initial=-1)
    return (family <= largest).reshape(pvalues.shape)
