"""From an interval at one level of confidence to one at another, or to a p-value.

Each side of the interval is stretched by the ratio of the two Student's t. That keeps what the
interval allows for beyond its variance, such as skewness and events not yet seen.
"""

import numpy as np

from xbride.statistics.variance.intervals import Interval


def stretched(
    centre: np.ndarray, limits: Interval, confidence: float, error_rate: float, dof: np.ndarray
) -> Interval:
    """Limits that miss with the two-sided `error_rate`."""
    from scipy.special import stdtrit

    ratio = stdtrit(dof, 1 - error_rate / 2) / stdtrit(dof, (1 + confidence) / 2)
    lower, upper = limits
    return centre - ratio * (centre - lower), centre + ratio * (upper - centre)


def pvalue_above_zero(
    value: np.ndarray, lower: np.ndarray, confidence: float, dof: np.ndarray
) -> np.ndarray:
    """One-sided: the rate at which the stretched `lower` limit just reaches zero."""
    from scipy.special import stdtr, stdtrit

    with np.errstate(all="ignore"):
        t = stdtrit(dof, (1 + confidence) / 2) * value / (value - lower)
    return np.where(value >= lower, stdtr(dof, -t), np.nan)
