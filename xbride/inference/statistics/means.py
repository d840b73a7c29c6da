"""Tables of means: sums of any values of each case, for scores that are not of a probability.

Such a table is (..., 1, 1, 3 + values): Σw, the number of cases, Σw², and then Σwx for each value
x. Its influence is (..., value, series), and a case has ψ = w·(x - mean x)·influence.
"""

from functools import cache

import numpy as np

TOTAL, CASE_COUNT, TOTAL2, FIRST = range(4)


def is_means(table: np.ndarray) -> bool:
    return table.shape[-2] == 1


def means(table: np.ndarray) -> np.ndarray:
    return table[..., 0, 0, FIRST:] / table[..., 0, 0, TOTAL, None]


def on_means(table: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The influence on functions of the means, from their derivatives (..., value, series)."""
    return slopes / table[..., TOTAL, None][..., 0, :, :]


def each_mean(table: np.ndarray) -> np.ndarray:
    """The influence on the means themselves."""
    return on_means(table, np.eye(table.shape[-1] - FIRST))


def effective_cases(table: np.ndarray) -> np.ndarray:
    """Kish's effective number of cases."""
    return table[..., 0, 0, TOTAL] ** 2 / table[..., 0, 0, TOTAL2]


SHAPES = 3  # a slope, a U or dome, and an S


@cache
def shapes(ranks: int) -> np.ndarray:
    """Return, as (rank, shape), what a rank histogram is tested for.

    They are the first orthogonal polynomials, with a mean of 0 and a variance of 1.
    """
    powers = np.vander(np.linspace(-1, 1, ranks), min(SHAPES + 1, ranks), increasing=True)
    return np.linalg.qr(powers)[0][:, 1:] * np.sqrt(ranks)
