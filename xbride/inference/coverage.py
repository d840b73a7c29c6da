"""Which cases have a climate: those whose place was observed at their time in two years or more."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import elementwise
from xbride.inference.cases.sample import gather_sample
from xbride.inference.climates.calendar import Calendar
from xbride.inference.climates.fitting import CORE
from xbride.inference.climates.record import Record
from xbride.inference.recorded import Recorded
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.meaning.conventions.plane import places_of

LOADED_BYTES = 2**28  # a smaller climate is fitted once and kept; a larger one whenever it is used


def means_of(record: Record, calendar: Calendar, centred: float = 0.0) -> Recorded:
    """Fit each stratum's mean, lazily. It is NaN where the record has too few years."""
    sample = gather_sample(record.values, record.values, record.dim)
    return Recorded.fitted(sample, calendar, of_means=True, centred=centred)


def kept_if_small(climate: Recorded) -> Recorded:
    return climate.loaded() if climate.entries.values.nbytes <= LOADED_BYTES else climate


@dataclass(frozen=True)
class LeftOut:
    """How many observed `cases` have no climate, of so many; and the `places` that have none."""

    cases: int = 0
    of_cases: int = 0
    places: int = 0
    kept_steps: np.ndarray | None = None  # that have some case with a climate, unless all do

    @property
    def is_all(self) -> bool:
        return 0 < self.cases == self.of_cases


@dataclass(frozen=True)
class Coverage:
    """Of the `observed` values of some cases. Finding it reads the record, but no forecast."""

    record: Record
    calendar: Calendar
    observed: xr.DataArray
    step: Hashable
    centred: float = 0.0

    @cached_property
    def means(self) -> Recorded:
        return kept_if_small(means_of(self.record, self.calendar, self.centred))

    @cached_property
    def left_out(self) -> LeftOut:
        one_event: dict[Hashable, int] = {dim: 0 for dim in self.observed.dims if dim in EVENT_DIMS}
        observed = self.observed.variable.isel(one_event)
        if not self.calendar.count:
            return LeftOut(observed.size, observed.size)
        if self.calendar.of_cases.min() >= 0 and self._has_climate.all():
            return LeftOut()
        kept = self.masked(observed, one_event)
        in_time = [dim for dim in observed.dims if dim not in places_of(self.observed)]
        by_step = kept.count([dim for dim in kept.dims if dim != self.step])
        lazy = {"all": observed.count(in_time), "kept": kept.count(in_time), "steps": by_step}
        counts = xr.Dataset(lazy).compute().variables
        places = (counts["all"] > 0) & (counts["kept"] == 0)
        total = int(counts["all"].sum())
        steps = None if counts["steps"].all() else np.flatnonzero(counts["steps"])
        return LeftOut(total - int(counts["kept"].sum()), total, int(places.sum()), steps)

    def masked(
        self,
        observed: xr.Variable,
        slab: Mapping[Hashable, Any] | None = None,
        inverse: bool = False,
    ) -> xr.Variable:
        """Keep the cases that have a climate, or with `inverse` the others.

        `observed` may be the outcomes of the cases, and only a `slab` of their points.
        """
        codes = self.calendar.of_cases.isel(slab or {}, missing_dims="ignore")
        has_climate = self._has_climate.isel(slab or {}, missing_dims="ignore")
        return _masked(observed, has_climate, codes, _without if inverse else _with)

    @property
    def usable(self) -> xr.DataArray:
        """The record's values, but for those of the places and strata that have no climate."""
        values = self.record.values
        if not self.left_out.cases or self._has_climate.all():
            return values.copy(deep=False)
        codes = xr.Variable([self.record.dim], self.calendar.of_record)
        masked = _masked(values.variable, self._has_climate, codes, _with)
        return values.copy(deep=False, data=masked.data)

    @cached_property
    def _has_climate(self) -> xr.Variable:
        """For each point and stratum."""
        means = self.means.entries.values.isel({CORE[1]: 0})
        return means.notnull().compute()


def _masked(
    observed: xr.Variable,
    has_climate: xr.Variable,
    codes: xr.Variable,
    keep: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> xr.Variable:
    links = Links.to(codes.values[..., None])
    by_case = combined(has_climate.astype(np.float32), [CORE[0]], codes.sizes, links, like=observed)
    dtype = np.result_type(observed.dtype, np.float32)
    return observed.copy(deep=False, data=elementwise(keep, dtype, observed, by_case).data)


def _with(observed: np.ndarray, has_climate: np.ndarray) -> np.ndarray:
    return np.where(has_climate == 1, observed, np.nan)


def _without(observed: np.ndarray, has_climate: np.ndarray) -> np.ndarray:
    return np.where(has_climate == 1, np.nan, observed)
