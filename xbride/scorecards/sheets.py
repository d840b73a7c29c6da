"""One system's tables of one variable, taken out of a tally in the form that statistics read."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.kernels.sums import CASES, ERROR, ERROR2, WEIGHT, WEIGHT2
from xbride.scorecards.contents import EVENT_DIMS, entry_dims
from xbride.scorecards.differences import Form, score_of
from xbride.scores import errors
from xbride.statistics.means import FIRST, means
from xbride.statistics.rank_shapes import shapes


class Source(NamedTuple):
    """Where the means lie that a score is made of."""

    table: str
    columns: tuple[int, ...]
    form: Form


# The scores that have differences. "ranks" is compared by its `spread_error_ratio`.
SOURCES = {
    "crps": Source("crps", (0,), "mean"),
    "crps_fair": Source("crps_fair", (0,), "mean"),
    "rmse": Source("errors", (errors.EE,), "root"),
    "rmse_fair": Source("errors_fair", (errors.FAIR_EE,), "root"),
    "mae": Source("errors", (errors.ABSOLUTE_E,), "mean"),
    "bias": Source("errors", (errors.E,), "mean"),
    "spread": Source("errors_fair", (errors.VARIANCE,), "root"),
    "spread_error_ratio": Source("rank_spread", (0, 1), "root of ratio"),
    "brier": Source("brier", (ERROR2,), "mean"),
    "brier_fair": Source("brier_fair", (ERROR,), "mean"),
    "rps": Source("brier", (ERROR2,), "mean"),
    "rps_fair": Source("brier_fair", (ERROR,), "mean"),
}


def compared(tally: xr.Dataset) -> list[str]:
    """The names of the scores that a card shows."""
    return ["spread_error_ratio" if n == "ranks" else n for n in tally.attrs["scores"].split()]


@dataclass(frozen=True)
class Sheet:
    """Its tables are (*points, start, bin, outcome, moment). Those of events have theirs first."""

    tally: xr.Dataset  # at one system and variable

    @property
    def start(self) -> Hashable:
        return self.tally.attrs["start_dim"]

    @property
    def points(self) -> list[Hashable]:
        return [dim for dim in self.tally["count"].dims if dim != self.start]

    @property
    def event_dims(self) -> list[Hashable]:
        return [dim for dim in EVENT_DIMS if dim in self.tally.dims]

    @property
    def members(self) -> int:
        return int(self.tally["members"])

    def has(self, table: str) -> bool:
        """A variable with no event has zeros there, and so has a distribution for the fair ones."""
        return table in self.tally and bool(self.tally[table].any())

    def table(self, name: str) -> np.ndarray:
        stored = self.tally[name]
        events = [dim for dim in self.event_dims if dim in stored.dims]
        values = stored.transpose(*events, *self.points, self.start, *entry_dims(name)).values
        if name == "brier":
            return values
        if name == "brier_fair":
            return values[..., None, :, :]
        return values[..., None, None, : self._entries(name)]

    def by_threshold(self, name: str) -> list[np.ndarray]:
        """A table of events, for each of the variable's own thresholds."""
        count = len(self.event_dims)
        tables = self.table(name).reshape(-1, *self.table(name).shape[count:])
        used = self.table("brier").reshape(len(tables), -1).any(-1)
        return list(tables[used])

    def means_of(self, score: str) -> np.ndarray:
        """A table of just the means in the score's `Source`."""
        name, columns, _ = SOURCES[score]
        if not name.startswith("brier"):
            return self.table(name)[..., [*range(FIRST), *(FIRST + i for i in columns)]]
        if name not in self.tally or (name == "brier_fair" and not self.members):
            name, columns, _ = SOURCES["brier"]  # a distribution's score is fair as it is
        moments = [WEIGHT, CASES, WEIGHT2, *columns]
        if score.startswith("brier"):
            return self.table(name).sum((-3, -2), keepdims=True)[..., moments]
        each = [t.sum((-3, -2), keepdims=True)[..., moments] for t in self.by_threshold(name)]
        total = np.sum(each, axis=0)
        total[..., :FIRST] = each[0][..., :FIRST]
        return total

    def by_start(self, score: str) -> xr.Variable:
        """The score of each start on its own. For the Brier score, select one threshold first."""
        with np.errstate(all="ignore"):  # a start may have no cases
            mean = np.moveaxis(means(self.means_of(score)), -1, 0)
            values = score_of(mean, SOURCES[score].form).value
        return xr.Variable([*self.points, self.start], values)

    def _entries(self, name: str) -> int | None:
        """Without the zeros that fill the table up to a larger ensemble's."""
        ranks = int(self.tally["ranks"])
        if name == "crps_gaps":
            return FIRST + 2 * int(self.tally["stand_ins"]) + 2
        if name == "rank_scatter":
            return FIRST + shapes(ranks).shape[1] ** 2
        return FIRST + ranks if name == "rank_shares" else None
