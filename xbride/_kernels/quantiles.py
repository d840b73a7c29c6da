"""Exact quantiles of each point's cases: by selection, or by sorting if years are left out."""

import math

import numpy as np

from xbride._kernels.compiler.gufuncs import apart, gufunc, jit
from xbride._kernels.compiler.instructions import WIDE, split
from xbride._kernels.compiler.memory import as_contiguous, on_stack, prefetch
from xbride._kernels.compiler.strips import aligned_empty

# NumPy's continuous rules, as the α and β of Hyndman and Fan (1996).
METHODS = {
    "linear": (1.0, 1.0),
    "weibull": (0.0, 0.0),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
    "hazen": (0.5, 0.5),
    "interpolated_inverted_cdf": (0.0, 1.0),
}
GROUPS = 4  # of WIDE points, that are copied at once so that whole cache lines are used
_BAND = GROUPS * WIDE


def quantiles_of(
    values: np.ndarray, usable: np.ndarray, steps: np.ndarray, levels: np.ndarray, method: str
) -> np.ndarray:
    """(..., point, level), from the `steps` of `values` (..., point, step, member).

    Only steps that are `usable` (..., point, step) count, or all at a point that has none.
    """
    *outer, points, _, members = values.shape
    quantiles = np.empty((*outer, levels.size, points))
    kind = np.finfo(values.dtype)
    groups = min(GROUPS, math.ceil(points / WIDE))
    tiles = aligned_empty((groups, steps.size * members, WIDE), values.dtype)
    precision = np.array([kind.eps, kind.tiny, kind.max])
    _select(values, usable, steps, levels, *METHODS[method], precision, tiles, quantiles)
    return quantiles.swapaxes(-1, -2)


def quantiles_without(
    values: np.ndarray,
    usable: np.ndarray,
    steps: np.ndarray,
    left_out: list[np.ndarray],
    levels: np.ndarray,
    method: str,
) -> list[np.ndarray]:
    """`quantiles_of`, without each set of steps in turn. One sort serves them all."""
    usable = usable[..., steps] | ~usable[..., steps].any(-1, keepdims=True)
    sample = np.where(usable[..., None], values[..., steps, :], np.nan)
    ordered = _sorted(sample)
    results = []
    for removed_steps in left_out:
        results.append(np.empty((*ordered.shape[:-1], levels.size)))
        removed = _sorted(sample[..., np.isin(steps, removed_steps), :])
        _without(ordered, removed, levels, *METHODS[method], results[-1])
    return results


@jit
def _position(level: float, size: int, alpha: float, beta: float) -> tuple[int, float]:
    """The rank at or below a quantile, from 0, and the share of the way to the next."""
    position = min(max(level * (size + 1 - alpha - beta) + alpha - 1, 0.0), size - 1.0)
    below = int(position + 1e-9)  # so that 0.29 × 100 selects the value of rank 29 itself
    return below, position - below if position - below > 1e-9 else 0.0


@gufunc("(k,t,m),(k,t),(u),(q),(),(),(p),(g,n,w)->(q,k)")
def _select(
    values: np.ndarray,
    usable: np.ndarray,
    steps: np.ndarray,
    levels: np.ndarray,
    alpha: float,
    beta: float,
    precision: np.ndarray,
    scratch: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    tiles = as_contiguous(scratch)
    for k in range(0, values.shape[0], WIDE):
        if k % _BAND == 0:
            _load(values[k:], usable[k:], steps, tiles)
        _narrow(tiles[k % _BAND // WIDE], levels, alpha, beta, precision, quantiles[:, k:])


@apart
def _load(values: np.ndarray, usable: np.ndarray, steps: np.ndarray, tiles: np.ndarray) -> None:
    """Fill `tiles` (group, case, lane) with the first points. What does not count becomes NaN."""
    width = min(_BAND, values.shape[0])
    members = values.shape[2]
    none = on_stack(_BAND, np.uint8)
    factors = on_stack(_BAND, values.dtype)
    for i in range(width):
        u = 0
        while u < steps.size and not usable[i, steps[u]]:
            u += 1
        none[i] = u == steps.size
    across = width == _BAND and values.strides[0] == values.itemsize
    for u in range(steps.size):
        t = steps[u]
        for i in range(width):
            factors[i] = 1 if none[i] | usable[i, t] else np.nan
        for m in range(members):
            if across:
                row = as_contiguous(values[:, t, m])
                for line in range(0, _BAND * values.itemsize, 64):
                    prefetch(row, _BAND * values.itemsize + line)
                for group in range(GROUPS):
                    out = tiles[group, u * members + m]
                    first = np.uint64(group * WIDE)
                    for i in range(np.uint64(WIDE)):
                        out[i] = row[first + i] * factors[first + i]
                continue
            if u + 1 < steps.size:  # if members are neighbours, this is a share of the next step
                ahead = steps[u + 1] * values.strides[1] + m * _BAND * values.itemsize
                for line in range(0, _BAND * values.itemsize, 64):
                    prefetch(values, ahead + line)
            for group in range(tiles.shape[0]):
                out = tiles[group, u * members + m]
                for lane in range(np.uint64(min(WIDE, max(0, width - group * WIDE)))):
                    at = np.uint64(group * WIDE) + lane
                    out[lane] = values[at, t, m] * factors[at]


@apart
def _narrow(
    tile: np.ndarray,
    levels: np.ndarray,
    alpha: float,
    beta: float,
    precision: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    """Close in on the two values around each quantile, for WIDE points side by side.

    They lie from `low` to `high`, which are values themselves, with `under` more values below them
    and `over` above. Each step counts at a pivot, which the Illinois rule puts where the quantile
    is likely to be, and leaves out at least one value. Ten steps are usual.
    """
    kind = tile.dtype
    lanes = min(WIDE, quantiles.shape[1])
    pivot = on_stack(WIDE, kind)
    below = on_stack(WIDE, kind)
    above = on_stack(WIDE, kind)
    least = on_stack(WIDE, kind)
    most = on_stack(WIDE, kind)
    low = on_stack(WIDE, kind)
    high = on_stack(WIDE, kind)
    size = on_stack(WIDE, np.int32)
    count = on_stack(WIDE, np.int32)
    rank = on_stack(WIDE, np.int32)
    under = on_stack(WIDE, np.int32)
    over = on_stack(WIDE, np.int32)
    lean = on_stack(WIDE, np.float32)
    shares = on_stack(WIDE, np.float64)
    eps = precision[0]
    tiny = precision[1]
    huge = precision[2]
    unity = np.float32(1)

    for i in range(WIDE):
        low[i] = -np.inf
        high[i] = np.inf
    split(tile, high, size, most, above)
    split(tile, low, count, below, least)
    for i in range(WIDE):
        least[i] = _first_of(i >= lanes, np.inf, count[i] > 0, -np.inf, least[i])

    for q in range(levels.size):
        place = 0
        share = 0.0
        for i in range(WIDE):
            if i == 0 or size[i] != size[i - 1]:
                place, share = _position(levels[q], size[i], alpha, beta)
                if 0 < place == size[i] - 1:
                    place = place - 1
                    share = 1.0
            rank[i] = place
            shares[i] = share
            low[i] = least[i]
            high[i] = most[i]
            under[i] = place
            over[i] = size[i] - place - 2
            lean[i] = 1
        while True:
            unsettled = 0
            for i in range(WIDE):
                weight = np.float32(under[i]) * lean[i]
                part = weight / (weight + np.float32(over[i]))
                top = high[i] if high[i] < huge else huge
                guess = low[i] * (unity - part) + top * part
                limit = top - abs(top) * eps - tiny
                guess = limit if guess > limit else guess
                pivot[i] = guess if guess > low[i] else low[i]
                unsettled += (low[i] < high[i]) & (under[i] + over[i] > 0)
            if not unsettled:
                break
            split(tile, pivot, count, below, above)
            for i in range(WIDE):
                still = (low[i] < high[i]) & (under[i] + over[i] > 0)
                excess = count[i] - rank[i] - 1
                rises = still & (excess < 0)
                falls = still & (excess > 0)
                hits = still & (excess == 0)
                low[i] = _first_of(rises, above[i], hits, below[i], low[i])
                high[i] = _first_of(falls, below[i], hits, above[i], high[i])
                under[i] = _first_of(rises, -excess - 1, hits, 0, under[i])
                over[i] = _first_of(falls, excess - 1, hits, 0, over[i])
                factor = np.float32(2) if rises else np.float32(0.5)
                again = lean[i] > unity if rises else lean[i] < unity
                afresh = np.float32(1.001 if rises else 0.999)
                lean[i] = lean[i] * factor if again else afresh
        for i in range(lanes):
            first = np.float64(low[i])
            second = np.float64(high[i])
            share = shares[i]
            between = first + (second - first) * share if 0 < share < 1 else first
            quantiles[q, i] = _first_of(size[i] == 0, np.nan, share == 1, second, between)


@jit
def _first_of(
    first: bool, if_first: float, second: bool, if_second: float, otherwise: float
) -> float:
    """A choice among values that are at hand, which compiles to selects and so stays in vectors."""
    if first:
        return if_first
    return if_second if second else otherwise


def _sorted(sample: np.ndarray) -> np.ndarray:
    ordered = np.array(sample, order="C").reshape(*sample.shape[:-2], math.prod(sample.shape[-2:]))
    ordered.sort()
    return ordered


@gufunc("(n),(r),(q),(),()->(q)")
def _without(
    ordered: np.ndarray,
    left_out: np.ndarray,
    levels: np.ndarray,
    alpha: float,
    beta: float,
    quantiles: np.ndarray,
) -> None:
    left_out = left_out[: _present(left_out)]
    size = _present(ordered) - left_out.size
    for i, level in enumerate(levels):
        if size == 0:
            quantiles[i] = np.nan
            continue
        below, share = _position(level, size, alpha, beta)
        low = _ranked(ordered, left_out, below)
        high = _ranked(ordered, left_out, min(below + 1, size - 1))
        quantiles[i] = low + (high - low) * share if share else low


@jit
def _present(ordered: np.ndarray) -> int:
    """The number of values before the NaNs, which sort last."""
    size = ordered.size
    while size > 0 and np.isnan(ordered[size - 1]):
        size -= 1
    return size


@jit
def _ranked(ordered: np.ndarray, left_out: np.ndarray, rank: int) -> np.float64:
    """The value of a given rank once the sorted `left_out` are removed from `ordered`."""
    for value in left_out:
        if value > ordered[rank]:
            break
        rank += 1
    return np.float64(ordered[rank])
