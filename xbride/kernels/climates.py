"""A sample's own climate: its counts of events, and the CRPS of forecasting its distribution."""

import numpy as np

from xbride.kernels.compiler.gufuncs import BALLAST, gufunc, jit, template
from xbride.kernels.compiler.memory import as_contiguous
from xbride.kernels.compiler.strips import STRIP

KNOTS = 33  # of the piecewise linear stand-in for a climate's score, which only variances use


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


def climate_scores(y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sum of the CRPS of each row's own climate, and that CRPS as (..., 2, KNOTS).

    The second holds values and their scores, between which `score_of_climate` interpolates.
    """
    counted = w if w.dtype == bool else w > 0
    y = y.copy() if counted.all() else np.where(counted, y, np.inf)
    if w.dtype != bool and (w[counted] != w.max(initial=0)).any():
        order = np.argsort(y)
        y = np.take_along_axis(y, order, -1)
        w = np.take_along_axis(w, order, -1)
    else:  # several times faster than finding the order
        y.sort()
        w = np.broadcast_to(float(w.max(initial=0)), y.shape)
    total = np.empty(y.shape[:-1])
    knots = np.zeros((*y.shape[:-1], 2, KNOTS))
    _climate(y, w, template(2, KNOTS), total, knots)
    return total, knots


@gufunc("(n),(n),(z,k)->(),(z,k)", outputs=2)
def _climate(
    y: np.ndarray, w: np.ndarray, shape: np.ndarray, total: np.ndarray, knots: np.ndarray
) -> None:
    n = 0
    weight = 0.0
    moment = 0.0
    total[0] = 0.0
    origin = np.float64(y[0]) if y.size else 0.0
    while n < y.size and y[n] < np.inf:
        weight += w[n]
        moment += w[n] * (y[n] - origin)
        n += 1
    if n == 0:
        return
    distances = np.empty(n)
    below = 0.0
    below_moment = 0.0
    summed = 0.0
    per_weight = 1 / weight
    for i in range(n):  # the mean distance from each value to all
        x = y[i] - origin
        distances[i] = (x * (2 * below - weight) + moment - 2 * below_moment) * per_weight
        below += w[i]
        below_moment += w[i] * x
        summed += w[i] * distances[i]
    total[0] = summed / 2
    excess = 0.0
    for k in range(KNOTS):
        i = k * (n - 1) // (KNOTS - 1)
        before = max(k - 1, 0) * (n - 1) // (KNOTS - 1)
        knots[0, k] = y[i]
        knots[1, k] = distances[i]
        if y[i] > y[before]:
            slope = (distances[i] - distances[before]) / (y[i] - y[before])
            for j in range(before + 1, i):
                excess += w[j] * (distances[before] + slope * (y[j] - y[before]) - distances[j])
    for k in range(KNOTS):  # so that the interpolated scores have the right mean
        knots[1, k] -= (summed / 2 + excess) * per_weight


def score_of_climate(y: np.ndarray, strata: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each value's score, from a `table` (..., stratum, entry) that begins with the knots."""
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
    for i in range(y.size):
        knots = as_contiguous(table[i, np.uint64(strata[i])])
        value = np.float64(y[i])
        k = np.uint64(0)
        for halving in range(1, 6):
            span = np.uint64((KNOTS - 1) >> halving)
            k += span * np.uint64(value > knots[k + span])
        low = knots[k:]
        gap = low[1] - low[0]
        share = (value - low[0]) / gap if gap > 0 else 0.0 * value
        scores[i] = low[KNOTS] * (1 - share) + low[KNOTS + 1] * share


def near_distances(
    y: np.ndarray,
    w: np.ndarray,
    strata: np.ndarray,
    periods: np.ndarray,
    shape: tuple[int, int],
    gap: int,
) -> np.ndarray:
    """Three arrays (..., stratum, period): Σw, Σw², and ΣΣ w·w′·|y - y′| / 2.

    The inner sum is over the cases of the stratum whose periods lie within `gap`. With a single
    period it is not needed, and the values are not sorted for it.
    """
    sums = np.zeros((*y.shape[:-1], 3, *shape))
    if shape == (1, 1):
        sums[..., 0, 0, 0] = w.sum(-1)
        sums[..., 1, 0, 0] = sums[..., 0, 0, 0] if w.dtype == bool else (w * w).sum(-1)
        return np.moveaxis(sums, -3, 0)
    order = np.argsort(np.where(w > 0, y, np.inf)) if shape[1] > 1 else np.arange(y.shape[-1])
    _near(y, w.astype(float, copy=False), strata, periods, order, gap, template(3, *shape), sums)
    return np.moveaxis(sums, -3, 0)


@gufunc("(n),(n),(n),(n),(n),(),(z,s,p)->(z,s,p)")
def _near(
    y: np.ndarray,
    w: np.ndarray,
    strata: np.ndarray,
    periods: np.ndarray,
    order: np.ndarray,
    gap: int,
    shape: np.ndarray,
    sums: np.ndarray,
) -> None:
    """In ascending order, a value's distances to those before it follow from their moments."""
    weight = sums[0]
    weight2 = sums[1]
    near = sums[2]
    moment = np.zeros(weight.shape)
    origin = np.nan
    for i in order:
        if not w[i] > 0:
            continue
        origin = origin if origin == origin else np.float64(y[i])
        s = strata[i]
        period = periods[i]
        x = np.float64(y[i]) - origin
        for other in range(max(period - gap, 0), min(period + gap + 1, weight.shape[1])):
            half = w[i] * (x * weight[s, other] - moment[s, other]) / 2
            near[s, period] += half
            near[s, other] += half
        weight[s, period] += w[i]
        weight2[s, period] += w[i] ** 2
        moment[s, period] += w[i] * x


def pairwise_distances(
    y: np.ndarray, strata: np.ndarray, periods: np.ndarray, gap: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For short series (..., step, point) of equal weights, this is faster than sorting.

    It gives each value's mean distance to those of its stratum, and four sums (..., stratum, point)
    over the values: of 1; of that distance; of the mean distance to the neighbours, whose periods
    lie within `gap`; and of the value's own share among those.
    """
    distances = np.empty(y.shape)
    sums = np.zeros((*y.shape[:-2], 4, count, y.shape[-1]))
    _pairwise(np.ascontiguousarray(y), strata, periods, gap, template(4, count), distances, sums)
    return distances, np.moveaxis(sums, -3, 0)


@gufunc("(t,k),(t),(t),(),(z,s)->(t,k),(z,s,k)", outputs=2)
def _pairwise(
    y: np.ndarray,
    strata: np.ndarray,
    periods: np.ndarray,
    gap: int,
    shape: np.ndarray,
    distances: np.ndarray,
    sums: np.ndarray,
) -> None:
    steps, points = y.shape
    values = np.empty((steps, STRIP))
    totals = np.empty((2, 2, STRIP))  # of the others and the neighbours: the distances, the count
    for first in range(0, points, STRIP):
        width = min(STRIP, points - first)
        for i in range(steps):
            for k in range(width):
                values[i, k] = y[i, first + k]
        for i in range(steps):
            totals[:] = 0
            for j in range(steps):
                if strata[j] == strata[i]:
                    is_near = int(abs(periods[j] - periods[i]) <= gap)
                    _add_distances(values[i, :width], values[j], totals[is_near])
            _add_means(totals, distances[i, first : first + width], sums[:, strata[i], first:])


@jit
def _add_distances(values: np.ndarray, others: np.ndarray, totals: np.ndarray) -> None:
    for k in range(values.size):
        distance = abs(values[k] - others[k])
        totals[0, k] += distance if distance >= 0 else 0.0
        totals[1, k] += 1.0 if distance >= 0 else 0.0


@jit
def _add_means(totals: np.ndarray, distances: np.ndarray, sums: np.ndarray) -> None:
    """A missing value has no neighbour, not even itself."""
    for k in range(distances.size):
        neighbours = totals[1, 1, k]
        distances[k] = (totals[0, 0, k] + totals[1, 0, k]) / (totals[0, 1, k] + neighbours)
        if neighbours > 0:
            sums[0, k] += 1
            sums[1, k] += distances[k]
            sums[2, k] += totals[1, 0, k] / neighbours
            sums[3, k] += 1 / neighbours
