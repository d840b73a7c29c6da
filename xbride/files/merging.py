"""Different variables in one Dataset, where none may take on another's labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.periods import END, START
from xbride.meaning.conventions.stations import LEVEL, hectopascals
from xbride.meaning.conventions.units import span_unit
from xbride.meaning.issued import RELATION


def side_by_side(parts: Sequence[xr.Dataset], paths: Sequence[str]) -> xr.Dataset:
    """Bounds and single labels such as a height stay with their variables. Others must agree."""
    if _differing(parts, START) or _differing(parts, END) or _only_some_have_bounds(parts):
        parts = [_with_own_bounds(part) for part in parts]
    for name in dict.fromkeys(name for part in parts for name in part.coords):
        if not (pair := _differing(parts, name)):
            continue
        if not all(_is_mere_label(part, name) for part in parts if name in part.coords):
            raise ValueError(
                f"{paths[pair[0]]!r} and {paths[pair[1]]!r} hold different variables on different "
                f"labels: they differ in {name!r}. Open the two kinds separately."
            )
        parts = [_as_attribute(part, name) for part in parts]
    try:
        return xr.merge(parts, join="exact", compat="override", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise ValueError(
            f"{paths[0]!r} and {paths[1]!r} hold different variables on different labels. "
            "Open the two kinds separately."
        ) from error


def _differing(parts: Sequence[xr.Dataset], name: Hashable) -> tuple[int, int] | None:
    """Two of the parts that have different values of a coordinate, or in different units."""
    labels = {i: part.variables[name] for i, part in enumerate(parts) if name in part.coords}
    spans = {i: span_unit(label.attrs.get("units")) for i, label in labels.items()}
    first = next(iter(labels), 0)
    others = (i for i in labels if not labels[i].equals(labels[first]) or spans[i] != spans[first])
    return next(((first, other) for other in others), None)


def _only_some_have_bounds(parts: Sequence[xr.Dataset]) -> bool:
    bounded = {part[START].attrs[roles.PERIOD_MARK] for part in parts if START in part.coords}
    return any(START not in part.coords and bounded & set(part.coords) for part in parts)


def _with_own_bounds(part: xr.Dataset) -> xr.Dataset:
    """Under names that only its variables point to."""
    if START not in part.coords:
        return part
    names = {end: f"{end}_{next(iter(part.data_vars))}" for end in (START, END)}
    stamps = part[part[START].attrs[roles.PERIOD_MARK]].variable
    attrs = {key: value for key, value in stamps.attrs.items() if key != "bounds"}
    plain = {part[START].attrs[roles.PERIOD_MARK]: xr.Variable(stamps.dims, stamps.values, attrs)}
    part = part.drop_vars(stamps.attrs.get("bounds", []), errors="ignore").assign_coords(plain)
    return _with_attrs(part.rename(names), names)


def _is_mere_label(part: xr.Dataset, name: Hashable) -> bool:
    """Whether a coordinate has no part in pairing times, places or events."""
    if name == "expver":
        return True
    of_event = str(name).startswith("threshold") or RELATION in part[name].attrs
    role = roles.role_of(part, name)
    return not part[name].ndim and role in (None, roles.MEMBER) and not of_event


def _as_attribute(part: xr.Dataset, name: Hashable) -> xr.Dataset:
    if name not in part.coords:
        return part
    attrs = {} if part[name].ndim else {str(name): part[name].values[()]}
    if (levels := hectopascals(xr.Dataset(coords={name: part.variables[name]}))).size:
        attrs[LEVEL] = levels[0]
    return _with_attrs(part.drop_vars([name]), attrs)


def _with_attrs(part: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    return part.assign({name: values.assign_attrs(attrs) for name, values in part.items()})
