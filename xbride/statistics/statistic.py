"""What a statistic must say about itself for the one reduction to compute it with its variance."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from xbride.kernels.influence import centred, sum_of_squares
from xbride.kernels.sums import case_count
from xbride.statistics.variance.dependence import Spread

Tables = Sequence[np.ndarray]
Results = dict[str, np.ndarray]


class Statistic(Protocol):
    """A function of some tables: one for each forecast, then one for each forecast's fair scores.

    A table of fair scores has a single bin, and treats each score as the error e of a non-event.
    """

    def influence(self, tables: Tables) -> list[np.ndarray]:
        """For each table, its part of the uncentred influence on the same list of series."""

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        """The results, each (...) or (..., extra). No spread means the paper's assumptions."""


def cases_in(table: np.ndarray) -> np.ndarray:
    """The result variable `n`."""
    return case_count(table).sum(-1).astype(np.int64)


def spread_of_independent_cases(statistic: Statistic, tables: Tables) -> Spread:
    """The paper's variance for a statistic of one forecast, from its sums alone."""
    (table,), (influence,) = tables, statistic.influence(tables)
    n = cases_in(table)
    dof = np.where(n > 1, n - 1, np.nan)
    variance = sum_of_squares(table, centred(table, influence))
    return Spread(np.where(n[..., None] > 1, variance, np.nan), dof)


def with_variance(name: str, value: np.ndarray, variance: np.ndarray) -> Results:
    """`name` and `name_var`. An undefined estimate has no variance."""
    return {name: value, f"{name}_var": np.where(np.isnan(value), np.nan, variance)}


def stacked(results: Sequence[Results]) -> Results:
    """Several estimators' results along a last axis. They all share one `n`."""
    if len(results) == 1:
        return results[0]
    joined = {name: np.stack([result[name] for result in results], -1) for name in results[0]}
    return joined | {"n": results[0]["n"]}


def side_by_side(parts: Sequence[Sequence[np.ndarray | None]], tables: Tables) -> list[np.ndarray]:
    """Join lists of series into one list. A part has None for a table that does not move it."""
    if len(parts) == 1:
        return [piece for piece in parts[0] if piece is not None]
    widths = [next(piece for piece in part if piece is not None).shape[-1] for part in parts]
    return [
        np.concatenate(
            [
                np.zeros((*table.shape[:-1], 3, width)) if (piece := part[i]) is None else piece
                for part, width in zip(parts, widths, strict=True)
            ],
            axis=-1,
        )
        for i, table in enumerate(tables)
    ]
