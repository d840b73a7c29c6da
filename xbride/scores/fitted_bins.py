"""Decompositions whose bins or calibration function are fitted to each point's own cases.

A number of bins and a kernel are chosen by their leave-one-out Brier score, from a finely binned
table. With weights, the case left out has its bin's mean weight.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from xbride._engine.plans import Plan, Variables
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._kernels.binning import member_edges
from xbride._kernels.influence import total_weight
from xbride._kernels.isotonic import isotonic_score
from xbride._kernels.sums import ERROR, ERROR2, WEIGHT, case_count, effective_count, forecast_sum
from xbride.core import components, reduce
from xbride.inference.cases.groups import Compute
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.cases.sample import Sample
from xbride.inference.statistics.decomposition import Decomposition
from xbride.inference.statistics.dependence import Projection
from xbride.inference.statistics.isotonic_intervals import LIMITS, isotonic_limits
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import Results

QUANTITIES = {
    "n_bins": Quantity("number of bins chosen"),
    "kernel_bandwidth": Quantity("kernel bandwidth chosen"),
}

MOST_BINS = 30
_FRACTIONS = sorted({Fraction(k, d) for d in range(1, MOST_BINS + 1) for k in range(d + 1)})
AUTO_EDGES = np.array([float(fraction) for fraction in _FRACTIONS])  # every candidate's edges

NODES = np.linspace(0, 1, 201)  # forecasts are rounded to these for the kernel weights
KERNEL_EDGES = member_edges(NODES.size - 1)
BANDWIDTHS = np.geomspace(0.01, 1.28, 15)

_EDGES = {"auto": AUTO_EDGES, "kernel": KERNEL_EDGES, "isotonic": WHOLE_RANGE}
_CHOICE: dict[str, dict[str, type]] = {
    "auto": {"n_bins": np.int64},
    "kernel": {"kernel_bandwidth": np.float64},
    "isotonic": {},
}
_FITTED = ("rel", "res", "wbv", "wbc")

METHODS = tuple(_EDGES)
NO_VARIANCE = "rel and res have no variance: that assumes bins fixed in advance."


def decomposer(
    method: str, statistic: Decomposition, dependence: Dependence, unbinned: Compute
) -> Compute:
    """The function that decomposes a sample by one of the `METHODS`."""
    if method != "auto" and statistic.estimators != ("traditional",):
        raise ValueError(
            f"bins={method!r} has no bias correction, as that needs fixed bins. "
            "Use estimator='traditional', or a number of bins."
        )

    def compute(sample: Sample) -> Plan[Variables]:
        return unbinned(sample).map(partial(_with_fit, method, statistic, dependence, sample))

    return compute


def _with_fit(
    method: str,
    statistic: Decomposition,
    dependence: Dependence,
    sample: Sample,
    unbinned: Variables,
) -> Variables:
    plain = replace(sample, ensemble_sizes=(), strata=None)
    several = {"estimator": len(statistic.estimators)} if len(statistic.estimators) > 1 else {}
    types = dict.fromkeys(_FITTED, np.float64) | _CHOICE[method]
    reduction = Reduction(
        method,
        chunk=_Fit(method, plain.reader, statistic.estimators),
        outputs={name: Output(dtype, several) for name, dtype in types.items()},
        state_size=12 * _EDGES[method].size,
        case_size=5 if method == "isotonic" else 1,
        whole=True,
    )
    kept = {name: v for name, v in unbinned.items() if not name.startswith(("rel_", "res_"))}
    results = kept | reduce(reduction, plain.inputs, plain.dims)
    if method == "isotonic" and statistic.confidence is not None:
        results |= _limits(plain, dependence, statistic.confidence)
    return results


def _limits(sample: Sample, dependence: Dependence, confidence: float) -> Variables:
    ranks = sample.ranks
    chunk = partial(
        _isotonic_limits, sample.reader, ranks, dependence.projection(ranks), confidence
    )
    outputs = dict.fromkeys(LIMITS, Output())
    reduction = Reduction("limits", chunk, outputs, state_size=40, case_size=16, whole=True)
    return reduce(reduction, sample.inputs, sample.dims)


def _isotonic_limits(
    reader: Reader, ranks: np.ndarray, projection: Projection, confidence: float, blocks: Arrays
) -> Arrays:
    (term,) = reader.terms(WHOLE_RANGE, blocks)
    limits = isotonic_limits(term.p, term.y, reader.weights(blocks), ranks, projection, confidence)
    return list(limits.values())


@dataclass(frozen=True)
class _Fit:
    method: str
    reader: Reader
    estimators: tuple[str, ...]

    def __call__(self, blocks: Arrays) -> Arrays:
        (table,) = self.reader.tables(_EDGES[self.method], blocks)
        if self.method == "auto":
            fits = best_bins(table, self.estimators)
        else:
            fits = [self._without_bins(table, blocks)]
        columns = [[each[name] for each in fits] for name in (*_FITTED, *_CHOICE[self.method])]
        return [np.stack(column, -1) if len(fits) > 1 else column[0] for column in columns]

    def _without_bins(self, table: np.ndarray, blocks: Arrays) -> Results:
        plain = components(table, "traditional")
        brier = plain["brier"]
        unc = plain["unc"]
        zero = 0 * plain["brier"]
        if self.method == "kernel":
            fit = best_kernel(table)
            return fit | {"wbv": zero, "wbc": fit["rel"] - fit["res"] + unc - brier}
        (term,) = self.reader.terms(WHOLE_RANGE, blocks)
        best = isotonic_score(term.p, term.y, self.reader.weights(blocks))
        rel = np.maximum(brier - best, 0)
        res = np.maximum(unc - best, 0)
        return {"rel": rel, "res": res, "wbv": zero, "wbc": zero}


def best_bins(fine: np.ndarray, estimators: tuple[str, ...]) -> list[Results]:
    """For each estimator, the components on the equal bins with the least leave-one-out score."""
    below = np.concatenate([np.zeros_like(fine[..., :1, :, :]), fine.cumsum(-3)], axis=-3)
    best = np.zeros((*fine.shape[:-3], MOST_BINS, *fine.shape[-2:]))
    chosen = np.zeros(fine.shape[:-3], np.int64)
    lowest = np.full(fine.shape[:-3], np.inf)
    for count in range(1, MOST_BINS + 1):
        ends = np.searchsorted(AUTO_EDGES, np.arange(count + 1) / count)
        table = np.diff(below[..., ends, :, :], axis=-3)
        score = _binned_leave_one_out(table)
        better = ((score < lowest * (1 - 1e-12)) | (count == 1)) & (total_weight(table) > 0)
        best[better, :count] = table[better]
        chosen[better] = count
        lowest[better] = score[better]
    by_estimator = [components(best, estimator) for estimator in estimators]
    return [
        {name: f[name] for name in ("rel", "res", "wbv", "wbc")} | {"n_bins": chosen}
        for f in by_estimator
    ]


def best_kernel(table: np.ndarray) -> Results:
    """REL = mean (p - π)² and RES = mean (π - ȳ)², for a Gaussian kernel estimate π(p)."""
    weight = table[..., WEIGHT].sum(-1)
    events = table[..., 1, WEIGHT]
    n = total_weight(table)
    unit = _mean_weight(table)
    fitted = np.zeros(weight.shape)
    chosen = np.full(n.shape, np.nan)
    lowest = np.full(n.shape, np.inf)
    for bandwidth in BANDWIDTHS[::-1]:  # on a tie the smoothest wins
        kernel = np.exp(-0.5 * ((NODES[:, None] - NODES) / bandwidth) ** 2)
        near = weight @ kernel
        near_events = events @ kernel
        score = _leave_one_out(table, near, near_events, unit, near - unit > 1e-9 * unit)
        better = ((score < lowest * (1 - 1e-12)) | np.isnan(chosen)) & (n > 0)
        fitted[better] = np.where(weight > 0, near_events / near, 0)[better]
        chosen[better] = bandwidth
        lowest[better] = score[better]

    squares = table[..., ERROR2].sum(-1) + events - 2 * table[..., 1, ERROR]  # Σp²
    rel = np.maximum((squares - 2 * fitted * forecast_sum(table) + weight * fitted**2).sum(-1), 0)
    res = (weight * (fitted - (events.sum(-1) / n)[..., None]) ** 2).sum(-1)
    return {"rel": rel / n, "res": res / n, "kernel_bandwidth": chosen}


def _mean_weight(table: np.ndarray) -> np.ndarray:
    weight = table[..., WEIGHT].sum(-1)
    return np.where(weight > 0, weight / effective_count(table), 0)


def _binned_leave_one_out(table: np.ndarray) -> np.ndarray:
    weight = table[..., WEIGHT].sum(-1)
    events = table[..., 1, WEIGHT]
    unit = _mean_weight(table)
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
    quiet_error = events / others
    event_error = 1 - (events - unit) / others
    return (table[..., 0, WEIGHT] * quiet_error**2 + table[..., 1, WEIGHT] * event_error**2).sum(-1)
