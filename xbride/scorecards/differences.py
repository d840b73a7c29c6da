"""The paired difference of two systems in one score, from their sums by start."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xbride.scores.errors import Estimate, influence_of, root
from xbride.statistics.means import FIRST, means
from xbride.statistics.statistic import Results, Tables, second_pass, with_variance
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread

Form = Literal["mean", "root", "root of ratio"]  # of a score, in the means of its table


def side_by_side(system: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """One table of means with both systems' values. They have the same cases."""
    scale = system[..., :1] / np.where(reference[..., :1] > 0, reference[..., :1], np.inf)
    return np.concatenate([system, reference[..., FIRST:] * scale], -1)


@dataclass(frozen=True)
class Difference:
    """Its series are the difference, and the one that is tested: for roots, that of the squares."""

    name: str
    form: Form
    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return [influence_of(tables[0], self._estimates(tables[0]))]

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        difference, tested = self._estimates(tables[0])
        name = f"{self.name}_diff"
        results = with_variance(name, difference.value, spread.variance[..., 0])
        pvalue = intervals.two_sided_pvalue(tested.value, spread.variance[..., 1], spread.dof)
        results[f"{name}_pvalue"] = pvalue
        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, spread.dof)
            limits = intervals.symmetric(results[name], results[f"{name}_var"], t)
            results[f"{name}_lower"], results[f"{name}_upper"] = limits
        return results

    def _estimates(self, table: np.ndarray) -> tuple[Estimate, Estimate]:
        mean = np.moveaxis(means(table), -1, 0)
        difference = _minus(*(score_of(mean, self.form, i) for i in (0, len(mean) // 2)))
        if self.form != "root":
            return difference, difference
        return difference, _minus(*(score_of(mean, "mean", i) for i in (0, 1)))


def score_of(mean: np.ndarray, form: Form, first: int = 0) -> Estimate:
    """From the means along the first axis, of which its own begin at `first`."""
    if form == "mean":
        return Estimate(mean[first], {first: 1.0})
    if form == "root":
        return root(mean, first)
    value = np.sqrt(mean[first] / mean[first + 1])
    slopes = {first: value / (2 * mean[first]), first + 1: -value / (2 * mean[first + 1])}
    return Estimate(value, slopes)


def _minus(system: Estimate, reference: Estimate) -> Estimate:
    slopes = system.slopes | {mean: -slope for mean, slope in reference.slopes.items()}
    return Estimate(system.value - reference.value, slopes)
