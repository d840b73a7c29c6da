"""Intervals for REL and RES, which are sums of squared noisy means and so far from normal.

Such a sum is a scaled noncentral χ², with variance slope·(truth + bias/2). The square root of
(traditional estimate - bias/2) therefore has the constant variance slope/4, whatever the truth.
"""

import numpy as np

from xbride._kernels.influence import total_weight
from xbride._kernels.sums import WEIGHT, effective_count, forecast_sum, of_both_outcomes
from xbride.inference.statistics.intervals import Interval
from xbride.inference.statistics.statistic import Results

# The root is not normal near zero. Without this floor, as a share of the bias, a lucky sample of
# 30 cases gets an upper limit near zero too often. The value comes from simulations.
FLOOR = 0.15


def for_noisy_square(
    estimate: np.ndarray, bias: np.ndarray, slope: np.ndarray, t: np.ndarray
) -> Interval:
    """From the traditional estimate, and `slope`, its first-order variance for each unit of it."""
    centre = np.sqrt(np.maximum(estimate - bias / 2, FLOOR * bias))
    roots = (np.maximum(centre + side * t * np.sqrt(slope) / 2, 0) for side in (-1, 1))
    lower, upper = (np.maximum(root**2 - bias / 2, 0) for root in roots)
    return lower, upper


def for_summed_squares(
    estimate: np.ndarray, variance: np.ndarray, bias: np.ndarray, t: np.ndarray
) -> Interval:
    """For many terms. Noise hides along which the truth lies, so the upper limit gets more room."""
    slope = np.where(estimate > 0, variance / estimate, 0)
    lower, _ = for_noisy_square(estimate, bias, slope, t)
    _, upper = for_noisy_square(estimate, bias, slope + bias / 2, t)
    return lower, upper


def square_intervals(
    table: np.ndarray, plain: Results, residual_variance: np.ndarray | None, t: np.ndarray
) -> dict[str, Interval]:
    """From the traditional results and, if cases are dependent, the bins' summed variance."""
    weight = of_both_outcomes(table, WEIGHT)
    share = weight / total_weight(table)[..., None]
    count = np.maximum(effective_count(table), 1)
    frequency = np.where(weight > 0, table[..., 1, WEIGHT] / weight, 0)
    mean_p = np.where(weight > 0, forecast_sum(table) / weight, 0)
    noise = frequency * (1 - frequency)

    # The paper's S, but a lone case, which it cannot correct, counts as being as noisy as any.
    bias = (share * np.where(count > 1.01, noise / (count - 1), plain["brier"][..., None])).sum(-1)
    if residual_variance is not None:
        inflation = residual_variance / (share * noise / count).sum(-1)
        count = np.maximum(count / np.where(inflation > 1, inflation, 1)[..., None], 1)

    # A bin of few cases understates its own noise, to zero if they agree. Jeffreys' half event
    # and half non-event make up the shortfall.
    smoothed = (frequency * count + 0.5) / (count + 1)
    shortfall = 4 * share * (smoothed * (1 - smoothed) * (1 + 1 / count) - noise) / count

    def interval(name: str, gap: np.ndarray, own_bias: np.ndarray, highest: float) -> Interval:
        estimate = plain[name]
        variance = plain[f"{name}_var"]
        slope = np.where(
            estimate > 1e-20,
            (variance + (share * gap**2 * shortfall).sum(-1)) / estimate,
            (share * (shortfall + 4 * share * noise / count)).sum(-1),
        )
        lower, upper = for_noisy_square(estimate, own_bias, slope, t)
        return np.minimum(lower, highest), np.minimum(upper, highest)

    res_bias = np.maximum(bias - plain["base_rate_var"], 0)
    return {
        "rel": interval("rel", frequency - mean_p, bias, 1),
        "res": interval("res", frequency - plain["base_rate"][..., None], res_bias, 0.25),
    }
