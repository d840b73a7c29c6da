"""GRIB files. cfgrib names each variable and gives its grid; here every message gets a place."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.archive.formats import UnreadableFileError
from xbride.archive.formats.direct import read_kept
from xbride.archive.formats.grib_keys import StepRange, limit_units, probability_limit, step_range
from xbride.archive.packing import Packing
from xbride.archive.stored import File, Positions, Stored, fingerprint, label, require_unchanged
from xbride.conventions.periods import LENGTH, MARK
from xbride.engine.cutting import outer
from xbride.engine.workspace import Workspace
from xbride.meaning.issued import GRIB_TYPE, LIMITS

_LOCK = threading.Lock()  # ecCodes is not always built for threads
_MONTHLY_STREAMS = ("msmm", "mmsa", "sfmm", "smma")  # ECMWF's seasonal means and anomalies
# Messages of one parameter that differ in these are different variables.
_KINDS = ("typeOfLevel", "stepType", "probabilityType", "derivedForecast", "md5GridSection")
_EXTRA_DIMS = ("percentileValue", "directionNumber", "frequencyNumber")


@dataclass(frozen=True)
class _Message:
    place: Any
    labels: dict[str, Any]
    range: StepRange
    keys: Any


def open_grib(path: str) -> File:
    seen = fingerprint(path)
    with open(path, "rb") as file:
        file.seek(max(0, seen[0] - 3))
        if file.read().endswith((b"G", b"GR", b"GRI")):
            raise UnreadableFileError(f"{path!r} is truncated within a message. Fetch it again.")
    with _LOCK:
        kinds, times = _scanned(path)
        models = [_model(messages[0], times) for messages in kinds.values()]
        names: dict[str, tuple[list[_Message], Any]] = {}
        for kind, messages, model in zip(kinds, kinds.values(), models, strict=True):
            (name,) = (name for name, own in model.items() if "GRIB_paramId" in own.attributes)
            first = next(other for other in kinds if other[0] == kind[0])
            suffix = "".join(f"_{str(a)[:20]}" for a, b in zip(kind, first, strict=True) if a != b)
            for part, own in _by_range(messages).items():
                unique = name + suffix + part
                unique += f"_{len(names)}" * (unique in names)
                names[unique] = _without_repeats(path, own), (model[name], model, messages[0].keys)
        return _dataset(path, seen, names)


def _stream(path: str) -> Any:
    from cfgrib import FileStream

    return FileStream(path, errors="raise")


def _scanned(path: str) -> tuple[dict[tuple, list[_Message]], tuple[str, str]]:
    from cfgrib import COMPUTED_KEYS
    from cfgrib.messages import ComputedKeysAdapter

    kinds: dict[tuple, list[_Message]] = {}
    axes: dict[str, str] = {}  # of probabilities' limits, by their units
    times = None
    for place, raw in _stream(path).items():
        keys = ComputedKeysAdapter(raw, COMPUTED_KEYS)
        if times is None:  # by step, one month's lead would be spread over 28 to 31 days
            monthly = raw.get("marsStream") in _MONTHLY_STREAMS and raw.get("forecastMonth")
            start = "indexing_time" if monthly and raw.get("indexingDate") else "time"
            times = start, "forecastMonth" if monthly else "step"
        steps = step_range(raw, keys) if times[1] == "step" else StepRange(keys[times[1]])
        labels = {"number": raw.get("number"), times[0]: keys[times[0]], times[1]: steps.end}
        labels[raw["typeOfLevel"]] = raw.get("level:float")
        if (limit := probability_limit(raw)) is not None:
            # Limits in different units cannot share an axis. The first units get the plain name.
            axis = "threshold" if not axes else f"threshold_{raw['cfVarName']}"
            labels[axes.setdefault(limit_units(raw), axis)] = limit
        labels |= {name: raw.get(name) for name in _EXTRA_DIMS}
        own = kinds.setdefault((raw["paramId"], *map(raw.get, _KINDS)), [])
        labels = {name: value for name, value in labels.items() if value is not None}
        own.append(_Message(place, labels, steps, None if own else raw))
    return kinds, times or ("time", "step")


def _model(message: _Message, times: tuple[str, str]) -> Mapping[str, Any]:
    import cfgrib

    return cfgrib.open_fieldset([message.keys], time_dims=times).variables


def _by_range(messages: list[_Message]) -> dict[str, list[_Message]]:
    """Totals since the start and over shorter periods, as two variables if they end together."""
    lengths: dict[tuple, set[float]] = {}
    for message in messages:
        lengths.setdefault(tuple(message.labels.items()), set()).add(message.range.length)
    if all(len(own) == 1 for own in lengths.values()):
        return {"": messages}
    pairs = [(message, lengths[tuple(message.labels.items())]) for message in messages]
    return {
        "": [message for message, own in pairs if message.range.length == max(own)],
        "_interval": [m for m, own in pairs if m.range.length < max(own) or len(own) == 1],
    }


def _without_repeats(path: str, messages: list[_Message]) -> list[_Message]:
    kept: dict[tuple, _Message] = {}
    for message in messages:
        first = kept.setdefault(tuple(message.labels.items()), message)
        if first is not message:
            a, b = (_stream(path)[own.place] for own in (first, message))
            if first.range != message.range or not np.array_equal(a["values"], b["values"]):
                told = [k for k in a if np.isscalar(a.get(k)) and a.get(k) != b.get(k)]
                raise UnreadableFileError(
                    f"{path!r} has two different {a['shortName']!r} messages for one time, member "
                    f"and level, at bytes {first.place} and {message.place}. They differ in "
                    f"{', '.join(told[:6])}. Split the file by that key, as with grib_copy."
                )
    return list(kept.values())


def _dataset(path: str, seen: list[int], names: dict[str, tuple[list[_Message], Any]]) -> File:
    """All variables on shared labels, with NaN where there is no message."""
    found: dict[str, dict[str, set[Any]]] = {}
    for name, (messages, _) in names.items():
        for message in messages:
            for dim, value in message.labels.items():
                found.setdefault(dim, {}).setdefault(name, set()).add(value)
    step_units = _step_units(path, [message for own, _ in names.values() for message in own])
    coords: dict[str, xr.Variable] = {}
    variables = {}
    for name, (messages, (field, model, first)) in names.items():
        attrs = {k: v for k, v in field.attributes.items() if k != "coordinates"}
        dims = []
        for dim in (dim for dim in found if name in found[dim]):
            known = dict(model[dim].attributes) if dim in model else {}
            values = sorted(
                set().union(*found[dim].values()), reverse="decreasing" in known.values()
            )
            if dim.startswith("threshold"):
                known = {"units": limit_units(first)}
                attrs |= {"units": "%", LIMITS: dim, GRIB_TYPE: first["probabilityType:int"]}
            apart = dim == attrs["GRIB_typeOfLevel"] and not dim.startswith("isobaric")
            if apart and len(values) > 1 and all(len(own) == 1 for own in found[dim].values()):
                attrs["GRIB_level"] = min(found[dim][name])  # as for 2 m temperature and 10 m wind
                continue
            dims += [dim] * (len(values) > 1)
            coords[dim] = xr.Variable([dim], values, known)
        grid = _grid(path, name, field, model, coords)

        places = np.full([coords[dim].size for dim in dims], None, object)
        lengths = np.full(places.shape, np.nan)
        lookup = {dim: {value: i for i, value in enumerate(coords[dim].values)} for dim in dims}
        for message in messages:
            at = tuple(lookup[dim][message.labels.get(dim, coords[dim].values[0])] for dim in dims)
            places[at], lengths[at] = message.place, message.range.length
        if np.nanmax(lengths) > 0:
            length = _where_it_varies(xr.Variable(dims, lengths))
            coords[f"{LENGTH}_{name}"], attrs[LENGTH] = length, f"{LENGTH}_{name}"
            length.attrs = {"units": step_units, MARK: "step"}
        shape, packing = places.shape + field.data.shape, Packing.of({}, np.dtype("f4"))
        reader = _Reader(path, seen, places, field.data.shape)
        stored = Stored(path, shape, packing, reader, [1] * len(dims) + list(field.data.shape))
        variables[name] = stored.stand_in([*dims, *grid], attrs)

    coords = {n: c[0] if n in found and c.size == 1 else c for n, c in coords.items()}
    if step_units == "months":
        coords["step"].attrs = {"standard_name": "forecast_period", "units": "months"}
    coords = {name: label(own.dims, own.values, own.attrs) for name, own in coords.items()}
    if "step" in coords and step_units == "hours":
        step = coords["step"]
        spans = (
            step.values if step.dtype.kind == "m" else np.round(step.values * 3600).astype("m8[s]")
        )
        known = {key: value for key, value in step.attrs.items() if key not in ("units", "dtype")}
        coords["step"] = xr.Variable(step.dims, spans.astype("m8[ns]"), known)
        coords["valid_time"] = coords["time"] + coords["step"]
        coords["valid_time"].attrs = {"standard_name": "time", "long_name": "time"}
    return File(path, variables | coords, set(coords), {"Conventions": "CF-1.7"})


def _step_units(path: str, messages: list[_Message]) -> str:
    units = {message.range.units for message in messages if message.range.end} or {"hours"}
    if len(units) > 1:
        raise UnreadableFileError(
            f"{path!r} has steps in months and in hours, which share no axis. Split the file, as "
            "with grib_copy FILE '[indicatorOfUnitOfTimeRange].grib'."
        )
    return units.pop()


def _where_it_varies(lengths: xr.Variable) -> xr.Variable:
    """The lengths of the ranges by step, and by start or member only if they differ by those."""
    for dim in lengths.dims:
        axis = lengths.get_axis_num(dim)
        shortest, longest = (end.reduce(lengths.values, axis) for end in (np.fmin, np.fmax))
        if dim != "step" and np.array_equal(shortest, longest, equal_nan=True):
            lengths = xr.Variable([other for other in lengths.dims if other != dim], longest)
    return lengths


def _grid(path: str, name: str, field: Any, model: Any, coords: dict[str, xr.Variable]) -> Any:
    for axis in ("latitude", "longitude"):
        if axis in model:
            own = xr.Variable(model[axis].dimensions, model[axis].data, model[axis].attributes)
            if not coords.setdefault(axis, own).equals(own):
                raise UnreadableFileError(
                    f"{path!r} has {name!r} on another grid than the messages before it. Split the "
                    "file, as with grib_copy FILE '[shortName]_[numberOfPoints].grib'."
                )
    return field.dimensions


@dataclass(frozen=True)
class _Reader:
    path: str
    fingerprint: list[int]
    places: np.ndarray
    grid: tuple[int, ...]

    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        require_unchanged(self.path, self.fingerprint)
        places = self.places[outer(positions[: self.places.ndim], self.places.shape)]
        inside = positions[self.places.ndim :]
        for at in np.ndindex(places.shape):
            key = self.path, places[at]
            if places[at] is None:
                raw[at] = np.nan
            elif key in work.kept:
                read_kept(work, [key], self.grid, inside, raw[at][None])
            else:
                values = self._values(places[at])
                raw[at] = values[outer(inside, self.grid)]
                if raw[at].size < values.size:
                    work.offer([key], values[None])

    def _values(self, place: Any) -> np.ndarray:
        with _LOCK:
            message = _stream(self.path)[place]
            values = np.asarray(message["values"], np.float32).reshape(self.grid)
            values[values == np.float32(message["missingValue"])] = np.nan
            if values.ndim == 2 and message.get("alternativeRowScanning"):
                values[1::2] = values[1::2, ::-1]
            del message  # ecCodes frees it under the lock
        return values
