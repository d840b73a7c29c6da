"""A bounded sample of paired values in memory, with the observations just before and after."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import elementwise
from xbride._engine.selections import Selection, Sizes
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, MONTH_KEY, is_monthly, seconds_between
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.conventions.stations import positions_of
from xbride.meaning.conventions.units import conversion
from xbride.meaning.labels import TURNS, turned
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import timing_of
from xbride.pairing.checking.choosing import Layout, chosen

STEPS = (-1, 1)  # to the neighbours that are read


@dataclass(frozen=True)
class Clock:
    """Valid times by (case, lead): as `keys` of dates, and as `ticks` that `step` can be added to.

    `span` is the step as an option takes it, or None where the cases are only counted.
    """

    ticks: np.ndarray
    step: float
    span: str | None
    keys: np.ndarray | None = None

    @property
    def in_months(self) -> bool:
        return self.span is not None and self.span.endswith("MS")

    @property
    def groups(self) -> np.ndarray:
        """For each valid time, its month and time of day."""
        if self.keys is None:
            return np.zeros(self.ticks.shape, int)
        months = self.keys // MONTH_KEY % 12
        return months if self.in_months else months * DAY + self.keys % DAY


@dataclass(frozen=True)
class Subsample:
    """All arrays begin with the axes (case, lead), and the values go on with the points.

    `neighbours` are the observations so many steps away. `turns` say from which point each takes
    its value when the map is turned, or -1.
    """

    members: np.ndarray  # (case, lead, point, member)
    observed: np.ndarray
    neighbours: dict[int, np.ndarray]
    turns: dict[str, np.ndarray]
    clock: Clock

    def with_observed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Subsample":
        """With all observations changed alike."""
        neighbours = {steps: change(values) for steps, values in self.neighbours.items()}
        return replace(self, observed=change(self.observed), neighbours=neighbours)


def subsample_of(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    member_dim: Hashable | None,
    all_leads: bool = False,
) -> Subsample:
    """The first leads, or some from first to last, at cases and points from all over the data."""
    forecast, observed = _along_one_record(forecast, observed)
    layout = _layout(forecast, member_dim)
    clock = _clock(forecast, layout)
    leads = np.argsort(np.where(np.isnan(clock.ticks), np.inf, clock.ticks).min(0), kind="stable")
    if all_leads:
        leads = leads[pd.unique(np.array([0, leads.size - 1, leads.size // 2]))]
    index = chosen(forecast.variable, layout, clock.groups[:, leads[0]], leads)

    timed = [layout.case, layout.lead]
    points = [dim for dim in forecast.dims if dim not in (*timed, layout.member, *layout.places)]
    points += layout.places
    wanted = np.ix_(index[layout.case], index.get(layout.lead, np.zeros(1, int)))
    sources = _sources(clock, wanted)
    truth = _picked(observed.variable, index.only(points))
    truth = _at(truth, dict(zip(timed, clock.ticks.shape, strict=True)), sources)

    sizes = {dim: positions.size for dim, positions in index.items()}
    shape = *sources.shape[1:], -1
    order = [dim for dim in (*timed, *points, layout.member) if dim is not None]
    members = _read(_picked(forecast.variable, index)).transpose(*order).values
    values = _read(truth).set_dims({"_source": sources.size} | {dim: sizes[dim] for dim in points})
    paired, *others = values.values.reshape(len(sources), *shape)
    keys = None if clock.keys is None else clock.keys[wanted]
    return Subsample(
        members=members.reshape(*shape, sizes.get(layout.member, 1)),
        observed=paired,
        neighbours=dict(zip(STEPS, others, strict=True)),
        turns=_turns(forecast, layout, index, paired.shape[-1]),
        clock=Clock(clock.ticks[wanted], clock.step, clock.span, keys),
    )


def _along_one_record(
    forecast: xr.DataArray, observed: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """With one dimension of cases: a reforecast's years, and a single time as one case."""
    timed = [d for d in forecast.dims if roles.role_of(forecast, d) in (roles.START, roles.TIME)]
    unmatched = [dim for dim in observed.dims if dim not in forecast.dims]
    first = dict.fromkeys(unmatched, 0)
    if timed:
        first |= {dim: 0 for dim in timed if dim != roles.step_of(forecast, timed)}
    forecast, observed = (side.isel(first, missing_dims="ignore") for side in (forecast, observed))
    return forecast if timed else forecast.expand_dims("_case"), observed


def _layout(forecast: xr.DataArray, member_dim: Hashable | None) -> Layout:
    case = roles.time_like(forecast, forecast.dims) or "_case"
    position = positions_of(forecast)
    grid = position is not None and all(name in forecast.dims for name in position)
    places = position if position and grid else tuple(places_of(forecast))
    lead = roles.find_dim(forecast, roles.LEAD)
    return Layout(case, lead, member_dim, tuple(d for d in places if d != member_dim), grid)


def _clock(forecast: xr.DataArray, layout: Layout) -> Clock:
    sizes = {dim: forecast.sizes.get(dim, 1) for dim in (layout.case, layout.lead or "_lead")}
    try:
        timing = timing_of(forecast)
        valid = timing.valid.set_dims(sizes).values
    except ValueError:  # then each case is one step after the one before, lead by lead
        cases, leads = np.indices(tuple(sizes.values()))
        return Clock(cases + leads * (len(cases) + 9.0), 1, None)
    known = ~pd.isna(valid)
    if not timing.dated:
        ticks = valid.astype(float)
        step = _least_step(ticks)
        years = roles.is_dates_or_years(timing.valid) and step % 1 == 0
        return Clock(ticks, step, f"{step:g}YS" if years else None)

    keys = xr.Variable(timing.valid.dims, timing.keys).set_dims(sizes).values
    if is_monthly(keys) or timing.by_months:
        ticks = np.where(known, keys // MONTH_KEY, np.nan)
        step = _least_step(ticks)
        return Clock(ticks, step, f"{step:g}MS", keys)
    ticks = seconds_between(valid[known][:1], valid)
    step = _least_step(ticks)
    return Clock(ticks, step, f"{step / 3600:g}h" if step % DAY else f"{step / DAY:g}D", keys)


def _least_step(ticks: np.ndarray) -> float:
    gaps = np.diff(np.unique(ticks[~np.isnan(ticks)]))
    return float(gaps.min()) if gaps.size else 1.0


def _sources(clock: Clock, wanted: tuple[np.ndarray, ...]) -> np.ndarray:
    """(own and each of `STEPS`, case, lead): flat positions in (case, lead), or -1."""
    flat = np.arange(clock.ticks.size).reshape(clock.ticks.shape)
    ticks, first = np.unique(clock.ticks.T, return_index=True)  # at the first lead that has it
    times = pd.Index(ticks[~np.isnan(ticks)])
    sources = [flat[wanted]]
    for steps in STEPS:
        then = clock.ticks[wanted] + steps * clock.step
        places = times.get_indexer(then.ravel()).reshape(then.shape)
        sources.append(np.where(places >= 0, flat.T.ravel()[first[places]], -1))
    return np.stack(sources)


def _picked(values: xr.Variable, index: Selection) -> xr.Variable:
    for dim in (dim for dim in index if dim in values.dims):  # one by one, they keep a recipe
        values = values.isel({dim: index[dim]})
    return values.to_base_variable()


def _read(values: xr.Variable) -> xr.Variable:
    """As floats. Through a recipe only the selection is read; dask would read each whole chunk."""
    return elementwise(np.asarray, float, values).compute()


def _at(observed: xr.Variable, timed: Sizes, sources: np.ndarray) -> xr.Variable:
    """The observations at flat positions in the dimensions `timed`, of which they may lack some."""
    places = np.unravel_index(np.maximum(sources.ravel(), 0), tuple(timed.values()))
    positions = {dim: at for dim, at in zip(timed, places, strict=True) if dim in observed.dims}
    flat = np.zeros(sources.size, int)
    for dim, at in positions.items():
        flat = flat * timed[dim] + at
    links = Links.to(np.where(sources.ravel() >= 0, flat, -1)[:, None])
    return combined(observed, list(positions), {"_source": sources.size}, links)


def _turns(
    forecast: xr.DataArray, layout: Layout, index: Selection, points: int
) -> dict[str, np.ndarray]:
    if not layout.grid:
        return {}
    rows, columns = (index[dim] for dim in layout.places)
    sizes = [forecast.sizes[dim] for dim in layout.places]
    in_place = np.arange(points).reshape(-1, rows.size, columns.size)
    turns = {}
    for turn in TURNS:
        from_rows, from_columns = turned(turn, *sizes)
        row = pd.Index(rows).get_indexer(from_rows[rows])[:, None]
        column = pd.Index(columns).get_indexer(from_columns[columns])
        sources = np.where((row >= 0) & (column >= 0), in_place[:, row, column], -1)
        if not np.array_equal(sources, in_place):
            turns[turn] = sources.ravel()
    return turns


FEWEST_CASES = 8  # for a mean or a spread to be evidence


@dataclass(frozen=True)
class Sides:
    """The meanings of the paired values, and the units that the observations had in their file."""

    forecast: Meaning
    observed: Meaning
    file_units: str | None

    def as_in_file(self, observed: float) -> float:
        """An observed value before `pair` converted it."""
        units = self.observed.units.value
        factors = conversion(units, self.file_units) if units and self.file_units else None
        return observed if factors is None else observed * factors[0] + factors[1]
