"""Isotonic regression of the outcomes on the forecasts, by pooling adjacent violators."""

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc
from xbride._kernels.roc import Ranked


def isotonic_score(p: np.ndarray, y: np.ndarray, w: np.ndarray | None) -> np.ndarray:
    """The Brier score of (..., pooled, step) blocks after the best non-decreasing recalibration."""
    shape = (*p.shape[:-2], p.shape[-2] * p.shape[-1])
    keys = np.ascontiguousarray(_sort_keys(p, y)).reshape(shape)
    if w is None:
        keys.sort()  # several times faster than finding the order
        weights = np.broadcast_to(1.0, shape)
    else:
        order = np.argsort(keys)
        keys, weights = (np.take_along_axis(x, order, -1) for x in (keys, w.reshape(shape)))
    score = np.empty(shape[:-1])
    _score(keys, weights, _missing(keys.dtype), score)
    return score


def _sort_keys(p: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The bits of p, which sort as p does, without the sign; then a last bit that is 1 - y.

    Among equal forecasts the events come first, so they violate the order and ties are pooled.
    """
    keys = p.view(f"u{p.itemsize}") << 1
    keys |= y == 0
    np.copyto(keys, _missing(keys.dtype), where=np.isnan(p) | np.isnan(y))
    return keys


def _missing(dtype: np.dtype) -> np.integer:
    return dtype.type(np.iinfo(dtype).max)


@gufunc("(n),(n),()->()")
def _score(keys: np.ndarray, w: np.ndarray, missing: int, score: np.ndarray) -> None:
    # A pool can end only where an event follows a non-event. Find those runs without branching.
    totals = np.empty(keys.size + 1)
    hits = np.empty(keys.size + 1)
    runs = 0
    weight = 0.0
    events = 0.0
    after_quiet = False
    for i in range(keys.size):
        if keys[i] == missing:
            break
        event = not keys[i] & np.uint8(1)
        ends = event & after_quiet
        totals[runs] = weight
        hits[runs] = events
        runs += ends
        weight = weight * (not ends) + w[i]
        events = events * (not ends) + w[i] * event
        after_quiet = not event
    totals[runs] = weight
    hits[runs] = events

    pools = 0
    for run in range(runs + 1):
        weight = totals[run]
        events = hits[run]
        if weight == 0:
            continue
        while pools > 0 and hits[pools - 1] * weight >= events * totals[pools - 1]:
            pools -= 1
            weight = weight + totals[pools]
            events = events + hits[pools]
        totals[pools] = weight
        hits[pools] = events
        pools += 1
    squared_error = n = np.float64(0)
    for i in range(pools):
        squared_error += hits[i] * (totals[i] - hits[i]) / totals[i]
        n += totals[i]
    score[0] = squared_error / n if n > 0 else np.nan


def recalibrated(cases: Ranked, folds: np.ndarray, left_out: int) -> np.ndarray:
    """Each case's forecast after the recalibration that is best for the cases of other `folds`."""
    fitted = np.empty(cases.p.shape)
    _recalibrated(*cases.arrays, folds, left_out, fitted)
    return fitted


@gufunc("(n),(n),(n),(n),(n),()->(n)")
def _recalibrated(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    order: np.ndarray,
    folds: np.ndarray,
    left_out: int,
    fitted: np.ndarray,
) -> None:
    totals = np.empty(p.size)
    hits = np.empty(p.size)
    lowest = np.empty(p.size)
    pools = 0
    weight = 0.0
    events = 0.0
    for rank, i in enumerate(order):
        if folds[i] != left_out:
            weight = weight + w[i]
            events = events + w[i] * y[i]
        if weight == 0 or (rank + 1 < p.size and p[order[rank + 1]] == p[i]):
            continue  # equal forecasts stay together
        start = p[i]
        while pools > 0 and hits[pools - 1] * weight >= events * totals[pools - 1]:
            pools -= 1
            weight = weight + totals[pools]
            events = events + hits[pools]
            start = lowest[pools]
        totals[pools] = weight
        hits[pools] = events
        lowest[pools] = start
        pools = pools + 1
        weight = 0.0
        events = 0.0

    pool = 0
    for i in order:
        while pool + 1 < pools and lowest[pool + 1] <= p[i]:
            pool += 1
        fitted[i] = hits[pool] / totals[pool] if pools else 0.5
