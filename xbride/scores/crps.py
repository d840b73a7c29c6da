"""The continuous ranked probability score, and its decomposition by Hersbach (2000)."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan
from xbride._kernels.ensembles import terms as rows
from xbride._kernels.hersbach import potential
from xbride.inference.cases.call import Call
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Estimators, checked_confidence, checked_estimators
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.cases.value_terms import RowsOf, Table, ValuesReader
from xbride.inference.climates.strata import Strata
from xbride.inference.estimation import Estimation
from xbride.inference.recorded import Recorded, with_climate
from xbride.inference.statistics import intervals
from xbride.inference.statistics.climate import FITTED, HONEST, climate_quantities, skill_against
from xbride.inference.statistics.component_intervals import for_summed_squares
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Mean
from xbride.inference.statistics.means import each_mean, means, on_means
from xbride.inference.statistics.quantities import (
    OF_FORECAST,
    Quantity,
    corrected_twins,
    with_companions,
)
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    as_corrected,
    cases_in,
    limits_around,
    residual_variance,
    second_pass,
    side_by_side,
    skill_of,
    stacked,
    with_limits,
    with_variance,
)
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.options import Threshold
from xbride.scores.decomposition import with_estimators
from xbride.scores.dry_days import warn_of_dry_days
from xbride.scores.extremes import within_limits
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "crps": Quantity("continuous ranked probability score", OF_FORECAST, intervals.for_positive),
    "crps_fair": Quantity(
        "fair continuous ranked probability score", OF_FORECAST, intervals.for_positive
    ),
    "rel": Quantity("reliability", OF_FORECAST),
    "res": Quantity("resolution", OF_FORECAST),
    "unc": Quantity("uncertainty", OF_FORECAST),
    "crpss": Quantity("CRPS skill score", neutral=0),
    "crpss_fair": Quantity("fair CRPS skill score", neutral=0),
    "res_climate": Quantity("resolution beyond each stratum's climate", OF_FORECAST),
    **climate_quantities(OF_FORECAST, "crpss", "CRPS skill score"),
}
QUANTITIES |= corrected_twins(QUANTITIES, "rel")
_AGAINST_ONE_CLIMATE = ("res", "unc", "crpss", "crpss_fair")
_SERIES = ("crps", "crps_fair", "potential", "unc", "honest_unc")
CRPS, FAIR, POTENTIAL, UNC, HONEST_UNC, RESIDUALS = range(6)


def terms(
    call: Call,
    *,
    above: Threshold | None = None,
    below: Threshold | None = None,
    member_dim: Hashable | None = None,
) -> Terms:
    request = call.of_values(member_dim)
    warn_of_dry_days(request, "crps()")
    request, limits = within_limits(request, above, below)
    (distribution,) = request.sample.distributions
    return Terms(request.reading(ValuesReader, wanted=tables_of(distribution), limits=limits))


def plan(
    call: Call,
    *,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    climate_by: By | Recorded = None,
    also_corrected: bool = False,
    strata_only: bool = False,
    **own_options: Any,
) -> Plan[xr.Dataset]:
    """Plan `BrideDataset.crps`. `also_corrected` adds `rel_corrected` and `res_climate`.

    `strata_only` leaves out the results against one climate of all the cases, which for a whole
    area would need all its observations in one task.
    """
    request = terms(call, **own_options).request
    plain = Crps(checked_estimators(estimator), checked_confidence(confidence), also_corrected)
    request, statistic, climates = with_climate(request, plain, climate_by, "crps", "crpss")
    of_unc = climates[0] if strata_only else Strata()
    estimation = Estimation(
        statistic,
        request.dependence,
        WHOLE_RANGE,
        climates=[of_unc, *climates],
        lumped=plain.lumped(request.sample.distributions[0].member_count),
    )
    result = request.result(estimation, "crps", QUANTITIES, {"confidence": confidence})
    left_out = with_companions(_AGAINST_ONE_CLIMATE if strata_only else ())
    return result.map(
        lambda done: with_estimators(done.drop_vars(left_out, errors="ignore"), estimator)
    )


def tables_of(distribution: Distribution) -> tuple[Table, ...]:
    return (
        Table((rows.CRPS, rows.EXCESS)),
        Table((rows.FAIR,), rows.SEVERAL),
        Table(RowsOf(distribution).gaps),
    )


@dataclass(frozen=True)
class Crps:
    """Its tables: the means of the CRPS, the fair one, Hersbach's terms and the climate's CRPS.
    Beside the first stands its excess over the CRPS of the members that the terms are of.

    After `_SERIES` come the residuals of the gaps between members, if REL's bias is needed. Their
    variances come back lumped into one.
    """

    estimators: tuple[str, ...]
    confidence: float | None
    also_corrected: bool = False

    @property
    def corrects(self) -> bool:
        plain = self.confidence is None and self.estimators == ("traditional",)
        return self.also_corrected or not plain

    def lumped(self, members: int) -> int:
        """Return the number of gaps between so many members, if the gaps have series."""
        return members + 1 if self.corrects else 0

    def series(self, tables: Tables) -> list[str]:
        return list(_SERIES)

    def influence(self, tables: Tables) -> list[np.ndarray]:
        crps, fair, gaps, climate = tables
        score, excess = np.split(each_mean(crps), 2, -1)
        parts: list[list[np.ndarray | None]] = [
            [score, None, None, None],
            [None, each_mean(fair), None, None],
            [excess, None, on_means(gaps, potential(means(gaps))[1][..., None]), None],
            [None, None, None, each_mean(climate)[..., [FITTED, HONEST]]],
        ]
        if self.corrects:
            parts.append([None, None, on_means(gaps, residual_slopes(means(gaps))), None])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        climate = tables[-1]
        crps = means(tables[CRPS])[..., 0]
        fair = means(tables[FAIR])[..., 0]
        scores = with_variance("crps", crps, sampling.variance[..., CRPS])
        scores |= with_variance("crps_fair", fair, sampling.variance[..., FAIR])
        scores = with_limits(scores, QUANTITIES, self.confidence, sampling.dof)
        shared = skill_against(
            climate, "crpss_fair", fair, sampling, (FAIR, HONEST_UNC), self.confidence
        )
        shared["n"] = cases_in(tables[CRPS])

        limits = {} if self.confidence is None else _limits(tables, sampling, self.confidence)

        def by_estimator(estimator: str) -> Results:
            parts = _components(tables, sampling, estimator)
            for name, interval in limits.items():
                parts |= limits_around(name, parts[name], interval)
            return parts

        if self.also_corrected:
            shared |= as_corrected(by_estimator("corrected"), "rel")
        return stacked([scores | by_estimator(name) | shared for name in self.estimators])


CRPS_SCORE = Score(
    name="crps",
    of_events=False,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Crps(given.estimators, given.confidence, given.also_corrected),
    measures=(Measure("crps", "CRPS", Mean(CRPS, 0), fair=Mean(FAIR, 0)),),
    tables=("crps", "crps_fair", "crps_gaps"),
    mapped=("rel", "res", "unc"),
    skill="crpss",
    components=("rel_corrected", "res_climate", "unc_climate"),
    planner=plan,
)


def _reliability_bias(sampling: SamplingVariance) -> np.ndarray:
    """REL sums the gaps' squared mean residuals, so it is too large by their variances."""
    return sampling.variance[..., RESIDUALS] * (1 + 1 / sampling.dof)


def _components(tables: Tables, sampling: SamplingVariance, estimator: str) -> Results:
    crps, excess = np.moveaxis(means(tables[CRPS]), -1, 0)
    climate = means(tables[-1])
    best = potential(means(tables[POTENTIAL]))[0] + excess
    unc = climate[..., FITTED]
    unc_series = UNC
    if estimator != "traditional":
        bias = _reliability_bias(sampling)
        gamma = np.ones(crps.shape)
        if estimator == "bounded":
            gamma = np.where(bias > 0, np.clip((crps - best) / bias, 0, 1), 1)
        best = best + gamma * bias
        unc = unc + gamma * (climate[..., HONEST] - unc)
        unc_series = HONEST_UNC
    unity = np.ones(crps.shape)
    rel = np.maximum(crps - best, 0) if estimator == "bounded" else crps - best
    results = skill_of("crpss", crps, unc, sampling, CRPS, unc_series)
    results |= with_variance("rel", rel, residual_variance(unity, sampling, CRPS, POTENTIAL))
    results |= with_variance(
        "res", unc - best, residual_variance(unity, sampling, unc_series, POTENTIAL)
    )
    return results | with_variance("unc", unc, sampling.variance[..., unc_series])


def _limits(
    tables: Tables, sampling: SamplingVariance, confidence: float
) -> dict[str, intervals.Interval]:
    """Intervals for the population values, which do not depend on the choice of estimator."""
    t = intervals.critical_value(confidence, sampling.dof)
    bias = _reliability_bias(sampling)
    plain, corrected = (
        _components(tables, sampling, name) for name in ("traditional", "corrected")
    )
    crps = means(tables[CRPS])[..., 0]
    skill = skill_against(tables[-1], "crpss", crps, sampling, (CRPS, HONEST_UNC), confidence)
    return {
        "crpss": (skill["crpss_lower"], skill["crpss_upper"]),
        "rel": for_summed_squares(plain["rel"], plain["rel_var"], bias, t),
        "res": intervals.symmetric(corrected["res"], corrected["res_var"], t),
        "unc": intervals.for_positive(corrected["unc"], corrected["unc_var"], t),
    }


def residual_slopes(terms: np.ndarray) -> np.ndarray:
    """(..., term, gap): each gap's residual, whose mean's variance is REL's bias there.

    Between members that is (β - g·i/M)/√g. Beyond them it is √g for an outlier, with g their mean
    distance.
    """
    size = terms.shape[-1] // 2 - 1
    above = terms[..., :size]
    below = terms[..., size:-2]
    width = np.maximum(np.diff(below), 0) + np.maximum(np.diff(above), 0)
    scale = np.where(width > 0, width**-0.5, 0)
    nominal = np.arange(1, size) / size
    slopes = np.zeros((*terms.shape, size + 1))
    gaps = np.arange(size - 1)
    for first, slope in ((0, (1 - nominal) * scale), (size, -nominal * scale)):
        slopes[..., first + gaps + 1, gaps] = slope
        slopes[..., first + gaps, gaps] = -slope
    for side, distance in ((-2, above[..., 0]), (-1, -below[..., -1])):
        slopes[..., side, side] = np.where(
            terms[..., side] > 0, np.sqrt(distance / terms[..., side]), 0
        )
    return slopes
