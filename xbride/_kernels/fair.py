"""The fair Brier score of Ferro (2014), which does not depend on the size of the ensemble."""

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc, jit, template
from xbride._kernels.compiler.memory import as_contiguous
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.sums import ERROR, ERROR2, ERROR4, PLAIN_MOMENTS, WEIGHT


def fair_scores(p: np.ndarray, y: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each case's score; NaN below two members."""
    fastest = min(range(p.ndim), key=lambda axis: (p.shape[axis] < 8, abs(p.strides[axis])))
    lines = [_in_lines(np.moveaxis(block, fastest, -1)) for block in (p, y, members)]
    scores = np.empty(lines[0].shape)
    _fair_scores(*lines, scores)
    return np.moveaxis(scores, -1, fastest)


def fair_table(p: np.ndarray, y: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The unweighted table of `fair_scores`, for blocks whose points are neighbours in memory.

    All scores fall in one cell, so they are summed as they are made.
    """
    sums = np.zeros((*p.shape[:-3], PLAIN_MOMENTS, p.shape[-3]))
    lines = (_in_lines(np.moveaxis(block, -3, -1)) for block in (p, y, members))
    _fair_sums(*lines, template(PLAIN_MOMENTS), sums)
    table = np.zeros((*p.shape[:-2], 1, 2, PLAIN_MOMENTS))
    table[..., 0, 0, :] = sums.swapaxes(-1, -2)
    return table


def _in_lines(block: np.ndarray) -> np.ndarray:
    """The block with neighbours along its last axis, which it usually has."""
    block = widened_if_small(block)
    return block if block.strides[-1] == block.itemsize else np.ascontiguousarray(block)


@jit
def _fair_score(p: float, y: float, members: float) -> float:
    """(p - y)² - p(1 - p)/(m - 1)."""
    e = abs(np.float64(p) - y)
    score: float = e**2 - e * (1 - e) / (members - 1.0)
    score = 0.0 if score < 0 else score  # one wrong member scores 0, but for rounding
    score = 1.0 if score > 1 else score
    return score if (members > 1) & (e == e) else np.nan


@gufunc("(t),(t),(t)->(t)")
def _fair_scores(p: np.ndarray, y: np.ndarray, members: np.ndarray, scores: np.ndarray) -> None:
    p = as_contiguous(p)
    y = as_contiguous(y)
    members = as_contiguous(members)
    for i in range(p.size):
        scores[i] = _fair_score(p[i], y[i], members[i])


@gufunc("(s,t,k),(s,t,k),(s,t,k),(m)->(m,k)")
def _fair_sums(
    p: np.ndarray, y: np.ndarray, members: np.ndarray, shape: np.ndarray, sums: np.ndarray
) -> None:
    count = sums[WEIGHT]
    first = sums[ERROR]
    second = sums[ERROR2]
    fourth = sums[ERROR4]
    for case in range(p.shape[0] * p.shape[1]):
        at = case // p.shape[1], case % p.shape[1]
        ps = as_contiguous(p[at])
        ys = as_contiguous(y[at])
        sizes = as_contiguous(members[at])
        for k in range(ps.size):
            score = _fair_score(ps[k], ys[k], sizes[k])
            count[k] += score == score
            score = score if score == score else 0.0
            first[k] += score
            second[k] += score * score
            fourth[k] += (score * score) ** 2
