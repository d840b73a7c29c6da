"""The efficiencies by which a river's forecasts are judged, of the forecast's mean."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from xbride.inference.cases.call import Call
from xbride.inference.cases.value_terms import ValuesReader
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, Result, of_means
from xbride.inference.statistics.means import means
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    with_limits,
    with_variance,
)
from xbride.scores.errors import TABLES, XX, YY, E, X, Y, correlation, skill, variance_of
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "nse": Quantity(
        "Nash-Sutcliffe efficiency", interval=intervals.for_skill, neutral=0, counts_climate=True
    ),
    "kge": Quantity("Kling-Gupta efficiency", counts_climate=True),
    "percent_bias": Quantity(
        "percent bias", "percent", intervals.symmetric, neutral=0, gains=False
    ),
    "kge_r": Quantity("correlation", interval=intervals.for_correlation, neutral=0),
    "kge_alpha": Quantity(
        "ratio of the standard deviations", interval=intervals.for_positive, neutral=1, gains=False
    ),
    "kge_beta": Quantity(
        "ratio of the means", interval=intervals.symmetric, neutral=1, gains=False
    ),
}
PARTS = ("kge_r", "kge_alpha", "kge_beta")
NO_MEAN = 1e-10  # of the mean square. A squared mean below this share of it is that of anomalies


def terms(call: Call, *, member_dim: Hashable | None = None) -> Terms:
    return Terms(call.of_values(member_dim).reading(ValuesReader, wanted=TABLES[:1]))


@dataclass(frozen=True)
class Efficiency:
    """It reads the first table of the errors, and has a series for each of the `QUANTITIES`."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return [np.concatenate([each.influences[0] for each in _estimates(tables).values()], -1)]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        results: Results = {}
        for i, (name, estimate) in enumerate(_estimates(tables).items()):
            results |= with_variance(name, estimate.value, sampling.variance[..., i])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, sampling.dof)
            results["kge_lower"], results["kge_upper"] = _limits_of_kge(results, t)
        return results | {"n": cases_in(tables[0])}


def _estimates(tables: Tables) -> dict[str, Estimate]:
    mean = np.moveaxis(means(tables[0]), -1, 0)
    of_x = variance_of(mean[X], mean[XX])
    of_y = variance_of(mean[Y], mean[YY])
    alpha = np.sqrt(of_x / of_y)
    slopes_of_alpha = {
        XX: alpha / (2 * of_x),
        YY: -alpha / (2 * of_y),
        X: -alpha * mean[X] / of_x,
        Y: alpha * mean[Y] / of_y,
    }
    observed = np.where(mean[Y] ** 2 > NO_MEAN * mean[YY], mean[Y], np.nan)
    bias = of_means(tables, 0, mean[E] / observed, {E: 1 / observed, Y: -mean[E] / observed**2})
    parts = {
        "kge_r": correlation(tables),
        "kge_alpha": of_means(tables, 0, alpha, slopes_of_alpha),
        "kge_beta": Estimate(1 + bias.value, bias.influences),
    }
    return {
        "nse": skill(tables),
        "kge": _kge(list(parts.values())),
        "percent_bias": Estimate(100 * bias.value, {0: 100 * bias.influences[0]}),
        **parts,
    }


def _kge(parts: list[Estimate]) -> Estimate:
    """Return one less the distance of the three parts from their ideal of one."""
    distance = np.linalg.norm([part.value - 1 for part in parts], axis=0)
    slopes = [np.where(distance > 0, (1 - part.value) / distance, 0) for part in parts]
    influences = [
        slope[..., None, None] * part.influences[0]
        for slope, part in zip(slopes, parts, strict=True)
    ]
    return Estimate(1 - distance, {0: np.sum(influences, axis=0)})


def _limits_of_kge(results: Results, t: np.ndarray) -> intervals.Interval:
    """Noise in the parts can only lengthen a distance, so the upper limit allows for that too."""
    lower, upper = intervals.symmetric(results["kge"], results["kge_var"], t)
    across = np.maximum(sum(results[f"{name}_var"] for name in PARTS) - results["kge_var"], 0)
    shortest = np.sqrt(np.maximum(np.maximum(1 - upper, 0) ** 2 - across, 0))
    return np.minimum(
        lower, intervals.for_skill(results["kge"], results["kge_var"], t)[0]
    ), 1 - shortest


EFFICIENCY = Score(
    name="efficiency",
    of_events=False,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Efficiency(given.confidence),
    measures=(
        Measure("nse", "NSE", Result("nse", 0), better="higher"),
        Measure("kge", "KGE", Result("kge", 1), better="higher"),
        Measure("percent_bias", "percent bias", Result("percent_bias", 2), better=None),
    ),
    tables=("efficiency",),
    details=PARTS,
    printed=(PARTS,),
)
