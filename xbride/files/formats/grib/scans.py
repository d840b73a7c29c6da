"""A list of the messages in one GRIB file. cfgrib names each kind and gives its attributes."""

import threading
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.grib.grids import Grid, grid_of
from xbride.files.formats.grib.keys import (
    StepRange,
    limit_units,
    probability_limit,
    statistic_attrs,
    step_range,
)
from xbride.files.stored import fingerprint
from xbride.meaning.issued import GRIB_TYPE

LOCK = threading.Lock()  # ecCodes is not always built for threads
LIMIT = "threshold"  # the label of a probability's limit
_MONTHLY_STREAMS = ("msmm", "mmsa", "sfmm", "smma")  # ECMWF's seasonal means and anomalies
# Messages of one parameter that differ in these are of different kinds.
_KINDS = ("typeOfLevel", "stepType", "probabilityType", "derivedForecast", "md5GridSection")
_EXTRA_LABELS = ("percentileValue", "directionNumber", "frequencyNumber")
_CODES = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}

Kind = tuple[Any, ...]  # it begins with the parameter


@dataclass(frozen=True)
class Messages:
    """Those of one kind. `table` has a row for each: its labels, `place` and range's `length`."""

    name: str
    attrs: dict[str, Any]
    label_attrs: dict[str, dict[str, Any]]
    grid: Grid
    table: pd.DataFrame

    @property
    def labels(self) -> list[str]:
        return [name for name in self.table if name not in ("place", "length")]

    def with_table(self, table: pd.DataFrame) -> "Messages":
        return replace(self, table=table)


@dataclass(frozen=True)
class Scan:
    path: str
    fingerprint: list[int]
    kinds: dict[Kind, Messages]
    step_units: str


def stream(path: str) -> Any:
    from cfgrib import FileStream

    return FileStream(path, errors="raise")


def scan_grib(path: str) -> Scan:
    seen = fingerprint(path)
    with open(path, "rb") as file:
        file.seek(max(0, seen[0] - 3))
        if file.read().endswith((b"G", b"GR", b"GRI")):
            raise UnreadableFileError(f"{path!r} is truncated within a message. Fetch it again.")

    rows: dict[Kind, list[dict[str, Any]]] = {}
    models: dict[Kind, Messages] = {}
    grids: dict[str, Grid] = {}
    step_units = set()
    times = None
    with LOCK:
        for place, message in stream(path).items():
            times = times or _time_keys(message)
            labels, steps = _labels(message, times)
            kind = _kind(message, labels)
            if kind not in models:
                models[kind] = _model(message, times, grids)
            rows.setdefault(kind, []).append(labels | {"place": place, "length": steps.length})
            if steps.end:
                step_units.add(steps.units)
        message = None  # ecCodes frees it under the lock
    if len(step_units) > 1:
        raise UnreadableFileError(
            f"{path!r} has steps in months and in hours, which share no axis. Split the file, as "
            "with grib_copy FILE '[indicatorOfUnitOfTimeRange].grib'."
        )
    kinds = {kind: model.with_table(pd.DataFrame(rows[kind])) for kind, model in models.items()}
    return Scan(path, seen, kinds, step_units.pop() if step_units else "hours")


def _time_keys(message: Any) -> tuple[str, str]:
    """Those of the start and the lead. By step, a month would be spread over 28 to 31 days."""
    if message.get("marsStream") in _MONTHLY_STREAMS and message.get("forecastMonth"):
        return "indexing_time" if message.get("indexingDate") else "time", "forecastMonth"
    return "time", "step"


def _labels(message: Any, times: tuple[str, str]) -> tuple[dict[str, Any], StepRange]:
    from cfgrib import COMPUTED_KEYS
    from cfgrib.messages import ComputedKeysAdapter

    keys = ComputedKeysAdapter(message, COMPUTED_KEYS)
    start, lead = times
    steps = step_range(message, keys) if lead == "step" else StepRange(keys[lead])
    labels = {
        "number": message.get("number"),
        start: keys[start],
        lead: steps.end,
        message["typeOfLevel"]: message.get("level:float"),
        LIMIT: probability_limit(message),
    }
    labels |= {name: message.get(name) for name in _EXTRA_LABELS}
    return {name: value for name, value in labels.items() if value is not None}, steps


def _kind(message: Any, labels: dict[str, Any]) -> Kind:
    extras = "_".join(name for name in _EXTRA_LABELS if name in labels) or None
    code = None
    if not message["paramId"]:  # ecCodes calls every parameter that it does not know "unknown"
        code = "_".join(str(message[f"{key}:int"]) for key in _CODES[message["edition"]])
    return message["paramId"], *map(message.get, _KINDS), extras, code


def _model(message: Any, times: tuple[str, str], grids: dict[str, Grid]) -> Messages:
    """What all messages of this one's kind share. `grids` keeps each grid once."""
    import cfgrib

    variables = cfgrib.open_fieldset([message], time_dims=times).variables
    (name,) = (name for name in variables if "GRIB_paramId" in variables[name].attributes)
    field = variables[name]
    attrs = {key: value for key, value in field.attributes.items() if key != "coordinates"}
    attrs |= statistic_attrs(message)
    label_attrs = {label: dict(variables[label].attributes) for label in variables if label != name}
    if probability_limit(message) is not None:
        attrs |= {"units": "%", GRIB_TYPE: message["probabilityType:int"]}
        label_attrs[LIMIT] = {"units": limit_units(message)}
    if (key := message.get("md5GridSection")) not in grids:
        grids[key] = grid_of(message, field, variables)
    return Messages(name, attrs, label_attrs, grids[key], pd.DataFrame())
