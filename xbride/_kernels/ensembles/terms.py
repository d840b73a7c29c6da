"""The terms of each case in a tile, as rows of `WIDE` lanes. A missing case has zeros.

With x the forecast's mean, y the observation and e = x - y, the rows are named below. Those of the
spread are zero too where a case has a single member. The rows from `FIXED_ROWS` on are in `Rows`.
"""

from typing import NamedTuple

import numpy as np

from xbride._kernels.compiler.gufuncs import apart, jit
from xbride._kernels.compiler.instructions import WIDE
from xbride._kernels.compiler.lanes import Lanes, all_lanes, like, put, row, where
from xbride._kernels.compiler.memory import on_stack
from xbride._kernels.ensembles.sorting import lanes_of, load, score, sort

PRESENT, SEVERAL = 0, 1  # whether a case counts; and whether it has a spread
CRPS, EXCESS, FAIR = 2, 3, 4  # the excess is over the CRPS of the members that stand in for it
E, ABSOLUTE_E, EE, X, Y, XX, YY, XY = range(5, 13)
FAIR_EE, VARIANCE = 13, 14  # e² less the members' noise; their unbiased variance
WIDENED, EE_OF_SEVERAL = 15, 16  # the variance plus that noise, which e² should equal; and e²
SQUARES = 17  # three rows: the products of those two
SCATTER = 20  # nine rows: the covariance of the rank's shapes, if the forecast were calibrated
FIXED_ROWS = 29

# What a distribution says of each case, which members give by themselves.
KNOWN = ("mean", "variance", "crps", "first", "last")
_MEAN, _VARIANCE, _CRPS, _FIRST, _LAST = range(5)
_THREE_ROWS = 3 * WIDE


class Rows(NamedTuple):
    """Where the rows begin whose number depends on the forecast, and what is to be made."""

    gaps: int  # Hersbach's: each sorted member's distance above y, then below, then two outliers
    shares: int  # of each rank
    squared_shares: int
    extra: int  # values that are given for each case
    with_crps: bool
    with_gaps: bool
    with_moments: bool
    with_shares: bool
    with_scatter: bool
    are_quantiles: bool  # whether the members are those at (i - ½) / M, and so have no noise


@apart
def fill(
    members: np.ndarray,
    y: np.ndarray,
    known: np.ndarray,
    extra: np.ndarray,
    ahead: int,
    rows: Rows,
    ties: tuple[float, float, np.ndarray, np.ndarray],
    network: np.ndarray,
    tile: np.ndarray,
    terms: np.ndarray,
) -> None:
    """From the first `WIDE` cases. A forecast is its `members`, unless it has `known` values.

    `ties` are the absolute and the relative distance within which values are equal, the running
    sums of the rank's shapes, and their covariance with no ties.
    """
    is_ensemble = known.shape[1] == 0
    truth = mean = lanes_of(y, np.nan)
    count = load(members, ahead, tile)
    if is_ensemble:
        present = (truth == truth) & (count > 0)
        several = present & (count > 1)
    else:
        mean = lanes_of(known[:, _MEAN], np.nan)
        present = several = (truth == truth) & (mean == mean)
    put(terms, PRESENT, where(present, 1, 0))
    put(terms, SEVERAL, where(several, 1, 0))
    for k in range(extra.shape[1]):
        put(terms, rows.extra + k, where(present, lanes_of(extra[:, k], 0.0), 0))
    if rows.with_crps or (rows.with_scatter and is_ensemble):
        sort(tile, network)

    if rows.with_moments:
        if is_ensemble:
            mean, variance = _moments(tile, count, truth)
            noise = variance / count * (0 if rows.are_quantiles else 1)
        else:
            variance = lanes_of(known[:, _VARIANCE], 0.0)
            noise = like(terms, 0)
        _errors(where(present, mean, 0), where(present, truth, 0), terms)
        _spreads(where(several, variance, 0), where(several, noise, 0), several, terms)

    if rows.with_shares:
        near = ties[0] + ties[1] * where(truth - truth == 0, abs(truth), 0)
        if is_ensemble:
            first, last = _ranks(tile, count, truth, near, rows.are_quantiles)
        else:
            first = lanes_of(known[:, _FIRST], 0.0)
            last = lanes_of(known[:, _LAST], 0.0)
        _shares(first, last, present, rows, terms)
        if rows.with_scatter:
            for entry in range(ties[3].size):
                put(terms, SCATTER + entry, where(present, ties[3][entry], 0))
            if is_ensemble and not rows.are_quantiles:
                _with_ties(tile, count, truth, near, last - first, ties[2], terms)

    if rows.with_crps:
        of_members, fair = score(tile, count, truth)
        crps = of_members
        if rows.are_quantiles:
            fair = crps
        if not is_ensemble:
            crps = fair = lanes_of(known[:, _CRPS], 0.0)
            put(terms, EXCESS, where(present, crps - of_members, 0))
        put(terms, CRPS, where(present, crps, 0))
        put(terms, FAIR, where(several, fair, 0))
    if rows.with_gaps:  # last, as it fills in missing members
        _gaps(tile, count, where(present, truth, np.nan), terms[rows.gaps :])


@jit
def _moments(tile: np.ndarray, count: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The members' mean and unbiased variance, from their distances to y, which keeps digits."""
    total = squares = 0 * count
    is_whole = count == tile.shape[0]
    for m in range(tile.shape[0]):
        d = row(tile, m) - y
        d = where(is_whole | (d < np.inf), d, 0)
        total += d
        squares += d * d
    error = total / count
    squares = squares - error * total
    return y + error, where(squares < 0, 0, squares) / (count - 1)


@jit
def _errors(x: Lanes, y: Lanes, terms: np.ndarray) -> None:
    e = x - y
    put(terms, E, e)
    put(terms, ABSOLUTE_E, abs(e))
    put(terms, EE, e * e)
    put(terms, X, x)
    put(terms, Y, y)
    put(terms, XX, x * x)
    put(terms, YY, y * y)
    put(terms, XY, x * y)


@jit
def _spreads(variance: Lanes, noise: Lanes, several: Lanes, terms: np.ndarray) -> None:
    square = where(several, row(terms, EE), 0)
    widened = variance + noise
    put(terms, FAIR_EE, square - noise)
    put(terms, VARIANCE, variance)
    put(terms, WIDENED, widened)
    put(terms, EE_OF_SEVERAL, square)
    put(terms, SQUARES, widened * widened)
    put(terms, SQUARES + 1, widened * square)
    put(terms, SQUARES + 2, square * square)


@jit
def _gaps(tile: np.ndarray, count: Lanes, y: Lanes, terms: np.ndarray) -> None:
    """A y of NaN is neither above nor below, and so gives zeros."""
    size = tile.shape[0]
    if not all_lanes(count == size):
        counts = on_stack(WIDE, np.float64)
        put(counts, 0, count)
        _repeat_members(tile, counts)
    for m in range(size):
        d = row(tile, m) - y
        put(terms, m, where(d > 0, d, 0))
        put(terms, size + m, where(d < 0, d, 0))
    put(terms, 2 * size, where(y < row(tile, 0), 1, 0))
    put(terms, 2 * size + 1, where(y > row(tile, size - 1), 1, 0))


@apart
def _repeat_members(tile: np.ndarray, counts: np.ndarray) -> None:
    """Where there are fewer than the tile holds, which puts each i/n at the nearest j/size."""
    size = tile.shape[0]
    for i in range(WIDE):
        n = int(counts[i])
        for m in range(size - 1 if 0 < n < size else -1, -1, -1):
            tile[m, i] = tile[(2 * m + 1) * n // (2 * size), i]


@jit
def _ranks(
    tile: np.ndarray, count: Lanes, y: Lanes, near: Lanes, are_quantiles: bool
) -> tuple[Lanes, Lanes]:
    """The stretch of the histogram that the ranks of y's ties take up."""
    low = like(tile, y - near)  # they are compared in the members' precision
    high = like(tile, y + near)
    below = through = like(tile, 0)
    for m in range(tile.shape[0]):
        below = where(row(tile, m) < low, below + 1, below)
        through = where(row(tile, m) <= high, through + 1, through)
    first = 0 * count + below
    last = where(through < count, through, count) + 1
    if are_quantiles:  # beyond the outermost lies half as much as between two
        first = where(first > 0, first - 0.5, 0)
        last = where(last > count, count, last - 0.5)
    width = (tile.shape[0] + 1) / (count + (0 if are_quantiles else 1))
    return first * width, last * width


@jit
def _shares(first: Lanes, last: Lanes, present: Lanes, rows: Rows, terms: np.ndarray) -> None:
    density = 1 / (last - first)
    for rank in range(rows.squared_shares - rows.shares):
        overlap = where(last < rank + 1, last, rank + 1) - where(first > rank, first, rank)
        share = where(present & (overlap > 0), overlap * density, 0)
        put(terms, rows.shares + rank, share)
        put(terms, rows.squared_shares + rank, share * share)


@jit
def _with_ties(
    tile: np.ndarray,
    count: Lanes,
    y: Lanes,
    near: Lanes,
    width: Lanes,
    sums: np.ndarray,
    terms: np.ndarray,
) -> None:
    """If y were just another member, it would be equally likely to be any of the case's values.

    Values that tie share their ranks, which takes away from the covariance, as missing members do.
    """
    untied = (width == 1) & (count == tile.shape[0])
    for m in range(1, tile.shape[0]):
        untied = untied & (row(tile, m) - row(tile, m - 1) > near)
    untied = untied | (row(terms, PRESENT) == 0)
    if all_lanes(untied):
        return
    cases = on_stack(_THREE_ROWS, np.float64)
    put(cases, 0, where(untied, 0, count))
    put(cases, 1, y)
    put(cases, 2, near)
    for i in range(WIDE):
        if cases[i] > 0:
            members = tile[: int(cases[i]), i]
            covariance = terms[SCATTER:, i]
            _scatter_of_ties(members, cases[WIDE + i], cases[2 * WIDE + i], sums, covariance)


@apart
def _scatter_of_ties(
    members: np.ndarray, truth: float, near: float, sums: np.ndarray, covariance: np.ndarray
) -> None:
    """Of one case, whose `members` are sorted. `sums` run from 0, and have a spare row."""
    shapes = sums.shape[1]
    values = members.size + 1
    width = (sums.shape[0] - 2) / values
    mean = on_stack(3, np.float64)
    stored = on_stack(1, members.dtype)
    stored[0] = truth
    y = stored[0]
    place = 0  # of y among the values
    while place < values - 1 and members[place] < y:
        place += 1
    for entry in range(shapes**2):
        covariance[entry] = 0
    first = 0
    for end in range(1, values + 1):
        if end < values:
            step = _with_y(members, y, place, end) - _with_y(members, y, place, end - 1)
            if not step > near:
                continue
        for s in range(shapes):
            inside = _sum_up_to(sums, end * width, s) - _sum_up_to(sums, first * width, s)
            mean[s] = inside / ((end - first) * width)
        for s in range(shapes):
            for other in range(shapes):
                covariance[s * shapes + other] += mean[s] * mean[other] * (end - first) / values
        first = end


@jit
def _with_y(members: np.ndarray, y: float, place: int, k: int) -> float:
    """The k-th of the members and y together."""
    return y if k == place else members[k - (k > place)]


@jit
def _sum_up_to(sums: np.ndarray, position: float, shape: int) -> float:
    whole = int(position)
    part = position - whole
    return sums[whole, shape] * (1 - part) + sums[whole + 1, shape] * part
