"""Counting the ensemble members beyond thresholds."""

from collections.abc import Callable

import numpy as np

from xbride._kernels.compiler.gufuncs import apart, gufunc, jit
from xbride._kernels.compiler.instructions import BATCH, tally_members, tally_points
from xbride._kernels.compiler.memory import as_contiguous, prefetch
from xbride._kernels.compiler.small_work import unbroadcast, widened_if_small

OPERATORS = (">", ">=", "<", "<=")
AHEAD = 2048  # bytes that are fetched before they are needed
STREAMS = 10  # members read side by side, which the CPU's prefetcher can still follow
_STRIP = 4096  # points whose counts are kept at a time
_LAYOUT = "(k,m),(k,h),(),(r,s)->(h,k),(k)"


def shares_beyond(
    values: np.ndarray,
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each threshold the share of the members for which `op` holds; and the members present.

    `values` is (..., point, member), and `thresholds` and the shares (..., point, threshold). They
    are compared in the values' precision, and within `slack(thresholds)` count as equal.
    """
    limits = widened_if_small(as_strict_limits(thresholds, op, slack, values.dtype))
    values = widened_if_small(as_floats(values))
    levels = limits.shape[-1]
    *outer, points, _ = values.shape
    shares = np.empty((*outer, levels, points))
    present = np.empty((*outer, points), np.int16)
    adjacent = values.strides[-1] == values.itemsize < values.strides[-2]
    counts = np.empty((levels + 1, _STRIP), np.int32)
    (_count_along if adjacent else _count_across)(
        values, limits, op[0] == "<", counts, shares, present
    )
    shares = shares.swapaxes(-1, -2)
    if (undefined := np.isnan(unbroadcast(limits))).any():
        np.copyto(shares, np.nan, where=undefined)
    return shares, present


def exceeds(
    values: np.ndarray,
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None,
) -> np.ndarray:
    """`shares_beyond` for values (..., point) alone: 0, 1 or NaN as (..., point, threshold)."""
    limits = np.moveaxis(as_strict_limits(thresholds, op, slack, values.dtype), -1, 0)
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


def as_strict_limits(
    thresholds: np.ndarray,
    op: str,
    slack: Callable[[np.ndarray], np.ndarray] | None,
    stored: np.dtype,
) -> np.ndarray:
    """Limits for which `value > limit` is `op`, or for `<` and `<=` its opposite."""
    limits = unbroadcast(thresholds)
    inclusive = op in (">=", "<")
    if slack is not None:
        limits = limits + (-1 if inclusive else 1) * slack(limits)
    limits = as_floats(limits.astype(stored if stored.kind == "f" else np.float64))
    if inclusive:
        limits = np.nextafter(limits, -np.inf)
    return np.broadcast_to(limits, thresholds.shape)


@gufunc(_LAYOUT, outputs=2)
def _count_across(
    values: np.ndarray,
    limits: np.ndarray,
    opposite: bool,
    scratch: np.ndarray,
    shares: np.ndarray,
    present: np.ndarray,
) -> None:
    """For points that are neighbours in memory, or any layout but the next."""
    counts = as_contiguous(scratch)
    members = values.shape[1]
    for k in range(0, values.shape[0], _STRIP):
        strip = values[k : k + _STRIP]
        own_limits = limits[k : k + _STRIP]
        done = strip.shape[0] // BATCH * BATCH if values.strides[0] == values.itemsize else 0
        for h in range(counts.shape[0]):
            for i in range(done):
                counts[h, i] = 0
        for first in range(0, members if done else 0, STREAMS):
            if members - first >= STREAMS:  # of known length, so unrolled
                _tally_streams(strip, own_limits, first, np.int64(STREAMS), counts)
            else:
                _tally_streams(strip, own_limits, first, members - first, counts)
        _finish(strip, own_limits, done, opposite, counts, shares[:, k:], present[k:])


@gufunc(_LAYOUT, outputs=2)
def _count_along(
    values: np.ndarray,
    limits: np.ndarray,
    opposite: bool,
    scratch: np.ndarray,
    shares: np.ndarray,
    present: np.ndarray,
) -> None:
    """For members that are neighbours in memory, of points that follow each other."""
    counts = as_contiguous(scratch)
    batches = (values.shape[1] - 1) // BATCH
    readable = values.shape[0] - (0 if batches > 0 else BATCH)
    for k in range(0, values.shape[0], _STRIP):
        done = max(0, min(_STRIP, readable - k)) if batches >= 0 else 0
        strip = values[k : k + _STRIP]
        own_limits = limits[k : k + _STRIP]
        # For the usual sizes, the loops over members have a known length, and so are unrolled.
        if batches == 0:
            _tally_rows(strip[:done], own_limits, np.int64(0), counts)
        elif batches == 1:
            _tally_rows(strip[:done], own_limits, np.int64(1), counts)
        elif batches == 3:
            _tally_rows(strip[:done], own_limits, np.int64(3), counts)
        else:
            _tally_rows(strip[:done], own_limits, batches, counts)
        _finish(strip, own_limits, done, opposite, counts, shares[:, k:], present[k:])


@apart
def _finish(
    values: np.ndarray,
    limits: np.ndarray,
    done: int,
    opposite: bool,
    counts: np.ndarray,
    shares: np.ndarray,
    present: np.ndarray,
) -> None:
    """Count the points that are not `done` one by one, and turn all counts into shares."""
    points, members = values.shape
    last = limits.shape[1]
    for k in range(done, points):
        for h in range(last + 1):
            counts[h, k] = 0
        for m in range(members):
            counts[last, k] += values[k, m] == values[k, m]
            for h in range(last):
                counts[h, k] += values[k, m] > limits[k, h]
    sizes = counts[last]
    for k in range(points):
        present[k] = sizes[k]
    for h in range(last):
        above = counts[h]
        out = as_contiguous(shares[h])
        for k in range(points):
            out[k] = np.int32(sizes[k] - above[k] if opposite else above[k]) / np.float64(sizes[k])


@jit
def _tally_streams(
    values: np.ndarray, limits: np.ndarray, first: int, length: int | np.int64, counts: np.ndarray
) -> None:
    last = limits.shape[1]
    some = (first, length)
    for batch in range(values.shape[0] // BATCH):
        k = batch * BATCH
        for m in range(length):
            prefetch(values, (first + m) * values.strides[1] + k * values.itemsize + AHEAD // 4)
        tally_points(values, None, k, last, some, counts)
        for h in range(last):
            tally_points(values, limits, k, h, some, counts)


@jit
def _tally_rows(
    values: np.ndarray, limits: np.ndarray, batches: int | np.int64, counts: np.ndarray
) -> None:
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
