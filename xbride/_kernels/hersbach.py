"""The CRPS that calibration would leave, from the means of Hersbach's terms."""

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc


def potential(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ g·o·(1 - o), and its derivatives by the mean `terms` on the last axis.

    Those are each sorted member's distance above the observation, then below it, and then the
    shares of the observations below all members and above all.
    """
    lines = terms.reshape(-1, terms.shape[-1])
    value = np.empty(len(lines))
    slopes = np.zeros(lines.shape)
    _potential(lines, value, slopes)
    return value.reshape(terms.shape[:-1]), slopes.reshape(terms.shape)


@gufunc("(k,f)->(k),(k,f)", outputs=2)
def _potential(terms: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    size = terms.shape[1] // 2 - 1
    for k in range(terms.shape[0]):
        above = terms[k]
        below = terms[k, size:]
        by_above = slopes[k]
        by_below = slopes[k, size:]
        lowest = below[size]
        highest = below[size + 1]
        value = above[0] * (1 - lowest) - below[size - 1] * (1 - highest)
        by_above[0] += 1 - lowest
        by_below[size - 1] -= 1 - highest
        by_below[size] = -above[0]
        by_below[size + 1] = below[size - 1]
        # Between neighbouring members, α is the mean length below the observation, and β above it.
        for i in range(size - 1):
            alpha = max(below[i + 1] - below[i], 0.0)
            beta = max(above[i + 1] - above[i], 0.0)
            o = beta / (alpha + beta) if alpha + beta > 0 else 0.0
            value += alpha * o
            by_above[i + 1] += (1 - o) ** 2
            by_above[i] -= (1 - o) ** 2
            by_below[i + 1] += o**2
            by_below[i] -= o**2
        values[k] = value
