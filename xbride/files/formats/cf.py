"""What NetCDF and Zarr share: which variables are labels, by the CF conventions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from xbride.files.stored import File, Stored, label
from xbride.meaning.conventions.areas import measured_by
from xbride.meaning.conventions.calendars import are_of_dates
from xbride.meaning.conventions.periods import period_coords

Header = tuple[tuple[Any, ...], np.dtype, dict[str, Any]]  # dimensions, type, attributes


def cf_file(
    path: str,
    headers: Mapping[Any, Header],
    attrs: dict[str, Any],
    values: Callable[[Any], np.ndarray],
    stored: Callable[[Any], Stored],
) -> File:
    """Load and decode the labels, and leave each numeric array unread."""
    labels = {"valid_time", *str(attrs.pop("coordinates", "")).split()}
    inherited: dict[Any, dict[str, Any]] = {}
    for name, (dims, dtype, variable_attrs) in headers.items():
        for key in ("coordinates", "bounds", "climatology", "grid_mapping"):
            labels.update(str(variable_attrs.get(key, "")).split())
        labels.update(measured_by(variable_attrs))
        named = name in dims or "cf_role" in variable_attrs or (dims and dtype.kind in "SUOT")
        if named or are_of_dates(variable_attrs.get("units")):
            labels.add(name)
        if "bounds" in variable_attrs:  # bounds have their coordinate's units
            inherited[variable_attrs["bounds"]] = {
                k: variable_attrs[k] for k in ("units", "calendar") if k in variable_attrs
            }

    variables = {}
    for name, (dims, dtype, variable_attrs) in headers.items():
        variable_attrs = inherited.get(name, {}) | {
            k: v for k, v in variable_attrs.items() if k != "coordinates"
        }
        if name not in labels and dims and dtype.kind in "fiub":
            variables[name] = stored(name).unread(dims, variable_attrs)
        elif dtype.kind != "V":
            variables[name] = label(dims, values(name), variable_attrs)
    periods = period_coords(variables, restamp=True)
    return File(path, variables | periods, labels | set(periods), attrs)
