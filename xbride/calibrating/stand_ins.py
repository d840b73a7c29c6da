"""Two forecasts that stand in for many, so that a likelihood can be had from sums that add.

They have the same mean, variance and skewness as the many. That is Gauss's quadrature, and a smooth
function of the forecast has nearly the same sum over both.
"""

from typing import NamedTuple

import numpy as np

from xbride.calibrating.shrinking import ratio

POWERS = 4
ROUNDING = 1e-8  # of a mean square. A variance below this share of it is that of a constant


class StandIns(NamedTuple):
    """Along their first axis, the forecasts `x` and how many `cases` each stands for."""

    x: np.ndarray
    cases: np.ndarray


def powers(x: np.ndarray, chosen: np.ndarray) -> list[np.ndarray]:
    """Return the terms whose sums give the stand-ins of the `chosen` cases."""
    first = chosen * x
    second = first * x
    return [chosen, first, second, second * x]


def stand_ins(sums: np.ndarray) -> StandIns:
    """The sums of the `powers` lie along the first axis."""
    count = sums[0]
    mean, square, cube = ratio(sums[1:], count)
    variance = square - mean**2
    deviation = np.sqrt(np.where(variance > ROUNDING * square, variance, 0))
    skewness = ratio(cube - 3 * mean * square + 2 * mean**3, deviation**3)
    reach = np.sqrt(1 + skewness**2 / 4)
    distances = np.stack([skewness / 2 - reach, skewness / 2 + reach])
    return StandIns(mean + deviation * distances, count * np.abs(distances[::-1]) / (2 * reach))
