"""The ROC curve and its area, exactly from each point's ranked cases, or from bins."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride.cases.groups import Variables
from xbride.cases.options import Dependence, checked_confidence
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Sample
from xbride.cases.terms import WHOLE_RANGE, Reader
from xbride.conventions.metadata import long_name
from xbride.core import reduce
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.kernels.roc import Ranked, distinct_forecasts, rank_cases, roc_area, roc_curve
from xbride.scores.decomposition import bins_attrs
from xbride.statistics.diagrams import BinnedRoc, area_results, delong_factor
from xbride.statistics.variance.dependence import Projection, gram

_RATES = ["false_alarm_rate", "hit_rate"]


def roc(request: Request, bins: Bins | None, curve: bool, confidence: float | None) -> xr.Dataset:
    """See `BrideDataset.roc`."""
    sample, confidence = request.sample, checked_confidence(confidence)
    cutoffs = None
    if bins is not None or sample.members is not None:
        edges = sample.edges("members" if bins is None else bins)
        cutoffs = np.concatenate([[-np.inf], edges[1:-1], [1.0]])

    if bins is not None:
        compute = request.estimator(edges, BinnedRoc(confidence), extra_dim="cut")
        attrs = bins_attrs(edges)
    else:
        cases = math.prod(sample.sizes[dim] for dim in sample.dims)
        length = 0 if not curve else cases + 1 if cutoffs is None else cutoffs.size
        compute = partial(_exact, request.dependence, cutoffs, length, confidence)
        attrs = {"bins": "exact"}
    result = request.run(compute, "roc", attrs | {"confidence": confidence})
    if not curve:
        return result.drop_vars(_RATES, errors="ignore")
    if cutoffs is None:
        return result
    return result.assign_coords(cutoff=("cut", cutoffs[::-1], {"long_name": long_name("cutoff")}))


def _exact(
    dependence: Dependence,
    cutoffs: np.ndarray | None,
    length: int,
    confidence: float | None,
    sample: Sample,
) -> Variables:
    along = [] if not length else _RATES if cutoffs is not None else [*_RATES, "cutoff"]
    limits = [] if confidence is None else ["auc_lower", "auc_upper"]
    outputs = dict.fromkeys(["auc", "auc_var", *limits], Output()) | {"n": Output(np.int64)}
    outputs |= dict.fromkeys(along, Output(sizes={"cut": length}))
    chunk = _ExactRoc(
        sample.reader, dependence.projection(sample.ranks), cutoffs, length, confidence
    )
    reduction = Reduction("roc", chunk, outputs, state_size=3 * length + 8, case_size=8, whole=True)
    return reduce(reduction, sample.inputs, sample.dims)


@dataclass(frozen=True)
class _ExactRoc:
    reader: Reader
    projection: Projection
    cutoffs: np.ndarray | None
    length: int
    confidence: float | None

    def __call__(self, blocks: Arrays) -> Arrays:
        (table,) = self.reader.tables(WHOLE_RANGE, blocks)
        (term,) = self.reader.terms(WHOLE_RANGE, blocks)
        cases = rank_cases(term.p, term.y, self.reader.weights(blocks))
        area, influence = roc_area(cases)

        factor = delong_factor(table)
        influence *= np.where(cases.y == 1, factor[..., 1:], factor[..., :1])
        shares = cases.w / cases.w.sum(-1, keepdims=True)
        series = np.stack([x.reshape(term.p.shape).sum(-2) for x in (influence, shares)], axis=-1)
        spread = self.projection.spread(gram(self.projection.apply(series, self.projection.units)))
        found = list(
            area_results(table, area, spread.variance[..., 0], spread.dof, self.confidence).values()
        )
        return found + [line[..., ::-1] for line in self._curve(cases)] if self.length else found

    def _curve(self, cases: Ranked) -> list[np.ndarray]:
        if self.cutoffs is not None:
            return list(roc_curve(cases, self.cutoffs))
        cutoffs = distinct_forecasts(cases, self.length)
        return [*roc_curve(cases, cutoffs), cutoffs]
