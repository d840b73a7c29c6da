"""From forecasts of any kind and observed values to probabilities and outcomes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride._kernels.members import OPERATORS
from xbride.events.categories import between, category_names
from xbride.events.counting import beyond_thresholds
from xbride.events.issued import at_limits, operator_of
from xbride.events.neighbourhoods import Axis, as_shares, averaged, axes_of, checked_width
from xbride.events.normals import has_other_years, observed_quantiles
from xbride.events.quantiles import beyond_quantiles
from xbride.events.samples import Climate, QuantileRule
from xbride.events.sides import MEMBER, Side
from xbride.events.thresholds import Thresholds, fixed_thresholds, in_data_units
from xbride.inference.cases.alignment import as_dataarray, name_of, shared_coords
from xbride.inference.cases.categories import category_dim, category_ranks, summing_to_one
from xbride.inference.cases.fixed_rates import ATTRS
from xbride.inference.cases.labels import By, as_list
from xbride.inference.cases.sample import Dims, encoding_of
from xbride.inference.climates.record import ORIGIN, Labels, Origin, Record
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES, Anomalies, Event, Limit
from xbride.meaning.conventions.messages import CHECKED, recording
from xbride.meaning.conventions.metadata import require_readable, stamp
from xbride.meaning.conventions.periods import LONGEST
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.facts import Given, warn_of_contradiction
from xbride.meaning.forecasts.finding import DISTRIBUTION, Forecast
from xbride.meaning.issued import Issued
from xbride.meaning.kinds import KEY, is_unitless, member_dim_of, with_quantile_dim
from xbride.meaning.meaning import Meaning
from xbride.meaning.options import Amount, GivenKind, Period, Quantiles, Threshold
from xbride.meaning.two_sides import is_probability, warn_of_assumed_kind

_LEVELS = ("threshold", "quantile", "edge")
_OF_THE_FORECAST = (roles.CALIBRATED, roles.COMBINED_LEADS)  # which its events keep
_ONE_EVENT = "Give either threshold or quantile, as in threshold=0.2 or quantile=2/3."


@dataclass(frozen=True, kw_only=True)
class Definition:
    """The options of `BrideDataset.events`."""

    threshold: Threshold | None
    quantile: Quantiles | None
    op: str | None
    dim: Dims | None
    by: By
    member_dim: Hashable | None
    cross_validate: bool
    climatology: Period | None
    window: int | None
    method: str
    observed_quantiles: bool
    observed_threshold: Threshold | None
    categories: bool
    mask_below: Amount | None
    neighbourhood: int | None
    kind: GivenKind | None

    def __post_init__(self) -> None:
        if self.op not in (None, *OPERATORS):
            raise ValueError(f"op={self.op!r} is unknown. Use one of {roles.listed(OPERATORS)}.")
        if self.is_fixed and self.quantile is not None:
            raise ValueError(_ONE_EVENT)
        unused = {"cross_validate": False, "climatology": None, "window": None, "method": "linear"}
        unused |= {"observed_quantiles": False}
        for name, default in unused.items():
            if self.quantile is None and getattr(self, name) != default:
                raise ValueError(f"{name} has no effect on a fixed threshold. It needs quantile=.")

    @property
    def is_fixed(self) -> bool:
        return self.threshold is not None or self.observed_threshold is not None

    @property
    def operator(self) -> str:
        return self.op or ">"


@dataclass(frozen=True)
class _Counts:
    """The raw sides' shares, and `present`; the coordinates they add; and their attributes."""

    shares: dict[str, xr.Variable]
    coords: dict[Hashable, Any]
    event: Event
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Counting:
    """How the sides are held against thresholds, which the other years are then held against too.

    `quantiles` has what the outcomes say of thresholds that are the observations' quantiles.
    """

    forecast: xr.DataArray
    of_forecast: Side
    issued: Hashable | None  # the dimension of issued categories
    event: Definition
    mask: float | None
    quantiles: _Counts | None = None

    def at_observed_quantiles(self, observed: xr.DataArray, is_issued: bool) -> "_Counting":
        """Turn the event's quantiles into thresholds that both sides share."""
        event = self.event
        if event.cross_validate:
            raise ValueError(
                "cross_validate= is for quantiles of the verified cases, and these are of the "
                "observations' own record. Leave it out."
            )
        names = "quantile", "dim", "by", "climatology", "window", "method"
        field, by = observed_quantiles(observed, **{name: getattr(event, name) for name in names})
        limit = Limit.read(field.attrs["event"]) or Limit("quantile")
        if not is_issued:
            limit = replace(limit, detail=f" of the observations{limit.detail}")
        # Only issued probabilities are bound to the quantiles' odds. For a forecast of values,
        # they are thresholds like any other.
        fixing = {name: field.attrs[name] for name in ATTRS if is_issued and name in field.attrs}
        levels: dict[Hashable, Any] = {"quantile": field["quantile"].variable.to_base_variable()}
        said = _Counts({}, levels, Event(event.operator, limit, mask=self.mask), fixing)
        unused: dict[str, Any] = dict.fromkeys(("quantile", "climatology", "window"))
        fixed = replace(
            event, threshold=field, by=by, method="linear", observed_quantiles=False, **unused
        )
        return replace(self, event=fixed, quantiles=said)

    def at_thresholds(self, raw: dict[str, xr.DataArray], labels: xr.Dataset) -> _Counts:
        counts = _against_thresholds(raw, labels, self.of_forecast, self.event, self.mask)
        if self.quantiles is not None:
            counts = replace(self.quantiles, shares=counts.shares)
        return self.in_categories(counts, labels)

    def in_categories(self, counts: _Counts, labels: xr.Dataset) -> _Counts:
        if not self.event.categories and self.issued is None:
            return counts
        return _in_categories(counts, labels, self.forecast, self.issued, self.event.operator)

    def origin(self, observed: xr.DataArray, with_forecast: bool) -> Origin:
        """Return the origin of the outcomes, from which those of other years can be had."""
        origin = Origin.of(observed)
        limits = self.event.threshold, self.event.observed_threshold
        fields = [limit for limit in limits if isinstance(limit, xr.DataArray | xr.Dataset)]
        step = roles.time_like(observed, observed.dims)
        is_by_case = any(step in field.dims for field in fields) or any(
            not isinstance(name, str) for name in as_list(self.event.by)
        )
        if self.event.quantile is not None or is_by_case or origin.raw is not None:
            return origin.ended(observed)
        timeless = {*places_of(observed), *_LEVELS}
        by_start = any(set(field.dims) - timeless for field in fields)
        # The forecast's first case has all the labels that are needed, and little to keep alive.
        first = {dim: slice(1) for dim in self.forecast.dims if dim != self.issued}
        blank = Labels.of(self.forecast.isel(first)).blank
        light = replace(self, forecast=blank, of_forecast=self.of_forecast.without_values())
        return origin.then(partial(light.outcomes, with_forecast), by_start)

    def outcomes(self, with_forecast: bool, record: Record) -> Record | None:
        """The observations stand in for the forecast, whose thresholds label the events."""
        values = record.values
        raw = {"observed": values}
        if with_forecast:
            raw = {
                "forecast": values.drop_attrs(deep=False).assign_attrs(self.forecast.attrs)
            } | raw
        labels = values.coords.to_dataset()
        counts = replace(self, of_forecast=Side(values.variable)).at_thresholds(raw, labels)
        coords = labels.coords.assign(counts.coords)
        if self.issued is not None:
            coords = coords.assign({self.issued: self.forecast.coords[self.issued].variable})
        attrs = {"units": "1", "event": str(counts.event)}
        outcomes = xr.DataArray(counts.shares["observed"], coords, name="observed", attrs=attrs)
        return replace(record, values=outcomes)


def _goes_by_observations(event: Definition, raw: Mapping[str, xr.DataArray]) -> bool:
    """Say whether the quantiles are of the observations alone, and not each side's of the cases."""
    if "observed" not in raw:
        if event.observed_quantiles:
            raise ValueError("observed_quantiles= needs observed values. Pair the forecast first.")
        return False
    if event.observed_quantiles or Origin.of(raw["observed"]).is_given:
        return True
    is_issued = "forecast" not in raw and not event.cross_validate
    return is_issued and has_other_years(raw["observed"], event.by, event.climatology)


@recording
def events(forecast: xr.DataArray, observed: xr.DataArray | None, event: Definition) -> xr.Dataset:
    """See `BrideDataset.events`."""
    forecast = as_dataarray(forecast, "forecast", None)
    observed = None if observed is None else as_dataarray(observed, "observed", None)
    if event.kind == "quantiles":
        forecast = with_quantile_dim(forecast)
    meaning = _meaning(forecast, observed, event)
    other = None if observed is None else Meaning.of(observed)
    member_dim = member_dim_of(forecast, event.member_dim)
    ready = member_dim is None and is_probability(meaning, other)
    if observed is not None and other is not None and other.kind.value != "outcome":
        if member_dim is None:
            warn_of_assumed_kind(meaning, other)
        if ready and meaning.issued is not None and category_dim(forecast) is None:
            forecast, observed, event = _as_declared(
                forecast, meaning.name, meaning.issued, observed, event
            )
    if not event.is_fixed and event.quantile is None:
        raise ValueError(_ONE_EVENT)

    if ready:
        of_forecast = Side(forecast.variable, raw=False)
    else:
        values = _as_values(forecast, observed, event)
        member_dim = values.dim
        forecast = values.data if values.dim is None else values.along(MEMBER)
        of_forecast = Side.of(values)
    sides = {"forecast": forecast} | ({} if observed is None else {"observed": observed})
    labels = shared_coords(sides)
    raw = _raw_sides(forecast, observed, ready)
    issued = None if "forecast" in raw else category_dim(forecast)
    mask = in_data_units(event.mask_below, next(iter(raw.values())), "mask_below")
    if mask is not None and "observed" not in raw:
        raise ValueError("mask_below goes by the observed thresholds, but there are none. Drop it.")

    counting = _Counting(forecast, of_forecast, issued, event, mask)
    if event.quantile is not None and _goes_by_observations(event, raw):
        counting = counting.at_observed_quantiles(raw["observed"], is_issued=ready)
    if counting.event.quantile is None:
        counts = counting.at_thresholds(raw, labels)
    else:
        if issued is not None:
            of_forecast = replace(of_forecast, member_dim=issued)
        counts = _against_quantiles(sides | raw, set(raw), labels, of_forecast, event, mask)
        counts = counting.in_categories(counts, labels)

    if anomalies := Anomalies.of(next(iter(raw.values())).attrs):
        of_anomalies = replace(counts.event, anomaly_dates=anomalies.dates)
        attrs = counts.attrs | {ANOMALIES: str(anomalies)}
        counts = replace(counts, event=of_anomalies, attrs=attrs)

    axes: Sequence[Axis] = ()
    if event.neighbourhood is not None:
        axes = axes_of(labels, dict(forecast.sizes), "neighbourhood=")
        width = checked_width(event.neighbourhood, axes, "neighbourhood")
        counts = replace(counts, event=replace(counts.event, neighbourhood=width))

    variables = {}
    for role, array in sides.items():
        if role == "forecast" and issued is not None:
            variables[role] = summing_to_one(array, issued).transpose(*array.dims)
            variables[role].attrs = array.attrs | {"units": "1"}
        elif role not in raw:
            _require_same_levels(array, role, counts.coords)
            variables[role] = array.variable.copy(deep=False)
        else:
            variables |= _counted_side(role, array, counts, forecast, of_forecast)
        variables[role].attrs = variables[role].attrs | {"event": str(counts.event)}
    if counts.event.neighbourhood > 1:
        variables["forecast"] = _averaged(variables["forecast"], axes, counts.event.neighbourhood)
        variables.pop(roles.ENSEMBLE_SIZE, None)
    said = {} if observed is None else observed.attrs
    about = {key: said[key] for key in ("pairing", "paired_by") if key in said}
    about["quantity"] = _quantity(next(iter(raw.values())))
    variables[list(sides)[-1]].attrs |= counts.attrs | about
    if observed is not None:
        kept = {key: observed.attrs[key] for key in (LONGEST, CHECKED) if key in observed.attrs}
        variables["observed"].attrs |= kept
        if "observed" in raw:
            variables["observed"].encoding[ORIGIN] = counting.origin(observed, "forecast" in raw)
    attrs = stamp("events", {"event": str(counts.event), "member_dim": member_dim} | about)
    return xr.Dataset(variables, labels.coords.assign(counts.coords), attrs)


def _counted_side(
    role: str,
    array: xr.DataArray,
    counts: _Counts,
    forecast: xr.DataArray,
    of_forecast: Side,
) -> dict[str, xr.Variable]:
    """Its shares, in the order of its dimensions; or of the forecast's, if it has gained any."""
    shares = counts.shares[role]
    of_both = [dim for dim in dict.fromkeys((*forecast.dims, *array.dims)) if dim != MEMBER]
    gained = any(dim in of_both and dim not in array.dims for dim in shares.dims)
    order = [dim for dim in (of_both if gained else array.dims) if dim in shares.dims]
    shares = shares.transpose(..., *order)
    if role == "observed":
        shares.attrs = {"long_name": "observed outcome", "units": "1"}
        return {role: shares}
    shares.attrs = {"long_name": "forecast probability", "units": "1"}
    shares.attrs |= {key: forecast.attrs[key] for key in _OF_THE_FORECAST if key in forecast.attrs}
    if not (members := of_forecast.distribution.size):
        shares.attrs[DISTRIBUTION] = type(of_forecast.distribution).__name__.lower()
        return {role: shares}
    shares.attrs["members"] = members
    present = counts.shares["present"].transpose(..., *order)
    present.attrs = {"long_name": "members present", "members": members}
    return {role: shares, roles.ENSEMBLE_SIZE: present}


def _averaged(probabilities: xr.Variable, axes: Sequence[Axis], width: int) -> xr.Variable:
    """The means are no shares of independent members, so they have no fair scores."""
    encoding = encoding_of(xr.DataArray(probabilities), "forecast")
    means = averaged(as_shares(probabilities, encoding, []), axes, width)
    counted = probabilities.attrs.keys() & {"members", DISTRIBUTION}
    means.attrs = {key: value for key, value in probabilities.attrs.items() if key not in counted}
    means.attrs |= {"units": "1"} | ({roles.AVERAGED: 1} if counted else {})
    return means


def _as_declared(
    forecast: xr.DataArray, name: str, issued: Issued, observed: xr.DataArray, event: Definition
) -> tuple[xr.DataArray, xr.DataArray, Definition]:
    """The event of probabilities that declare theirs, and the two sides under its labels."""
    limits_given = event.is_fixed or event.quantile is not None
    event = replace(event, op=operator_of(issued, name, event.op, limits_given))
    by_field = isinstance(event.threshold, xr.DataArray | xr.Dataset)
    if issued.limits is None or issued.limits.ndim > 1 or event.observed_threshold is not None:
        return forecast, observed, event
    if event.quantile is not None and not is_unitless(issued.units):
        warn_of_contradiction("quantile=", name, f"the event {issued}")
    if event.quantile is not None or by_field:
        return forecast, observed, event
    forecast, observed, limits = at_limits(forecast, issued, observed, event.threshold)
    return forecast, observed, replace(event, threshold=limits)


def _quantity(data: xr.DataArray) -> str:
    """What the event is of, for titles."""
    return str(
        data.attrs.get(
            "long_name", "value" if data.name in (None, "forecast", "observed") else data.name
        )
    )


def _raw_sides(
    forecast: xr.DataArray, observed: xr.DataArray | None, ready: bool
) -> dict[str, xr.DataArray]:
    """What is already a probability, or already true or false, needs no threshold."""
    name = name_of(forecast, "forecast")
    raw = {} if ready else {"forecast": forecast}
    if observed is not None and observed.dtype != bool:
        both = f"{name_of(observed, 'observed')!r} and {name!r}"
        raw["observed"] = in_units_of(observed, forecast, both) if raw else observed
        length = {k: v for k, v in observed.attrs.items() if k == "period_seconds"}
        raw = {role: array.assign_attrs(length) for role, array in raw.items()}
    if not raw:
        raise ValueError(
            f"{name!r} has neither members nor physical units, so it is taken as a probability, "
            "and nothing is left to threshold. Name its member_dim=, or pass kind='value'."
        )
    return raw


def _against_thresholds(
    raw: dict[str, xr.DataArray],
    labels: xr.Dataset,
    of_forecast: Side,
    event: Definition,
    mask: float | None,
) -> _Counts:
    main, of_observed = _given_thresholds(event, "forecast" in raw)
    limits = fixed_thresholds(main, next(iter(raw.values())), labels, event.by)
    described = Event(event.operator, limits.limit, mask=mask)
    values = dict.fromkeys(raw, limits.values)
    if of_observed is not None and "observed" in raw:
        by = event.by if isinstance(of_observed, xr.DataArray) else None
        theirs = fixed_thresholds(of_observed, raw["observed"], labels, by, "observed_threshold")
        values["observed"] = _along_same_levels(theirs, limits, raw["observed"])
        is_list = "threshold" in theirs.coords and theirs.values.ndim
        own = str(theirs.values.values.tolist()) if is_list else theirs.limit
        described = replace(described, observed=own)

    shares = {}
    for role, array in raw.items():
        side = of_forecast if role == "forecast" else Side(array.variable)
        shares[role], present = beyond_thresholds(side, values[role], event.operator)
        if role == "forecast":
            shares["present"] = (
                elementwise(pd.notna, np.int16, array.variable) if present is None else present
            )
    if mask is not None:
        shares["observed"] = elementwise(
            partial(_masked, mask), np.float32, shares["observed"], values["observed"]
        )
    saved = getattr(main if of_observed is None else of_observed, "attrs", {})  # by `climatology`
    if "climatology_sizes" not in saved and "observed" in raw:
        saved = raw["observed"].attrs  # by `anomalies`
    attrs = {name: saved[name] for name in ATTRS if name in saved}
    return _Counts(shares, limits.coords, described, attrs)


def _given_thresholds(
    event: Definition, has_raw_forecast: bool
) -> tuple[Threshold | None, Threshold | None]:
    """Those of the first raw side; and the observations', if they are the second and have any."""
    main = event.threshold
    of_observed = event.observed_threshold
    if isinstance(main, xr.Dataset):
        require_readable(main.attrs, "threshold")
        if {"forecast", "observed"} <= set(main):
            of_observed = main["observed"] if of_observed is None else of_observed
            main = main["forecast"]
        else:
            main = roles.only_variable(main, None, "wanted", "threshold['name']")
    if isinstance(of_observed, xr.Dataset):
        of_observed = roles.only_variable(
            of_observed, None, "observed", "observed_threshold['name']"
        )
    if not has_raw_forecast:
        return main if of_observed is None else of_observed, None
    if main is None:
        raise ValueError(
            "observed_threshold is for the observations. Give the forecast's threshold too."
        )
    return main, of_observed


def _along_same_levels(
    theirs: Thresholds, of_forecast: Thresholds, observed: xr.DataArray
) -> xr.Variable:
    """The observed thresholds, under the name that the forecast's have for their list."""
    mine, other = (
        [d for d in t.values.dims if d not in observed.dims and d in t.coords]
        for t in (of_forecast, theirs)
    )
    same = [of_forecast.values.sizes[d] for d in mine] == [theirs.values.sizes[d] for d in other]
    levels = [t.coords["quantile"].values for t in (of_forecast, theirs) if "quantile" in t.coords]
    if not same or (len(levels) == 2 and not np.allclose(*levels)):
        raise ValueError(
            "threshold and observed_threshold have different levels. Give each its twin."
        )
    names = dict(zip(other, mine, strict=True))
    return xr.Variable([names.get(dim, dim) for dim in theirs.values.dims], theirs.values.data)


def _masked(lowest: float, outcomes: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    return np.where(thresholds <= np.result_type(thresholds, "f4").type(lowest), np.nan, outcomes)


def _against_quantiles(
    arrays: dict[str, xr.DataArray],
    raw: set[str],
    labels: xr.Dataset,
    of_forecast: Side,
    event: Definition,
    mask: float | None,
) -> _Counts:
    first = next(array for role, array in arrays.items() if role in raw)
    rule = QuantileRule.of(event.quantile, event.method)
    climate = Climate.of(
        first,
        labels,
        dim=event.dim,
        by=event.by,
        climatology=event.climatology,
        window=event.window,
        cross_validate=event.cross_validate,
    )
    for role in raw:
        roles.require_dims([arrays[role]], list(climate.sizes))
    has_levels = "quantile" in arrays["forecast"].dims
    if of_forecast.member_dim is None and not of_forecast.raw and has_levels:
        of_forecast = replace(of_forecast, member_dim="quantile")
    sides = {"forecast": of_forecast}
    if (observed := arrays.get("observed")) is not None:
        levels = "quantile" if "quantile" in observed.dims else None
        sides["observed"] = Side(observed.variable, levels, raw="observed" in raw)
    attrs = {"climatology_cases": int(climate.inside.sum()), **rule.attrs(climate)}
    return _Counts(
        beyond_quantiles(sides, climate, rule, event.operator, mask),
        {"quantile": rule.levels},
        Event(event.operator, rule.limit(climate), mask=mask),
        attrs,
    )


def _in_categories(
    counts: _Counts, labels: xr.Dataset, forecast: xr.DataArray, issued: Hashable | None, op: str
) -> _Counts:
    shares = {role: share for role, share in counts.shares.items() if role != "present"}
    first = next(iter(shares.values()))
    added = [
        dim
        for dim in first.dims
        if dim not in forecast.dims and dim not in labels.dims and dim in (*counts.coords, *_LEVELS)
    ]
    dim = added[0] if added else "_edge"
    edges = first.sizes[added[0]] if added else 1
    if issued is not None and forecast.sizes[issued] != edges + 1:
        raise ValueError(
            f"{name_of(forecast, 'forecast')!r} has {forecast.sizes[issued]} categories along "
            f"{issued!r}, so it takes {forecast.sizes[issued] - 1} edges, not {edges}. Pass them "
            "all, as in quantile=[1/3, 2/3]."
        )
    if issued is None and "forecast" not in shares:
        raise ValueError(
            "categories=True needs members or values. Name the forecast's member_dim=."
        )
    levels = counts.coords[dim].values if dim in counts.coords else np.arange(edges)
    if (np.diff(levels) <= 0).any():
        raise ValueError(
            f"The edges of categories must ascend, but {dim!r} is {levels.tolist()}. Sort them."
        )
    ranks = np.arange(edges + 1) if issued is None else category_ranks(forecast, issued)
    by_category = {
        role: between(
            share if added else share.set_dims([dim, *share.dims]),
            dim,
            op,
            issued or "category",
            ranks,
        )
        for role, share in shares.items()
    }
    coords: dict[Hashable, Any] = {} if issued else {"category": category_names(edges + 1)}
    return _Counts(
        counts.shares | by_category,
        coords,
        replace(counts.event, edges=tuple(levels) if added else ()),
        counts.attrs,
    )


def _meaning(forecast: xr.DataArray, observed: xr.DataArray | None, event: Definition) -> Meaning:
    """Pure numbers along the event's own quantiles are its probabilities, unless said otherwise."""
    meaning = Meaning.of(forecast, Given(kind=event.kind))
    if meaning.kind.value != "quantiles" or meaning.kind.known or "quantile" not in forecast.dims:
        return meaning
    others = observed, event.threshold, event.observed_threshold
    shared = any("quantile" in getattr(other, "dims", ()) for other in others)
    if event.quantile is not None and np.size(event.quantile) == forecast.sizes["quantile"]:
        labelled = "quantile" in forecast.coords
        shared |= not labelled or np.allclose(event.quantile, forecast["quantile"].values)
    return replace(meaning, kind=replace(meaning.kind, value=None)) if shared else meaning


def _as_values(
    forecast: xr.DataArray, observed: xr.DataArray | None, event: Definition
) -> Forecast:
    if event.kind is not None:
        forecast = forecast.assign_attrs({KEY: event.kind})
    values = Forecast.of(forecast, name_of(forecast, "forecast"), event.member_dim)
    dim = values.dim
    if forecast.sizes.get(dim, 0) >= 2**15:
        raise ValueError(f"{dim!r} has over 32,767 members, too many to count. Select fewer.")
    if observed is not None and dim in observed.dims:
        raise ValueError(
            f"{name_of(observed, 'observed')!r} also has the member dimension {dim!r}. "
            "Select one value along it, or name the right one with member_dim=."
        )
    return values


def _require_same_levels(array: xr.DataArray, role: str, coords: dict[Hashable, Any]) -> None:
    """A ready-made probability or outcome is of one event, unless it has the events' dimension."""
    for name, coord in coords.items():
        if name in array.coords:
            same = array[name].size == coord.size and np.allclose(array[name].values, coord.values)
        else:
            same = coord.size in (1, array.sizes.get(name))
        if not same:
            raise ValueError(
                f"{name_of(array, role)!r} is ready-made, so it needs a {name!r} coordinate equal "
                f"to {coord.values.tolist()}. Pass the one {name} that it was made for."
            )
