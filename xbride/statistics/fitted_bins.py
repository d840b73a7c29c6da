"""Calibration functions chosen by leave-one-out Brier score: a number of bins, or a kernel.

Both work on a finely binned table. With weights, the case left out has its bin's mean weight.
"""

from fractions import Fraction

import numpy as np

from xbride.core import components
from xbride.kernels.binning import member_edges
from xbride.kernels.influence import total_weight
from xbride.kernels.sums import ERROR, ERROR2, WEIGHT, case_count, effective_count, forecast_sum
from xbride.statistics.statistic import Results

MOST_BINS = 30
_FRACTIONS = sorted({Fraction(k, d) for d in range(1, MOST_BINS + 1) for k in range(d + 1)})
AUTO_EDGES = np.array([float(fraction) for fraction in _FRACTIONS])  # every candidate's edges

NODES = np.linspace(0, 1, 201)  # forecasts are rounded to these for the kernel weights
KERNEL_EDGES = member_edges(NODES.size - 1)
BANDWIDTHS = np.geomspace(0.01, 1.28, 15)


def best_bins(fine: np.ndarray, estimators: tuple[str, ...]) -> list[Results]:
    """For each estimator, the components on the equal bins with the least leave-one-out score."""
    below = np.concatenate([np.zeros_like(fine[..., :1, :, :]), fine.cumsum(-3)], axis=-3)
    best = np.zeros((*fine.shape[:-3], MOST_BINS, *fine.shape[-2:]))
    chosen, lowest = np.zeros(fine.shape[:-3], np.int64), np.full(fine.shape[:-3], np.inf)
    for count in range(1, MOST_BINS + 1):
        ends = np.searchsorted(AUTO_EDGES, np.arange(count + 1) / count)
        table = np.diff(below[..., ends, :, :], axis=-3)
        score = _binned_leave_one_out(table)
        better = ((score < lowest * (1 - 1e-12)) | (count == 1)) & (total_weight(table) > 0)
        best[better, :count], chosen[better], lowest[better] = table[better], count, score[better]
    found = [components(best, estimator) for estimator in estimators]
    return [
        {name: f[name] for name in ("rel", "res", "wbv", "wbc")} | {"n_bins": chosen} for f in found
    ]


def best_kernel(table: np.ndarray) -> Results:
    """REL = mean (p - π)² and RES = mean (π - ȳ)², for a Gaussian kernel estimate π(p)."""
    weight, events, n = table[..., WEIGHT].sum(-1), table[..., 1, WEIGHT], total_weight(table)
    unit = _mean_weight(table)
    fitted, chosen = np.zeros(weight.shape), np.full(n.shape, np.nan)
    lowest = np.full(n.shape, np.inf)
    for bandwidth in BANDWIDTHS[::-1]:  # on a tie the smoothest wins
        kernel = np.exp(-0.5 * ((NODES[:, None] - NODES) / bandwidth) ** 2)
        near, near_events = weight @ kernel, events @ kernel
        score = _leave_one_out(table, near, near_events, unit, near - unit > 1e-9 * unit)
        better = ((score < lowest * (1 - 1e-12)) | np.isnan(chosen)) & (n > 0)
        fitted[better] = np.where(weight > 0, near_events / near, 0)[better]
        chosen[better], lowest[better] = bandwidth, score[better]

    squares = table[..., ERROR2].sum(-1) + events - 2 * table[..., 1, ERROR]  # Σp²
    rel = np.maximum((squares - 2 * fitted * forecast_sum(table) + weight * fitted**2).sum(-1), 0)
    res = (weight * (fitted - (events.sum(-1) / n)[..., None]) ** 2).sum(-1)
    return {"rel": rel / n, "res": res / n, "kernel_bandwidth": chosen}


def _mean_weight(table: np.ndarray) -> np.ndarray:
    weight = table[..., WEIGHT].sum(-1)
    return np.where(weight > 0, weight / effective_count(table), 0)


def _binned_leave_one_out(table: np.ndarray) -> np.ndarray:
    weight, events, unit = table[..., WEIGHT].sum(-1), table[..., 1, WEIGHT], _mean_weight(table)
    return _leave_one_out(table, weight, events, unit, (case_count(table) > 1) & (weight > unit))


def _leave_one_out(
    table: np.ndarray,
    near: np.ndarray,
    near_events: np.ndarray,
    unit: np.ndarray,
    shared: np.ndarray,
) -> np.ndarray:
    """The summed squared error of predicting each case by the others near it, or else by all."""
    others = np.where(shared, near, total_weight(table)[..., None]) - unit
    events = np.where(shared, near_events, table[..., 1, WEIGHT].sum(-1, keepdims=True))
    quiet_error, event_error = events / others, 1 - (events - unit) / others
    return (table[..., 0, WEIGHT] * quiet_error**2 + table[..., 1, WEIGHT] * event_error**2).sum(-1)
