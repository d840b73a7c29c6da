"""The decomposition of one forecast's Brier score, with its variances and intervals."""

from dataclasses import dataclass, replace

import numpy as np

from xbride._kernels.components import QUANTITIES as SERIES
from xbride._kernels.components import component_influence
from xbride._kernels.influence import mean_influence, total_weight
from xbride._kernels.sums import ERROR, ERROR2, forecast_sum
from xbride.inference.statistics import calibration_test, intervals
from xbride.inference.statistics.climate import climate_quantities
from xbride.inference.statistics.component_intervals import square_intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.fixed_rate import FixedRate, components_at_fixed_rate
from xbride.inference.statistics.quantities import Quantity, corrected_twins
from xbride.inference.statistics.skill_intervals import SkillEstimate
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    as_corrected,
    effective_total,
    limits_around,
    side_by_side,
    stacked,
    with_variance,
)

QUANTITIES = {
    "brier": Quantity("Brier score"),
    "brier_fair": Quantity("fair Brier score"),
    "rel": Quantity("reliability"),
    "res": Quantity("resolution"),
    "unc": Quantity("uncertainty"),
    "bss": Quantity("Brier skill score", neutral=0),
    "wbv": Quantity("within-bin variance"),
    "wbc": Quantity("twice the within-bin covariance"),
    "base_rate": Quantity("base rate"),
    "rel_pvalue": Quantity("p-value of the hypothesis of calibration"),
    **climate_quantities("1", "bss", "Brier skill score"),
}
COMPONENTS = ("rel", "res", "unc")
QUANTITIES |= corrected_twins(QUANTITIES, *COMPONENTS)
HEADLINE = ("brier", "rel", "res", "unc", "bss")
RANGES = {"brier": (0, 1), "rel": (0, 1), "res": (0, 0.25), "unc": (0, 0.25), "bss": (-np.inf, 1)}


@dataclass(frozen=True)
class Decomposition:
    """Its series are the quantities of each variant, the fair score, and the bins' residuals.

    Those are needed for the intervals of REL and RES alone, and can take half of the work. So
    `component_limits=False` leaves those two intervals out, and the test of calibration too.
    """

    estimators: tuple[str, ...]
    confidence: float | None = None
    also_corrected: bool = False
    component_limits: bool = True
    fixed: FixedRate | None = None

    @property
    def corrects(self) -> bool:
        """Whether any result allows for the base rate's sampling error."""
        return self.confidence is not None or "corrected" in self.variants

    def with_fixed_rates(self, fixed: list[FixedRate]) -> "Decomposition":
        return replace(self, fixed=fixed[0])

    @property
    def variants(self) -> dict[str, tuple[str, ...]]:
        """The estimators whose influence is needed, each with the quantities that need it.

        Intervals always rest on the traditional one.
        """
        needed = {influence_variant(estimator) for estimator in self.estimators}
        needed |= set() if self.confidence is None else {"traditional"}
        variants: dict[str, tuple[str, ...]] = dict.fromkeys(sorted(needed), SERIES)
        if self.also_corrected:
            variants.setdefault("corrected", COMPONENTS)
        return variants

    @property
    def _has_residuals(self) -> bool:
        return self.confidence is not None and self.component_limits

    def series(self, tables: Tables) -> list[str]:
        names = [name for names in self.variants.values() for name in names]
        names += ["brier_fair"] * len(tables[1:])
        return names + ["residual"] * tables[0].shape[-3] * self._has_residuals

    def influence(self, tables: Tables) -> list[np.ndarray]:
        table = tables[0]
        fair = tables[1:]
        parts: list[list[np.ndarray | None]] = []
        for variant, names in self.variants.items():
            first = SERIES.index(names[0])
            parts.append(
                [component_influence(table, variant)[..., first : first + len(names)], None]
            )
        parts += [[None, mean_influence(scores, np.ones((1, 2, 1)), power=1)] for scores in fair]
        if self._has_residuals:
            parts.append([calibration_test.residual_influence(table), None])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        table = tables[0]
        offset = sum(map(len, self.variants.values()))
        shared: Results = {}
        for scores in tables[1:]:
            mean, variance = mean_score(scores)
            variance = variance if sampling is None else sampling.variance[..., offset]
            shared |= with_variance("brier_fair", mean, variance)
        if self.confidence is not None:
            plain = self._estimates(table, "traditional", sampling)
            limits = _limits(
                table, plain, self.confidence, sampling, self.fixed, self.component_limits
            )
        if self._has_residuals:
            shared["rel_pvalue"] = _calibration_pvalue(table, plain["rel"], sampling)

        def by_estimator(estimator: str) -> Results:
            estimates = self._estimates(table, estimator, sampling)
            result = {name: estimates[name] for name in HEADLINE}
            result |= {f"{name}_var": estimates[f"{name}_var"] for name in HEADLINE}
            result |= {name: estimates[name] for name in ("wbv", "wbc", "base_rate")}
            result["n"] = estimates["n"].astype(np.int64)
            return result if self.confidence is None else result | _around(estimates, limits)

        if self.also_corrected:
            shared |= as_corrected(by_estimator("corrected"), *COMPONENTS)
        results = [by_estimator(estimator) | shared for estimator in self.estimators]
        return stacked(results)

    def _estimates(
        self, table: np.ndarray, estimator: str, sampling: SamplingVariance | None
    ) -> Results:
        estimates = components_at_fixed_rate(table, estimator, self.fixed)
        if sampling is not None:
            series = [(variant, name) for variant, names in self.variants.items() for name in names]
            for i, (variant, name) in enumerate(series):
                if variant == influence_variant(estimator):
                    estimates |= with_variance(name, estimates[name], sampling.variance[..., i])
        return estimates


def influence_variant(estimator: str) -> str:
    """The bounded estimators report the corrected ones' variances."""
    return "traditional" if estimator == "traditional" else "corrected"


def mean_score(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a table of scores, and its variance if they are independent and unweighted."""
    n = total_weight(scores)
    cell = scores[..., 0, 0, :]
    mean = cell[..., ERROR] / n
    return mean, np.where(n > 1, np.maximum(cell[..., ERROR2] / n - mean**2, 0) / n, np.nan)


def _calibration_pvalue(
    table: np.ndarray, rel: np.ndarray, sampling: SamplingVariance | None
) -> np.ndarray:
    if sampling is None or sampling.covariance is None:
        return calibration_test.pvalue_of_independent_cases(table, rel)
    bins = table.shape[-3]
    return calibration_test.pvalue_of_residuals(
        sampling.covariance[..., -bins:, -bins:], sampling.dof, rel
    )


def _limits(
    table: np.ndarray,
    plain: Results,
    confidence: float,
    sampling: SamplingVariance | None,
    fixed: FixedRate | None,
    of_components: bool,
) -> dict[str, intervals.Interval]:
    """Intervals for the population values, which do not depend on the choice of estimator."""
    dof = np.where(plain["n"] > 1, plain["n"] - 1, np.nan) if sampling is None else sampling.dof
    t = intervals.critical_value(confidence, dof)
    # A rate of 0 or 1 says nothing of dependence, and counts the steps. A fixed one counts cases.
    fallback = np.where(plain["unc"] > 0, effective_total(table), dof + 1)
    cases = intervals.equivalent_cases(plain["base_rate"], plain["base_rate_var"], fallback)
    limits = {
        "brier": _score_interval(table, plain, cases, t),
        "unc": intervals.for_uncertainty(intervals.wilson(plain["base_rate"], cases, t)),
        "bss": _skill_interval(table, plain, fixed, t),
    }
    if not of_components:
        return limits
    residuals = None if sampling is None else sampling.variance[..., -table.shape[-3] :].sum(-1)
    limits |= square_intervals(table, plain, residuals, t)
    # With one outcome only, the sample says nothing of RES but that it cannot exceed UNC.
    lower, upper = limits["res"]
    return limits | {"res": (lower, np.where(plain["unc"] == 0, limits["unc"][1], upper))}


def _skill_interval(
    table: np.ndarray, plain: Results, fixed: FixedRate | None, t: np.ndarray
) -> intervals.Interval:
    """About the skill against the true climate, which scores UNC plus the base rate's variance."""
    rate = plain["base_rate"]
    error = plain["base_rate_var"]
    if fixed is not None:
        error = fixed.variance_left(rate, error, if_independent=error)
    variance = np.where(plain["unc"] > 0, plain["bss_var"] * plain["unc"] ** 2, plain["brier_var"])
    # The squared error of the base rate is all the noise that a constant forecast's skill has.
    variance = np.maximum(variance, 2 * error**2)
    return SkillEstimate.of_brier(table, plain["brier"], plain["unc"] + error, variance).interval(t)


def _score_interval(
    table: np.ndarray, plain: Results, cases: np.ndarray, t: np.ndarray
) -> intervals.Interval:
    """A short record may hold none of the misses that make up a rare event's score.

    So the upper limit leaves room for as many as Jeffreys' interval does for a count of zero.
    """
    lower, upper = intervals.for_score(plain["brier"], plain["brier_var"], t)
    mean_p = forecast_sum(table).sum(-1) / total_weight(table)
    miss = np.where(plain["base_rate"] < 0.5, 1 - mean_p, mean_p) ** 2
    unseen = 0.65 * t**2 / (cases + t**2)
    return lower, np.maximum(upper, plain["brier"] + unseen * (miss - plain["brier"]))


def _around(estimates: Results, limits: dict[str, intervals.Interval]) -> Results:
    """The limits, widened where need be to hold the estimate as far as its range allows."""
    results: Results = {}
    for name in (name for name in HEADLINE if name in limits):
        results |= limits_around(name, np.clip(estimates[name], *RANGES[name]), limits[name])
    return results
