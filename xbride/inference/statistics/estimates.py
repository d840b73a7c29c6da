"""Single results as functions of a score's tables, each with its influence.

They are what a comparison needs of a score. Most are a mean, or a function of some means.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xbride._kernels.influence import mean_influence, total_weight
from xbride._kernels.sums import ERROR
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.means import means, on_means
from xbride.inference.statistics.statistic import Statistic, Tables


class Estimate(NamedTuple):
    """A result, and its influence on each table that moves it, by the table's position.

    An influence has one series, or one for each level along the result's last axis.
    """

    value: np.ndarray
    influences: dict[int, np.ndarray]

    def root(self) -> "Estimate":
        """Take the root of a mean square. A fair one can fall below zero by chance, and gives 0."""
        value = np.sqrt(np.maximum(self.value, 0))
        scaled = {
            i: influence * np.expand_dims(0.5 / value, tuple(range(value.ndim, influence.ndim)))
            for i, influence in self.influences.items()
        }
        return Estimate(value, scaled)


Estimator = Callable[[Statistic, Tables], Estimate]


def of_means(
    tables: Tables, table: int, value: np.ndarray, slopes: dict[int, np.ndarray | float]
) -> Estimate:
    """Describe a function of one table's means by its `value` and its `slopes` along them."""
    derivatives = np.zeros((*means(tables[table]).shape, 1))
    for column, slope in slopes.items():
        derivatives[..., column, 0] = slope
    return Estimate(value, {table: on_means(tables[table], derivatives)})


@dataclass(frozen=True)
class Mean:
    """Estimates one of the means in a table of means."""

    table: int
    column: int

    def __call__(self, statistic: Statistic, tables: Tables) -> Estimate:
        value = means(tables[self.table])[..., self.column]
        return of_means(tables, self.table, value, {self.column: 1.0})


@dataclass(frozen=True)
class Result:
    """Estimates any result of the statistic, whose variance is that of these `series`."""

    name: str
    series: int | slice

    def __call__(self, statistic: Statistic, tables: Tables) -> Estimate:
        influences = statistic.influence(tables)
        points = tables[0].shape[:-3]
        count = influences[0].shape[-1]
        covariance = np.zeros((*points, count, count))
        no_noise = SamplingVariance(covariance[..., 0], np.ones(points), covariance)
        chosen = np.atleast_1d(np.arange(count)[self.series])
        value = statistic.finalize(tables, no_noise)[self.name]
        return Estimate(value, {i: each[..., chosen] for i, each in enumerate(influences)})


def mean_error(tables: Tables, positions: Sequence[int], power: int) -> Estimate:
    """Sum the means of |p - y| to some `power` over the binned tables at these `positions`."""
    sums = [
        tables[i][..., ERROR + power - 1].sum((-2, -1)) / total_weight(tables[i]) for i in positions
    ]
    influences = {i: mean_influence(tables[i], np.ones((1, 1, 1)), power) for i in positions}
    return Estimate(np.sum(sums, axis=0), influences)
