"""The fair Brier score of Ferro (2014), which does not depend on the size of the ensemble."""

import numpy as np

from xbride.kernels.compiler.gufuncs import gufunc, jit, template
from xbride.kernels.sums import ERROR, ERROR2, ERROR4, PLAIN_MOMENTS, WEIGHT


def fair_scores(p: np.ndarray, y: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each case's score; NaN below two members."""
    fastest = min(range(p.ndim), key=lambda axis: (p.shape[axis] < 8, abs(p.strides[axis])))
    lines = [np.moveaxis(block, fastest, -1) for block in (p, y, members)]
    scores = np.empty(lines[0].shape)
    _fair_scores(*lines, scores)
    return np.moveaxis(scores, -1, fastest)


def fair_table(p: np.ndarray, y: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The unweighted table of `fair_scores`, for blocks whose points are neighbours in memory.

    All scores fall in one cell, so they are summed as they are made.
    """
    sums = np.zeros((*p.shape[:-3], PLAIN_MOMENTS, p.shape[-3]))
    _fair_sums(p, y, members, template(PLAIN_MOMENTS), sums)
    table = np.zeros((*p.shape[:-2], 1, 2, PLAIN_MOMENTS))
    table[..., 0, 0, :] = sums.swapaxes(-1, -2)
    return table


@jit
def _fair_score(p: float, y: float, members: float) -> float:
    """(p - y)² - p(1 - p)/(m - 1)."""
    e = abs(np.float64(p) - y)
    score: float = e**2 - e * (1 - e) / (members - 1.0)
    score = 0.0 if score < 0 else score  # one wrong member scores 0, but for rounding
    return min(score, 1.0) if (members > 1) & (e == e) else np.nan


@gufunc("(t),(t),(t)->(t)")
def _fair_scores(p: np.ndarray, y: np.ndarray, members: np.ndarray, scores: np.ndarray) -> None:
    p, y, members = np.ascontiguousarray(p), np.ascontiguousarray(y), np.ascontiguousarray(members)
    for i in range(p.size):
        scores[i] = _fair_score(p[i], y[i], members[i])


@gufunc("(k,s,t),(k,s,t),(k,s,t),(m)->(m,k)")
def _fair_sums(
    p: np.ndarray, y: np.ndarray, members: np.ndarray, shape: np.ndarray, sums: np.ndarray
) -> None:
    count, first, second, fourth = sums[WEIGHT], sums[ERROR], sums[ERROR2], sums[ERROR4]
    for s, t in np.ndindex(p.shape[1:]):
        ps, ys = np.ascontiguousarray(p[:, s, t]), np.ascontiguousarray(y[:, s, t])
        sizes = np.ascontiguousarray(members[:, s, t])
        for k in range(ps.size):
            score = _fair_score(ps[k], ys[k], sizes[k])
            count[k] += score == score
            score = score if score == score else 0.0
            first[k] += score
            second[k] += score**2
            fourth[k] += score**4
