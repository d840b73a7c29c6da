"""How much the corrected REL and RES change when one case is left out, from the sums alone.

The first-order influence misses the noise of a bin with few cases, or with one outcome only. The
change from leaving a case out does not, and it is a polynomial in the error e as well. With
weights, the case left out has its bin's typical weight, Σw²/Σw.
"""

import numpy as np

from xbride._kernels.influence import total_weight
from xbride._kernels.sums import WEIGHT, effective_count, forecast_sum

_OUTCOMES = np.array([0.0, 1.0])


def jackknife_influence(table: np.ndarray) -> np.ndarray:
    """Coefficients (..., bin, outcome, power of e, series) for REL′ and RES′.

    RES′ keeps its base rate: that part of the change is the same for any forecast of the cases.
    """
    total = total_weight(table)[..., None, None]
    weight = table[..., WEIGHT].sum(-1, keepdims=True)
    events = table[..., 1:, WEIGHT]
    count = effective_count(table)[..., None]
    base_rate = events.sum(-2, keepdims=True) / total
    b, c = (sums * count / weight for sums in (events, forecast_sum(table)[..., None]))

    rel = _square_change(count, b - c, 0.0, 2 * _OUTCOMES - 1)  # y - p is -e or e
    res = _square_change(count, b - count * base_rate, _OUTCOMES - base_rate, 0.0)
    change = np.stack([rel, res], axis=-1)
    change[..., 0, :] -= (_bias(count, b) - _bias(count - 1, b - _OUTCOMES))[..., None]
    return change / total[..., None, None]


def unbiased_variance(variance: np.ndarray, bias: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The jackknife counts the variance of squared noise twice (Efron and Stein 1981).

    So it is right for a sum of `squares` that is all signal, and double for one that is all `bias`.
    """
    return variance * (1 - np.clip(np.where(squares > 0, bias / squares, 0), 0, 1) / 2)


def _square_change(
    count: np.ndarray, total: np.ndarray, intercept: np.ndarray | float, slope: np.ndarray | float
) -> np.ndarray:
    """total²/count less the same without a case that adds intercept + slope·e, by power of e."""
    rest = total - intercept
    others = np.maximum(count - 1, 1)  # a lone case leaves a total of 0
    powers = total**2 / count - rest**2 / others, 2 * rest * slope / others, -(slope**2) / others
    return np.stack(np.broadcast_arrays(*powers), axis=-1)


def _bias(count: np.ndarray, events: np.ndarray) -> np.ndarray:
    """`formulas.bias_shift`, kept finite for the fractional counts that weights leave."""
    events = np.clip(events, 0, count)
    return events * (count - events) / (np.maximum(count, 1) * np.maximum(count - 1, 1))
