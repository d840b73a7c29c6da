"""One system's tables of one variable, taken out of a tally in the form that statistics read."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride._kernels.sums import ERROR, ERROR2, WEIGHTED_MOMENTS
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.statistics.climate import COUNTED_TWICE
from xbride.inference.statistics.means import FIRST, TOTAL, shapes
from xbride.inference.statistics.statistic import Parameters
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.scores.score import Measure, Score
from xbride.scores.scorecards.contents import FIT_TABLES, LEFT_OUT, NOISE, RIVAL, entry_dims


@dataclass(frozen=True)
class Sheet:
    """Its tables are (*points, start, bin, outcome, moment). Those of events have theirs first."""

    tally: xr.Dataset  # at one system and variable

    @property
    def start(self) -> Hashable:
        return self.tally.attrs["start_dim"]

    @property
    def members(self) -> int:
        return int(self.tally["members"])

    def points(self, score: Score) -> list[Hashable]:
        """Return the dimensions of the score's results, but for its own levels."""
        events = self._event_dims if score.of_events and not score.sums_thresholds else []
        return [*events, *(dim for dim in self.tally["count"].dims if dim != self.start)]

    def has(self, table: str) -> bool:
        """A variable with no event has zeros there, and so has a distribution for the fair ones."""
        return table in self.tally and bool(self.tally[table].any())

    def parameters(self, score: Score) -> Parameters:
        edges = np.trim_zeros(np.asarray(self.tally.get(f"{score.name}_edges", WHOLE_RANGE)), "b")
        levels = np.trim_zeros(np.asarray(self.tally.get(f"{score.name}_levels", [])), "b")
        thresholds = int(self._own_thresholds.sum()) if score.sums_thresholds else 1
        return Parameters(edges, tuple(levels.tolist()), thresholds=thresholds)

    def tables(self, score: Score, *, always_fair: bool = False) -> list[np.ndarray]:
        """Return the score's tables by start.

        Probabilities that no ensemble gave have no fair tables. They are fair as they are, and with
        `always_fair` their plain scores stand in.
        """
        tables = []
        for position, name in enumerate(score.tables):
            is_ensemble = self.members and name in self.tally
            if name != "brier_fair" or self.has(name) or (always_fair and is_ensemble):
                tables.append(self.table(name, self._entries(score, position)))
            elif always_fair:
                tables.append(tables[0].sum(-3, keepdims=True))
                tables[-1][..., ERROR] = tables[-1][..., ERROR2]
        if not score.sums_thresholds:
            return tables
        return [each for table in tables for each in self._by_threshold(table)]

    def climate(self, score: Score) -> np.ndarray:
        """Return the climate's table, which is all zeros if there is none."""
        if (name := f"{score.name}_climate") in self.tally:
            return self.table(name)
        shape = self.tables(score)[0].shape[:-3]
        return np.zeros((*shape, 1, 1, FIRST + COUNTED_TWICE + 1))

    def with_climate(self, score: Score) -> "Sheet":
        """Keep the cases that have the score's climate. That is itself, if all do."""
        name = f"{score.name}_climate"
        if name not in self.tally:
            return self
        kept = self.tally.variables[name].isel({entry_dims(name)[0]: TOTAL})
        if ((kept >= (1 - 1e-9) * self.tally.variables["weight"]) | ~self._has_sums(kept)).all():
            return self
        tables = {}
        for stored in (stored for stored in score.tables if stored in self.tally):
            whole = self.tally.variables[stored]
            rest = whole - self.tally.variables.get(stored + LEFT_OUT, 0)
            is_left = (kept > 0) & (abs(rest) > 1e-12 * abs(whole))  # and is not just rounding
            tables[stored] = rest.where(is_left, 0).transpose(*whole.dims)
        has_any = (kept > 0).any([dim for dim in kept.dims if dim != self.start])
        starts = {self.start: np.flatnonzero(has_any)}
        return replace(self, tally=self.tally.assign(tables).isel(starts))

    def _has_sums(self, kept: xr.Variable) -> xr.Variable:
        """A variable has none at the thresholds of others."""
        return kept.any([dim for dim in kept.dims if dim not in self._event_dims])

    def noise(self, score: Score, rival: str) -> np.ndarray | None:
        """Return the `MemberNoise` beside another system, if the tally has it."""
        if NOISE not in self.tally:
            return None
        by_rival = self.tally[NOISE]
        # If the systems have been renamed, the largest noise is the cautious one.
        noise = by_rival.sel({RIVAL: rival}) if rival in by_rival[RIVAL] else by_rival.max(RIVAL)
        table = replace(self, tally=self.tally.assign({NOISE: noise.variable})).table(NOISE)
        return np.sum(self._by_threshold(table), axis=0) if score.sums_thresholds else table

    def fit_errors(self, score: Score) -> np.ndarray | None:
        """Return the table of the `FitNoise`, if the system was calibrated."""
        if not self.has(name := FIT_TABLES[score.of_events]):
            return None
        table = self.table(name)
        return np.sum(self._by_threshold(table), axis=0) if score.sums_thresholds else table

    def table(self, name: str, entries: int | None = None) -> np.ndarray:
        stored = self.tally[name]
        events = [dim for dim in self._event_dims if dim in stored.dims]
        points = [dim for dim in self.tally["count"].dims if dim != self.start]
        values = stored.transpose(*events, *points, self.start, *entry_dims(name)).values
        if name == "brier":
            return values
        if name == "brier_fair":
            return values[..., None, :, :]
        if name.endswith("_bins"):
            return values[..., :entries].reshape(*values.shape[:-1], -1, 2, WEIGHTED_MOMENTS)
        return values[..., None, None, :entries]

    @property
    def climatology(self) -> dict[str, object]:
        """The attributes that say where the events' quantiles or anomalies came from."""
        return json.loads(self.tally.attrs.get("climatology") or "{}")

    def fixed(self, score: Score) -> np.ndarray | None:
        """Return the table of what sample quantiles fix, as a direct call has it."""
        labels = self.tally.coords.to_dataset()
        dim = next((dim for dim in self._event_dims if labels[dim].notnull().any()), None)
        if dim is None or not score.of_events:
            return None
        if (fixed_rates := FixedRates.of(labels[dim].assign_attrs(self.climatology))) is None:
            return None
        if score.sums_thresholds:
            fixed_rates = fixed_rates.by_threshold(dim, int(self._own_thresholds.sum()))
        places = max(1, int(self.tally["count"].max()))
        table = fixed_rates.table(labels, {"_place": places, self.start: labels.sizes[self.start]})
        points = {dim: labels.sizes[dim] for dim in self.points(score)}
        return table.set_dims(points | dict(table.sizes)).values

    def by_start(self, score: Score, measure: Measure, fair: bool, along: str) -> xr.Variable:
        """Return the measure of each start on its own, with any levels `along` a last dimension."""
        estimator = measure.fair if fair and measure.fair else measure.estimate
        statistic = score.statistic(self.parameters(score))
        with np.errstate(all="ignore"):  # a start may have no cases
            estimate = estimator(statistic, self.tables(score, always_fair=True))
            values = estimate.root().value if measure.root else estimate.value
        return xr.Variable([*self.points(score), self.start, along][: values.ndim], values)

    @property
    def _event_dims(self) -> list[Hashable]:
        return [dim for dim in EVENT_DIMS if dim in self.tally.dims]

    @property
    def _own_thresholds(self) -> np.ndarray:
        """Say which of the tally's thresholds are this variable's, in one flat list."""
        table = self.table("brier")
        return table.any(tuple(range(len(self._event_dims), table.ndim))).ravel()

    def _by_threshold(self, table: np.ndarray) -> list[np.ndarray]:
        return list(table.reshape(-1, *table.shape[len(self._event_dims) :])[self._own_thresholds])

    def _entries(self, score: Score, position: int) -> int | None:
        """Return a table's length without the zeros that fill it up to another system's."""
        if f"{score.name}_sizes" in self.tally:
            return int(self.tally[f"{score.name}_sizes"][position])
        name = score.tables[position]
        ranks = int(self.tally["ranks"])
        if name == "crps_gaps":
            return FIRST + 2 * int(self.tally["stand_ins"]) + 2
        if name == "rank_scatter":
            return FIRST + shapes(ranks).shape[1] ** 2
        return FIRST + ranks if name == "rank_shares" else None
