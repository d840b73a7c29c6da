"""The log score in bits, and its decomposition by Weijs, van Nooijen and van de Giesen (2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xbride._kernels.influence import total_weight
from xbride._kernels.sums import WEIGHT, effective_count, forecast_sum
from xbride.inference.cases.call import Call
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import MeansReader, Term
from xbride.inference.cases.sample import Bins
from xbride.inference.statistics import intervals
from xbride.inference.statistics.calibration_test import residual_influence
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Result
from xbride.inference.statistics.means import each_mean, means
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_variance,
)
from xbride.scores.decomposition import bins_attrs
from xbride.scores.score import Flag, Measure, Score, Terms

QUANTITIES = {
    "ignorance": Quantity("ignorance", "bit"),
    "rel": Quantity("reliability", "bit"),
    "res": Quantity("resolution", "bit"),
    "unc": Quantity("uncertainty", "bit"),
    "within_bins": Quantity("what binning leaves of the score", "bit"),
    "certain_misses": Quantity("share of cases that were given no chance"),
}

_OUTCOMES = np.array([0.0, 1.0])


def terms(call: Call, *, bins: Bins = 10, pseudocount: float = 0.0) -> Terms:
    request = call.of_probabilities(fair=True)
    sample = request.sample
    edges = sample.edges(bins)
    if not pseudocount >= 0:
        raise ValueError(f"pseudocount={pseudocount!r} must be 0 or more. Half a member is usual.")
    if pseudocount and not (sample.ensemble_sizes and sample.members):
        raise ValueError(
            "pseudocount= adds members, so it needs the ensemble size. Make the probabilities with "
            "ds.bride.events(...), or pass ensemble_size=."
        )
    moved = edges.copy()
    if pseudocount and sample.members:  # so that the bins hold the cases that they did
        moved[1:-1] = _adjusted(edges[1:-1], sample.members, pseudocount)
    request = request.reading(_Terms, counts=(2,), binned=1, pseudocount=pseudocount)
    return Terms(request, moved, attrs=bins_attrs(edges) | {"pseudocount": pseudocount})


def _adjusted(p: np.ndarray, members: np.ndarray | int, pseudocount: float) -> np.ndarray:
    return (p.astype(float) * members + pseudocount) / (members + 2.0 * pseudocount)


@dataclass(frozen=True)
class _Terms(MeansReader):
    pseudocount: float = 0.0

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Term | CaseValues]:
        (term,) = self.forecasts(edges, blocks)
        if self.pseudocount:
            self.table(term, None, blocks)  # the adjustment could hide a probability out of range
            term = replace(term, p=_adjusted(term.p, self.members(blocks, 0), self.pseudocount))
        p = np.minimum(term.p.astype(float), 1)
        given = np.where(term.y == 1, p, 1 - p) + 0 * term.y  # to what happened
        return [term, CaseValues.of(-np.log2(np.where(given == 0, 1, given)), given == 0)]


@dataclass(frozen=True)
class Ignorance:
    """Its tables: the bins', and the means of the finite scores and of certain misses."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        table = tables[0]
        _, frequency, mean_p, base_rate = _bins(table)
        calibrated = np.nan_to_num(_surprise(frequency), posinf=0)
        issued = np.nan_to_num(_surprise(mean_p), posinf=0)
        climate = np.nan_to_num(_surprise(base_rate), posinf=0)
        influence = np.zeros((*table.shape[:-1], 3, 3))
        # REL also moves with the bin's mean probability. That is e without the event, or 1 - e.
        slope = np.nan_to_num((mean_p - frequency) / (mean_p * (1 - mean_p)) / np.log(2))[..., None]
        influence[..., 0, 0] = issued - calibrated + slope * (_OUTCOMES - mean_p[..., None])
        influence[..., 1, 0] = slope * (1 - 2 * _OUTCOMES)
        influence[..., 0, 1] = climate - calibrated
        influence[..., 0, 2] = climate
        influence /= total_weight(table)[..., None, None, None, None]
        parts = [[None, each_mean(tables[1])[..., :1]], [influence, None]]
        if self.confidence is not None:
            parts.append([residual_influence(table), None])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        share, frequency, mean_p, base_rate = _bins(tables[0])
        finite, wrong = np.moveaxis(means(tables[1]), -1, 0)
        best = (share * _cross_entropy(frequency, frequency)).sum(-1)
        unc = _cross_entropy(base_rate, base_rate)[..., 0]
        rel = np.where(share > 0, share * _cross_entropy(frequency, mean_p), share).sum(-1) - best
        values = {"ignorance": np.where(wrong > 0, np.inf, finite), "rel": np.maximum(rel, 0)}
        values |= {"res": np.maximum(unc - best, 0), "unc": unc}
        results: Results = {}
        for i, (name, value) in enumerate(values.items()):
            results |= with_variance(
                name, value, np.where(np.isinf(value), np.nan, sampling.variance[..., i])
            )
        if self.confidence is not None:
            results |= self._limits(tables[0], results, sampling)
        within = values["ignorance"] - (values["rel"] - values["res"] + unc)
        return results | {"within_bins": within, "certain_misses": wrong, "n": cases_in(tables[0])}

    def _limits(self, table: np.ndarray, results: Results, sampling: SamplingVariance) -> Results:
        t = intervals.critical_value(self.confidence or 0, sampling.dof)
        share, frequency, _, base_rate = _bins(table)
        rate = base_rate[..., 0]
        binomial = rate * (1 - rate) * np.log2((1 - rate) / rate) ** 2
        count = effective_count(table)
        cases = np.where(
            binomial > 1e-9,
            binomial / results["unc_var"],
            np.minimum(count.sum(-1), sampling.dof + 1),
        )
        # With no signal, 2N·ln 2 times REL or RES is a χ² with a degree of freedom for each bin.
        # Dependence inflates that as it does the variance of the bins' residuals.
        noise = (share * frequency * (1 - frequency) / np.maximum(count, 1)).sum(-1)
        inflation = np.where(noise > 0, sampling.variance[..., 4:].sum(-1) / noise, 1)
        each = np.maximum(inflation, 1) / (2 * np.log(2) * count.sum(-1))
        limits = {
            "ignorance": intervals.for_positive(results["ignorance"], results["ignorance_var"], t)
        }
        for name, freedom in (("rel", (count > 0).sum(-1)), ("res", (count > 0).sum(-1) - 1)):
            half = np.minimum(freedom * each / 2, results[name] * 0.85)
            centre = np.sqrt(results[name] - half)
            reach = t * np.sqrt(
                np.where(results[name] > 0, results[f"{name}_var"] / (4 * results[name]), each)
            )
            lower, upper = (
                np.maximum(np.maximum(centre + side * reach, 0) ** 2 - half, 0) for side in (-1, 1)
            )
            limits[name] = np.minimum(lower, results[name]), np.maximum(upper, results[name])
        rates = intervals.wilson(rate, cases, t)
        limits["unc"] = intervals.for_uncertainty(rates, lambda rate: _cross_entropy(rate, rate))
        return {
            f"{n}_{side}": interval[i]
            for n, interval in limits.items()
            for i, side in enumerate(("lower", "upper"))
        }


def _bins(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's share, frequency and mean probability; and the base rate, as one bin's."""
    weight = table[..., WEIGHT].sum(-1)
    total = total_weight(table)[..., None]
    frequency = np.nan_to_num(table[..., 1, WEIGHT] / weight)
    mean_p = np.nan_to_num(forecast_sum(table) / weight)
    return (
        weight / total,
        frequency,
        np.clip(mean_p, 0, 1),
        table[..., 1, WEIGHT].sum(-1, keepdims=True) / total,
    )


def _surprise(p: np.ndarray) -> np.ndarray:
    """(..., outcome): the score of forecasting p."""
    return -np.log2(np.stack([1 - p, p], -1))


def _cross_entropy(frequency: np.ndarray, p: np.ndarray) -> np.ndarray:
    shares = np.stack([1 - frequency, frequency], -1)
    return np.where(shares == 0, 0, shares * _surprise(p)).sum(-1)


IGNORANCE = Score(
    name="ignorance",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Ignorance(given.confidence),
    measures=(Measure("ignorance", "ignorance", Result("ignorance", 0)),),
    tables=("ignorance_bins", "ignorance"),
    details=("rel", "res", "unc"),
    printed=(("rel", "res", "unc"),),
    mapped=("ignorance", "rel", "res", "unc"),
    flags=(
        Flag(
            "pseudocount",
            "N",
            "The members that the ignorance score adds for and against the event, to stay finite.",
            is_single=True,
        ),
    ),
)
