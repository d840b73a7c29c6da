"""Counting the ensemble members beyond thresholds."""

from collections.abc import Callable

import numpy as np

from xbride.kernels.compiler.gufuncs import gufunc, jit, template
from xbride.kernels.compiler.instructions import BATCH, prefetch, tally_members, tally_points

OPERATORS = (">", ">=", "<", "<=")
AHEAD = 2048  # bytes that are fetched before they are needed
STREAMS = 10  # members read side by side, which the CPU's prefetcher can still follow


def count_members(
    values: np.ndarray,
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """For each threshold the members for which `op` holds, then the members present.

    `values` is (..., point, member) and `thresholds` (..., point, threshold). They are compared in
    the values' precision, and within `slack(thresholds)` count as equal. The result is
    (..., point, threshold + 1).
    """
    thresholds = _as_strict_limits(thresholds, op, slack, values.dtype)
    values = as_floats(values)
    *outer, points, _ = values.shape
    rows = thresholds.shape[-1] + 1
    counts = np.empty((*outer, rows, points), np.int32)
    _count_above(values, thresholds, template(rows), counts)
    if op in ("<", "<="):
        np.subtract(counts[..., -1:, :], counts[..., :-1, :], out=counts[..., :-1, :])
    return counts.swapaxes(-1, -2)


def exceeds(
    values: np.ndarray,
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None,
) -> np.ndarray:
    """`count_members` for values (..., point) alone: 0, 1 or NaN as (..., point, threshold)."""
    limits = np.moveaxis(_as_strict_limits(thresholds, op, slack, values.dtype), -1, 0)
    values = as_floats(values)
    holds = (values > limits if op[0] == ">" else values <= limits).astype(np.float32)
    for missing in (np.isnan(values), np.isnan(unbroadcast(limits))):
        if missing.any():
            np.copyto(holds, np.nan, where=missing)
    return np.moveaxis(holds, 0, -1)


def as_floats(values: np.ndarray) -> np.ndarray:
    """Native float32 or float64 that hold the values exactly."""
    narrow = values.dtype.kind == "f" and values.itemsize <= 4
    return values.astype(np.float32 if narrow else np.float64, copy=False)


def unbroadcast(array: np.ndarray) -> np.ndarray:
    """A view with length one along the axes that only repeat."""
    return array[tuple(slice(None) if stride else slice(0, 1) for stride in array.strides)]


def _as_strict_limits(
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None,
    stored: np.dtype,
) -> np.ndarray:
    """Limits for which `value > limit` is `op`, or for `<` and `<=` its opposite."""
    limits, inclusive = unbroadcast(thresholds), op in (">=", "<")
    if slack is not None:
        limits = limits + (-1 if inclusive else 1) * slack(limits)
    limits = as_floats(limits.astype(stored if stored.kind == "f" else np.float64))
    if inclusive:
        limits = np.nextafter(limits, -np.inf)
    return np.broadcast_to(limits, thresholds.shape)


@gufunc("(k,m),(k,h),(r)->(r,k)")
def _count_above(
    values: np.ndarray, limits: np.ndarray, rows: np.ndarray, counts: np.ndarray
) -> None:
    points, members = values.shape
    if members >= BATCH and values.strides[1] == values.itemsize:
        _tally_along(values, limits, counts)
        return
    counts[:] = 0
    done = points // BATCH * BATCH if values.strides[0] == values.itemsize else 0
    if done:
        _tally_across(values, limits, counts)
    for k in range(done, points):
        present = 0
        for m in range(members):
            present += values[k, m] == values[k, m]
        counts[-1, k] = present
        for h in range(limits.shape[1]):
            above = 0
            for m in range(members):
                above += values[k, m] > limits[k, h]
            counts[h, k] = above


@jit
def _tally_across(values: np.ndarray, limits: np.ndarray, counts: np.ndarray) -> None:
    members = values.shape[1]
    whole = members // STREAMS * STREAMS
    for first in range(0, whole, STREAMS):
        _tally_streams(values, limits, first, STREAMS, counts)  # of known length, so unrolled
    if whole < members:
        _tally_streams(values, limits, whole, members - whole, counts)


@jit
def _tally_streams(
    values: np.ndarray, limits: np.ndarray, first: int, length: int, counts: np.ndarray
) -> None:
    last, some = limits.shape[1], (first, length)
    for batch in range(values.shape[0] // BATCH):
        k = batch * BATCH
        for m in range(length):
            prefetch(values, (first + m) * values.strides[1] + k * values.itemsize + AHEAD // 4)
        tally_points(values, None, k, last, some, counts)
        for h in range(last):
            tally_points(values, limits, k, h, some, counts)


@jit
def _tally_along(values: np.ndarray, limits: np.ndarray, counts: np.ndarray) -> None:
    batches = (values.shape[1] - 1) // BATCH
    # Up to 64 members, the loops over them are compiled with a known length, and so unrolled.
    if batches == 1:
        _tally_rows(values, limits, 1, counts)
    elif batches == 2:
        _tally_rows(values, limits, 2, counts)
    elif batches == 3:
        _tally_rows(values, limits, 3, counts)
    else:
        _tally_rows(values, limits, batches, counts)


@jit
def _tally_rows(values: np.ndarray, limits: np.ndarray, batches: int, counts: np.ndarray) -> None:
    last = limits.shape[1]
    for k in range(values.shape[0]):
        for batch in range(batches + 1):
            prefetch(values, k * values.strides[0] + batch * BATCH * values.itemsize + AHEAD)
        counts[last, k] = tally_members(values, None, k, last, batches)
        for h in range(last):
            counts[h, k] = tally_members(values, limits, k, h, batches)


def has_members(values: np.ndarray) -> np.ndarray:
    """Whether any of the members, along the last axis, is present."""
    present = ~np.isnan(values[..., 0])
    return (
        present if values.shape[-1] == 1 or present.all() else ~np.isnan(np.fmax.reduce(values, -1))
    )
