"""Each side less its own climate, from the cases that both have. See also `residuals.py`."""

import hashlib
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import Mapped, elementwise, with_axes
from xbride._engine.selections import Sizes
from xbride.events.by_climate import ByClimate, Served, case_sizes
from xbride.events.normals import within_period
from xbride.events.residuals import Timeline, residuals
from xbride.events.samples import Climate
from xbride.events.sides import Side
from xbride.inference.cases.alignment import as_dataarray, name_of, shared_coords
from xbride.inference.cases.labels import By, labels_along
from xbride.inference.cases.request import forecast_of_values
from xbride.inference.cases.sample import Dims
from xbride.inference.climates.calendar import Calendar
from xbride.inference.climates.fitting import CORE
from xbride.inference.climates.record import ORIGIN, Origin, Record
from xbride.inference.coverage import means_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, YEAR, seconds_between
from xbride.meaning.conventions.event import ANOMALIES, Anomalies
from xbride.meaning.conventions.messages import recording, warn
from xbride.meaning.conventions.periods import days_covered
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.forecasts.finding import Forecast
from xbride.meaning.kinds import KEY
from xbride.meaning.options import Period


@recording
def anomalies(
    forecast: xr.DataArray,
    observed: xr.DataArray | None,
    *,
    dim: Dims | None,
    by: By,
    window: int | None,
    climatology: Period | None,
    detrend: bool,
    plain: bool,
    member_dim: Hashable | None,
) -> xr.Dataset:
    """See `BrideDataset.anomalies`."""
    if not isinstance(detrend, bool | np.bool_):
        raise ValueError(f"detrend={detrend!r} must be True, for a straight line, or False.")
    forecast = as_dataarray(forecast, "forecast", None)
    if observed is None:
        values = Forecast.of(forecast, name_of(forecast, "forecast"), member_dim)
    else:
        observed = as_dataarray(observed, "observed", None)
        values = forecast_of_values(forecast, "forecast", observed, member_dim)
    arrays = {"forecast": values.data}
    sides = {"forecast": Side(values.data.variable, values.dim, values.distribution)}
    if observed is not None:
        arrays["observed"] = in_units_of(observed, forecast, "The observations and the forecast")
        sides["observed"] = Side(arrays["observed"].variable)
    _require_values(arrays)

    labels = shared_coords(arrays)
    if observed is not None and Origin.of(observed).is_given:
        if by is not None or window is not None or detrend:
            raise ValueError(
                "climate= goes by the time of year and of day already, and has no trend. Leave out "
                "by=, window= and detrend=."
            )
        return _from_given_climate(arrays, sides, labels, observed, climatology)
    climate = Climate.of(forecast, labels, dim=dim, by=by, climatology=climatology, window=window)
    for array in arrays.values():
        roles.require_dims([array], list(climate.sizes))
    _require_enough_cases(climate, detrend)
    together = _years_together(labels, {} if observed is None else observed.attrs)
    by_lead = replace(climate, groups=climate.groups + 0 * together)
    recipe = _Anomalies(sides, by_lead, _timeline(labels, climate), together, bool(detrend), plain)
    *made, narrowing = recipe.on([side.variable for side in sides.values()], "anomalies")

    words = ("from the trend" if detrend else "from the mean") + climate.grouping
    name = hashlib.sha256(f"{words} {climate.period}".encode()).hexdigest()[:12]
    if plain and values.dim is not None:
        words += ", with the spread as issued"
    said = {ANOMALIES: str(Anomalies(words, name))}
    variables = dict(zip(arrays, made, strict=True))
    for role, array in arrays.items():
        variables[role].attrs = _as_anomaly(array, forecast) | said
    if values.dim is None:
        variables["forecast"].attrs[KEY] = "value"
    if observed is not None:
        variables["observed"].attrs |= climate.attrs()
        variables["observed"].encoding = {ORIGIN: Origin.of(observed).ended(observed)}
        if values.dim is not None and not plain and _has_episodes(recipe, climate):
            narrowing.attrs = {"long_name": "factor of the spread in ranks", "units": "1"}
            variables[roles.NARROWING] = narrowing
    pairing = {} if observed is None else observed.attrs
    attrs = {key: pairing[key] for key in pairing.keys() & {"pairing"}}
    return xr.Dataset(variables, labels.coords, attrs | said)


def _from_given_climate(
    arrays: Mapping[str, xr.DataArray],
    sides: Mapping[str, Side],
    labels: xr.Dataset,
    observed: xr.DataArray,
    period: Period | None,
) -> xr.Dataset:
    """Take one climate from both sides, which leaves the forecast its bias."""
    origin = Origin.of(observed)
    record = within_period(cast(Record, origin.record(observed)), period)
    mean = _mean_at(record, observed)
    variables = {}
    said = {ANOMALIES: str(Anomalies(f"from {record}, within 2 days", ""))}
    for role, side in sides.items():
        sizes = {dim: n for each in (side.variable, mean) for dim, n in each.sizes.items()}
        of_cases = {dim: size for dim, size in sizes.items() if dim != side.member_dim}
        outputs = [(sizes, np.result_type(side.variable.dtype, np.float32))]
        less = Mapped(partial(_less, side.without_values()), of_cases, outputs)
        (variables[role],) = less.on([side.variable, mean], "anomalies")
        variables[role].attrs = _as_anomaly(arrays[role], arrays["forecast"]) | said
    step = partial(_record_less_mean, period, variables["observed"].attrs)
    variables["observed"].encoding = {ORIGIN: replace(origin.then(step), fallback=None)}
    attrs = {key: observed.attrs[key] for key in observed.attrs.keys() & {"pairing"}}
    return xr.Dataset(variables, labels.coords, attrs | said)


def _mean_at(record: Record, cases: xr.DataArray) -> xr.Variable:
    calendar = Calendar.of(record, cases)
    means = means_of(record, replace(calendar, is_exact=True)).entries.values
    links = Links.to(calendar.of_cases.values[..., None])
    by_stratum = means.isel({CORE[1]: 0})
    return combined(by_stratum, [CORE[0]], calendar.of_cases.sizes, links, like=cases.variable)


def _record_less_mean(period: Period | None, attrs: dict[Any, Any], record: Record) -> Record:
    values = record.values
    mean = _mean_at(within_period(record, period), values)
    less = elementwise(np.subtract, np.result_type(values.dtype, np.float32), values.variable, mean)
    return replace(record, values=xr.DataArray(less, values.coords, name="observed", attrs=attrs))


def _less(side: Side, block: xr.Variable, mean: xr.Variable) -> list[xr.Variable]:
    if side.member_dim is None:
        return [block - mean]
    return [_moved(side, block, mean, 0 * mean, xr.Variable((), 1.0))]


def _has_episodes(recipe: "_Anomalies", climate: Climate) -> bool:
    """Say whether a climatology has cases that depend on each other."""
    if recipe.timeline.years_together is None:
        return False
    timeline = replace(recipe.timeline, years_together=int(recipe.years_together.max()))
    samples = climate.samples((0,) * len(climate.other_dims)).steps
    return any(s.size and timeline.at(s).episodes().max() + 1 < s.size for s in samples)


def _require_values(arrays: Mapping[str, xr.DataArray]) -> None:
    for role, array in arrays.items():
        if array.dtype == bool or "event" in array.attrs:
            raise ValueError(
                f"{name_of(array, role)!r} is of an event, which has no anomalies. Take them of "
                "the values, before ds.bride.events(...)."
            )
        if ANOMALIES in array.attrs:
            raise ValueError(
                f"{name_of(array, role)!r} holds anomalies already. Take them once, with all the "
                "options together."
            )


def _require_enough_cases(climate: Climate, detrend: bool) -> None:
    needed = 3 if detrend else 2
    sizes = np.array(climate.sample_sizes())
    if sizes.min() >= needed:
        return
    what = f"it takes {needed} to have anomalies" + (" from a trend" if detrend else "")
    fix = "Use wider groups in by=, a wider window=, or a longer record."
    if sizes.max() < needed:
        raise ValueError(f"No climatology has more cases than {sizes.max()}, but {what}. {fix}")
    warn(
        f"{(sizes < needed).sum()} of the {sizes.size} climatologies have too few cases, as "
        f"{what}. Their cases are missing. {fix}"
    )


def _timeline(labels: xr.Dataset, climate: Climate) -> Timeline:
    """With no dates or years, the cases go by their labels, or else by their order."""
    times = roles.first_times(labels, climate.sizes)
    if times is None:
        steps = labels.get(first := next(iter(climate.sizes)))
        is_numeric = steps is not None and steps.dtype.kind in "fiu"
        numbers = labels[first].values if is_numeric else np.arange(climate.sizes[first])
        return Timeline(labels_along(xr.Variable([first], numbers * 1.0), climate.sizes), None)
    years = times.values
    if roles.is_dates(times):
        days = seconds_between(times.dropna(times.dims[0]).values[:1], years) / DAY
        years = days / (360 if times.dt.calendar == "360_day" else YEAR)
    return Timeline(labels_along(xr.Variable(times.dims, years), climate.sizes), 1)


def _years_together(labels: xr.Dataset, said: Mapping[Hashable, Any]) -> xr.Variable:
    """Return the years that make one episode at each lead: twice those that a case covers."""
    overlapping = np.round(days_covered(labels, said) / YEAR).astype(int)
    together = xr.where(overlapping > 1, 2 * overlapping, 1)
    return together if np.ptp(together.values) else xr.Variable((), together.values.max())


def _as_anomaly(array: xr.DataArray, forecast: xr.DataArray) -> dict[Any, Any]:
    """The word in its `long_name` also says that 1 K is 1 °C for it."""
    named = (side.name for side in (array, forecast) if side.name not in ("forecast", "observed"))
    quantity = array.attrs.get("long_name", forecast.attrs.get("long_name", next(named, None)))
    outdated = ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range")
    attrs = {key: value for key, value in array.attrs.items() if key not in outdated}
    return attrs | {"long_name": f"{quantity} anomaly" if quantity else "anomaly"}


class _Anomalies(ByClimate):
    """It gives each side again. A forecast's values move with its mean, and close in on it.

    A last output says how much more they must close in to be held against the errors.
    """

    def __init__(
        self,
        sides: Mapping[str, Side],
        climate: Climate,
        timeline: Timeline,
        years_together: xr.Variable,
        detrend: bool,
        plain: bool,
    ) -> None:
        self.timeline = timeline
        self.years_together = years_together
        self.plain = plain
        self.detrend = detrend
        sizes = case_sizes(sides, climate)
        outputs = []
        for side in sides.values():
            gained = {dim: size for dim, size in sizes.items() if dim not in side.variable.dims}
            dtype = np.result_type(side.variable.dtype, np.float32)
            outputs.append((gained | dict(side.variable.sizes), dtype))
        outputs.append((sizes, np.dtype(np.float32)))
        super().__init__(sides, climate, (timeline, years_together, detrend, plain), outputs)

    def make_of_cases(
        self,
        blocks: list[xr.Variable],
        sizes: Sizes,
        cases: np.ndarray,
        served: Served,
        position: Mapping[Hashable, int],
    ) -> list[xr.Variable]:
        sides = list(self.sides.values())
        with np.errstate(all="ignore"):  # empty points and years are ordinary
            means = [_mean(side, block) for side, block in zip(sides, blocks, strict=True)]
            sizes = sizes | {dim: size for mean in means for dim, size in mean.sizes.items()}
            shape = cases.size, math.prod(sizes.values()) // cases.size
            values = np.stack([mean.set_dims(sizes).values.reshape(shape) for mean in means])
            anomalies = np.full(values.shape, np.nan)
            of_noise, of_errors = np.ones((2, *shape))
            timeline = self.timeline.at(cases)
            if timeline.years_together is not None:
                together = self.years_together.isel(position, missing_dims="ignore")
                timeline = replace(timeline, years_together=int(together))
            for its_cases, sample in served:
                found = residuals(values, timeline, sample, its_cases, self.detrend)
                anomalies[:, its_cases] = found.values
                if not self.plain:
                    of_noise[its_cases] = found.of_noise
                    of_errors[its_cases] = found.of_errors

        def labelled(flat: np.ndarray) -> xr.Variable:
            return xr.Variable(list(sizes), flat.reshape(list(sizes.values())))

        made = [
            _moved(side, block, mean, labelled(anomaly), labelled(of_noise))
            for side, block, mean, anomaly in zip(sides, blocks, means, anomalies, strict=True)
        ]
        return [*made, labelled(of_errors / of_noise)]


def _mean(side: Side, block: xr.Variable) -> xr.Variable:
    dims = [dim for dim in block.dims if dim != side.member_dim]
    return xr.Variable(dims, side.distribution.mean(with_axes(block, [*dims, side.member_dim])))


def _moved(
    side: Side, block: xr.Variable, mean: xr.Variable, anomaly: xr.Variable, factor: xr.Variable
) -> xr.Variable:
    """Give a forecast the `anomaly` in place of its `mean`, and so much of its spread."""
    if side.member_dim is None:
        return anomaly
    dims = [dim for dim in dict.fromkeys((*anomaly.dims, *block.dims)) if dim != side.member_dim]
    values = with_axes(block, [*dims, side.member_dim])
    dtype = np.result_type(values.dtype, np.float32)
    before, after, factors = (with_axes(x, dims).astype(dtype) for x in (mean, anomaly, factor))
    moved = side.distribution.rescaled(values, before, factors, after)
    return xr.Variable([*dims, side.member_dim], moved)
