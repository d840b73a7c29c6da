"""The errors of a forecast's mean, its correlation with the observations, and its spread."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.cases.call import Call
from xbride.cases.options import checked_confidence
from xbride.cases.readers import WHOLE_RANGE
from xbride.cases.value_terms import Table, ValuesReader
from xbride.engine.plans import Plan
from xbride.kernels.ensembles import terms as rows
from xbride.passes.estimation import Estimation
from xbride.statistics.means import means, on_means
from xbride.statistics.quantities import OF_FORECAST, Quantity
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.statistics.variance import intervals
from xbride.statistics.variance.dependence import Spread

QUANTITIES = {
    "bias": Quantity("bias", OF_FORECAST, intervals.symmetric),
    "mae": Quantity("mean absolute error", OF_FORECAST, intervals.for_positive),
    "rmse": Quantity("root mean square error", OF_FORECAST, intervals.for_positive),
    "correlation": Quantity("correlation", interval=intervals.for_correlation),
    "msss": Quantity("mean squared skill score", interval=intervals.for_skill),
    "rmse_fair": Quantity("fair root mean square error", OF_FORECAST, intervals.for_positive),
    "spread": Quantity("spread", OF_FORECAST, intervals.for_positive),
}

# The first table's means, with x the forecast's mean, y the observation and e = x - y.
E, ABSOLUTE_E, EE, X, Y, XX, YY, XY = range(8)
# The second's, of the cases that have a spread: e² less the members' noise, and their variance.
FAIR_EE, VARIANCE = range(2)
TABLES = (Table(range(rows.E, rows.XY + 1)), Table((rows.FAIR_EE, rows.VARIANCE), rows.SEVERAL))

ROUNDING = 1e-13  # of a mean square. A variance below this share of it is that of a constant


def plan(
    call: Call, *, confidence: float | None = None, member_dim: Hashable | None = None
) -> Plan[xr.Dataset]:
    """See `BrideDataset.errors`."""
    request = call.of_values(member_dim).reading(ValuesReader, wanted=TABLES)
    statistic = Errors(checked_confidence(confidence))
    estimation = Estimation(statistic, request.dependence, WHOLE_RANGE, from_sums=False)
    return request.result(estimation, "errors", QUANTITIES, {"confidence": confidence})


class Estimate(NamedTuple):
    """A function of a table's means, and its derivatives by those that it depends on."""

    value: np.ndarray
    slopes: dict[int, np.ndarray | float]


@dataclass(frozen=True)
class Errors:
    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        of_mean, of_spread = (
            influence_of(table, list(estimates.values()))
            for table, estimates in zip(tables, _estimates(tables), strict=True)
        )
        return side_by_side([[of_mean, None], [None, of_spread]], tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        of_mean, of_spread = _estimates(tables)
        results: Results = {}
        for i, (name, estimate) in enumerate((of_mean | of_spread).items()):
            results |= with_variance(name, estimate.value, spread.variance[..., i])
        results = with_limits(results, QUANTITIES, self.confidence, spread.dof)
        return results | {"n": cases_in(tables[0])}


def influence_of(table: np.ndarray, estimates: Sequence[Estimate]) -> np.ndarray:
    slopes = np.zeros((*means(table).shape, len(estimates)))
    for series, estimate in enumerate(estimates):
        for mean, slope in estimate.slopes.items():
            slopes[..., mean, series] = slope
    return on_means(table, slopes)


def _estimates(tables: Tables) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    first, second = (np.moveaxis(means(table), -1, 0) for table in tables)
    of_mean = {
        "bias": Estimate(first[E], {E: 1.0}),
        "mae": Estimate(first[ABSOLUTE_E], {ABSOLUTE_E: 1.0}),
        "rmse": root(first, EE),
        "correlation": _correlation(first),
        "msss": _skill(first),
    }
    return of_mean, {"rmse_fair": root(second, FAIR_EE), "spread": root(second, VARIANCE)}


def root(mean: np.ndarray, square: int) -> Estimate:
    """Of a mean square. A fair one can fall below zero by chance, and then gives 0."""
    value = np.sqrt(np.maximum(mean[square], 0))
    return Estimate(value, {square: 0.5 / value})


def _variance(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    variance = mean_square - mean**2
    return np.where(variance > ROUNDING * mean_square, variance, np.nan)


def _correlation(mean: np.ndarray) -> Estimate:
    of_x = _variance(mean[X], mean[XX])
    of_y = _variance(mean[Y], mean[YY])
    scale = np.sqrt(of_x * of_y)
    r = np.clip((mean[XY] - mean[X] * mean[Y]) / scale, -1, 1)
    slopes = {
        XY: 1 / scale,
        XX: -r / (2 * of_x),
        YY: -r / (2 * of_y),
        X: r * mean[X] / of_x - mean[Y] / scale,
        Y: r * mean[Y] / of_y - mean[X] / scale,
    }
    return Estimate(r, slopes)


def _skill(mean: np.ndarray) -> Estimate:
    """One less the mean square error over the observations' variance."""
    of_y = _variance(mean[Y], mean[YY])
    ratio = mean[EE] / of_y
    return Estimate(1 - ratio, {EE: -1 / of_y, YY: ratio / of_y, Y: -2 * mean[Y] * ratio / of_y})
