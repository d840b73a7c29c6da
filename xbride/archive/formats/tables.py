"""Tables with a row for each case, as a Dataset by date, lead, station and member."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.archive.formats import UnreadableFileError, naming
from xbride.archive.formats.text import (
    as_dates,
    as_numbers,
    has_decimal_commas,
    read_cells,
    zones_of,
)
from xbride.archive.stored import File, fingerprint
from xbride.conventions import roles
from xbride.conventions.periods import zone_coord
from xbride.conventions.stations import STATION_NAMES
from xbride.conventions.units import span_unit
from xbride.engine.memory import require_memory

_KEYS = {
    "date": (
        *(n for n in roles.START.names if n != "s"),
        "date",
        "valid_time",
        "valid_date",
        "datetime",
        "time",
    ),
    "lead": tuple(name for name in roles.LEAD.names if name != "l"),
    "station": STATION_NAMES,
    "member": ("member", "number", "realization", "ensemble_member", "member_id"),
    "category": roles.CATEGORY.names,
    "threshold": ("threshold",),
    "quantile": ("quantile", "percentile"),
}
_DATE_PARTS = {
    "year": ("year", "yyyy"),
    "month": ("month", "mm"),
    "day": ("day", "dd"),
    "hour": ("hour", "hh"),
}
_PLACE = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "long", "longitude"),
    "altitude": ("altitude", "elevation", "elev"),
}
_MEMBER_COLUMN = re.compile(r"(?:m|e|ens|mem|member|ensemble|fc|fcst|forecast)[ _.]?(\d+)")
_CATEGORY_COLUMN = re.compile(r"(?:(.+?)[ _.])?(cat_?\d+|below|near|normal|above)(?:[ _]normal)?")


def open_tables(paths: Sequence[str], columns: Mapping[str, Any], date_format: str | None) -> File:
    """All files' rows as one Dataset in memory. A combination with no row is NaN."""
    seen, parts = {path: fingerprint(path) for path in paths}, []
    for path in paths:
        with naming(path):
            parts.append(read_cells(path))
        if set(parts[-1]) != set(parts[0]):
            raise ValueError(
                f"{paths[0]!r} and {path!r} have different columns. Open them separately."
            )
    table = _Table(pd.concat(parts), columns)
    keys = table.keys(date_format)
    dataset = table.arranged(keys)
    return replace(File.of(paths[0], _side_by_side(dataset, columns)), fingerprints=seen)


class _Table:
    """The columns that are not yet used, by name without units."""

    def __init__(self, cells: pd.DataFrame, columns: Mapping[str, Any]) -> None:
        self.given, self.lines, self.comma = columns, cells.index, has_decimal_commas(cells)
        self.columns: dict[str, pd.Series] = {}
        self.units: dict[str, dict[str, str]] = {}
        self.zones: dict[str, np.ndarray] = {}  # each row's, under the name of the dates
        for header in cells:
            name, units = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", header, re.S).groups()  # type: ignore[union-attr]
            name = header if name in self.columns or not name else name
            units = "%" if cells[header].str.endswith("%").any() else units
            self.columns[name], self.units[name] = cells[header], {"units": units} if units else {}
        for role, names in columns.items():
            for name in [names] if isinstance(names, str) else names:
                if role not in _KEYS or self._find([name]) is None:
                    raise ValueError(
                        f"columns has {role}={name!r}, but the roles are {roles.listed(_KEYS)} and "
                        f"the table's columns {roles.listed(self.columns)}."
                    )

    def keys(self, date_format: str | None) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
        """Each row's label along each dimension."""
        found: dict[str, tuple[np.ndarray, dict[str, str]]] = {}
        for role, usual in _KEYS.items():
            given = self.given.get(role)
            name = self._find([given] if isinstance(given, str) else () if given else usual)
            if role == "lead" and name is None:  # as in lead_hours
                name = next((n for n in self.columns if _plain(n).startswith("lead")), None)
            if role == "quantile" and name is not None and not _are_levels(self.columns[name]):
                continue
            if role == "date":
                found |= self._dates(name, date_format)
            elif name is not None:
                column, attrs = self._filled(name), self.units[name]
                if role == "lead" and (unit := span_unit(_plain(name).rpartition("_")[2])):
                    attrs = {"units": f"{unit}s"}
                # A station's number is a name: 01048 keeps its zero.
                text = role == "station" and not column.str.fullmatch(r"[1-9]\d*|0").all()
                numbers = None if text else as_numbers(column, self.comma)
                labels = column.to_numpy(str) if numbers is None else numbers.to_numpy()
                whole = numbers is not None and (labels % 1 == 0).all()
                dim = (
                    "forecastMonth" if _plain(name) in ("forecastmonth", "leadtime_month") else role
                )
                found[dim] = labels.astype(int) if whole else labels, attrs
        return found

    def arranged(self, keys: dict[str, tuple[np.ndarray, dict[str, str]]]) -> xr.Dataset:
        codes = {}
        coords: dict[Any, Any] = {}
        for dim, (labels, attrs) in keys.items():
            codes[dim], distinct = pd.factorize(labels, sort=dim != "category")
            coords[dim] = (dim, np.asarray(distinct, labels.dtype), attrs)
        for dim, zones in self.zones.items():
            by_date = pd.Series(zones).groupby(codes[dim]).first().to_numpy()
            coords |= zone_coord(dim, xr.Variable(dim, coords[dim][1]), by_date)
        if not {"time", "init", "valid_time"} & codes.keys():  # then rows count the cases
            rows = pd.Series(0, range(self.lines.size))
            codes = {"time": rows.groupby([rows, *codes.values()]).cumcount().to_numpy()} | codes
        shape = [int(own.max()) + 1 for own in codes.values()]
        require_memory(8 * int(np.prod(shape, dtype=float)) * len(self.columns), "Split the table.")
        flat = np.ravel_multi_index(tuple(codes.values()), shape)
        if (repeats := pd.Index(flat).duplicated()).any():
            first, second = self.lines[flat == flat[repeats][0]][:2]
            raise UnreadableFileError(
                f"The rows on {first} and {second} have the same {', '.join(codes)}. Delete one, "
                "or name the column that tells them apart, as with columns={'station': 'NAME'} "
                "(--column station=NAME)."
            )

        places = {self._find(usual): name for name, usual in _PLACE.items() if "station" in codes}
        variables: dict[str, Any] = {}
        for name, column in self.columns.items():
            if (numbers := as_numbers(column, self.comma)) is None:
                continue
            values = np.full(shape, np.nan)
            values.flat[flat] = numbers.to_numpy()
            variable = xr.DataArray(values, dims=list(codes), attrs=self.units[name])
            # What is repeated on each member's row, as the observation is, has no members.
            repeated = ("member", "category", "threshold", "quantile")
            for dim in (d for d in codes if (d != "station" if name in places else d in repeated)):
                low, high = (
                    f.reduce(variable.values, variable.get_axis_num(dim))
                    for f in (np.fmin, np.fmax)
                )
                if name in places or (variable.sizes[dim] > 1 and np.array_equal(low, high, True)):
                    variable = variable.isel({dim: 0}).copy(data=low)
            into: dict = coords if name in places else variables
            into[places.get(name, name)] = variable.variable
        return xr.Dataset(variables, coords)

    def _find(self, names: Any) -> str | None:
        known = {_plain(name): name for name in self.columns}
        return next((known[_plain(name)] for name in names if _plain(name) in known), None)

    def _filled(self, name: str) -> pd.Series:
        column = self.columns.pop(name)
        if (empty := column[column == ""]).size:
            raise UnreadableFileError(
                f"{name!r} is empty on {empty.index[0]}. Fill or delete that row."
            )
        return column

    def _dates(self, name: str | None, date_format: str | None) -> dict[str, Any]:
        parts = {part: found for part, usual in _DATE_PARTS.items() if (found := self._find(usual))}
        if name is not None:
            column, clock = self._filled(name), self._find(["time"])
            if clock and self.columns[clock].str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
                column = column + " " + self._filled(clock)
            dates = as_dates(column, date_format)
            if "hour" in parts and dates.dtype.kind == "M":
                dates = dates + pd.to_timedelta(self._numbers(parts["hour"]), "h").to_numpy()
            valid = _plain(name).startswith("valid")
            dim = "init" if _plain(name) in roles.START.names else "valid_time" if valid else "time"
            if (zones := zones_of(column)).any():
                local = dates + zones.astype("m8[s]")
                if np.ptp(zones) > 3600 and (local == local.astype("M8[D]")).all():
                    return {dim: (local, {})}  # stations in several zones share only their dates
                self.zones[dim] = zones
            return {dim: (dates, {})}
        if "year" not in parts:
            return {}
        if "month" not in parts:
            return {"time": (self._numbers(parts["year"]).astype(int), {})}
        numbers = pd.DataFrame(
            {"day": 1} | {part: self._numbers(own) for part, own in parts.items()}
        )
        dates = pd.to_datetime(numbers, errors="coerce").to_numpy("M8[ns]")
        if np.isnat(dates).any():
            raise UnreadableFileError(
                f"The date on {self.lines[np.isnat(dates)][0]} does not exist. Correct it."
            )
        return {"time": (dates, {})}

    def _numbers(self, name: str) -> np.ndarray:
        numbers = as_numbers(self._filled(name), self.comma)
        if numbers is None:
            raise UnreadableFileError(
                f"The column {name!r} must hold numbers. Or give one of dates."
            )
        return numbers.to_numpy()


def _are_levels(column: pd.Series) -> bool:
    """Whether every case has a row for each value. If not, it is a variable like any other."""
    counts = column.value_counts()
    return bool(len(counts) > 1 and counts.min() == counts.max() > 1)


def _side_by_side(dataset: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """Columns of members or of categories as one variable. The categories' own columns stay."""
    names = {_plain(name): str(name) for name in dataset.data_vars}
    groups: dict[tuple[str, str], dict[Any, str]] = {}
    for role in ("member", "category"):
        if role in given and not isinstance(given[role], str):
            groups[role, ""] = {name: names[_plain(name)] for name in given[role]}
    for plain, name in names.items() if not groups else ():
        if found := _MEMBER_COLUMN.fullmatch(plain):
            groups.setdefault(("member", ""), {})[int(found[1])] = name
        elif found := _CATEGORY_COLUMN.fullmatch(plain):
            groups.setdefault(("category", found[1] or ""), {})[found[2]] = name
    for (dim, stem), own in groups.items():
        if dim not in given:
            own = dict(sorted(own.items(), key=lambda item: roles.category_rank(item[0]) or 0))
        if len(own) < 2 or (dim in dataset.dims and dataset[dim].values.tolist() != list(own)):
            continue
        joined = xr.concat([dataset[name] for name in own.values()], dim).assign_coords(
            {dim: list(own)}
        )
        name = stem or (
            "forecast"
            if "forecast" not in names
            else "ensemble"
            if dim == "member"
            else "probability"
        )
        dataset = dataset.drop_vars(own.values() if dim == "member" else []).assign({name: joined})
    return dataset


def _plain(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())
