"""The ROC curve and its area, exactly from each point's ranked cases, or from bins."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan, Variables
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._kernels.roc import Ranked, distinct_forecasts, rank_cases, roc_area, roc_curve
from xbride._kernels.sums import WEIGHT, effective_count
from xbride.core import planned
from xbride.inference.cases.call import Call
from xbride.inference.cases.groups import Compute
from xbride.inference.cases.options import Dependence, checked_confidence
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.cases.sample import Bins, Sample
from xbride.inference.estimation import Estimation
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import Projection, SamplingVariance, gram
from xbride.inference.statistics.estimates import Result
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    spread_of_independent_cases,
    with_variance,
)
from xbride.scores.decomposition import bins_attrs
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "auc": Quantity("area under the ROC curve", neutral=0.5),
    "hit_rate": Quantity("hit rate"),
    "false_alarm_rate": Quantity("false alarm rate"),
    "cutoff": Quantity("probability that the forecast must exceed"),
}

_RATES = ["false_alarm_rate", "hit_rate"]


def terms(call: Call, *, bins: Bins | None = None) -> Terms:
    """An ensemble gets a bin for each k/M, which keeps the area exact."""
    request = call.of_probabilities()
    usual: Bins = 10 if request.sample.members is None else "members"
    edges = request.sample.edges(usual if bins is None else bins)
    return Terms(request, edges, attrs=bins_attrs(edges))


def plan(
    call: Call,
    *,
    bins: Bins | None = None,
    curve: bool = True,
    confidence: float | None = None,
    exact: bool = False,
) -> Plan[xr.Dataset]:
    """Plan `BrideDataset.roc`. With no `bins`, the `exact` area ranks each point's whole series."""
    if bins is None and not exact:
        bins = terms(call).edges
    request = call.of_probabilities()
    sample = request.sample
    confidence = checked_confidence(confidence)
    cutoffs = None
    if bins is not None or sample.members is not None:
        edges = sample.edges("members" if bins is None else bins)
        cutoffs = np.concatenate([[-np.inf], edges[1:-1], [1.0]])

    compute: Compute
    if bins is not None:
        compute = Estimation(BinnedRoc(confidence), request.dependence, edges, extra_dim="cut")
        attrs = bins_attrs(edges)
    else:
        cuts = math.prod(sample.case_sizes.values()) + 1 if cutoffs is None else cutoffs.size
        compute = partial(_exact, request.dependence, cutoffs, cuts if curve else 0, confidence)
        attrs = {"bins": "exact"}

    def with_curve(result: xr.Dataset) -> xr.Dataset:
        if not curve:
            return result.drop_vars(_RATES, errors="ignore")
        if cutoffs is None:
            return result
        long_name = QUANTITIES["cutoff"].long_name
        return result.assign_coords(cutoff=("cut", cutoffs[::-1], {"long_name": long_name}))

    attrs["confidence"] = confidence
    return request.result(compute, "roc", QUANTITIES, attrs).map(with_curve)


def _exact(
    dependence: Dependence,
    cutoffs: np.ndarray | None,
    length: int,
    confidence: float | None,
    sample: Sample,
) -> Plan[Variables]:
    curve = _RATES if cutoffs is not None else [*_RATES, "cutoff"]
    limits = [] if confidence is None else ["auc_lower", "auc_upper"]
    outputs = dict.fromkeys(["auc", "auc_var", *limits], Output()) | {"n": Output(np.int64)}
    if length:
        outputs |= dict.fromkeys(curve, Output(sizes={"cut": length}))
    chunk = _ExactRoc(
        sample.reader, dependence.projection(sample.ranks), cutoffs, length, confidence
    )
    reduction = Reduction("roc", chunk, outputs, state_size=3 * length + 8, case_size=8, whole=True)
    return planned(reduction, sample.inputs, sample.dims)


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
        sampling = self.projection.sampling_variance(
            gram(self.projection.apply(series, self.projection.units))
        )
        results = list(
            area_results(
                table, area, sampling.variance[..., 0], sampling.dof, self.confidence
            ).values()
        )
        return (
            results + [line[..., ::-1] for line in self._curve(cases)] if self.length else results
        )

    def _curve(self, cases: Ranked) -> list[np.ndarray]:
        if self.cutoffs is not None:
            return list(roc_curve(cases, self.cutoffs))
        cutoffs = distinct_forecasts(cases, self.length)
        return [*roc_curve(cases, cutoffs), cutoffs]


@dataclass(frozen=True)
class BinnedRoc:
    """The ROC curve at the bin edges, highest first. Its one series is the area."""

    confidence: float | None = None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        totals = table[..., WEIGHT].sum(-2, keepdims=True)
        shares, placements = _placements(table)
        area = (shares[..., 1] * placements[..., 1]).sum(-1)[..., None, None]
        influence = np.zeros((*table.shape[:-1], 3, 1))
        influence[..., 0, 0] = (placements - area) / totals * delong_factor(table)[..., None, :]
        return [influence]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        (table,) = tables
        sampling = sampling or spread_of_independent_cases(self, tables)
        shares, placements = _placements(table)
        rates = np.concatenate([0 * shares[..., :1, :], shares[..., ::-1, :].cumsum(-2)], axis=-2)
        rates = rates / rates[..., -1:, :]
        area = (shares[..., 1] * placements[..., 1]).sum(-1)
        variance = sampling.variance[..., 0] + 0 * delong_factor(table).sum(-1)
        curve = {"false_alarm_rate": rates[..., 0], "hit_rate": rates[..., 1]}
        return curve | area_results(table, area, variance, sampling.dof, self.confidence)


def area_results(
    table: np.ndarray,
    area: np.ndarray,
    variance: np.ndarray,
    dof: np.ndarray,
    confidence: float | None,
) -> Results:
    """`auc` with its variance and any interval, and `n`.

    The interval is Wilson's, for as many cases as DeLong's variance implies. A short record that
    happens to rank perfectly has no variance, so they are at most those of Hanley and McNeil's
    (1982) formula, in the symmetric form of Newcombe (2006).
    """
    results = with_variance("auc", area, variance)
    if confidence is not None:
        counts = effective_count(table.sum(-3)[..., None, :])
        others = counts.mean(-1) - 1
        most = counts.prod(-1) / (1 + others * ((1 - area) / (2 - area) + area / (1 + area)))
        cases = np.fmin(intervals.equivalent_cases(area, variance, most), most)
        t = intervals.critical_value(confidence, dof)
        lower, upper = intervals.wilson(area, cases, t)
        one_outcome = np.isnan(area) & ~np.isnan(t)
        results["auc_lower"] = np.where(one_outcome, 0, lower)
        results["auc_upper"] = np.where(one_outcome, 1, upper)
    return results | {"n": cases_in(table)}


def delong_factor(table: np.ndarray) -> np.ndarray:
    """√(n/(n - 1)) for each outcome, which makes Σψ² DeLong's variance. NaN below two cases."""
    by_outcome = table.sum(-3)[..., None, :]
    count = effective_count(by_outcome)
    return np.where(count > 1 + 1e-9, np.sqrt(count / (count - 1)), np.nan)


def _placements(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's share of its outcome, and the share of the other outcome that it outranks."""
    shares = table[..., WEIGHT] / table[..., WEIGHT].sum(-2, keepdims=True)
    below = shares.cumsum(-2) - shares / 2
    return shares, np.stack([1 - below[..., 1], below[..., 0]], axis=-1)


ROC = Score(
    name="roc",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: BinnedRoc(given.confidence),
    measures=(Measure("auc", "ROC area", Result("auc", 0), better="higher", largest=1),),
    tables=("roc_bins",),
    along="cut",
    planner=plan,
)
