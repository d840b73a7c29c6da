"""The likelihood-base rate decomposition: the Brier score's, by outcome."""

from dataclasses import dataclass

import numpy as np

from xbride._kernels.influence import mean_influence, total_weight
from xbride._kernels.sums import ERROR, ERROR2, WEIGHT
from xbride.inference.cases.call import Call
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Result
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    with_limits,
    with_variance,
)
from xbride.scores.score import Measure, Score, Terms

QUANTITIES = {
    "brier": Quantity("Brier score", interval=intervals.for_score),
    "refinement": Quantity("refinement", interval=intervals.for_score),
    "discrimination": Quantity("discrimination", interval=intervals.for_score),
    "type2_bias": Quantity("type-2 conditional bias", interval=intervals.for_score),
}


def terms(call: Call) -> Terms:
    return Terms(call.of_probabilities())


@dataclass(frozen=True)
class LikelihoodBaseRate:
    """brier = refinement - discrimination + type2_bias, from a table with one bin."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        _, errors, means, mean = _conditional_means(table)
        influence = np.zeros((*table.shape[:-1], 3, 4))
        cell = influence[..., 0, :, :, :]  # (..., outcome, power, series)
        outcome = np.array([0.0, 1.0])
        direction = np.array([1.0, -1.0])  # p = outcome ± e
        offset = outcome - mean
        gap = means - mean
        cell[..., 2, 0] = 1
        cell[..., 0, 1] = offset**2
        cell[..., 1, 1] = 2 * direction * offset
        cell[..., 2, 1] = 1
        cell[..., 0, 2] = gap * (2 * offset - gap)
        cell[..., 1, 2] = 2 * direction * gap
        cell[..., 0, 3] = -(errors**2)
        cell[..., 1, 3] = 2 * errors
        return [influence * mean_influence(table, np.ones((1, 1, 1)))[..., :1, :]]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)  # the refinement's variance needs Σe³
        (table,) = tables
        shares, errors, means, mean = _conditional_means(table)
        brier = table[..., 0, :, ERROR2].sum(-1) / total_weight(table)
        discrimination, bias = ((shares * gap**2).sum(-1) for gap in (means - mean, errors))
        values = {
            "brier": brier,
            "refinement": np.maximum(brier - bias, 0) + discrimination,
            "discrimination": discrimination,
            "type2_bias": bias,
        }
        results: Results = {}
        for i, (name, value) in enumerate(values.items()):
            results |= with_variance(name, value, sampling.variance[..., i])
        results = with_limits(results, QUANTITIES, self.confidence, sampling.dof)
        return results | {"n": cases_in(table)}


def _conditional_means(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By outcome: the share, mean error and mean forecast. Then the overall mean forecast."""
    weight = table[..., 0, :, WEIGHT]
    shares = weight / weight.sum(-1, keepdims=True)
    errors = np.where(weight > 0, table[..., 0, :, ERROR] / weight, 0)
    means = np.stack([errors[..., 0], 1 - errors[..., 1]], axis=-1)
    return shares, errors, means, (shares * means).sum(-1, keepdims=True)


LIKELIHOOD = Score(
    name="likelihood",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=lambda given: LikelihoodBaseRate(given.confidence),
    measures=(
        Measure("refinement", "refinement", Result("refinement", 1), better=None),
        Measure("discrimination", "discrimination", Result("discrimination", 2), better="higher"),
        Measure("type2_bias", "type-2 bias", Result("type2_bias", 3)),
    ),
    tables=("likelihood_bins",),
    headline="type2_bias",
)
