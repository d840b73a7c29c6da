"""The continuous ranked probability score, and its decomposition by Hersbach (2000)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride.cases.call import Call
from xbride.cases.labels import By
from xbride.cases.options import Estimators, checked_confidence, checked_estimators
from xbride.cases.readers import WHOLE_RANGE
from xbride.cases.value_terms import RowsOf, Table, ValuesReader
from xbride.climates.options import with_climate
from xbride.climates.strata import Strata
from xbride.engine.plans import Plan
from xbride.events.options import Threshold
from xbride.forecasts.distribution import Distribution
from xbride.kernels.ensembles import terms as rows
from xbride.kernels.hersbach import potential
from xbride.passes.estimation import Estimation
from xbride.scores.decomposition import with_estimators
from xbride.scores.dry_days import warn_of_dry_days
from xbride.scores.extremes import within_limits
from xbride.statistics.climate import FITTED, HONEST, climate_quantities, skill_against
from xbride.statistics.means import each_mean, means, on_means
from xbride.statistics.quantities import OF_FORECAST, Quantity
from xbride.statistics.statistic import (
    Results,
    Tables,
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
from xbride.statistics.variance import intervals
from xbride.statistics.variance.component_intervals import for_summed_squares
from xbride.statistics.variance.dependence import Spread

QUANTITIES = {
    "crps": Quantity("continuous ranked probability score", OF_FORECAST, intervals.for_positive),
    "crps_fair": Quantity(
        "fair continuous ranked probability score", OF_FORECAST, intervals.for_positive
    ),
    "rel": Quantity("reliability", OF_FORECAST),
    "res": Quantity("resolution", OF_FORECAST),
    "unc": Quantity("uncertainty", OF_FORECAST),
    "crpss": Quantity("CRPS skill score"),
    "crpss_fair": Quantity("fair CRPS skill score"),
    "crpss_climate": Quantity("CRPS skill score against each stratum's climate"),
    "crpss_fair_climate": Quantity("fair CRPS skill score against each stratum's climate"),
    **climate_quantities(OF_FORECAST),
}

_SERIES = ("crps", "crps_fair", "potential", "unc", "honest_unc")
CRPS, FAIR, POTENTIAL, UNC, HONEST_UNC, RESIDUALS = range(6)


def plan(
    call: Call,
    *,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    climate_by: By = None,
    member_dim: Hashable | None = None,
    above: Threshold | None = None,
    below: Threshold | None = None,
    stratified_unc: bool = False,
) -> Plan[xr.Dataset]:
    """See `BrideDataset.crps`.

    With `stratified_unc`, `unc` and `res` go by the strata too, so that no task holds all cases.
    """
    request = call.of_values(member_dim)
    warn_of_dry_days(request, "crps()")
    request, limits = within_limits(request, above, below)
    (distribution,) = request.sample.distributions
    request = request.reading(ValuesReader, wanted=tables_of(distribution), limits=limits)
    plain = Crps(checked_estimators(estimator), checked_confidence(confidence))
    request, statistic, climates = with_climate(request, plain, climate_by)
    of_unc = climates[0] if stratified_unc else Strata()
    estimation = Estimation(
        statistic,
        request.dependence,
        WHOLE_RANGE,
        climates=[of_unc, *climates],
        lumped=plain.lumped(distribution),
    )
    result = request.result(estimation, "crps", QUANTITIES, {"confidence": confidence})
    return result.map(partial(with_estimators, estimator=estimator))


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

    @property
    def corrects(self) -> bool:
        return self.confidence is not None or self.estimators != ("traditional",)

    def lumped(self, distribution: Distribution) -> int:
        """The number of gaps between members, if they have series."""
        return distribution.member_count + 1 if self.corrects else 0

    def series(self, tables: Tables) -> list[str]:
        return list(_SERIES)

    def influence(self, tables: Tables) -> list[np.ndarray]:
        crps, fair, terms, climate = tables
        score, excess = np.split(each_mean(crps), 2, -1)
        parts: list[list[np.ndarray | None]] = [
            [score, None, None, None],
            [None, each_mean(fair), None, None],
            [excess, None, on_means(terms, potential(means(terms))[1][..., None]), None],
            [None, None, None, each_mean(climate)[..., [FITTED, HONEST]]],
        ]
        if self.corrects:
            parts.append([None, None, on_means(terms, residual_slopes(means(terms))), None])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        climate = tables[-1]
        crps = means(tables[CRPS])[..., 0]
        fair = means(tables[FAIR])[..., 0]
        scores = with_variance("crps", crps, spread.variance[..., CRPS])
        scores |= with_variance("crps_fair", fair, spread.variance[..., FAIR])
        scores = with_limits(scores, QUANTITIES, self.confidence, spread.dof)
        shared = skill_against(
            climate, "crpss_fair", fair, spread, (FAIR, HONEST_UNC), self.confidence
        )
        shared["n"] = cases_in(tables[CRPS])

        limits = {} if self.confidence is None else _limits(tables, spread, self.confidence)
        results = []
        for estimator in self.estimators:
            parts = _components(tables, spread, estimator)
            for name, interval in limits.items():
                parts |= limits_around(name, parts[name], interval)
            results.append(scores | parts | shared)
        return stacked(results)


def _reliability_bias(spread: Spread) -> np.ndarray:
    """REL sums the gaps' squared mean residuals, so it is too large by their variances."""
    return spread.variance[..., RESIDUALS] * (1 + 1 / spread.dof)


def _components(tables: Tables, spread: Spread, estimator: str) -> Results:
    crps, excess = np.moveaxis(means(tables[CRPS]), -1, 0)
    climate = means(tables[-1])
    best = potential(means(tables[POTENTIAL]))[0] + excess
    unc = climate[..., FITTED]
    unc_series = UNC
    if estimator != "traditional":
        bias = _reliability_bias(spread)
        gamma = np.ones(crps.shape)
        if estimator == "bounded":
            gamma = np.where(bias > 0, np.clip((crps - best) / bias, 0, 1), 1)
        best = best + gamma * bias
        unc = unc + gamma * (climate[..., HONEST] - unc)
        unc_series = HONEST_UNC
    unity = np.ones(crps.shape)
    rel = np.maximum(crps - best, 0) if estimator == "bounded" else crps - best
    results = skill_of("crpss", crps, unc, spread, CRPS, unc_series)
    results |= with_variance("rel", rel, residual_variance(unity, spread, CRPS, POTENTIAL))
    results |= with_variance(
        "res", unc - best, residual_variance(unity, spread, unc_series, POTENTIAL)
    )
    return results | with_variance("unc", unc, spread.variance[..., unc_series])


def _limits(tables: Tables, spread: Spread, confidence: float) -> dict[str, intervals.Interval]:
    """Intervals for the population values, which do not depend on the choice of estimator."""
    t = intervals.critical_value(confidence, spread.dof)
    bias = _reliability_bias(spread)
    plain, corrected = (_components(tables, spread, name) for name in ("traditional", "corrected"))
    crps = means(tables[CRPS])[..., 0]
    skill = skill_against(tables[-1], "crpss", crps, spread, (CRPS, HONEST_UNC), confidence)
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
