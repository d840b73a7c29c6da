"""A fit of all the cases as a Dataset, which docs/formats.md describes, and applying it."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbride.calibrating import likeness
from xbride.calibrating.fitting import COEFFICIENT, Fitting
from xbride.calibrating.folds import FOLD, starts_of
from xbride.calibrating.forms import Probabilities
from xbride.calibrating.issuing import FIT, issued
from xbride.events.thresholds import at_each_case
from xbride.inference.cases.alignment import as_dataarray
from xbride.inference.cases.fixed_rates import time_keys
from xbride.inference.cases.labels import By, date_part
from xbride.inference.cases.sample import period_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.metadata import require_readable, result_dataset
from xbride.meaning.conventions.units import units_of
from xbride.pairing.places import at_stations

LONG_NAMES = {
    "intercept": "intercept of the calibration",
    "slope": "slope of the calibration",
    "variance": "variance that does not follow the spread",
    "variance_slope": "factor of the forecast's variance",
    "n": "number of cases",
}


def as_stored(fitting: Fitting, regrid: str | None) -> xr.Dataset:
    """`regrid` is how `pair` brought the two sides to the same places."""
    coefficients, count = fitting.fitted()
    fit = coefficients.isel({FOLD: -1}, drop=True)
    seasons = [each.name for each in fitting.seasons]
    names = fitting.method.coefficients
    variables = {name: fit.variable.isel({COEFFICIENT: i}) for i, name in enumerate(names)}
    variables = {
        name: variable.transpose(*seasons, ...)
        for name, variable in (variables | {"n": count.variable}).items()
    }
    for name, variable in variables.items():
        variable.attrs = {"long_name": LONG_NAMES[name]}

    form = fitting.form
    said = fitting.observed.attrs
    starts = starts_of(fitting.labels, fitting.sizes).variable
    keys = time_keys(starts)
    attrs = {
        "calibration": str(fitting),
        "method": fitting.method.name,
        "kind": form.kind,
        "members": form.members if isinstance(form, Probabilities) else None,
        "shape": None if isinstance(form, Probabilities) else form.shape,
        "forecast_units": units_of(form.forecast),
        "quantity": said.get("quantity", form.forecast.attrs.get("long_name")),
        "leads": form.forecast.attrs.get(roles.COMBINED_LEADS),
        "regrid": regrid,
        "by": [each if isinstance(each, str) else each.name for each in fitting.by] or None,
        "period": period_of(starts),
        "span": [keys.min(), keys.max()] if roles.is_dates_or_years(starts) else None,
        **{f"start_{part}": labels for part, labels in _months_and_hours(starts).items()},
        **{name: said.get(name) for name in ("event", ANOMALIES, *likeness.OF_QUANTILES)},
    }
    return result_dataset(variables, fit.coords, "calibration", attrs)


def applied(
    fit: xr.Dataset, forecast: xr.DataArray, by: By, member_dim: Hashable | None
) -> xr.DataArray:
    """Calibrate a new forecast, after checking that it is like those of the `fit`."""
    if not isinstance(fit, xr.Dataset) or fit.attrs.get("xbride_content") != "calibration":
        raise TypeError(
            "fit is no calibration. Pass what xbride.calibration gave, or its file as "
            "xarray.open_dataset or xbride.open_archive opens it."
        )
    said = fit.attrs
    require_readable(said, "The calibration")
    forecast = as_dataarray(forecast, "forecast", None)
    forecast, _ = at_stations(forecast, fit["n"], said.get("regrid"))
    form = likeness.form_like(said, forecast, member_dim)
    likeness.require_same_quantity(said, forecast)
    likeness.require_same_event(said, forecast)

    seasons = likeness.seasons_of(forecast, fit, by)
    field = fit[list(form.method(None).coefficients)].to_dataarray(COEFFICIENT)
    field = likeness.at_labels_of(form.values, field, [*seasons, COEFFICIENT])
    _warn_of_own_cases(said, forecast)
    _warn_of_other_times(said, forecast)
    if seasons:
        is_lazy = field.chunks is not None
        field = at_each_case(field, seasons, form.values, "fit", from_earlier_pass=is_lazy)
    made, _ = issued(form, field.expand_dims(FIT).variable)
    words = f"{said['calibration']}, fitted to {said.get('period', 'other cases')}"
    return made.assign_attrs({roles.CALIBRATED: words})


def _warn_of_own_cases(said: Mapping[Any, Any], forecast: xr.DataArray) -> None:
    start = roles.time_like(forecast, forecast.dims)
    if "span" not in said or start not in forecast.coords or "hdate" in forecast.dims:
        return
    first, last = said["span"]
    keys = time_keys(forecast[start].variable)
    if (seen := int(((first <= keys) & (keys <= last)).sum())) > 1:
        warn(
            f"{seen:,} of these starts lie in the calibration's own period, {said['period']}, so "
            "their scores would be too good. To verify those, calibrate them with no fit."
        )


def _warn_of_other_times(said: Mapping[Any, Any], forecast: xr.DataArray) -> None:
    """For a fit that does not go by the month or the hour, and so would not refuse another."""
    start = roles.time_like(forecast, forecast.coords)
    new = {} if start is None else _months_and_hours(forecast[start].variable)
    for part, labels in new.items():
        if (unseen := np.setdiff1d(labels, said.get(f"start_{part}", labels))).size:
            warn(
                f"The calibration has seen no start in {part} {unseen[0]}, where the bias may be "
                "another. Fit it to a hindcast that has such starts."
            )


def _months_and_hours(starts: xr.Variable) -> dict[str, np.ndarray]:
    if not roles.is_dates(starts):
        return {}
    dates = xr.DataArray(starts.to_base_variable())
    return {part: np.unique(date_part(dates, part)) for part in ("month", "hour")}
