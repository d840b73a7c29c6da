"""Climatological quantiles of each point, by group, optionally leaving out each case's year."""

import numpy as np

from xbride.kernels.compiler.gufuncs import gufunc, jit


def climatology(
    values: np.ndarray, quantiles: np.ndarray, groups: np.ndarray, years: np.ndarray | None
) -> np.ndarray:
    """The thresholds (..., step, quantile) that apply to `values` (..., member, step).

    Quantiles interpolate linearly, as NumPy's do. A step whose group is negative gets NaN.
    """
    *points, members, steps = values.shape
    thresholds = np.full((*points, steps, quantiles.size), np.nan, values.dtype)
    for group in np.unique(groups[groups >= 0]):
        chosen = np.flatnonzero(groups == group)
        sample = values[..., chosen]
        ordered = _sorted(sample.reshape(*points, members * chosen.size))
        if years is None:
            thresholds[..., chosen, :] = _quantiles(ordered, ordered[..., :0], quantiles)
            continue
        for year in np.unique(years[chosen]):
            own = years[chosen] == year
            left_out = _sorted(sample[..., own].reshape(*points, members * own.sum()))
            thresholds[..., chosen[own], :] = _quantiles(ordered, left_out, quantiles)
    return thresholds


def _sorted(values: np.ndarray) -> np.ndarray:
    ordered = np.array(values, order="C")
    ordered.sort()
    return ordered


def _quantiles(ordered: np.ndarray, left_out: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    found = np.empty((*ordered.shape[:-1], quantiles.size))
    _quantiles_without(ordered, left_out, quantiles, found)
    return found[..., None, :]


@gufunc("(n),(r),(q)->(q)")
def _quantiles_without(
    ordered: np.ndarray, left_out: np.ndarray, quantiles: np.ndarray, found: np.ndarray
) -> None:
    left_out = left_out[: _present(left_out)]
    size = _present(ordered) - left_out.size
    for i, quantile in enumerate(quantiles):
        if size == 0:
            found[i] = np.nan
            continue
        position = quantile * (size - 1)
        below = int(position + 1e-9)  # so that 0.29 × 100 selects the value of rank 29 itself
        low = _ranked(ordered, left_out, below)
        high = _ranked(ordered, left_out, min(below + 1, size - 1))
        found[i] = low + (high - low) * (position - below) if position - below > 1e-9 else low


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
