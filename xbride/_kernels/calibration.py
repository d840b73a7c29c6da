"""What calibration does to every member and every case."""

from functools import cache

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc, template
from xbride._kernels.compiler.memory import as_contiguous
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.members import as_floats

_STRIP = 64  # cases whose members are worked on side by side


def moments_of_members(values: np.ndarray, of_roots: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of the members present, along the last axis."""
    values = widened_if_small(as_floats(values))
    axis = _closest(values)
    values = values.swapaxes(axis, -2)
    moments = np.empty((*values.shape[:-2], 3, values.shape[-2]))
    _moments(values, of_roots, template(3), moments)
    return moments[..., 0, :].swapaxes(axis, -1), moments[..., 1, :].swapaxes(axis, -1)


def normal_members(
    values: np.ndarray, mean: np.ndarray, deviation: np.ndarray, squared: bool
) -> np.ndarray:
    """Give the i-th lowest of M members the normal quantile at (i - ½) / M.

    With `squared` it gets the square of that, or zero if it is negative. Missing members stay so.
    """
    values = widened_if_small(as_floats(values))
    *outer, cases, members = values.shape
    made = np.empty((*outer, members, cases), values.dtype)
    scratch = np.empty((members + 1, _STRIP), values.dtype)
    _normal_members(values, mean, deviation, squared, _normal_scores(members), scratch, made)
    return made.swapaxes(-1, -2)


def sums_by_fold(
    terms: np.ndarray, seasons: np.ndarray, learns: np.ndarray, count: int
) -> np.ndarray:
    """Return (..., point, fold, season, term), from `terms` (..., point, pooled, step, term).

    A case adds to each fold that `learns` from it, in one of `count` seasons; or to none, with -1.
    """
    sums = np.zeros((*terms.shape[:-3], learns.shape[-1], count, terms.shape[-1]))
    _sums(terms, seasons, learns, template(count), sums)
    return sums


def _closest(values: np.ndarray) -> int:
    """Return the axis of cases along which the values lie closest together in memory."""
    strides = zip(values.shape[:-1], values.strides, strict=False)
    return int(np.argmin([abs(stride) if size > 1 else np.inf for size, stride in strides]))


@cache
def _normal_scores(members: int) -> np.ndarray:
    """Return the standard normal quantiles by the number of members present, and by rank."""
    from scipy.special import ndtri

    ranks = np.arange(members) + 0.5
    return ndtri(np.minimum(ranks / np.arange(members + 1).clip(1)[:, None], 1))


@gufunc("(k,m),(),(r)->(r,k)")
def _moments(values: np.ndarray, of_roots: bool, shape: np.ndarray, moments: np.ndarray) -> None:
    total, squares, count = moments[0], moments[1], moments[2]
    for first in range(0, values.shape[0], 8 * _STRIP):
        last = min(first + 8 * _STRIP, values.shape[0])
        moments[:, first:last] = 0
        for m in range(values.shape[1]):
            for k in range(np.uint64(first), np.uint64(last)):
                value = float(np.float64(values[k, m]))
                is_present = value == value
                value = value if is_present else 0.0
                value = np.sqrt(max(value, 0.0)) if of_roots else value
                total[k] += value
                squares[k] += value * value
                count[k] += is_present
        for k in range(first, last):
            mean = total[k] / count[k]
            variance = (squares[k] - mean * total[k]) / max(count[k] - 1, 1)
            squares[k] = variance if variance > 1e-14 * squares[k] else 0.0
            total[k] = mean


@gufunc("(k,m),(k),(k),(),(n,m),(n,s)->(m,k)")
def _normal_members(
    values: np.ndarray,
    mean: np.ndarray,
    deviation: np.ndarray,
    squared: bool,
    scores: np.ndarray,
    scratch: np.ndarray,
    made: np.ndarray,
) -> None:
    """A member's rank is the number of members below it. Tied ones keep their order."""
    tile = as_contiguous(scratch)
    members = values.shape[1]
    present = np.empty(_STRIP, np.int32)
    ranks = np.empty(_STRIP, np.int32)
    for first in range(0, values.shape[0], _STRIP):
        cases = min(_STRIP, values.shape[0] - first)
        present[:] = 0
        for m in range(members):
            for k in range(cases):
                tile[m, k] = values[first + k, m]
                present[k] += tile[m, k] == tile[m, k]
        for m in range(members):
            ranks[:] = 0
            for other in range(m):
                for k in range(_STRIP):
                    ranks[k] += tile[other, k] <= tile[m, k]
            for other in range(m + 1, members):
                for k in range(_STRIP):
                    ranks[k] += tile[other, k] < tile[m, k]
            for k in range(cases):
                value = mean[first + k] + deviation[first + k] * scores[present[k], ranks[k]]
                if squared:
                    value = 0.0 if value < 0 else value * value
                made[m, first + k] = value if tile[m, k] == tile[m, k] else np.nan


@gufunc("(s,t,c),(s,t),(s,t,f),(g)->(f,g,c)")
def _sums(
    terms: np.ndarray, seasons: np.ndarray, learns: np.ndarray, shape: np.ndarray, sums: np.ndarray
) -> None:
    for s in range(terms.shape[0]):
        for t in range(terms.shape[1]):
            season = seasons[s, t]
            for fold in range(learns.shape[2] if season >= 0 else 0):
                if learns[s, t, fold]:
                    for c in range(terms.shape[2]):
                        sums[fold, season, c] += terms[s, t, c]
