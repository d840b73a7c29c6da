"""A sample's own climate: its counts of events, and the CRPS of forecasting its distribution."""

import math

import numpy as np

from xbride._kernels.compiler.gufuncs import BALLAST, apart, gufunc, template
from xbride._kernels.compiler.memory import as_contiguous
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.compiler.strips import STRIP

# A piecewise linear curve gives each value its score, for the variances alone.
MOST_KNOTS = 33
TOTAL, SUMMED_SCORE, OWN_SHARE, NEAR_SCORE, NEAR_SHARE = range(5)


def outcome_counts(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray | None,
    cells: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    dtype: np.dtype,
) -> np.ndarray:
    """(..., point, *shape, sum) from (..., point, pooled, step) blocks: Σw, Σwy and any Σw².

    `cells` are each case's two positions in `shape`. The points are neighbours in memory.
    """
    p, y = widened_if_small(p), widened_if_small(y)
    core = (*shape, 2 if w is None else 3)
    counts = np.zeros((*p.shape[:-3], *core, p.shape[-3]), dtype)
    weights = np.broadcast_to(1.0, p.shape) if w is None else w
    ballast = np.empty((*p.shape[:-3], BALLAST), bool)
    _counts(p, y, weights, *cells, template(*core, BALLAST), counts, ballast)
    return np.moveaxis(counts, -1, -4)


@gufunc("(k,s,t),(k,s,t),(k,s,t),(k,s,t),(k,s,t),(a,b,c,z)->(a,b,c,k),(z)", outputs=2)
def _counts(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shape: np.ndarray,
    counts: np.ndarray,
    ballast: np.ndarray,
) -> None:
    for first in range(0, p.shape[0], STRIP):
        for s in range(p.shape[1]):
            for t in range(p.shape[2]):
                for k in range(first, min(first + STRIP, p.shape[0])):
                    row = rows[k, s, t]
                    column = columns[k, s, t]
                    outcome = y[k, s, t]
                    weight = w[k, s, t] * (p[k, s, t] + outcome >= 0)  # which NaN is not
                    counts[row, column, 0, k] += weight
                    counts[row, column, 1, k] += weight * (outcome == 1)
                    if counts.shape[2] > 2:
                        counts[row, column, 2, k] += weight**2


def knots_for(cases: int) -> int:
    """Return 2ⁿ + 1 knots, which is one for each of so many cases where `MOST_KNOTS` allows."""
    return min(MOST_KNOTS, 1 + 2 ** math.ceil(math.log2(max(cases - 1, 1))))


def fitted_distributions(
    y: np.ndarray,
    w: np.ndarray,
    strata: np.ndarray,
    periods: np.ndarray,
    gap: int,
    shape: tuple[int, int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """Score the CRPS of each stratum's own distribution, for each row of cases.

    `shape` counts the strata, the periods and the knots. Cases whose periods lie within `gap` are
    neighbours. Two arrays (..., stratum, entry) come back:

    - Σw; the weighted sum of the scores; a case's mean share in its stratum; and the mean score and
      share that it has among its neighbours alone;
    - some values and then their scores, between which `score_of_climate` interpolates.
    """
    count, period_count, knot_count = shape
    y = np.where(w > 0, widened_if_small(y), np.inf)
    if count == period_count == 1 and w.dtype == bool:  # sorting is faster than finding the order
        y.sort()
        w = y < np.inf
        order = np.arange(y.shape[-1])
    else:
        order = np.argsort(y)
    sums = np.empty((*y.shape[:-1], count, 5))
    knots = np.zeros((*y.shape[:-1], count, 2 * knot_count))
    sizes = template(count, period_count, 5, 2 * knot_count)
    _fit(y, w, strata, periods, order, gap, sizes, sums, knots)
    return sums, knots


@gufunc("(n),(n),(n),(n),(n),(),(s,p,z,k)->(s,z),(s,k)", outputs=2)
def _fit(
    y: np.ndarray,
    w: np.ndarray,
    strata: np.ndarray,
    periods: np.ndarray,
    order: np.ndarray,
    gap: int,
    shape: np.ndarray,
    sums: np.ndarray,
    knots: np.ndarray,
) -> None:
    # The cases are dealt out by stratum, and stay in ascending order within each.
    count = shape.shape[0]
    ends = np.zeros(count + 1, np.int64)
    for i in range(y.size):
        ends[strata[i] + 1] += w[i] > 0
    for stratum in range(count):
        ends[stratum + 1] += ends[stratum]
    cases = np.empty((4, ends[count]))
    for i in order:
        if w[i] > 0:
            place = ends[strata[i]]
            cases[0, place] = y[i]
            cases[1, place] = w[i]
            cases[2, place] = periods[i]
            ends[strata[i]] += 1
    by_period = np.empty((4, shape.shape[1]))
    first = 0
    for stratum in range(count):
        its = slice(first, ends[stratum])
        first = ends[stratum]
        _score(cases[0, its], cases[1, its], cases[3, its], sums[stratum], knots[stratum])
        _among_neighbours(
            cases[0, its], cases[1, its], cases[2, its], gap, by_period, sums[stratum]
        )


@apart
def _score(
    y: np.ndarray, w: np.ndarray, distances: np.ndarray, sums: np.ndarray, knots: np.ndarray
) -> None:
    """A climate's score is half the mean distance between its values `y`, which ascend."""
    weight = 0.0
    moment = 0.0
    for i in range(y.size):
        weight += w[i]
        moment += w[i] * (y[i] - y[0])
    below = 0.0
    below_moment = 0.0
    summed = 0.0
    per_weight = 1 / weight
    for i in range(y.size):  # the mean distance from each value to all
        x = y[i] - y[0]
        distances[i] = (x * (2 * below - weight) + moment - 2 * below_moment) * per_weight
        below += w[i]
        below_moment += w[i] * x
        summed += w[i] * distances[i]
    sums[TOTAL] = weight
    sums[SUMMED_SCORE] = summed / 2
    if y.size == 0:
        return
    count = knots.size // 2
    spacing = (y.size - 1) / (count - 1)  # which is exact, as the divisor is a power of two
    excess = 0.0
    before = 0
    for k in range(count):
        i = int(k * spacing)
        knots[k] = y[i]
        knots[count + k] = distances[i]
        if i > before + 1 and y[i] > y[before]:
            slope = (distances[i] - distances[before]) / (y[i] - y[before])
            for j in range(before + 1, i):
                excess += w[j] * (distances[before] + slope * (y[j] - y[before]) - distances[j])
        before = i
    for k in range(count):  # so that the interpolated scores have the right mean
        knots[count + k] -= (summed / 2 + excess) * per_weight


@apart
def _among_neighbours(
    y: np.ndarray,
    w: np.ndarray,
    periods: np.ndarray,
    gap: int,
    by_period: np.ndarray,
    sums: np.ndarray,
) -> None:
    """In ascending order, a value's distances to those before it follow from their moments."""
    count = by_period.shape[1]
    weight = by_period[0]
    weight2 = by_period[1]
    moment = by_period[2]
    near = by_period[3]  # ΣΣ w·w′·|y - y′| / 2
    for period in range(count):
        weight[period] = weight2[period] = moment[period] = near[period] = 0.0
    squares = 0.0
    for i in range(y.size):
        squares += w[i] ** 2
    for i in range(y.size if count > 1 else 0):  # with one period, a case has no neighbours
        period = int(periods[i])
        x = y[i] - y[0]
        for other in range(max(period - gap, 0), min(period + gap + 1, count)):
            half = w[i] * (x * weight[other] - moment[other]) / 2
            near[period] += half
            near[other] += half
        weight[period] += w[i]
        weight2[period] += w[i] ** 2
        moment[period] += w[i] * x
    near_score = 0.0
    near_share = 0.0
    for period in range(count):
        around = 0.0
        for other in range(max(period - gap, 0), min(period + gap + 1, count)):
            around += weight[other]
        if weight[period] > 0:
            near_score += near[period] / around
            near_share += weight2[period] / around
    sums[OWN_SHARE] = squares / sums[TOTAL] ** 2
    sums[NEAR_SCORE] = near_score / sums[TOTAL]
    sums[NEAR_SHARE] = near_share / sums[TOTAL]


def score_of_climate(y: np.ndarray, strata: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each value's score, from a `table` (..., stratum, entry) of knots and two more entries."""
    y = widened_if_small(y)
    shape = np.broadcast_shapes(y.shape, strata.shape, table.shape[:-2])
    table = np.broadcast_to(np.ascontiguousarray(table), shape + table.shape[-2:])
    # The kernel runs along an axis that shares its knots, so that those stay in the cache.
    along = max(range(len(shape)), key=lambda axis: (not table.strides[axis]) * shape[axis])
    lines = [np.moveaxis(np.broadcast_to(array, shape), along, -1) for array in (y, strata)]
    scores = np.empty(lines[0].shape)
    _interpolate(*lines, np.moveaxis(table, along, -3), scores)
    return np.moveaxis(scores, -1, along)


@gufunc("(n),(n),(n,s,c)->(n)")
def _interpolate(y: np.ndarray, strata: np.ndarray, table: np.ndarray, scores: np.ndarray) -> None:
    count = np.uint64(table.shape[2] // 2 - 1)
    one = np.uint64(1)
    for i in range(y.size):
        knots = as_contiguous(table[i, np.uint64(strata[i])])
        # Beyond the climate's own range, the score grows as the distance does.
        value = min(max(np.float64(y[i]), knots[0]), knots[count - one])
        beyond = abs(y[i] - value)
        below = np.uint64(0)
        for j in range(count - one):  # in vectors, which beats a search that mispredicts
            below += np.uint64(value > knots[j])
        k = max(below, one) - one
        gap = knots[k + one] - knots[k]
        share = (value - knots[k]) / gap if gap > 0 else 0.0
        scores[i] = beyond + knots[count + k] * (1 - share) + knots[count + k + one] * share
