"""The likelihood-base rate decomposition: the Brier score's, by outcome."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.cases.call import Call
from xbride.cases.readers import WHOLE_RANGE
from xbride.engine.plans import Plan
from xbride.kernels.influence import mean_influence, total_weight
from xbride.kernels.sums import ERROR, ERROR2, WEIGHT
from xbride.passes.estimation import Estimation
from xbride.statistics.quantities import Quantity
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    with_variance,
)
from xbride.statistics.variance.dependence import Spread

QUANTITIES = {
    "brier": Quantity("Brier score"),
    "refinement": Quantity("refinement"),
    "discrimination": Quantity("discrimination"),
    "type2_bias": Quantity("type-2 conditional bias"),
}


def plan(call: Call) -> Plan[xr.Dataset]:
    """See `BrideDataset.likelihood`."""
    request = call.of_probabilities()
    estimation = Estimation(LikelihoodBaseRate(), request.dependence, WHOLE_RANGE, from_sums=False)
    return request.result(estimation, "likelihood", QUANTITIES, {})


@dataclass(frozen=True)
class LikelihoodBaseRate:
    """brier = refinement - discrimination + type2_bias, from a table with one bin."""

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

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)  # the refinement's variance needs Σe³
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
            results |= with_variance(name, value, spread.variance[..., i])
        return results | {"n": cases_in(table)}


def _conditional_means(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By outcome: the share, mean error and mean forecast. Then the overall mean forecast."""
    weight = table[..., 0, :, WEIGHT]
    shares = weight / weight.sum(-1, keepdims=True)
    errors = np.where(weight > 0, table[..., 0, :, ERROR] / weight, 0)
    means = np.stack([errors[..., 0], 1 - errors[..., 1]], axis=-1)
    return shares, errors, means, (shares * means).sum(-1, keepdims=True)
