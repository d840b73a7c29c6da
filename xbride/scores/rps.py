"""The ranked probability score: the Brier score and its components, summed over thresholds."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan
from xbride._kernels.components import BRIER, REL, RES, UNC, component_influence
from xbride._kernels.influence import mean_influence
from xbride.inference.cases.alignment import as_dataarray
from xbride.inference.cases.call import Call
from xbride.inference.cases.categories import category_dim, running_sums
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Estimators, checked_estimators
from xbride.inference.cases.sample import Bins, Sample
from xbride.inference.climates.options import with_sample_quantiles
from xbride.inference.estimation import Estimation
from xbride.inference.recorded import Recorded, with_climate
from xbride.inference.statistics import decomposition as brier
from xbride.inference.statistics import intervals
from xbride.inference.statistics.climate import climate_quantities
from xbride.inference.statistics.component_intervals import for_summed_squares
from xbride.inference.statistics.decomposition import mean_score
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, mean_error
from xbride.inference.statistics.fixed_rate import FixedRate, components_at_fixed_rate
from xbride.inference.statistics.quantities import Quantity, corrected_twins
from xbride.inference.statistics.statistic import (
    Parameters,
    Results,
    Tables,
    as_corrected,
    limits_around,
    residual_variance,
    second_pass,
    side_by_side,
    stacked,
    with_limits,
    with_variance,
)
from xbride.meaning.conventions.roles import listed
from xbride.scores.decomposition import bins_attrs, with_estimators
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "rps": Quantity("ranked probability score", interval=intervals.for_positive),
    "rps_fair": Quantity("fair ranked probability score", interval=intervals.for_positive),
    "unc": Quantity("uncertainty", interval=intervals.for_positive),
    "rpss": Quantity("ranked probability skill score", neutral=0),
    "rpss_fair": Quantity("fair ranked probability skill score", neutral=0),
    **climate_quantities("1", "rpss", "ranked probability skill score"),
    **{name: brier.QUANTITIES[name] for name in ("rel", "res", "wbv", "wbc")},
}
QUANTITIES |= corrected_twins(QUANTITIES, *brier.COMPONENTS)
_SERIES = ("rps", "rel", "res", "unc", "rps_fair")
_SKILLS = {"rps": "rpss", "rps_fair": "rpss_fair"}


def terms(call: Call, *, bins: Bins = 10, threshold_dim: Hashable | None = None) -> Terms:
    return _terms_and_call(call, bins, threshold_dim)[0]


def _terms_and_call(call: Call, bins: Bins, threshold_dim: Hashable | None) -> tuple[Terms, Call]:
    """The call that comes back has running sums in place of any categories."""
    forecast = as_dataarray(call.forecast, call.role, call.dim)
    observed = as_dataarray(call.observed, "observed", call.dim)
    if call.role == "reference":  # one number may stand for the odds of every category
        dim = cumulative([observed], threshold_dim)[0]
        if dim not in forecast.dims:
            forecast = forecast.expand_dims({dim: observed[dim].values})
    along, (forecast, observed) = cumulative([forecast, observed], threshold_dim)
    call = replace(call, forecast=forecast, observed=observed)
    request = call.of_probabilities(fair=True)
    edges = request.sample.edges(bins)
    labels = request.sample.labels
    thresholds = labels[along].values if along in labels.coords else None
    request = replace(request, sample=by_threshold(request.sample, along))
    return Terms(request, edges, attrs=bins_attrs(edges) | {"thresholds": thresholds}), call


def plan(
    call: Call,
    *,
    bins: Bins = 10,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    threshold_dim: Hashable | None = None,
    climate_by: By | Recorded = None,
    estimated_thresholds: bool = False,
    also_corrected: bool = False,
) -> Plan[xr.Dataset]:
    """Plan `BrideDataset.rps`. `also_corrected` adds the corrected components."""
    its_terms, call = _terms_and_call(call, bins, threshold_dim)
    parameters = its_terms.parameters(
        confidence, estimators=checked_estimators(estimator), also_corrected=also_corrected
    )
    request, with_skill, climates = with_climate(
        its_terms.request, _statistic(parameters), climate_by, "rps", "rpss"
    )
    statistic = with_sample_quantiles(request, with_skill, call, estimated_thresholds)
    estimation = Estimation(
        statistic, request.dependence, its_terms.edges, climates=climates, from_sums=False
    )
    attrs = {"confidence": confidence, "estimated_thresholds": estimated_thresholds or None}
    result = request.result(estimation, "rps", QUANTITIES, {**its_terms.attrs, **attrs})
    return result.map(partial(with_estimators, estimator=estimator))


def cumulative(
    arrays: Sequence[Any], given: Hashable | None
) -> tuple[Hashable, list[xr.DataArray]]:
    """The dimension of thresholds, and the arrays along it. Categories become running sums."""
    categories = category_dim(arrays[-1])
    usual = (categories or "threshold", "quantile") if given is None else (given,)
    found = [dim for dim in usual if all(dim in array.dims for array in arrays)]
    if len(found) != 1:
        raise ValueError(
            "rps needs one dimension of thresholds or categories, "
            f"{' or '.join(map(repr, usual))}, on both variables, but the forecast has "
            f"{listed(arrays[0].dims)}. Use ds.bride.events(quantile=[1/3, 2/3]), or name it with "
            "threshold_dim=."
        )
    if found[0] != categories:
        return found[0], list(arrays)
    return categories, [running_sums(array, categories) for array in arrays]


def by_threshold(sample: Sample, dim: Hashable) -> Sample:
    """Each forecast's thresholds as pairs of their own."""
    if dim in sample.dims:
        raise ValueError(f"rps sums over {dim!r} itself, so it must lie outside dim.")
    if any(
        extra is not None and dim in extra.dims
        for extra in (*sample.ensemble_sizes, sample.weights)
    ):
        raise ValueError(f"weights and ensemble_size must not vary along {dim!r}. Select one.")
    each = range(sample.sizes[dim])
    return replace(
        sample,
        pairs=tuple((p.isel({dim: i}), y.isel({dim: i})) for p, y in sample.pairs for i in each),
        encodings=tuple(pair for pair in sample.encodings for _ in each),
        ensemble_sizes=tuple(size for size in sample.ensemble_sizes for _ in each),
        fixed_rates=sample.fixed_rates and sample.fixed_rates.by_threshold(dim, len(each)),
        labels=sample.labels.drop_dims([dim], errors="ignore"),
    )


@dataclass(frozen=True)
class RankedScore:
    """For each estimator it has the series in `_SERIES`, each summed over the thresholds."""

    estimators: tuple[str, ...]
    thresholds: int
    confidence: float | None = None
    also_corrected: bool = False
    fixed: Sequence[FixedRate] = ()

    @property
    def variants(self) -> tuple[str, ...]:
        """The estimators that have series."""
        added = ["corrected"] if self.also_corrected else []
        return tuple(dict.fromkeys([*self.estimators, *added]))

    def with_fixed_rates(self, fixed: list[FixedRate]) -> "RankedScore":
        return replace(self, fixed=fixed)

    def series(self, tables: Tables) -> list[str]:
        fair = len(tables) > self.thresholds
        return list(_SERIES if fair else _SERIES[:-1]) * len(self.variants)

    def influence(self, tables: Tables) -> list[np.ndarray]:
        plain = tables[: self.thresholds]
        fair = tables[self.thresholds :]
        parts: list[list[np.ndarray | None]] = []
        for estimator in self.variants:
            of_tables = [
                component_influence(t, estimator)[..., [BRIER, REL, RES, UNC]] for t in plain
            ]
            parts.append([*of_tables, *[None] * len(fair)])
            if fair:
                means = [mean_influence(scores, np.ones((1, 2, 1)), power=1) for scores in fair]
                parts.append([*[None] * len(plain), *means])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        count = sampling.variance.shape[-1] // len(self.variants)
        needed = {"corrected", *self.estimators}
        if self.confidence is not None:
            needed.add("traditional")
        totals = {estimator: self._totals(tables, estimator) for estimator in needed}
        results = {
            estimator: self._results(
                totals, estimator, sampling.of(slice(i * count, (i + 1) * count))
            )
            for i, estimator in enumerate(self.variants)
        }
        shared = (
            as_corrected(results["corrected"], *brier.COMPONENTS) if self.also_corrected else {}
        )
        return stacked([results[estimator] | shared for estimator in self.estimators])

    def _totals(self, tables: Tables, estimator: str) -> Results:
        """Summed over the thresholds. `errors2` sums the squares of what UNC was raised by."""
        plain = tables[: self.thresholds]
        fair = tables[self.thresholds :]
        fixed: Sequence[FixedRate | None] = self.fixed or [None] * self.thresholds
        by_threshold = [
            components_at_fixed_rate(t, estimator, p) for t, p in zip(plain, fixed, strict=True)
        ]
        for each in by_threshold:
            each["errors2"] = (each["unc"] - each["base_rate"] * (1 - each["base_rate"])) ** 2
        totals = {
            name: np.sum([each[name] for each in by_threshold], axis=0) for name in by_threshold[0]
        }
        if fair:
            totals["rps_fair"] = np.sum([mean_score(scores)[0] for scores in fair], axis=0)
        return totals | {"rps": totals["brier"], "n": by_threshold[0]["n"].astype(np.int64)}

    def _results(
        self, by_estimator: dict[str, Results], estimator: str, sampling: SamplingVariance
    ) -> Results:
        totals = by_estimator[estimator]
        corrected = by_estimator["corrected"]
        linearised = totals["unc"] if estimator == "traditional" else corrected["unc"]
        results: Results = {}
        for i, name in enumerate(_SERIES[: sampling.variance.shape[-1]]):
            results |= with_variance(name, totals[name], sampling.variance[..., i])
            if name not in _SKILLS:
                continue
            skill = np.where(totals["unc"] > 0, 1 - totals[name] / totals["unc"], np.nan)
            variance = residual_variance(
                totals[name] / linearised, sampling, i, _SERIES.index("unc")
            )
            results |= with_variance(_SKILLS[name], skill, variance / linearised**2)
            if self.confidence is not None:
                t = intervals.critical_value(self.confidence, sampling.dof)
                variance = np.maximum(variance, 2 * corrected["errors2"]) / linearised**2
                limits = intervals.for_skill(1 - totals[name] / corrected["unc"], variance, t)
                results |= limits_around(_SKILLS[name], skill, limits)
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        if self.confidence is not None:
            results |= self._component_limits(by_estimator, results, sampling)
        return results | {name: totals[name] for name in ("wbv", "wbc", "n")}

    def _component_limits(
        self, by_estimator: dict[str, Results], results: Results, sampling: SamplingVariance
    ) -> Results:
        """They allow for the bias that the corrected estimators remove."""
        t = intervals.critical_value(self.confidence or 0, sampling.dof)
        plain = by_estimator["traditional"]
        corrected = by_estimator["corrected"]
        component_limits: Results = {}
        for name in ("rel", "res"):
            bias = np.maximum(plain[name] - corrected[name], 0)
            limits = for_summed_squares(plain[name], results[f"{name}_var"], bias, t)
            component_limits |= limits_around(name, results[name], limits)
        return component_limits


def _statistic(given: Parameters) -> RankedScore:
    return RankedScore(given.estimators, given.thresholds, given.confidence, given.also_corrected)


def _rps(statistic: Any, tables: Tables) -> Estimate:
    return mean_error(tables, range(statistic.thresholds), power=2)


def _fair_rps(statistic: Any, tables: Tables) -> Estimate:
    return mean_error(tables, range(statistic.thresholds, len(tables)), power=1)


RPS = Score(
    name="rps",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=_statistic,
    measures=(Measure("rps", "RPS", _rps, fair=_fair_rps),),
    tables=("brier", "brier_fair"),
    mapped=brier.COMPONENTS,
    skill="rpss",
    components=("rel_corrected", "res_corrected", "unc_corrected"),
    sums_thresholds=True,
    planner=plan,
)
