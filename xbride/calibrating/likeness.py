"""Matching a new forecast to a stored fit, and refusing by name whatever is unlike its hindcast.

What is `said` are the fit's attributes.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from xbride.calibrating.forms import Form, Probabilities, form_of
from xbride.inference.cases.alignment import name_of, shared_coords
from xbride.inference.cases.labels import By, as_list, date_part
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES, EVENT_DIMS, Event
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.conventions.titles import label_text
from xbride.meaning.conventions.units import conversion, span_unit, units_of
from xbride.meaning.kinds import member_dim_of
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import timing_of
from xbride.meaning.two_sides import is_probability
from xbride.pairing.places import field_on_grid, label_positions

OF_QUANTILES = ("climatology_span", "climatology_by", "climatology_window")
AS_ISSUED = "the leads as issued"


def form_like(said: Mapping[Any, Any], forecast: xr.DataArray, member_dim: Hashable | None) -> Form:
    """Pure numbers that nothing marks are taken to be of the fit's kind."""
    meaning = Meaning.of(forecast)
    of_values = said["method"] != "logistic"
    if meaning.kind.value is not None:
        of_values = member_dim_of(forecast, member_dim) is not None or not is_probability(
            meaning, None
        )
    form = form_of(forecast, of_values, member_dim, nonnegative=False)
    if form.kind != said["kind"]:
        fix = "Make its events first, with ds.bride.events(...) as for the fit"
        if not (of_values and said["method"] == "logistic"):
            fix = "Apply it before any events, to forecasts of the fit's kind"
        raise ValueError(
            f"The calibration is of {said['kind']}, but {name_of(forecast, 'forecast')!r} holds "
            f"{form.kind}. {fix}."
        )
    if isinstance(form, Probabilities):
        return replace(form, members=int(said["members"]))
    return replace(form, shape=said["shape"])


def require_same_quantity(said: Mapping[Any, Any], forecast: xr.DataArray) -> None:
    name = name_of(forecast, "forecast")
    fitted, units = said.get("forecast_units"), units_of(forecast)
    if said["method"] != "logistic" and fitted and conversion(units or "1", fitted) != (1, 0):
        has = "no units" if units is None else f"the units {units!r}"
        raise ValueError(
            f"The calibration is for the units {fitted!r}, but {name!r} has {has}. Convert it, or "
            "if they are the same set its attribute 'units'."
        )
    fitted = said.get("leads", AS_ISSUED)
    leads = forecast.attrs.get(roles.COMBINED_LEADS, AS_ISSUED)
    if fitted != leads:
        raise ValueError(
            f"The calibration is of {fitted}, but {name!r} holds {leads}. Pass it through "
            "xbride.pair(forecast, None) with the hindcast's leads=, over=, accumulated= and "
            "period=."
        )
    if said.get(ANOMALIES) != forecast.attrs.get(ANOMALIES) and said["method"] != "logistic":
        raise ValueError(
            f"The calibration and {name!r} are not both of anomalies from the same climate. Fit "
            "it to the values themselves, as it corrects their bias too."
        )


def require_same_event(said: Mapping[Any, Any], forecast: xr.DataArray) -> None:
    """The levels of thresholds and quantiles are labels, and are matched with the others."""
    fitted, event = Event.of(said), Event.of(forecast.attrs)
    if fitted is None or event is None:
        return
    kinds = fitted.limit.kind, event.limit.kind
    is_saved = all(
        np.array_equal(said.get(name, ""), forecast.attrs.get(name, "")) for name in OF_QUANTILES
    )
    if kinds == ("quantile", "field") and is_saved and "climatology_span" in said:
        event = replace(event, limit=fitted.limit, observed=fitted.observed)
    event = replace(event, limit=replace(event.limit, level=fitted.limit.level))
    facts = attrgetter("side", "limit", "edges", "neighbourhood")
    if facts(event) != facts(fitted):
        fix = "Use the fit's event"
        if kinds[0] == "quantile":
            fix = "Pass the hindcast's quantiles as threshold=, from xbride.climatology"
        raise ValueError(
            f"The calibration is of the event {said['event']!r}, but "
            f"{name_of(forecast, 'forecast')!r} is of {forecast.attrs['event']!r}. {fix}."
        )


def seasons_of(forecast: xr.DataArray, fit: xr.Dataset, by: By) -> dict[Hashable, xr.DataArray]:
    """Return the new cases' labels along the fit's dimensions of seasons."""
    seasons = {}
    for item in as_list(by) or fit.attrs.get("by", "").split():
        season = _labels_of(forecast, item)
        if season.name not in fit.coords:
            raise ValueError(f"by={season.name!r} is not how the calibration goes. Leave it out.")
        known = np.ravel(fit[season.name].values)
        if (absent := np.setdiff1d(season.values, known)).size:
            raise ValueError(
                f"The calibration has no {season.name} {absent[0]}, only "
                f"{roles.listed(known.tolist())}. Fit it to a hindcast that has such starts."
            )
        if season.name in fit.dims:
            seasons[season.name] = season
    return seasons


def _labels_of(forecast: xr.DataArray, item: str | xr.DataArray) -> xr.DataArray:
    """A new forecast may have a single start, under another name, and no valid times yet."""
    if isinstance(item, xr.DataArray):
        return item
    if item in forecast.coords:
        return forecast[item]
    stem, _, part = item.partition(".")
    times: xr.Variable | None = None
    if stem in forecast.coords:
        times = forecast[stem].variable
    elif stem == "valid_time":
        times = timing_of(forecast).valid
    elif (start := roles.time_like(forecast, forecast.coords)) is not None:
        times = forecast[start].variable
    if not part or times is None or not roles.is_dates(times):
        raise ValueError(
            f"The calibration goes by {item!r}, which {name_of(forecast, 'forecast')!r} lacks. "
            "Give it the date of its start, or pass the labels as by=."
        )
    return date_part(xr.DataArray(times.to_base_variable()), part)


def at_labels_of(
    forecast: xr.DataArray, field: xr.DataArray, kept: Sequence[Hashable]
) -> xr.DataArray:
    """Select the forecast's leads, events, systems and places. It may have fewer than the fit.

    The dimensions that are `kept` stay as they are.
    """
    name = name_of(forecast, "forecast")
    lead, own_lead = (roles.find_coord(each, roles.LEAD) for each in (forecast, field))
    if None not in (lead, own_lead) and lead != own_lead:
        field = field.rename({own_lead: lead})
    for label in _labels_to_match(field, kept):
        if label in forecast.coords:
            field = _selected(field, forecast[label], name)
        elif field[label].size > 1:
            raise ValueError(
                f"The calibration goes by {label!r}, which {name!r} lacks. Give it that label, as "
                f"with .assign_coords({label}=...)."
            )
        elif label in field.dims:
            field = field.isel({label: 0}, drop=True)

    field = _on_grid_of(forecast, field, kept)
    for dim in (dim for dim in (lead, *EVENT_DIMS) if forecast.sizes.get(dim, 1) > 1):
        if dim not in field.dims:
            raise ValueError(
                f"{name!r} has several values of {dim!r}, but the calibration is for one. Select "
                "that, or fit it to a hindcast that has them all."
            )
    return field


def _labels_to_match(field: xr.DataArray, kept: Sequence[Hashable]) -> list[Hashable]:
    """List the coordinates that say what a fit is for, apart from its places and its times."""
    others = roles.LATITUDE, roles.LONGITUDE, roles.START, roles.TIME, roles.MEMBER
    return [
        label
        for label in field.coords
        if field[label].dims in ((), (label,))
        and label not in (*places_of(field), *kept)
        and roles.role_of(field, label) not in others
    ]


def _selected(field: xr.DataArray, wanted: xr.DataArray, name: str) -> xr.DataArray:
    label = wanted.name
    asked, present = (
        xr.DataArray(np.ravel(each.values), attrs=each.attrs) for each in (wanted, field[label])
    )
    units = {span_unit(units_of(each)) or units_of(each) for each in (asked, present)} - {None}
    is_comparable = (asked.dtype.kind == "m") == (present.dtype.kind == "m") and len(units) < 2
    positions = label_positions(asked, present, None) if is_comparable else np.array([-1])
    if (positions < 0).any():
        lacking = label_text(asked.variable[int(positions.argmin())])
        has = [label_text(each) for each in present.variable]
        raise ValueError(
            f"{name!r} has the {label} {lacking}, but the calibration has only {joined(has)}. "
            "Select those, or fit it to a hindcast that has this one."
        )
    if label in field.dims:
        field = field.isel({label: positions if wanted.ndim else int(positions[0])})
    return field.drop_vars([label])


def _on_grid_of(
    forecast: xr.DataArray, field: xr.DataArray, kept: Sequence[Hashable]
) -> xr.DataArray:
    refusal = ValueError(
        f"{name_of(forecast, 'forecast')!r} is on another grid than the calibration, or has places "
        "that it lacks. Select the fit's places, or fit it to a hindcast on this grid."
    )
    try:
        placed = field_on_grid(forecast, field)
        shared_coords({"forecast": forecast, "fit": placed})
    except ValueError as error:
        raise refusal from error
    unmatched = set(placed.dims) - {*forecast.dims, *kept}
    if unmatched or any(
        forecast.sizes[d] > 1 and d not in placed.dims for d in places_of(forecast)
    ):
        raise refusal
    return placed
