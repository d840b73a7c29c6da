"""Decompositions whose bins or calibration function are fitted to each point's own cases."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xbride.cases.groups import Variables
from xbride.cases.options import Dependence
from xbride.cases.request import Compute
from xbride.cases.sample import Sample
from xbride.cases.terms import WHOLE_RANGE, Reader
from xbride.core import components, reduce
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.kernels.isotonic import isotonic_score
from xbride.statistics.decomposition import Decomposition
from xbride.statistics.fitted_bins import AUTO_EDGES, KERNEL_EDGES, best_bins, best_kernel
from xbride.statistics.statistic import Results
from xbride.statistics.variance.dependence import Projection
from xbride.statistics.variance.isotonic_intervals import LIMITS, isotonic_limits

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
    return partial(_decompose, method, statistic, dependence, unbinned)


def _decompose(
    method: str, statistic: Decomposition, dependence: Dependence, compute: Compute, sample: Sample
) -> Variables:
    unbinned = compute(sample)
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
    found = kept | reduce(reduction, plain.inputs, plain.dims)
    if method == "isotonic" and statistic.confidence is not None:
        found |= _limits(plain, dependence, statistic.confidence)
    return found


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
    found = isotonic_limits(term.p, term.y, reader.weights(blocks), ranks, projection, confidence)
    return list(found.values())


@dataclass(frozen=True)
class _Fit:
    method: str
    reader: Reader
    estimators: tuple[str, ...]

    def __call__(self, blocks: Arrays) -> Arrays:
        (table,) = self.reader.tables(_EDGES[self.method], blocks)
        if self.method == "auto":
            found = best_bins(table, self.estimators)
        else:
            found = [self._without_bins(table, blocks)]
        columns = [[each[name] for each in found] for name in (*_FITTED, *_CHOICE[self.method])]
        return [np.stack(column, -1) if len(found) > 1 else column[0] for column in columns]

    def _without_bins(self, table: np.ndarray, blocks: Arrays) -> Results:
        plain = components(table, "traditional")
        brier, unc, zero = plain["brier"], plain["unc"], 0 * plain["brier"]
        if self.method == "kernel":
            found = best_kernel(table)
            return found | {"wbv": zero, "wbc": found["rel"] - found["res"] + unc - brier}
        (term,) = self.reader.terms(WHOLE_RANGE, blocks)
        best = isotonic_score(term.p, term.y, self.reader.weights(blocks))
        rel, res = np.maximum(brier - best, 0), np.maximum(unc - best, 0)
        return {"rel": rel, "res": res, "wbv": zero, "wbc": zero}
