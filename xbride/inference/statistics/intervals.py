"""Confidence intervals that stay inside each quantity's range and hold in small samples.

Each is a Student-t interval on a scale where the variance hardly depends on the true value.
"""

from collections.abc import Callable

import numpy as np

Interval = tuple[np.ndarray, np.ndarray]

ROUNDING = 1e-11  # of a ratio of long sums, which must not make a skill of zero significant
FEW_DOF = 2.5
LONGEST_REACH = 2  # on a logarithm. One case that makes up the whole score reaches t, about 2


def critical_value(confidence: float, dof: np.ndarray) -> np.ndarray:
    """Student's t for a variance with the divisor N, as the paper's has, in place of N - 1."""
    from scipy.special import stdtrit  # slow to import, and the default call needs no SciPy

    distinct, where = np.unique(np.round(dof, 6), return_inverse=True)
    quantile = stdtrit(distinct, (1 + confidence) / 2) * np.sqrt(1 + 1 / distinct)
    return quantile[where].reshape(np.shape(dof))


def two_sided_pvalue(estimate: np.ndarray, variance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The t-test of a zero mean that matches `critical_value`."""
    from scipy.special import stdtr

    t = np.abs(estimate) / np.sqrt(variance * (1 + 1 / dof))
    no_difference = (np.abs(estimate) < 1e-14) & ~np.isnan(variance)
    # A few cases of a score with few values often cancel exactly, which is no proof of anything.
    by_chance = (t > 1e6) & (dof < FEW_DOF)
    return 2 * stdtr(dof, -np.where(no_difference | by_chance, 0, t))


def wilson(rate: np.ndarray, cases: np.ndarray, t: np.ndarray) -> Interval:
    """The score interval for a proportion of an (effective) number of cases."""
    pull = t**2 / cases
    half = np.sqrt(pull * (rate * (1 - rate) + pull / 4))
    lower, upper = ((rate + pull / 2 + side * half) / (1 + pull) for side in (-1, 1))
    return np.clip(lower, 0, rate), np.clip(upper, rate, 1)


def equivalent_cases(rate: np.ndarray, variance: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The number of independent cases whose proportion would have this variance."""
    binomial = rate * (1 - rate)
    cases = np.where((binomial > 0) & (variance > 1e-12 * binomial), binomial / variance, fallback)
    return np.where(np.isnan(variance), np.nan, cases)


def for_uncertainty(
    base_rate: Interval, of: Callable[[np.ndarray], np.ndarray] = lambda rate: rate * (1 - rate)
) -> Interval:
    """The image of the base rate's interval under a function that peaks at one half."""
    lower, upper = base_rate
    return np.minimum(of(lower), of(upper)), of(np.clip(0.5, lower, upper))


def for_score(score: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    """A mean of values in [0, 1], on the logit scale."""
    inside = (score > 0) & (score < 1)
    stretch = _stretch(t * np.sqrt(variance) / np.where(inside, score * (1 - score), 1))
    odds_against = (1 - score) / score
    lower = 1 / (1 + odds_against * stretch)
    upper = 1 / (1 + odds_against / stretch)
    return np.clip(lower, 0, 1), np.clip(upper, 0, 1)


def for_skill(skill: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    """One minus a ratio of scores, on the logarithm of the ratio."""
    ratio = 1 - skill
    reach = t * np.sqrt(variance) / np.where(ratio > 0, ratio, 1)
    stretch = _stretch(np.maximum(reach, ROUNDING))
    return 1 - ratio * stretch, 1 - ratio / stretch


def skill_to_noise(skill: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the t at which `for_skill` just reaches zero, with the sign of the skill."""
    ratio = 1 - skill
    stretch = np.maximum(ratio, 1 / ratio)
    steepest = np.minimum(np.log(stretch), LONGEST_REACH)
    reach = steepest + stretch / np.exp(steepest) - 1
    noise = np.sqrt(variance) / np.where(ratio > 0, ratio, 1)
    return np.where(reach <= ROUNDING, 0 * noise, np.sign(skill) * reach / noise)


def for_positive(value: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    """A mean of skewed values with no upper bound, on its logarithm."""
    stretch = _stretch(t * np.sqrt(variance) / np.where(value > 0, value, 1))
    return value / stretch, value * stretch


def for_correlation(r: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    """On Fisher's z."""
    inside = np.abs(r) < 1
    reach = t * np.sqrt(variance) / np.where(inside, 1 - r**2, 1)
    return np.tanh(np.arctanh(r) - reach), np.tanh(np.arctanh(r) + reach)


def _stretch(reach: np.ndarray) -> np.ndarray:
    """exp(reach), continued by its tangent where a first-order variance says nothing more."""
    steepest = np.minimum(reach, LONGEST_REACH)
    return np.exp(steepest) * (1 + reach - steepest)


def symmetric(value: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    return value - t * np.sqrt(variance), value + t * np.sqrt(variance)


def for_share(rate: np.ndarray, variance: np.ndarray, t: np.ndarray) -> Interval:
    return wilson(rate, equivalent_cases(rate, variance, np.full_like(rate, np.inf)), t)


def stretched(
    centre: np.ndarray, limits: Interval, confidence: float, error_rate: float, dof: np.ndarray
) -> Interval:
    """Turn limits at one level of confidence into ones that miss with the two-sided `error_rate`.

    Each side is stretched by the ratio of the two Student's t. That keeps what the interval allows
    for beyond its variance, such as skewness and events not yet seen.
    """
    from scipy.special import stdtrit

    ratio = stdtrit(dof, 1 - error_rate / 2) / stdtrit(dof, (1 + confidence) / 2)
    lower, upper = limits
    return centre - ratio * (centre - lower), centre + ratio * (upper - centre)
