"""Skill against each stratum's own climate (Hamill and Juras 2006), free of sampling noise.

A climate that was fitted to the cases scores better on them than the true one would. The reference
of every skill here has that *optimism* added back.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.fixed_rate import FixedRate, with_fixed_rates
from xbride.inference.statistics.intervals import symmetric
from xbride.inference.statistics.means import FIRST, TOTAL, each_mean, means
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.skill_intervals import SkillEstimate
from xbride.inference.statistics.statistic import (
    Decomposing,
    Results,
    Tables,
    effective_total,
    limits_around,
    residual_variance,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)

# The means in a climate's table. The first two are scores of each case: of the fitted climate, and
# with its optimism added. Then the optimism that sample quantiles removed; and two variances of the
# reference that are of second order, which the table holds times its total weight.
FITTED, HONEST, FIXED_RATE, NOISE, COUNTED_TWICE = range(5)
TABLE_LENGTH = FIRST + COUNTED_TWICE + 1

# A threshold's error costs a skill s up to about this times s(1 - s) times the base rate's relative
# variance. benchmarks/placebo_study.py shows it, for issued probabilities.
THRESHOLD_COST = 4

FEWEST_DOF = 6  # that a reference leaves which is uneven by chance. Half cases see to rarer events
CROWDED = 0.1  # a reference that is more uneven than this comes from one stretch of the record


_SYMMETRIC = dict.fromkeys(("unc_climate", "res_climate"), Quantity("", interval=symmetric))


def climate_quantities(units: str, skill: str, long_name: str) -> dict[str, Quantity]:
    """Declare what `AgainstClimate` adds to a score in these `units`, whose `skill` is so named."""
    against = f"{long_name} against each stratum's climate"
    return {
        "unc_climate": Quantity("score of each stratum's own climate", units, symmetric),
        f"{skill}_climate": Quantity(against, neutral=0),
        f"{skill}_fair_climate": Quantity(f"fair {against}", neutral=0),
    }


class Optimism(NamedTuple):
    """How much too well a fitted climate scores, and of how many independent samples it is."""

    amount: np.ndarray
    samples: np.ndarray

    def noise(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance that the squared error of the climate adds, and the part that ψ has twice.

        `squares` is the squared amount, summed over its independent parts. A forecast close to the
        climate has no other variance, and first-order influences double it (Efron and Stein 1981).
        """
        k = np.maximum(self.samples, 2)
        unbiased = squares * (k - 1) / (k + 1)
        return 2 * unbiased * k / (k - 1), 2 * unbiased * (k - 2) / k


def within_gap(sums: np.ndarray, gap: int) -> np.ndarray:
    """For each period along the last axis, the sum over it and its neighbours."""
    if not gap:
        return sums
    periods = np.arange(sums.shape[-1])
    return sums @ (np.abs(periods[:, None] - periods) <= gap)


def optimism(
    score: np.ndarray, weight: np.ndarray, weight2: np.ndarray, near: np.ndarray, gap: int
) -> Optimism:
    """From a climate's own `score`, and by period Σw, Σw² and `near`.

    The score is half the mean distance between two cases. `near` sums half the weighted distances
    of a period's cases to their neighbours. A case and its neighbours are a smaller climate with
    more optimism, in a known ratio, so the two scores give the amount. For whole years the result
    is half the mean distance between cases of different years.
    """
    total = weight.sum(-1)
    around = within_gap(weight, gap)
    own_share = weight2.sum(-1) / total**2  # that a case has in the whole climate: 1/n
    near_share = np.where(weight > 0, weight2 / around, 0).sum(-1) / total
    near_score = np.where(weight > 0, near / around, 0).sum(-1) / total
    return optimism_from(score, own_share, near_score, near_share)


def optimism_from(
    score: np.ndarray, own_share: np.ndarray, near_score: np.ndarray, near_share: np.ndarray
) -> Optimism:
    """From the mean score and a case's mean share, in the whole climate and among neighbours."""
    # Where nearly all cases are neighbours, fall back on n/(n - 1).
    distinct = near_share > 1.5 * own_share
    samples = np.where(distinct, near_share, 1) / own_share
    amount = (score - np.where(distinct, near_score, 0)) / (samples - 1)
    several = samples > 1 + 1e-9
    return Optimism(np.where(several, amount, 0), np.where(several, samples, 1))


def skill_against(
    climate: np.ndarray,
    name: str,
    score: np.ndarray,
    sampling: SamplingVariance,
    series: tuple[int, int],
    confidence: float | None,
    events: np.ndarray | None = None,
) -> Results:
    """1 - score / the honest score of the `climate`, where `series` are those of the two.

    `events` is the table of a Brier score, whose interval allows for events not yet seen.
    """
    mean_values = means(climate)
    reference = mean_values[..., HONEST]
    ratio = np.where(reference > 0, score / reference, np.nan)
    variance = _residual_variance(climate, np.nan_to_num(ratio), sampling, series)
    left, dof = _allowing_for_crowding(reference, sampling, series[1], events)
    variance = variance / left + sampling.of_fit * score**2
    results = with_variance(name, 1 - ratio, variance / reference**2)
    if confidence is None:
        return results

    # Where the sample's rate happens to be the true one, a constant forecast shows no noise at all.
    variance = np.maximum(variance, np.nan_to_num(ratio) ** 2 * _second_order(climate, NOISE))
    if events is None:
        skill = SkillEstimate.of(score, np.where(reference > 0, reference, np.nan), variance)
    else:
        skill = SkillEstimate.of_brier(events, score, reference, variance)
    lower, upper = skill.interval(intervals.critical_value(confidence, dof))
    results[f"{name}_pvalue"] = np.where(np.isnan(ratio), np.nan, skill.pvalue(dof))
    cost = (
        THRESHOLD_COST
        * np.maximum(ratio * (1 - ratio), 0)
        * mean_values[..., FIXED_RATE]
        / reference
    )
    upper = np.minimum(upper + np.nan_to_num(np.maximum(cost, 0)), 1)
    return results | limits_around(name, 1 - ratio, (lower, upper))


def _allowing_for_crowding(
    reference: np.ndarray, sampling: SamplingVariance, series: int, events: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of a skill's variance that ψ shows, and its degrees of freedom.

    Frost in a spring counts only in the first weeks. So few units of time tell, and fitting the
    skill to them removes much of their noise, as it does at a station with a short record.
    """
    uneven = np.nan_to_num(sampling.variance[..., series] / reference**2)
    by_chance = 0 if events is None else 1 / (effective_total(events) * reference)
    crowding = np.where(uneven - by_chance > CROWDED, np.minimum(uneven - by_chance, 0.5), 0)

    def dof_with(share: np.ndarray, fewest: float) -> np.ndarray:
        return np.clip(1 / (1 / (sampling.dof + 1) + share) - 1, fewest, sampling.dof)

    return 1 - crowding, np.minimum(dof_with(uneven, FEWEST_DOF), dof_with(crowding, 2))


def _residual_variance(
    climate: np.ndarray, ratio: np.ndarray, sampling: SamplingVariance, series: tuple[int, int]
) -> np.ndarray:
    """The variance of score - ratio·reference, with the climate's own error counted once."""
    counted = residual_variance(ratio, sampling, *series)
    mean_values = means(climate)
    variance = np.maximum(counted - ratio**2 * _second_order(climate, COUNTED_TWICE), counted / 2)
    # With two or three years, much of the reference is optimism that the years have in common, and
    # ψ takes them for independent. For normal weather that misses this share of the variance.
    common = np.clip(
        np.nan_to_num(2 - 2 * mean_values[..., FITTED] / mean_values[..., HONEST]), 0, 1
    )
    skill = np.maximum(1 - ratio, 0)
    return variance * (1 + common * skill / (1 + skill))


def _second_order(climate: np.ndarray, entry: int) -> np.ndarray:
    return means(climate)[..., entry] / climate[..., 0, 0, TOTAL]


@dataclass(frozen=True)
class AgainstClimate:
    """Adds the skill against the climate in the last table, whose series leads.

    The inner statistic names its `series`, and its results do not depend on the estimator there.
    If it has a series "potential", the score once recalibrated, then `res_climate` is how far that
    lies below the climate's score.
    """

    inner: Decomposing
    score: str  # such as "brier"
    skill: str  # such as "bss"

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.inner.estimators

    @property
    def confidence(self) -> float | None:
        return self.inner.confidence

    def with_fixed_rates(self, fixed: list[FixedRate]) -> "AgainstClimate":
        return replace(self, inner=with_fixed_rates(self.inner, fixed))

    def series(self, tables: Tables) -> list[str]:
        return ["unc_climate", *self.inner.series(tables[:-1])]

    def influence(self, tables: Tables) -> list[np.ndarray]:
        of_climate = [*[None] * len(tables[:-1]), each_mean(tables[-1])[..., [HONEST]]]
        return side_by_side([of_climate, [*self.inner.influence(tables[:-1]), None]], tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        series = self.series(tables)
        *sums, climate = tables
        results = self.inner.finalize(sums, sampling.of(slice(1, None)))
        estimators = len(self.inner.estimators)
        confidence = self.inner.confidence

        def first(name: str) -> np.ndarray:
            return results[name] if estimators == 1 else results[name][..., 0]

        reference = means(climate)[..., HONEST]
        added = with_variance("unc_climate", reference, sampling.variance[..., 0])
        if "potential" in series and "rel_corrected" in results:
            potential = first(self.score) - first("rel_corrected")
            variance = residual_variance(np.ones(()), sampling, 0, series.index("potential"))
            added |= with_variance("res_climate", reference - potential, variance)
        added = with_limits(added, _SYMMETRIC, confidence, sampling.dof)
        events = sums[0] if "brier" in series else None
        for fair in ("", "_fair"):
            if (name := self.score + fair) in series:
                skill = f"{self.skill}{fair}_climate"
                places = series.index(name), 0
                added |= skill_against(
                    climate, skill, first(name), sampling, places, confidence, events
                )
        if estimators > 1:
            added = {name: np.stack([values] * estimators, -1) for name, values in added.items()}
        return results | added
