"""The exact ROC, which depends on the order of the forecasts alone."""

from dataclasses import dataclass

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc, jit


@dataclass(frozen=True)
class Ranked:
    """Each point's cases (..., case), and their `order` by forecast. Missing ones weigh 0."""

    p: np.ndarray
    y: np.ndarray
    w: np.ndarray
    order: np.ndarray

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.p, self.y, self.w, self.order


def rank_cases(p: np.ndarray, y: np.ndarray, w: np.ndarray | None) -> Ranked:
    """Order (..., pooled, step) blocks."""
    shape = (*p.shape[:-2], p.shape[-2] * p.shape[-1])
    p, y = (np.array(block, np.float64, order="C").reshape(shape) for block in (p, y))
    missing = np.isnan(p + y)
    p[missing] = 2  # NumPy's vectorised sort gives way at any NaN
    y[missing] = 0
    weights = np.where(missing, 0.0, 1.0 if w is None else w.reshape(shape))
    return Ranked(p, y, weights, np.argsort(p))


def roc_area(cases: Ranked) -> tuple[np.ndarray, np.ndarray]:
    """The area under the ROC curve, and each case's influence on it (DeLong's placements)."""
    area = np.empty(cases.p.shape[:-1])
    influence = np.zeros(cases.p.shape)
    _roc_area(*cases.arrays, area, influence)
    return area, influence


def distinct_forecasts(cases: Ranked, length: int) -> np.ndarray:
    """-inf and then each distinct forecast, ascending; the largest repeats up to `length`."""
    cutoffs = np.empty((*cases.p.shape[:-1], length))
    _distinct(cases.p, cases.w, cases.order, np.empty(length, np.bool_), cutoffs)
    return cutoffs


def roc_curve(cases: Ranked, cutoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false alarm and hit rates of warning when p exceeds each of the ascending cutoffs."""
    shape = (*cases.p.shape[:-1], cutoffs.shape[-1])
    false_alarms = np.empty(shape)
    hits = np.empty(shape)
    _roc_curve(*cases.arrays, cutoffs, false_alarms, hits)
    return false_alarms, hits


@jit
def _tie(
    p: np.ndarray, y: np.ndarray, w: np.ndarray, order: np.ndarray, start: int
) -> tuple[int, float, float]:
    """The end of the run of equal forecasts from `start`, and its non-events and events."""
    end = start
    quiet = 0.0
    events = 0.0
    while end < order.size and p[order[end]] == p[order[start]]:
        i = order[end]
        quiet = quiet + w[i] * (1 - y[i])
        events = events + w[i] * y[i]
        end = end + 1
    return end, quiet, events


@gufunc("(n),(n),(n),(n)->(),(n)", outputs=2)
def _roc_area(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    order: np.ndarray,
    area: np.ndarray,
    influence: np.ndarray,
) -> None:
    quiet_below = events_below = concordant = 0.0
    start = 0
    while start < p.size:
        end, quiet, events = _tie(p, y, w, order, start)
        concordant += events * (quiet_below + quiet / 2)
        for i in order[start:end]:  # for now, the weight of the other outcome below this case
            influence[i] = quiet_below + quiet / 2 if y[i] == 1 else events_below + events / 2
        quiet_below = quiet_below + quiet
        events_below = events_below + events
        start = end

    pairs = quiet_below * events_below
    area[0] = concordant / pairs if pairs > 0 else np.nan
    for i in range(p.size):
        if y[i] == 1:
            excess = influence[i] - area[0] * quiet_below
        else:
            excess = events_below - influence[i] - area[0] * events_below
        influence[i] = w[i] * excess / pairs if pairs > 0 else 0.0


@gufunc("(n),(n),(n),(c)->(c)")
def _distinct(
    p: np.ndarray, w: np.ndarray, order: np.ndarray, shape: np.ndarray, cutoffs: np.ndarray
) -> None:
    cutoffs[0] = -np.inf
    count = 1
    for i in order:
        if w[i] > 0 and p[i] > cutoffs[count - 1]:
            cutoffs[count] = p[i]
            count += 1
    cutoffs[count:] = cutoffs[count - 1] if count > 1 else np.nan


@gufunc("(n),(n),(n),(n),(c)->(c),(c)", outputs=2)
def _roc_curve(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    order: np.ndarray,
    cutoffs: np.ndarray,
    false_alarms: np.ndarray,
    hits: np.ndarray,
) -> None:
    quiet = events = 0.0
    rank = p.size - 1
    for c in range(cutoffs.size - 1, -1, -1):
        while rank >= 0 and p[order[rank]] > cutoffs[c]:
            i = order[rank]
            quiet = quiet + w[i] * (1 - y[i])
            events = events + w[i] * y[i]
            rank = rank - 1
        false_alarms[c] = quiet
        hits[c] = events
    for c in range(cutoffs.size):  # the first cutoff lets every case through
        false_alarms[c] = false_alarms[c] / quiet if quiet > 0 else np.nan
        hits[c] = hits[c] / events if events > 0 else np.nan
