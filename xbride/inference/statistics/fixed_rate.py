"""What changes when the thresholds are quantiles of the verified cases.

Their base rate is then fixed. It has no sampling error for an estimator to correct, and the
thresholds' own error enters every variance in its place.
"""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from xbride._kernels.influence import total_weight
from xbride._kernels.sums import (
    ERROR,
    WEIGHT,
    case_count,
    effective_count,
    forecast_sum,
    of_both_outcomes,
)
from xbride.core import components
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.statistic import (
    Decomposing,
    Results,
    Tables,
    effective_total,
    second_pass,
)

# Series that move with the thresholds as another does, and those that know the outcomes alone.
_TWINS = {"brier_fair": "brier", "rps_fair": "rps"}
_OF_OUTCOMES = ("unc", "base_rate", "unc_climate")
_COMPONENT_OF = {"brier": "brier", "rps": "brier", "rel": "rel", "res": "res"}

BORDERLINE_VARIANCE = 2 * 4 / 45  # of e² for two cases, one on each side, whose e is uniform


@dataclass(frozen=True)
class FixedRate:
    """What is known of one forecast's quantiles, at each point."""

    rate: np.ndarray  # the base rate that the quantile stands for; NaN for anomalies
    share: np.ndarray  # of the base rate's variance that is fixed, unless ties hold the threshold
    climatology_share: np.ndarray  # of the cases that one climatology has

    @classmethod
    def of(cls, table: np.ndarray) -> "list[FixedRate]":
        """For each pair. The first entry counts the copies, as such tables may have been added."""
        entries = table[..., 0, 1:] / table[..., 0, :1]
        return [cls(*np.moveaxis(entries[..., i, :], -1, 0)) for i in range(table.shape[-3])]

    def variance_left(
        self, rate: np.ndarray, variance: np.ndarray, if_independent: np.ndarray
    ) -> np.ndarray:
        """The variance of a base rate that would have `variance` if nothing fixed it.

        Where ties hold the threshold, as dry days do, the rate is free again. That shows as a
        distance from the nominal rate, beyond two standard deviations of the part that is free.
        """
        centred = variance - self.share * (
            variance - _beside_the_mean(rate, variance, if_independent)
        )
        free = (1 - self.share) * variance
        strayed = (rate - self.rate) ** 2 - 4 * free
        held = free + np.clip(strayed, 0, np.maximum(self.share * variance, 0))
        return np.where(np.isnan(self.rate), centred, held)


def _beside_the_mean(
    rate: np.ndarray, variance: np.ndarray, if_independent: np.ndarray
) -> np.ndarray:
    """The part of a base rate's variance that is not due to the mean, which anomalies fix.

    For independent normal values the mean's share is φ²/(p(1 - p)). Persistence inflates the rest
    less than the whole: by about the root of its factor, for AR(1) weather of 0.5 to 0.95.
    """
    of_mean = _density(rate) ** 2 / (2 * np.pi) / np.maximum(rate * (1 - rate), 1e-6)
    return (1 - of_mean) * np.sqrt(np.maximum(variance * if_independent, 0))


@runtime_checkable
class OfBaseRate(Protocol):
    def with_fixed_rates(self, fixed: list[FixedRate]) -> Decomposing: ...


def with_fixed_rates(statistic: Decomposing, fixed: list[FixedRate]) -> Decomposing:
    """Tell the statistic of the fixed rates. Only scores of events have a base rate."""
    return statistic.with_fixed_rates(fixed) if isinstance(statistic, OfBaseRate) else statistic


def components_at_fixed_rate(table: np.ndarray, estimator: str, fixed: FixedRate | None) -> Results:
    """`core.components`, but UNC′ adds only the variance that the base rate really has.

    The bins' noise then has one degree of freedom less, so REL′ gains what UNC′ loses.
    """
    estimates = components(table, estimator)
    if fixed is None or estimator == "traditional":
        return estimates
    rate = estimates["base_rate"]
    added = estimates["unc"] - rate * (1 - rate)
    excess = added - fixed.variance_left(rate, added, if_independent=added)
    unc = estimates["unc"] - excess
    bss = np.where(unc > 0, 1 - estimates["brier"] / unc, np.nan)
    return estimates | {"rel": estimates["rel"] + excess, "unc": unc, "bss": bss}


@dataclass(frozen=True)
class SampleQuantiles:
    """Hands the `FixedRate` in the last table to a statistic, and may allow for them in its ψ.

    As the thresholds err, ψ loses κ·y + λ·p. For a sharp forecast κ and λ are large and hard to
    estimate, but cancel. So the loss is written as κ(y - p) + μ·p, where μ is the change when both
    thresholds move together. That leaves the skill about as it is, so μ shrinks with the score.
    """

    inner: Decomposing
    in_variance: bool
    forecast_too: bool  # whether the forecast has a threshold of its own

    def influence(self, tables: Tables) -> list[np.ndarray]:
        *sums, known = tables
        influences = list(self.inner.influence(sums))
        if self.in_variance:
            series = self.inner.series(sums)
            for i, fixed in enumerate(FixedRate.of(known)):
                self._take_loss(sums[i], influences[i], series, fixed)
        return influences

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        *sums, known = tables
        if self.in_variance and self.forecast_too:
            sampling = _with_borderline_cases(
                second_pass(sampling), sums[0], self.inner.series(sums)
            )
        return with_fixed_rates(self.inner, FixedRate.of(known)).finalize(sums, sampling)

    def _take_loss(
        self, table: np.ndarray, influence: np.ndarray, series: list[str], fixed: FixedRate
    ) -> None:
        """From the `influence`, in place."""
        total = total_weight(table)
        rate = np.einsum("...b->...", table[..., 1, WEIGHT]) / total
        # Both κ and λ are weighted sums of the influence's coefficients.
        *points, bins, _, _, count = influence.shape
        weights = np.stack([_by_observed_threshold(table), _by_forecast_threshold(table)], -4)
        weights = weights.reshape(*points, 2, 6 * bins)
        coefficients = influence.reshape(*points, 6 * bins, count)
        slopes = weights @ coefficients
        if (undefined := ~np.isfinite(slopes).all((-2, -1))).any():
            defined = np.nan_to_num(coefficients[undefined], posinf=0, neginf=0)
            influence[undefined] = defined.reshape(-1, *influence.shape[-4:])
            slopes[undefined] = weights[undefined] @ defined
        kappa = slopes[..., 0, :]
        mu = _by_both_thresholds(table, series, kappa + slopes[..., 1, :])
        for i, name in enumerate(series):
            if name == "unc_climate":
                kappa[..., i] = (1 - 2 * rate) / total
            if name in _OF_OUTCOMES:
                mu[..., i] = kappa[..., i]
            if name in _TWINS:
                twin = series.index(_TWINS[name])
                kappa[..., i] = kappa[..., twin]
                mu[..., i] = mu[..., twin]

        size = case_count(table).sum(-1) * fixed.climatology_share
        by_y = (kappa * _moves(rate, fixed.rate, size))[..., None, :]
        if not self.forecast_too:
            influence[..., 1, 0, :] -= by_y
            return
        mean_p = forecast_sum(table).sum(-1) / total
        by_p = ((mu - kappa) * _moves(mean_p, fixed.rate, size))[..., None, :]
        influence[..., 0, 1, :] -= by_p  # p is e without the event, and 1 - e with it
        influence[..., 1, 0, :] -= by_y + by_p
        influence[..., 1, 1, :] += by_p


def _by_observed_threshold(table: np.ndarray) -> np.ndarray:
    """For κ: as the threshold moves, cases at each bin's mean probability turn into events."""
    weight = of_both_outcomes(table, WEIGHT)
    count = effective_count(table)
    frequency = _ratio(table[..., 1, WEIGHT], weight)
    mean_p = _ratio(forecast_sum(table), weight)
    smoothed = (frequency * count + mean_p / 2 + 0.05) / (count + 0.6)
    share = _as_shares(weight * _density(smoothed))
    weights = np.empty((*table.shape[:-1], 3))
    for outcome, sign, e in ((0, -1, mean_p), (1, 1, 1 - mean_p)):
        for power in range(3):
            weights[..., outcome, power] = sign * share * e**power
    return weights


def _by_forecast_threshold(table: np.ndarray) -> np.ndarray:
    """For λ: as the threshold moves, so does p, and most where it is near one half."""
    weight = of_both_outcomes(table, WEIGHT)
    share = _as_shares(weight * _density(_ratio(forecast_sum(table), weight)))
    per_case = _ratio(share, weight)
    weights = np.zeros((*table.shape[:-1], 3))
    for outcome, sign in ((0, 1), (1, -1)):  # the derivative of c₁e + c₂e², summed over the cases
        weights[..., outcome, 1] = sign * per_case * table[..., outcome, WEIGHT]
        weights[..., outcome, 2] = 2 * sign * per_case * table[..., outcome, ERROR]
    return weights


def _ratio(sums: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Zero for an empty bin."""
    return sums / np.where(weight > 0, weight, np.inf)


def _as_shares(weights: np.ndarray) -> np.ndarray:
    return _ratio(weights, np.einsum("...b->...", weights)[..., None])


def _by_both_thresholds(table: np.ndarray, series: list[str], estimate: np.ndarray) -> np.ndarray:
    """μ. A sharp forecast's score and components grow in proportion to UNC, and nothing else does.

    The `estimate` κ + λ counts only as far as the forecast falls short of perfect.
    """
    plain = components(table, "traditional")
    growth = (1 - 2 * plain["base_rate"]) / plain["unc"] / total_weight(table)
    sharp = np.zeros(estimate.shape)
    for i, name in enumerate(series):
        if name in _COMPONENT_OF:
            sharp[..., i] = plain[_COMPONENT_OF[name]] * growth
    shortfall = np.minimum(plain["brier"] / plain["unc"], 1)[..., None]
    mu = sharp + shortfall * (estimate - sharp)
    return np.where(np.isfinite(mu), mu, 0)


def _with_borderline_cases(
    sampling: SamplingVariance, table: np.ndarray, series: list[str]
) -> SamplingVariance:
    """A sharp forecast may have no error at all, though the cases at its threshold could have."""
    scaled = dict.fromkeys(("brier", "rps", *_TWINS), 1 / effective_total(table))
    scaled["bss"] = np.nan_to_num(
        -scaled["brier"] / components(table, "traditional")["unc"], neginf=0
    )
    score = next(i for i, name in enumerate(series) if name in ("brier", "rps"))
    lacking = np.maximum(
        BORDERLINE_VARIANCE - sampling.variance[..., score] / scaled["brier"] ** 2, 0
    )
    moved = np.flatnonzero([name in scaled for name in series])
    slopes = np.stack([scaled[series[i]] for i in moved], -1)
    covariance = sampling.matrix.copy()
    added = lacking[..., None, None] * slopes[..., None] * slopes[..., None, :]
    covariance[..., moved[:, None], moved] += added
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    return replace(sampling, variance=variance, covariance=covariance)


def _density(share: np.ndarray) -> np.ndarray:
    """φ(Φ⁻¹(share)) but for a factor: how fast a share moves with a normal variable's threshold."""
    from scipy.special import ndtri

    return np.exp(-(ndtri(np.clip(share, 1e-6, 1 - 1e-6)) ** 2) / 2)


def _moves(observed_rate: np.ndarray, rate: np.ndarray, size: np.ndarray) -> np.ndarray:
    """1 where the rate is the quantile's own; 0 where ties hold the threshold, as dry days do."""
    gap = np.maximum(np.abs(observed_rate - rate) - 1.5 / size, 0) / np.sqrt(
        rate * (1 - rate) / size
    )
    return np.nan_to_num(np.exp(-((gap / 1.5) ** 2)))[..., None]
