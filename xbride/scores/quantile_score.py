"""The quantile (pinball) score and the coverage of each level, and the interval score."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._kernels.members import as_floats
from xbride.events.thresholds import as_levels
from xbride.inference.cases.call import Call
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import MeansReader
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate, Mean
from xbride.inference.statistics.means import each_mean, effective_cases, means
from xbride.inference.statistics.quantities import OF_FORECAST, Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Statistic,
    Tables,
    cases_in,
    second_pass,
    with_limits,
    with_variance,
)
from xbride.meaning.forecasts.continuous import tying_range
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.finding import Forecast
from xbride.meaning.kinds import levels_of
from xbride.meaning.options import Quantiles
from xbride.scores.score import Flag, Measure, Score, Terms

QUANTITIES = {
    "quantile_score": Quantity("quantile score", OF_FORECAST, intervals.for_positive),
    "coverage": Quantity("share of observations at or below the quantile"),
    "interval_score": Quantity("interval score", OF_FORECAST, intervals.for_positive),
}

DECILES = np.arange(1, 10) / 10


def terms(
    call: Call, *, levels: Quantiles | None = None, member_dim: Hashable | None = None
) -> Terms:
    request = call.of_values(member_dim)
    selected = request.sample.labels.get("quantile")
    if levels is None and selected is not None and not selected.ndim:  # one level, by `.sel`
        levels = levels_of(selected.expand_dims("quantile"), "quantile")
    rivals = [rival for rival in call.rivals if isinstance(rival, xr.DataArray)]
    others = [Forecast.of(rival, "reference").distribution for rival in rivals]
    chosen = levels_to_score([*request.sample.distributions, *others], levels)
    request = request.reading(_Terms, counts=(2 * len(chosen) + 1,), levels=chosen)
    labels = "quantile", list(chosen), {"long_name": "level of the quantile"}
    return Terms(request, levels=chosen, coords={"quantile": labels})


def levels_to_score(
    distributions: Sequence[Distribution], levels: Quantiles | None
) -> tuple[float, ...]:
    """Those that are given; or those that all forecasts of quantiles have; or the deciles."""
    if levels is not None:
        given = np.sort(np.atleast_1d(as_levels(levels, "levels").values))
        if given[0] <= 0 or given[-1] >= 1:
            raise ValueError(f"levels={levels!r} must lie between 0 and 1, as 0.1 and 0.9 do.")
        return tuple(given.tolist())
    issued = [set(distribution.levels) for distribution in distributions if distribution.levels]
    shared = set.intersection(*issued) if issued else DECILES.tolist()
    if not shared:
        raise ValueError("The two forecasts share no level of their quantiles. Pass levels=.")
    return tuple(sorted(shared))


def pinball(quantiles: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each level's score along the last axis, and then the interval score, twice their mean."""
    excess = y[..., None].astype(float) - quantiles
    scores = excess * (levels - (excess < 0))
    return np.concatenate([scores, 2 * scores.mean(-1, keepdims=True)], -1)


@dataclass(frozen=True)
class _Terms(MeansReader):
    levels: tuple[float, ...] = ()

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        values, y = blocks[:2]
        levels = np.array(self.levels)
        quantiles = as_floats(self.distributions[0].quantiles(values, levels))
        lowest, _ = tying_range(y, self.slack, values)
        covered = lowest[..., None] <= quantiles
        both = np.concatenate([covered, pinball(quantiles, y, levels)], -1)
        return [CaseValues.of(*np.moveaxis(both, -1, 0))]


@dataclass(frozen=True)
class QuantileScore:
    """Its table has each level's coverage, then each level's score, then the interval score."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return [each_mean(tables[0])]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        mean = means(tables[0])
        levels = mean.shape[-1] // 2
        places: dict[str, slice | int] = {
            "quantile_score": slice(levels, -1),
            "coverage": slice(levels),
            "interval_score": -1,
        }
        results: Results = {}
        for name, place in places.items():
            results |= with_variance(name, mean[..., place], sampling.variance[..., place])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        if self.confidence is not None:
            # An outer level often covers all cases of a short record, which shows no variance.
            t = intervals.critical_value(self.confidence, sampling.dof)[..., None]
            most = effective_cases(tables[0])[..., None]
            cases = intervals.equivalent_cases(results["coverage"], results["coverage_var"], most)
            limits = intervals.wilson(results["coverage"], cases, t)
            results["coverage_lower"], results["coverage_upper"] = limits
        return results | {"n": cases_in(tables[0])}


def _by_level(statistic: Statistic, tables: Tables) -> Estimate:
    levels = slice(means(tables[0]).shape[-1] // 2, -1)
    return Estimate(means(tables[0])[..., levels], {0: each_mean(tables[0])[..., levels]})


QUANTILE_SCORE = Score(
    name="quantile_score",
    of_events=False,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: QuantileScore(given.confidence),
    measures=(
        Measure("interval_score", "interval score", Mean(0, -1)),
        Measure("quantile_score", "quantile score", _by_level, on_card=False),
    ),
    tables=("quantiles",),
    along="quantile",
    details=("coverage",),
    printed=(("quantile_score", "coverage"),),
    mapped=("interval_score",),
    flags=(
        Flag(
            "levels",
            "Q",
            "The levels of the quantile score.  [default: those issued, or the deciles]",
        ),
    ),
)
