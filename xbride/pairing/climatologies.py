"""Ready climatologies, such as WeatherBench's by day of the year and hour, as a record."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import Mapped, with_axes
from xbride.events.thresholds import calendar_parts, fixed_thresholds
from xbride.inference.climates.record import Kind, Labels, Record, dates_along
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import (
    MONTH_KEY,
    add_months,
    date_keys,
    day_of_year,
    is_monthly,
    parts_of_day,
)
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.periods import LONGEST, without_periods
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.stacking import with_spread
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.finding import Forecast
from xbride.pairing.places import on_grid_of

FIRST_YEAR = 1604  # of those that are made up
_SPREADS = ("_std", "_sd", "_spread")  # the endings of a standard deviation's name
_DAYS = {"dayofyear": 1, "week": 7, "month": 31, "season": 92, "quarter": 92}  # in one entry
_DRAW = "quantile_draw"  # a name that thresholds may have a list along


def climate_variable(climate: xr.DataArray | xr.Dataset, names: list[Hashable]) -> xr.DataArray:
    """Pick the variable with one of the `names`, or the only one, with any spread beside it."""
    if isinstance(climate, xr.DataArray):
        return _by_calendar(climate)
    if climate.attrs.get("xbride_content") == "climatology" and "observed" in climate:
        names = ["observed"]
    name = next((name for name in names if name in climate.data_vars), None)
    means = climate.drop_vars([key for key in climate if str(key).endswith(_SPREADS)])
    mean = roles.only_variable(means, name, "climate", "climate=dataset['name']")
    spread = next((climate[key] for e in _SPREADS if (key := f"{mean.name}{e}") in climate), None)
    return _by_calendar(mean if spread is None else with_spread(mean, spread))


def is_ready(climate: xr.DataArray) -> bool:
    """Say whether it goes by the calendar, and not by dates."""
    time = roles.time_like(climate, climate.dims)
    return time is None and roles.valid_time(climate) is None


@dataclass(frozen=True)
class Climatology:
    """A ready climatology for paired observations with these `labels`."""

    climate: xr.DataArray
    labels: Labels
    regrid: str | None

    @property
    def observed(self) -> xr.DataArray:
        return self.labels.blank

    def record(self, by_start: bool) -> Record | None:
        """Its made-up years each hold one equally likely value for every date of the cases."""
        observed = self.observed
        step = roles.time_like(observed, observed.dims)
        by_start = by_start or "valid_time" not in observed.coords
        dim = step if by_start else "valid_time"
        dates = dates_along(observed, dim) if by_start else observed["valid_time"]
        if not roles.is_dates(dates) or "hdate" in dates.dims:
            raise ValueError(
                "climate= goes by the calendar, but the cases have no dates. Give them dates, or "
                "pass observations of other years."
            )
        self._require_fitting()
        flat = np.ravel(dates.values)
        known = np.flatnonzero(~pd.isna(flat))
        years, within = np.divmod(date_keys(flat[known]), 12 * MONTH_KEY)
        distinct = np.unique(within, return_index=True)[1]
        if by_start:
            labels = observed.isel({dim: known[distinct]}).coords.to_dataset()
        else:
            labels = observed.isel(dict.fromkeys(dates.dims, 0), drop=True).coords.to_dataset()
            labels = labels.drop_vars([dim], errors="ignore")
            labels = labels.assign_coords({dim: flat[known[distinct]]})
        draws = self._draws()
        field = fixed_thresholds(
            draws, Labels(labels, dict(labels.sizes), {}, None).blank, labels, None, "climate"
        )
        values = field.values.set_dims(dict(field.values.sizes) | {dim: distinct.size})

        # Every made-up year is a leap year, so that it has all the dates.
        draw, row = np.divmod(np.arange(draws.sizes[_DRAW] * distinct.size), distinct.size)
        made_up = FIRST_YEAR + 4 * (draw + draw // 24)
        months = 12 * (made_up - 1970 - years[distinct][row])
        links = Links.to(np.arange(draw.size)[:, None])
        values = combined(values, [_DRAW, dim], {dim: draw.size}, links)
        coords = dict(labels.isel({dim: row}).coords.variables)
        for name in {dim, "valid_time"} & coords.keys():
            times = coords[name].to_base_variable().transpose(..., dim)
            coords[name] = times.copy(data=add_months(times.values, months))
        kept = {name: x for name, x in coords.items() if set(x.dims) <= set(values.dims)}
        kinds: dict[int, Kind] = {0: "distribution", 1: "mean"}
        kind = kinds.get(Forecast.of(self.climate, "climate").distribution.size, "members")
        found = xr.DataArray(values, kept, name="observed", attrs=observed.attrs)
        return Record(found, dim, kind, by_start)

    def _draws(self) -> xr.DataArray:
        """Return equally likely values along `_DRAW`, at the cases' points and in their units."""
        forecast = Forecast.of(self.climate, "climate")
        if 0 < len(forecast.distribution.levels) < 5:
            raise ValueError(
                f"climate= has only the quantiles {list(forecast.distribution.levels)}, which "
                "outline no distribution. Pass five or more, or observations of other years; or "
                "pass them as threshold=."
            )
        values = forecast.along(_DRAW)
        if not forecast.distribution.size:
            sizes = {dim: size for dim, size in values.sizes.items() if dim != _DRAW}
            output = sizes | {_DRAW: forecast.distribution.member_count}
            members = partial(_members, forecast.distribution, list(output))
            (made,) = Mapped(members, sizes, [(output, np.float32)]).on([values.variable], "draws")
            values = xr.DataArray(made, values.coords, attrs=values.attrs)
        values = in_units_of(values, self.observed, "The climate and the observations")
        kept = (_DRAW, *calendar_parts(values, self.observed.dims))
        placed = on_grid_of(self.observed, values, kept, self.regrid)
        placed = placed.drop_vars([name for name in placed.coords if name not in kept])
        return placed.drop_attrs(deep=False)

    def _require_fitting(self) -> None:
        parts = set(calendar_parts(self.climate, self.observed.dims).values())
        days = min((_DAYS[part] for part in parts & _DAYS.keys()), default=np.inf)
        covered = self.observed.attrs.get(LONGEST, 0)
        if covered > 1.1 * days:
            raise ValueError(
                f"Each case covers {covered:g} days, but climate= has an entry for every {days}. "
                "Pass observations of other years, which are combined as the paired ones are."
            )
        times = self.observed[
            roles.valid_time(self.observed) or roles.time_like(self.observed, self.observed.dims)
        ]
        dates = np.unique(times.values[~pd.isna(times.values)])
        seasons = np.unique(day_of_year(xr.DataArray(dates)) // 16).size
        is_coarse = seasons > 1 and days > (31 if is_monthly(date_keys(dates)) else 7)
        lacking = ["day of the year"] * is_coarse
        lacking += ["hour"] * bool(parts_of_day(dates) and "hour" not in parts)
        if lacking:
            warn(
                f"climate= does not go by the {' or the '.join(lacking)}, so a forecast that knows "
                "only that beats it. Pass a finer one, or observations of other years."
            )


def _members(
    distribution: Distribution, dims: list[Hashable], block: xr.Variable
) -> list[xr.Variable]:
    return [xr.Variable(dims, distribution.members(with_axes(block, dims)))]


def _by_calendar(climate: xr.DataArray) -> xr.DataArray:
    """Relabel CF's climatological time, or a dimension of years beside the calendar's."""
    if "year" in climate.dims and calendar_parts(climate.isel(year=0), ()):
        return climate.drop_vars("year", errors="ignore").rename(year="member")
    time = roles.time_like(climate, climate.dims)
    if time is None or not roles.is_dates(climate[time].variable):
        return climate
    is_declared = "climatology" in climate[time].attrs | climate[time].encoding
    if not (is_declared or "over years" in str(climate.attrs.get("cell_methods", ""))):
        return climate
    dates = climate[time]
    part = "month" if is_monthly(date_keys(dates.values)) else "dayofyear"
    labels = getattr(dates.dt, part).values
    if np.unique(labels).size < labels.size:
        raise ValueError(
            f"climate= has several times in a {part.removesuffix('ofyear')}. Give it the "
            f"dimensions {part!r} and 'hour'."
        )
    kept = without_periods(climate).drop_vars([time]).rename({time: part})
    return kept.assign_coords({part: labels})
