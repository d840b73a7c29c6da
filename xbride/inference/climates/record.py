"""The observations that a climate is fitted to, and how paired cases remember the other years.

`pair` gives each case one observation. It keeps the way to all the others as an `Origin` in the
observed variable's encoding, which selections keep and arithmetic drops. A step such as `events`
adds itself to that, so that the other years can be put through it too.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
import xarray as xr

from xbride._engine.mapping import sample_of
from xbride._engine.selections import as_indexer
from xbride.inference.cases.labels import labels_along
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import MONTH_KEY, date_keys

ORIGIN = "xbride_origin"
WITNESSES = 8  # positions along each axis, at which the record must repeat the cases' values

# Of the years of the paired observations or of `climate=`, or of the verified cases alone. A ready
# climatology has made-up years: one for its mean, or one for each member or equally likely value.
Kind = Literal["observed", "given", "verified", "mean", "members", "distribution"]


@dataclass(frozen=True)
class Record:
    """Observed `values` like those of the cases, along a dimension `dim` of dates or years.

    Those are starts, and then the values have the cases' leads; or else valid times.
    """

    values: xr.DataArray
    dim: Hashable
    kind: Kind
    by_start: bool

    @property
    def is_ready(self) -> bool:
        return self.is_exact or self.kind == "members"

    @property
    def is_exact(self) -> bool:
        """Whether it is the climate itself, and not a sample of it."""
        return self.kind in ("mean", "distribution")

    @property
    def dates(self) -> xr.DataArray:
        return dates_along(self.values, self.dim)

    @property
    def years(self) -> np.ndarray:
        return _years_of(self.dates)

    def dates_of(self, cases: xr.DataArray | xr.Dataset) -> xr.DataArray:
        """Return the labels of some cases that correspond to its `dates`."""
        return dates_along(cases, self.dim) if self.by_start else cases["valid_time"]

    def has_seen(self, cases: xr.DataArray | xr.Dataset) -> xr.Variable:
        """Say which cases are among its own."""
        if self.kind == "verified" or self.is_ready:
            return xr.Variable((), not self.is_ready)
        name = "valid_time" if "valid_time" in cases.coords else self.dim
        times = cases[name].variable.to_base_variable()
        return times.copy(data=np.isin(keys_of(times), keys_of(self.values[name].variable)))

    def __str__(self) -> str:
        if self.is_ready:
            return "the given climatology"
        first, last = self.years.min(), self.years.max()
        if self.kind != "verified" and "valid_time" in self.values.coords:
            # A record by start begins with one whose last lead is the first that was observed.
            valid = self.values["valid_time"]
            first = _years_of(valid.isel({self.dim: int(keys_of(self.dates).argmin())})).max()
        span = f"{first} to {last}" if first < last else str(first)
        what = {"observed": "observations", "given": "given climate", "verified": "verified cases"}
        return f"the {what[self.kind]} of {span}"


@dataclass(frozen=True)
class Labels:
    """All that an array has but its values."""

    coords: xr.Dataset
    sizes: dict[Hashable, int]
    attrs: dict[Any, Any]
    name: Hashable

    @classmethod
    def of(cls, data: xr.DataArray) -> "Labels":
        return cls(data.coords.to_dataset(), dict(data.sizes), dict(data.attrs), data.name)

    @property
    def blank(self) -> xr.DataArray:
        values = np.broadcast_to(np.float32(np.nan), list(self.sizes.values()))
        return xr.DataArray(values, self.coords.coords, list(self.sizes), self.name, self.attrs)


class Source(Protocol):
    """Observations, or a ready climatology, that can be brought into the form of the cases."""

    def record(self, by_start: bool) -> Record | None:
        """Give a record by valid time if that serves, unless one `by_start` is needed."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where observed values came from, and the `steps` that they have been through since.

    A step that is fitted to the verified cases ends the `source`. It leaves the `raw` values, which
    say cheaply what was observed.
    """

    source: Source | None = None
    is_given: bool = False  # whether the source is that of `climate=`
    steps: tuple[Callable[[Record], Record | None], ...] = ()
    by_start: bool = False
    raw: xr.DataArray | None = None
    fallback: Source | None = None  # the paired observations, if the source is given

    @classmethod
    def of(cls, observed: xr.DataArray) -> "Origin":
        return observed.encoding.get(ORIGIN) or cls()

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self

    def __repr__(self) -> str:
        return "<the observations of other years>"

    def then(self, step: Callable[[Record], Record | None], by_start: bool = False) -> "Origin":
        return replace(self, steps=(*self.steps, step), by_start=self.by_start or by_start)

    def ended(self, observed: xr.DataArray) -> "Origin":
        """Return the origin of what a step that is fitted to the cases makes of `observed`."""
        return Origin(raw=observed if self.raw is None else self.raw)

    def without_climate(self) -> "Origin":
        return replace(self, source=self.fallback, is_given=False) if self.is_given else self

    def record(
        self, observed: xr.DataArray, by_start: bool = False, checked: bool = True
    ) -> Record | None:
        """Return the record at the points of `observed`; or None if those no longer fit it.

        Unless it is `checked` on a few values, lazy data are not read.
        """
        record = self._at_labels_of(observed, by_start)
        if record is None and self.is_given:
            raise ValueError(
                "climate= has no value at the times of year and of day of the cases, or at their "
                "places. Pass observations like the paired ones, or a climatology by dayofyear "
                "and hour."
            )
        if record is None or self.is_given or (observed.chunks is not None and not checked):
            return record
        return record if _repeats(record, observed) else None

    def _at_labels_of(self, observed: xr.DataArray, by_start: bool) -> Record | None:
        record = self.source.record(by_start or self.by_start) if self.source else None
        for step in self.steps:
            record = record and step(record)
        if (
            record is None
            or (record.dim if record.by_start else "valid_time") not in observed.coords
        ):
            return None
        values = at_labels_of(observed, record.values, but=record.dim)
        needed = {dim for dim in observed.dims if dim not in _time_dims(observed)}
        if values is None or not needed <= set(values.dims):
            return None
        return replace(record, values=values)


def dates_along(data: xr.DataArray | xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Return the dates or years of a dimension. Without any, the first valid times stand in."""
    own = data[dim]
    if roles.is_dates_or_years(own.variable) or (time := roles.valid_time(data)) is None:
        return own
    if dim not in data[time].dims:
        return own
    first = labels_along(data[time].variable, {dim: data.sizes[dim]})
    return xr.DataArray(first, dims=[dim], name=time)


def _years_of(dates: xr.DataArray) -> np.ndarray:
    if not roles.is_dates(dates):
        return np.floor(dates.values).astype(int)
    return date_keys(dates.values) // (12 * MONTH_KEY) + 1970


def keys_of(times: xr.Variable | xr.DataArray) -> np.ndarray:
    """Return numbers that are equal for the same date or year."""
    return date_keys(times.values) if roles.is_dates(times) else times.values


def at_labels_of(
    cases: xr.DataArray, values: xr.DataArray, but: Hashable = None
) -> xr.DataArray | None:
    """Select what has been selected of the `cases`; or give None if the labels do not tell."""
    chosen: dict[Hashable, Any] = {}
    for dim in (dim for dim in values.dims if dim != but):
        if dim not in cases.coords or dim not in values.indexes:
            if cases.sizes.get(dim) != values.sizes[dim]:
                return None
        elif not cases[dim].variable.equals(values[dim].variable):
            if not values.indexes[dim].is_unique or cases[dim].dims not in ((), (dim,)):
                return None
            positions = values.indexes[dim].get_indexer(np.atleast_1d(cases[dim].values))
            if (positions < 0).any():
                return None
            chosen[dim] = as_indexer(positions) if cases[dim].ndim else int(positions[0])
    return values.isel(chosen)


def _time_dims(observed: xr.DataArray) -> list[Hashable]:
    of_time = (roles.START, roles.TIME, roles.LEAD)
    valid = observed["valid_time"].dims if "valid_time" in observed.coords else ()
    return [dim for dim in observed.dims if dim in valid or roles.role_of(observed, dim) in of_time]


def _repeats(record: Record, observed: xr.DataArray) -> bool:
    """Check on a few cases that nobody has changed the paired values since."""
    if "hdate" in observed.dims and record.by_start:
        return True
    dates = record.dates_of(observed).variable.to_base_variable()
    is_recorded = np.isin(keys_of(dates), keys_of(record.dates))
    for index in np.argwhere(is_recorded)[[0, -1]] if is_recorded.any() else []:
        case = dict(zip(dates.dims, index.tolist(), strict=True))
        position = int(np.argmax(keys_of(record.dates) == keys_of(dates[case])))
        ours = sample_of(observed.variable.isel(case), WITNESSES)
        theirs = sample_of(record.values.variable.isel({record.dim: position}), WITNESSES)
        if (abs(ours - theirs) > 1e-5 * abs(ours)).any():
            return False
    return bool(is_recorded.any())
