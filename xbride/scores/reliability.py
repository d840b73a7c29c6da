"""The reliability diagram."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan
from xbride._kernels.sums import WEIGHT, case_count, effective_count, forecast_sum
from xbride.inference.cases.call import Call
from xbride.inference.cases.sample import Bins
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.episodes import base_rate
from xbride.inference.statistics.estimates import Result
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    with_variance,
)
from xbride.scores.decomposition import bins_attrs
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "count": Quantity("number of cases in the bin"),
    "forecast_mean": Quantity("mean forecast probability"),
    "observed_frequency": Quantity("observed frequency"),
    "consistency": Quantity("observed frequency of a calibrated forecast"),
    "base_rate": Quantity("base rate"),
}


def terms(call: Call, *, bins: Bins = 10) -> Terms:
    request = call.of_probabilities()
    edges = request.sample.edges(bins)
    coords = bin_coords(edges)
    return Terms(request, edges, tuple(coords["bin"][1]), bins_attrs(edges), coords)


def plan(call: Call, *, confidence: float | None = 0.95, **own_options: Any) -> Plan[xr.Dataset]:
    """Plan `BrideDataset.reliability`, which always has intervals."""
    if confidence is None:
        raise ValueError("confidence=None leaves the bars undefined. Pass a level such as 0.95.")
    return RELIABILITY.plan_of(terms(call, **own_options), confidence)


def bin_coords(edges: np.ndarray) -> dict[str, Any]:
    """Coordinates that describe a `bin` dimension."""
    return {
        "bin": ("bin", (edges[:-1] + edges[1:]) / 2, {"long_name": "middle of the bin"}),
        "bin_lower": (
            "bin",
            edges[:-1],
            {"long_name": "lower edge, outside all bins but the first"},
        ),
        "bin_upper": ("bin", edges[1:], {"long_name": "upper edge, inside the bin"}),
    }


@dataclass(frozen=True)
class Reliability:
    """The reliability diagram. Its series are the bins' observed frequencies."""

    confidence: float

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        weight = table[..., WEIGHT].sum(-1)
        frequency = table[..., 1, WEIGHT] / weight
        bins = np.arange(weight.shape[-1])
        influence = np.zeros((*table.shape[:-1], 3, bins.size))
        for outcome in (0, 1):
            influence[..., bins, outcome, 0, bins] = (outcome - frequency) / weight
        return [influence]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        from scipy.special import ndtri
        from scipy.stats import binom

        (table,) = tables
        weight = table[..., WEIGHT].sum(-1)
        count = effective_count(table)
        frequency = table[..., 1, WEIGHT] / weight
        mean_p = np.clip(forecast_sum(table) / weight, 0, 1)
        cases = np.where(count > 0, count, np.nan)
        t = ndtri((1 + self.confidence) / 2)
        variance = frequency * (1 - frequency) / cases
        if sampling is not None:
            variance = sampling.variance
            steps = np.minimum(cases, sampling.dof[..., None] + 1)
            cases = np.minimum(cases, intervals.equivalent_cases(frequency, variance, steps))
            t = intervals.critical_value(self.confidence, sampling.dof)[..., None]

        results = {"count": case_count(table).astype(np.int64), "forecast_mean": mean_p}
        results |= with_variance(
            "observed_frequency", frequency, np.where(count > 1, variance, np.nan)
        )
        limits = intervals.wilson(frequency, cases, t)
        draws = np.maximum(np.round(cases), 1)
        for side, sign, limit in zip(("lower", "upper"), (-1, 1), limits, strict=True):
            results[f"observed_frequency_{side}"] = limit
            results[f"consistency_{side}"] = (
                binom.ppf((1 + sign * self.confidence) / 2, draws, mean_p) / draws
            )
        return results | {"base_rate": base_rate(table), "n": cases_in(table)}


RELIABILITY = Score(
    name="reliability",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: Reliability(given.confidence or 0.95),
    measures=(
        Measure(
            "observed_frequency",
            "observed frequency",
            Result("observed_frequency", slice(None)),
            better=None,
        ),
    ),
    tables=("reliability_bins",),
    along="bin",
    details=("forecast_mean",),
    from_sums=True,
    planner=plan,
)
