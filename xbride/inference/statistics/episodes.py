"""How many separate times an event happened, which limits what a ratio of its counts can show.

A score such as the hit rate rests on the events alone. If they are few, or all belong to one storm,
its variance is estimated from just so few values, however long the record is.
"""

from dataclasses import replace

import numpy as np

from xbride._kernels.influence import mean_influence, total_weight
from xbride._kernels.sums import WEIGHT
from xbride.inference.statistics.dependence import SamplingVariance


def base_rate(table: np.ndarray) -> np.ndarray:
    return table[..., 1, WEIGHT].sum(-1) / total_weight(table)


def on_base_rate(table: np.ndarray) -> np.ndarray:
    """Return the influence on it, as one series."""
    return mean_influence(table, np.array([[[0.0], [1.0]]]))


def episodes(table: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the number of independent events that would give the base rate this `variance`."""
    rate = base_rate(table)
    return np.where(variance > 0, rate**2 * (1 - rate) / variance, np.where(rate > 0, np.inf, 0))


def limited_to(count: np.ndarray, sampling: SamplingVariance) -> SamplingVariance:
    """Allow only the degrees of freedom of so many episodes. A single one leaves none, and NaN."""
    dof = np.minimum(sampling.dof, np.round(count) - 1)
    return replace(sampling, dof=np.where(dof > 0, dof, np.nan))
