"""The shapes that a rank histogram is tested for."""

from functools import cache

import numpy as np

SHAPES = 3  # a slope, a U or dome, and an S


@cache
def shapes(ranks: int) -> np.ndarray:
    """(rank, shape): the first orthogonal polynomials, with a mean of 0 and a variance of 1."""
    powers = np.vander(np.linspace(-1, 1, ranks), min(SHAPES + 1, ranks), increasing=True)
    return np.linalg.qr(powers)[0][:, 1:] * np.sqrt(ranks)
