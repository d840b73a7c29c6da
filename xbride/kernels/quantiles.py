"""Exact quantiles of each point's cases: by selection, or by sorting if years are left out."""

import math

import numpy as np

from xbride.kernels.compiler.gufuncs import apart, gufunc, jit, template
from xbride.kernels.compiler.instructions import (
    WIDE,
    around,
    as_contiguous,
    count_at_most,
    halve,
    prefetch,
)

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


def quantiles_of(
    values: np.ndarray, usable: np.ndarray, steps: np.ndarray, levels: np.ndarray, method: str
) -> np.ndarray:
    """(..., point, level), from the `steps` of `values` (..., point, step, member).

    Only steps that are `usable` (..., point, step) count, or all at a point that has none.
    """
    found = np.empty((*values.shape[:-3], 2, levels.size, values.shape[-3]), f"i{values.itemsize}")
    shares = np.empty(found.shape[:-3] + found.shape[-2:])
    bits, infinity = values.view(found.dtype), np.array(np.inf, values.dtype).view(found.dtype)
    _select(bits, usable, steps, levels, *METHODS[method], infinity, template(2), found, shares)
    low, high = np.moveaxis(found.view(values.dtype), -3, 0).astype(np.float64)
    return np.where(shares > 0, low + (high - low) * shares, low + shares).swapaxes(-1, -2)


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
    ordered, results = _sorted(sample), []
    for own in left_out:
        results.append(np.empty((*ordered.shape[:-1], levels.size)))
        removed = _sorted(sample[..., np.isin(steps, own), :])
        _without(ordered, removed, levels, *METHODS[method], results[-1])
    return results


@jit
def _position(level: float, size: int, alpha: float, beta: float) -> tuple[int, float]:
    """The rank at or below a quantile, from 0, and the share of the way to the next."""
    position = min(max(level * (size + 1 - alpha - beta) + alpha - 1, 0.0), size - 1.0)
    below = int(position + 1e-9)  # so that 0.29 × 100 selects the value of rank 29 itself
    return below, position - below if position - below > 1e-9 else 0.0


@gufunc("(k,t,m),(k,t),(u),(q),(),(),(),(z)->(z,q,k),(q,k)", outputs=2)
def _select(
    bits: np.ndarray,
    usable: np.ndarray,
    steps: np.ndarray,
    levels: np.ndarray,
    alpha: float,
    beta: float,
    infinity: int,
    shape: np.ndarray,
    found: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Floats become integers of the same order, on which bisection ends within their bits."""
    keys = np.empty((GROUPS, steps.size * bits.shape[2], WIDE), bits.dtype)
    state, keep = np.zeros((9, WIDE), bits.dtype), np.empty((2, GROUPS * WIDE), np.bool_)
    top = np.iinfo(bits.dtype).max
    for k in range(0, bits.shape[0], GROUPS * WIDE):
        _load(bits[k:], usable[k:], steps, infinity, top, keep, keys)
        for group in range(min(GROUPS, -((k - bits.shape[0]) // WIDE))):
            first = k + group * WIDE
            _bisect(
                keys[group], levels, alpha, beta, top, state, found[:, :, first:], shares[:, first:]
            )


@apart
def _load(
    bits: np.ndarray,
    usable: np.ndarray,
    steps: np.ndarray,
    infinity: int,
    top: int,
    flags: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Fill `keys` (group, case, lane) with the first points. What does not count becomes `top`."""
    width, members = min(GROUPS * WIDE, bits.shape[0]), bits.shape[2]
    none, keep = flags[0], flags[1]
    none[:] = True
    for t in steps:
        for i in range(width):
            none[i] &= not usable[i, t]
    across = width == GROUPS * WIDE and bits.strides[0] == bits.itemsize
    for u in range(steps.size):
        for i in range(GROUPS * WIDE):
            keep[i] = i < width and (none[i] | usable[i, steps[u]])
        if across:
            for m in range(members):
                row = as_contiguous(bits[:, steps[u], m])
                for line in range(0, width * bits.itemsize, 64):
                    prefetch(row, width * bits.itemsize + line)
                for group in range(GROUPS):
                    out, first = keys[group, u * members + m], np.uint64(group * WIDE)
                    for i in range(np.uint64(WIDE)):
                        out[i] = _key(row[first + i], keep[first + i], infinity, top)
        else:
            for i in range(GROUPS * WIDE):
                for m in range(members):
                    value = bits[min(i, width - 1), steps[u], m]
                    keys[i // WIDE, u * members + m, i % WIDE] = _key(value, keep[i], infinity, top)


@jit
def _key(bits: int, keep: bool, infinity: int, top: int) -> int:
    return (bits if bits >= 0 else bits ^ top) if keep & ((bits & top) <= infinity) else top


@apart
def _bisect(
    keys: np.ndarray,
    levels: np.ndarray,
    alpha: float,
    beta: float,
    top: int,
    state: np.ndarray,
    found: np.ndarray,
    shares: np.ndarray,
) -> None:
    """The bits of the two values around each quantile, for WIDE points side by side."""
    low, high, least, most, size, rank = state[0], state[1], state[2], state[3], state[4], state[5]
    below, above, count, lanes = state[6], state[7], state[8], min(WIDE, shares.shape[1])
    for i in range(WIDE):
        low[i], high[i] = -top - 1, top - 1
    around(keys, low, below, least)
    around(keys, high, most, above)
    count_at_most(keys, high, size)
    for q in range(levels.size):
        place, share = 0, 0.0
        for i in range(WIDE):
            if i == 0 or size[i] != size[i - 1]:
                place, share = _position(levels[q], size[i], alpha, beta)
            rank[i], low[i], high[i] = place + 1, least[i], max(least[i], most[i])
            if i < lanes:
                shares[q, i] = share if size[i] else np.nan
        while not halve(keys, low, high, rank):
            pass
        count_at_most(keys, high, count)
        around(keys, high, below, above)
        for i in range(lanes):
            after = below[i] if count[i] > rank[i] else above[i]
            found[0, q, i] = below[i] if below[i] >= 0 else below[i] ^ top
            found[1, q, i] = after if after >= 0 else after ^ top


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
    found: np.ndarray,
) -> None:
    left_out = left_out[: _present(left_out)]
    size = _present(ordered) - left_out.size
    for i, level in enumerate(levels):
        if size == 0:
            found[i] = np.nan
            continue
        below, share = _position(level, size, alpha, beta)
        low = _ranked(ordered, left_out, below)
        high = _ranked(ordered, left_out, min(below + 1, size - 1))
        found[i] = low + (high - low) * share if share else low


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
