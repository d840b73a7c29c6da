"""Adding up the terms of tiles: as they are, as influence series, or as the series' products."""

from typing import NamedTuple

import numpy as np

from xbride._kernels.compiler.gufuncs import BALLAST, apart, gufunc, jit, template
from xbride._kernels.compiler.instructions import WIDE
from xbride._kernels.compiler.lanes import Lanes, all_lanes, like, put, row, where
from xbride._kernels.compiler.memory import flat
from xbride._kernels.ensembles.sorting import lanes_of, network, rows_of_lanes
from xbride._kernels.ensembles.terms import PRESENT, SEVERAL, Rows, fill

TOGETHER = 2  # tiles of neighbouring points. More read longer runs, but their sums leave the cache
LONG = 4 * WIDE  # cases of one point, which outweigh setting that point up
COUNTS = 4  # sums before those of the rows: the cases and Σw², of all and of those with a spread

_NO_ENTRIES = np.empty((0, 3), np.int64)


class Cases(NamedTuple):
    """Blocks (..., point, pooled, step), of which all but `y` have one more axis."""

    members: np.ndarray
    y: np.ndarray
    known: np.ndarray  # along `terms.KNOWN`; or empty, for an ensemble
    extra: np.ndarray
    weights: np.ndarray  # one for each region


class Ties(NamedTuple):
    """As `terms.fill` describes them."""

    absolute: float
    relative: float
    sums: np.ndarray
    untied: np.ndarray


class Combination(NamedTuple):
    """Each of the `entries` (row, series) adds its row times `slopes` (..., point, entry) to ψ.

    They are in the order of the series. If there are `pairs` (series, series, place), the
    products of those two are summed in that place, and not ψ itself.
    """

    entries: np.ndarray
    slopes: np.ndarray
    pairs: np.ndarray = _NO_ENTRIES


def sums_of_rows(
    cases: Cases, rows: Rows, ties: Ties, chosen: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """(..., point, unit, region, sum): the `COUNTS`, and the weighted sums of the `chosen` rows."""
    entries = np.stack([chosen, np.arange(chosen.size)], -1)
    no_slopes = np.empty((*cases.y.shape[:-2], 0))
    shape = cases.weights.shape[-1], COUNTS + chosen.size
    return _summed(cases, rows, ties, Combination(entries, no_slopes), units, shape)


def sums_of_series(
    cases: Cases, rows: Rows, ties: Ties, combination: Combination, units: np.ndarray, count: int
) -> np.ndarray:
    """(..., point, unit, place), with `count` places: the weighted ψ, or its products."""
    return _summed(cases, rows, ties, combination, units, (1, count))[..., 0, :]


def _summed(
    cases: Cases,
    rows: Rows,
    ties: Ties,
    combination: Combination,
    units: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:
    *outer, points, _, _ = cases.y.shape
    core = points, int(units.max(initial=0)) + 1, *shape
    sums = np.zeros((*outer, *core))
    if not cases.y.size:
        return sums
    order = _order_of_axes(cases.members if cases.members.size else cases.y[..., None])
    places = np.broadcast_arrays(
        np.arange(points)[:, None, None], units, template(*cases.y.shape[-3:])
    )
    lead = len(outer)
    blocks = [
        np.moveaxis(block, [lead + axis for axis in order], range(lead, lead + 3))
        for block in cases
    ]
    _sums(
        *blocks,
        *(place.transpose(order) for place in places[:2]),
        np.array(rows),
        *ties,
        network(cases.members.shape[-1]),
        *combination,
        template(*core[1:], BALLAST),
        sums,
        np.empty((*outer, BALLAST), bool),
    )
    return sums


def _order_of_axes(members: np.ndarray) -> list[int]:
    """Of point, pooled and step. The lanes run along the last, and the inner loop is long."""
    lengths = members.shape[-4:-1]
    strides = [abs(stride) or np.inf for stride in members.strides[-4:-1]]
    long_enough = [axis for axis in range(3) if lengths[axis] >= (LONG if axis else WIDE // 2)]
    lanes = min(long_enough, key=strides.__getitem__, default=int(np.argmax(lengths)))
    if lanes == 0:
        return [1, 2, 0] if lengths[1] <= lengths[2] else [2, 1, 0]
    return [0, 3 - lanes, lanes]


@gufunc(
    "(a,b,c,m),(a,b,c),(a,b,c,g),(a,b,c,x),(a,b,c,r),(a,b,c),(a,b,c),(l),(),(),(h,i),(j),(p,t),"
    "(e,f),(k,s),(q,v),(u,r,n,z)->(k,u,r,n),(z)",
    outputs=2,
)
def _sums(
    members: np.ndarray,
    y: np.ndarray,
    known: np.ndarray,
    extra: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    units: np.ndarray,
    layout: np.ndarray,
    absolute: float,
    relative: float,
    shape_sums: np.ndarray,
    untied: np.ndarray,
    pairs_to_sort: np.ndarray,
    entries: np.ndarray,
    slopes: np.ndarray,
    pairs: np.ndarray,
    shape: np.ndarray,
    sums: np.ndarray,
    ballast: np.ndarray,
) -> None:
    """Each lane has sums of its own, which go to its point and unit when the unit changes."""
    rows = Rows(
        layout[0],
        layout[1],
        layout[2],
        layout[3],
        layout[4] > 0,
        layout[5] > 0,
        layout[6] > 0,
        layout[7] > 0,
        layout[8] > 0,
        layout[9] > 0,
    )
    ties = absolute, relative, shape_sums, untied
    length = y.shape[2]
    # Where all the lanes are of one point and unit, their tiles can share their sums.
    shared = points.strides[2] == 0 and units.strides[2] == 0
    tiles = 1 if shared else min(TOGETHER, (length - 1) // WIDE + 1)
    span = length if shared else tiles * WIDE
    ahead = 4 * WIDE * members.strides[2] if shared or y.shape[1] == 1 else members.strides[1]
    regions, count = sums.shape[2:]

    tile = rows_of_lanes(members.shape[3], members)
    terms = rows_of_lanes(rows.extra + extra.shape[3], sums)
    psi = rows_of_lanes(entries[-1, 1] + 1, sums)
    lane_slopes = rows_of_lanes(tiles * slopes.shape[1], sums)
    lane_sums = rows_of_lanes(tiles * regions * count, sums)
    for a in range(y.shape[0]):
        for begin in range(0, length, span):
            end = min(begin + span, length)
            _spread_out(slopes, points[a, 0, begin:end], tiles, lane_slopes)
            for b in range(y.shape[1]):
                for first in range(begin, end, WIDE):
                    at = 0 if shared else (first - begin) // WIDE
                    its_sums = lane_sums[at * regions * count :]
                    w = weights[a, b, first:]
                    fill(
                        members[a, b, first:],
                        y[a, b, first:],
                        known[a, b, first:],
                        extra[a, b, first:],
                        ahead,
                        rows,
                        ties,
                        pairs_to_sort,
                        tile,
                        terms,
                    )
                    if slopes.shape[1]:
                        _combine(terms, entries, lane_slopes[at * slopes.shape[1] :], w, psi)
                        _add_series(psi, pairs, its_sums)
                    else:
                        _add_rows(terms, entries, w, its_sums)
                if b + 1 == y.shape[1] or units[a, b + 1, begin] != units[a, b, begin]:
                    stop = begin + min(end - begin, tiles * WIDE)
                    _move(lane_sums, points[a, b, begin:stop], units[a, b, begin:stop], sums)


@apart
def _spread_out(slopes: np.ndarray, points: np.ndarray, tiles: int, lanes: np.ndarray) -> None:
    """Each lane's slopes, as (tile and entry, lane)."""
    count = slopes.shape[1]
    for i in range(min(points.size, tiles * WIDE)):
        of_point = slopes[points[i]]
        column = lanes[i // WIDE * count :, i % WIDE]
        for entry in range(count):
            column[entry] = of_point[entry]


@jit
def _add(sums: np.ndarray, place: int, values: Lanes) -> None:
    put(sums, place, row(sums, place) + values)


@apart
def _add_rows(
    terms: np.ndarray, entries: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    for region in range(weights.shape[1]):
        w = lanes_of(weights[:, region], 0.0)
        if all_lanes(w == 0):
            continue
        first = region * (COUNTS + entries.shape[0])
        for counted in (PRESENT, SEVERAL):
            _add(sums, first + 2 * counted, where(w > 0, row(terms, counted), 0))
            _add(sums, first + 2 * counted + 1, w * w * row(terms, counted))
        for entry in range(entries.shape[0]):
            _add(sums, first + COUNTS + entry, w * row(terms, entries[entry, 0]))


@apart
def _combine(
    terms: np.ndarray, entries: np.ndarray, slopes: np.ndarray, weights: np.ndarray, psi: np.ndarray
) -> None:
    w = lanes_of(weights[:, 0], 0.0)
    entry = 0
    for series in range(psi.shape[0]):
        total = like(psi, 0)
        while entry < entries.shape[0] and entries[entry, 1] == series:
            total += row(slopes, entry) * row(terms, entries[entry, 0])
            entry += 1
        put(psi, series, w * total)


@apart
def _add_series(psi: np.ndarray, pairs: np.ndarray, sums: np.ndarray) -> None:
    for pair in range(pairs.shape[0]):
        _add(sums, pairs[pair, 2], row(psi, pairs[pair, 0]) * row(psi, pairs[pair, 1]))
    for series in range(0 if pairs.shape[0] else psi.shape[0]):
        _add(sums, series, row(psi, series))


@apart
def _move(lanes: np.ndarray, points: np.ndarray, units: np.ndarray, sums: np.ndarray) -> None:
    """Add the lanes' sums to those of their points and units, and clear them."""
    count = sums.shape[2] * sums.shape[3]
    target = flat(sums)
    for i in range(points.size):
        column = lanes[i // WIDE * count :, i % WIDE]
        out = target[(points[i] * sums.shape[1] + units[i]) * count :]
        for k in range(count):
            out[k] += column[k]
    for place in range(((points.size - 1) // WIDE + 1) * count):
        put(lanes, place, 0)
