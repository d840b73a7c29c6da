"""Which cases make up the climatology of each case: its group, its window, and the period."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.quantiles import METHODS, quantiles_of, quantiles_without
from xbride.events.thresholds import as_levels, digest
from xbride.inference.cases.fixed_rates import time_keys
from xbride.inference.cases.labels import By, as_list, group_labels, joint_codes
from xbride.inference.cases.sample import Dims
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import day_of_year, parts_of_day, require_clear_date, show
from xbride.meaning.conventions.event import Limit
from xbride.meaning.conventions.messages import warn
from xbride.meaning.options import Period, Quantiles

_OF_YEAR = frozenset(("season", "quarter", "month", "week", "weekofyear", "pentad", "dayofyear"))
LEAP_DAY = 59.5  # its place in the year, between its neighbours


@dataclass(frozen=True)
class Samples:
    """Along the flattened cases: the `owner` of each, and the `steps` of each owner's sample.

    Owners in one `bundle` have much the same steps, and are best worked on together.
    """

    owner: np.ndarray
    steps: list[np.ndarray]
    bundle: np.ndarray


@dataclass(frozen=True)
class Climate:
    """`groups` may vary along dimensions not in `sizes`, as valid_time.month does by lead."""

    sizes: dict[Hashable, int]
    by: list[str]  # the names of those of the `labels` that have one
    labels: list[xr.DataArray]
    groups: xr.Variable
    inside: np.ndarray
    years: np.ndarray | None
    days: np.ndarray | None
    window: int | None
    year_length: int
    grouping: str  # in words
    period: str  # a short name for the cases that count
    span: list[float] | None  # the `time_keys` of the first and last case that count

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        coords: xr.Dataset,
        *,
        dim: Dims | None,
        by: By,
        climatology: Period | None,
        window: int | None,
        cross_validate: bool = False,
    ) -> "Climate":
        if window is not None and not (isinstance(window, Integral) and window >= 0):
            raise ValueError(f"window={window!r} must be a whole number of days, such as 15.")
        step = roles.time_like(data, data.dims) or "time"
        dims = roles.require_dims([data], dim or roles.with_hindcast_years(data, step))
        sizes = {name: data.sizes[name] for name in dims}
        by = with_hours(by, window, coords, dims)
        labels = group_labels(by, coords, dims)

        def flat(part: xr.DataArray) -> np.ndarray:
            return part.variable.to_base_variable().set_dims(sizes).values.ravel()

        inside = np.ones(np.prod(list(sizes.values())), bool)
        period = [coords[name] if name in coords.coords else None for name in dims]
        if climatology is not None:
            times = _times(coords, dims, "climatology")
            chosen = in_period(times, climatology)
            inside = flat(chosen)
            period = [times[chosen.values]]
        days = None
        length = 365
        if window is not None:
            times = _times(coords, dims[::-1], "window")
            if not roles.is_dates(times.variable):
                raise ValueError(
                    f"window= counts days, but {times.name!r} has no dates. Leave it out."
                )
            days = flat(day_of_year(times))
            length = 360 if times.dt.calendar == "360_day" else 365
        years = flat(_years(coords, dims)) if cross_validate else None

        grouping = "".join(f" by {array.name}" for array in labels)
        if window is not None:
            grouping += f", within {window} days"
        names = "-".join("unlabelled" if part is None else digest(part) for part in period)
        dated = [p for p in period if p is not None and roles.is_dates_or_years(p.variable)]
        keys = time_keys(dated[0].variable) if dated else np.empty(0)
        return cls(
            sizes=sizes,
            by=[name for name in as_list(by) if isinstance(name, str)],
            labels=labels,
            groups=joint_codes(labels),
            inside=inside,
            years=years,
            days=days,
            window=window,
            year_length=length,
            grouping=grouping,
            period=names,
            span=[keys.min().item(), keys.max().item()] if keys.size else None,
        )

    def sample_sizes(self) -> list[int]:
        """Of each climatology, at the first lead."""
        samples = self.samples((0,) * len(self.other_dims))
        return [steps.size for steps in samples.steps if steps.size] or [0]

    def attrs(self) -> dict[str, Any]:
        """What is made with it records where it came from, for `FixedRates`."""
        sizes = self.sample_sizes()
        recorded = {
            "sizes": [min(sizes), max(sizes)],
            "by": " ".join(self.by),
            "dims": " ".join(map(str, self.sizes)),
            "window": self.window,
            "span": self.span,
            "cross_validated": None if self.years is None else 1,
        }
        return {
            f"climatology_{name}": value for name, value in recorded.items() if value is not None
        }

    @property
    def days_of_year(self) -> range:
        return range(1, 361 if self.year_length == 360 else 367)

    @property
    def other_dims(self) -> list[Hashable]:
        return [dim for dim in self.groups.dims if dim not in self.sizes]

    def groups_at(self, position: Sequence[int]) -> np.ndarray:
        """Each case's group, at a position along the `other_dims`."""
        groups = self.groups.isel(dict(zip(self.other_dims, position, strict=True)))
        return groups.set_dims(self.sizes).values.ravel()

    def samples(self, position: Sequence[int]) -> Samples:
        groups = self.groups_at(position)
        days = (
            np.zeros(groups.size, int)
            if self.days is None
            else np.nan_to_num(self.days).astype(int)
        )
        keys, owner = np.unique(groups * 400 + days, return_inverse=True)
        steps = [self.steps((groups == key // 400) & (key >= 0), key % 400) for key in keys]
        span = 1 if self.window is None else 4 * self.window + 2
        return Samples(owner, steps, groups * 400 + np.where(days == 366, 59, days) // span)

    def steps(self, group: np.ndarray, day: int) -> np.ndarray:
        """The cases of a group that count for a day of the year."""
        if self.days is not None and self.window is not None:
            today, others = (np.where(x == 366, LEAP_DAY, x) for x in (np.array(day), self.days))
            apart = np.abs(others - today)
            group = group & (np.minimum(apart, self.year_length - apart) <= self.window)
        return np.flatnonzero(group & self.inside)


@dataclass(frozen=True)
class QuantileRule:
    """Which quantiles are taken of a climatology, and how."""

    levels: xr.Variable
    method: str

    @classmethod
    def of(cls, quantile: Quantiles | None, method: str) -> "QuantileRule":
        levels = as_levels(quantile, "quantile").variable
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"quantile={quantile!r} must lie between 0 and 1, as 2/3 or 0.9 does.")
        if method not in METHODS:
            raise ValueError(f"method={method!r} is unknown. Use one of {roles.listed(METHODS)}.")
        return cls(levels, method)

    def limit(self, climate: Climate) -> Limit:
        detail = climate.grouping
        if self.method != "linear":
            detail += f", {self.method}"
        if climate.years is not None:
            detail += ", leaving out each year"
        level = None if self.levels.ndim else self.levels.values.item()
        return Limit("quantile", level, detail=detail, digest=climate.period)

    def attrs(self, climate: Climate) -> dict[str, Any]:
        """What outcomes and saved thresholds record of their climatology."""
        tail = float(np.minimum(self.levels, 1 - self.levels).min())
        thin = [size * tail < 1 - 1e-6 for size in climate.sample_sizes()]
        return climate.attrs() | {
            "climatology_thin": float(np.mean(thin)),
            "climatology_levels": np.ravel(self.levels.values).tolist(),
        }

    def thresholds(
        self,
        values: np.ndarray,
        usable: np.ndarray,
        samples: list[tuple[np.ndarray, np.ndarray]],
        years: np.ndarray | None,
    ) -> np.ndarray:
        """(..., point, step, level), from the steps that get each threshold and that make it."""
        levels = np.atleast_1d(self.levels.values)
        stored = values.dtype
        values = widened_if_small(values)
        if len(samples) == 1 and years is None:
            thresholds = quantiles_of(values, usable, samples[0][1], levels, self.method)
            return np.broadcast_to(
                thresholds.astype(stored)[..., None, :], (*usable.shape, levels.size)
            )
        shape = (levels.size, *usable.shape[:-2], usable.shape[-1], usable.shape[-2])
        thresholds = np.moveaxis(np.full(shape, np.nan, stored), 0, -1).swapaxes(-2, -3)
        for served, steps in samples:
            if years is None:
                thresholds[..., served, :] = quantiles_of(
                    values, usable, steps, levels, self.method
                )[..., None, :]
                continue
            distinct = np.unique(years[served])
            left_out = [np.flatnonzero(years == year) for year in distinct]
            each = quantiles_without(values, usable, steps, left_out, levels, self.method)
            for year, limits in zip(distinct, each, strict=True):
                thresholds[..., served[years[served] == year], :] = limits[..., None, :]
        return thresholds


def with_hours(by: By, window: int | None, coords: xr.Dataset, dims: Sequence[Hashable]) -> By:
    """A climatology that follows the time of year follows the time of day too."""
    names = [name for name in as_list(by) if isinstance(name, str)]
    parts = [name.partition(".")[2] for name in names]
    times = roles.first_times(coords, list(dims)[::-1])
    follows_year = window is not None or not _OF_YEAR.isdisjoint(parts)
    if not follows_year or "hour" in parts or times is None or not roles.is_dates(times.variable):
        return by
    added = [f"{times.name}.{part}" for part in parts_of_day(times.values)]
    return [*as_list(by), *added] if added else by


def _warn_of_absent_years(times: xr.DataArray, ends: tuple[Any, Any]) -> None:
    years = np.unique(times.dt.year if roles.is_dates(times.variable) else times // 1).astype(int)
    found = (re.search(r"\d{4}", str(end)) for end in ends)
    first, last = (
        int(named[0]) if named else own for named, own in zip(found, years[[0, -1]], strict=True)
    )
    # A period from December 1990 to February 2020 has no December in its last year.
    is_in_years = all(len(str(end)) <= 4 for end in ends)
    if years.size >= last - first + is_in_years:
        return
    warn(
        f"climatology= names {last - first + 1} years, but there are cases in only "
        f"{years.size} of them, from {years[0]} to {years[-1]}. Name those years, or give the "
        "observations of the others. A forecast's own climate is only of the years that it has; a "
        "calibrated one can take the observations' quantiles, with observed_quantiles=True."
    )


def _times(coords: xr.Dataset, dims: Sequence[Hashable], option: str) -> xr.DataArray:
    if (times := roles.first_times(coords, dims)) is not None:
        return times
    raise ValueError(
        f"{option} goes by dates, but {roles.listed(dims)} has no dates or years as its "
        "coordinate. Add them with assign_coords."
    )


def in_period(times: xr.DataArray, ends: Any, with_warning: bool = True) -> xr.DataArray:
    """Say which `times` lie in the period of `climatology=`."""
    dated = roles.is_dates(times.variable)
    ordered = times.sortby(times)
    given = (ends.start, ends.stop) if isinstance(ends, slice) else ends
    for end in np.ravel(np.array(given, object)):
        require_clear_date(end, "climatology=")
    try:
        first, last = given
        as_label = str if dated else float
        span = slice(*(None if end is None else as_label(end) for end in (first, last)))
        chosen = ordered.sel({times.name: span})
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"climatology={ends!r} must be a first and last date, as ('1993', '2016')."
        ) from None
    if not chosen.size:
        raise ValueError(
            f"climatology={ends!r} holds no case: {times.name!r} runs from "
            f"{show(ordered.values[0])} to {show(ordered.values[-1])}."
        )
    if with_warning:
        _warn_of_absent_years(chosen, (first, last))
    return times.isin(chosen.values)


def _years(coords: xr.Dataset, dims: Sequence[Hashable]) -> xr.DataArray:
    times = _times(coords, dims, "cross_validate")
    years = times.dt.year if roles.is_dates(times.variable) else times // 1
    if np.unique(years).size < 2:
        raise ValueError(
            f"cross_validate leaves out a year, but {times.name!r} has only one. Drop it."
        )
    return years
