"""From an interval at one level of confidence to one at another.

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
