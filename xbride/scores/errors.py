"""The errors of a forecast's mean, its correlation with the observations, and its spread."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from xbride._kernels.ensembles import terms as rows
from xbride.inference.cases.call import Call
from xbride.inference.cases.value_terms import Table, ValuesReader
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, Mean, of_means
from xbride.inference.statistics.means import means
from xbride.inference.statistics.quantities import OF_FORECAST, Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "bias": Quantity("bias", OF_FORECAST, intervals.symmetric, neutral=0, gains=False),
    "mae": Quantity("mean absolute error", OF_FORECAST, intervals.for_positive),
    "rmse": Quantity("root mean square error", OF_FORECAST, intervals.for_positive),
    "correlation": Quantity(
        "correlation", interval=intervals.for_correlation, neutral=0, counts_climate=True
    ),
    "msss": Quantity(
        "mean squared skill score", interval=intervals.for_skill, neutral=0, counts_climate=True
    ),
    "msss_climate": Quantity("mean squared skill score against the climate's mean", neutral=0),
    "acc": Quantity("anomaly correlation", interval=intervals.for_correlation, neutral=0),
    "rmse_fair": Quantity("fair root mean square error", OF_FORECAST, intervals.for_positive),
    "spread": Quantity("spread", OF_FORECAST, intervals.for_positive),
}

# The first table's means, with x the forecast's mean, y the observation and e = x - y.
E, ABSOLUTE_E, EE, X, Y, XX, YY, XY = range(8)
# The second's, of the cases that have a spread: e² less the members' noise, and their variance.
FAIR_EE, VARIANCE = range(2)
TABLES = (Table(range(rows.E, rows.XY + 1)), Table((rows.FAIR_EE, rows.VARIANCE), rows.SEVERAL))

ROUNDING = 1e-13  # of a mean square. A variance below this share of it is that of a constant


def terms(call: Call, *, member_dim: Hashable | None = None) -> Terms:
    return Terms(call.of_values(member_dim).reading(ValuesReader, wanted=TABLES))


@dataclass(frozen=True)
class Errors:
    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        estimates = self._estimates(tables).values()
        return side_by_side(
            [[each.influences.get(i) for i in (0, 1)] for each in estimates], tables
        )

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        results: Results = {}
        for i, (name, estimate) in enumerate(self._estimates(tables).items()):
            results |= with_variance(name, estimate.value, sampling.variance[..., i])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        return results | {"n": cases_in(tables[0])}

    def _estimates(self, tables: Tables) -> dict[str, Estimate]:
        return {
            "bias": Mean(0, E)(self, tables),
            "mae": Mean(0, ABSOLUTE_E)(self, tables),
            "rmse": Mean(0, EE)(self, tables).root(),
            "correlation": correlation(tables),
            "msss": skill(tables),
            "rmse_fair": Mean(1, FAIR_EE)(self, tables).root(),
            "spread": Mean(1, VARIANCE)(self, tables).root(),
        }


ERRORS = Score(
    name="errors",
    of_events=False,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Errors(given.confidence),
    measures=(
        Measure("bias", "bias", Mean(0, E), better=None),
        Measure("mae", "MAE", Mean(0, ABSOLUTE_E)),
        Measure("rmse", "RMSE", Mean(0, EE), fair=Mean(1, FAIR_EE), root=True),
        Measure("spread", "spread", Mean(1, VARIANCE), better=None, root=True),
    ),
    tables=("errors", "errors_fair"),
    headline="rmse",
    printed=(("msss_climate", "acc"), ("correlation", "msss")),
    mapped=("bias", "rmse", "spread"),
)


def variance_of(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    variance = mean_square - mean**2
    return np.where(variance > ROUNDING * mean_square, variance, np.nan)


def correlation(tables: Tables) -> Estimate:
    mean = np.moveaxis(means(tables[0]), -1, 0)
    of_x = variance_of(mean[X], mean[XX])
    of_y = variance_of(mean[Y], mean[YY])
    scale = np.sqrt(of_x * of_y)
    r = np.clip((mean[XY] - mean[X] * mean[Y]) / scale, -1, 1)
    slopes = {
        XY: 1 / scale,
        XX: -r / (2 * of_x),
        YY: -r / (2 * of_y),
        X: r * mean[X] / of_x - mean[Y] / scale,
        Y: r * mean[Y] / of_y - mean[X] / scale,
    }
    return of_means(tables, 0, r, slopes)


def skill(tables: Tables) -> Estimate:
    """One less the mean square error over the observations' variance."""
    mean = np.moveaxis(means(tables[0]), -1, 0)
    of_y = variance_of(mean[Y], mean[YY])
    ratio = mean[EE] / of_y
    slopes = {EE: -1 / of_y, YY: ratio / of_y, Y: -2 * mean[Y] * ratio / of_y}
    return of_means(tables, 0, 1 - ratio, slopes)
