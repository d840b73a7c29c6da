"""The columns that tell a table's rows apart, as dimensions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.columns import Columns, name_and_units, plain
from xbride.files.formats.tables.dates import as_dates, full_years, looks_like_dates, zones_of
from xbride.files.formats.tables.values import (
    as_names,
    as_numbers,
    as_spans,
    as_text,
    distinct_text,
    place,
)
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.periods import zone_coord
from xbride.meaning.conventions.stations import STATION_NAMES
from xbride.meaning.conventions.units import span_unit

Named = Mapping[str, str | Sequence[str]]  # the user's column for a role, or several side by side

USUAL_NAMES = {
    "date": (
        *(name for name in roles.START.names if name != "s"),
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
    "quantile": ("quantile", "percentile", "quantile_level"),
}
_DATE_PARTS = {
    "year": ("year", "yyyy"),
    "month": ("month", "mm"),
    "day": ("day", "dd"),
    "hour": ("hour", "hh"),
}


@dataclass(frozen=True)
class Key:
    """A dimension: each row's position along it, and its coordinates."""

    dim: str
    positions: np.ndarray
    coords: dict[Any, xr.Variable] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        dim: str,
        labels: np.ndarray,
        attrs: dict[str, str] | None = None,
        rows: np.ndarray | None = None,
    ) -> "Key":
        """From each row's label; or from few `labels`, and the place of each row's among them."""
        positions, distinct = pd.factorize(labels, sort=dim != "category")
        coord = xr.Variable(dim, np.asarray(distinct, labels.dtype), attrs)
        return cls(dim, positions if rows is None else positions[rows], {dim: coord})

    @property
    def size(self) -> int:
        return int(self.positions.max()) + 1


def is_label(header: str, named: Named) -> bool:
    """Whether a column's spelling may matter, as the zero in the station 01048 does."""
    given = [name for name in named.values() if isinstance(name, str)]
    usual = [name for role in ("date", "station", "member") for name in USUAL_NAMES[role]]
    names = {plain(name) for name in usual + given}
    return plain(header) in names or plain(name_and_units(header)[0]) in names


def require_named(columns: Columns, named: Named) -> None:
    for role, names in named.items():
        for name in [names] if isinstance(names, str) else names:
            if role not in USUAL_NAMES or columns.find([name]) is None:
                raise ValueError(
                    f"columns has {role}={name!r}, but the roles are {roles.listed(USUAL_NAMES)} "
                    f"and the table's columns {roles.listed(filter(None, columns.unused))}."
                )


def find_keys(columns: Columns, named: Named, date_format: str | None) -> list[Key]:
    """The date first. With none, the rows count the cases."""
    others = []
    for role in USUAL_NAMES:
        if role != "date" and (name := _name_of(role, columns, named)) is not None:
            others.append(key_of_column(columns, role, name))
    name = _name_of("date", columns, named)
    date = _date_in_parts(columns) if name is None else _date(columns, name, others, date_format)
    date = date or _unusual_date(columns, others, date_format)
    if date is None:
        cases = pd.Series(joint_positions(others, columns.rows))
        date = Key("time", cases.groupby(cases).cumcount().to_numpy())
    return [date, *others]


def joint_positions(keys: Iterable[Key], rows: int) -> np.ndarray:
    """A number for each row, which rows share if they agree in all `keys`."""
    joint = np.zeros(rows, np.int64)
    for key in keys:
        joint = joint * key.size + key.positions
    return joint


def has_repeats(keys: Sequence[Key]) -> bool:
    joint = joint_positions(keys, keys[0].positions.size)
    return bool((np.diff(np.sort(joint, kind="stable")) == 0).any())


def _name_of(role: str, columns: Columns, named: Named) -> str | None:
    if role in named:
        given = named[role]
        return columns.find([given]) if isinstance(given, str) else None
    spoken_for = {columns.find([given]) for given in named.values() if isinstance(given, str)}
    name = columns.find(
        usual for usual in USUAL_NAMES[role] if columns.find([usual]) not in spoken_for
    )
    if role == "lead" and name is None:  # as in lead_hours
        return next((name for name in columns.unused if plain(name).startswith("lead")), None)
    if role == "quantile" and name is not None and not _are_levels(columns.unused[name]):
        return None
    return name


def _are_levels(column: pd.Series) -> bool:
    """Whether every case has a row for each value. If not, it is a variable like any other."""
    counts = column.value_counts()
    return bool(len(counts) > 1 and counts.min() == counts.max() > 1)


def key_of_column(columns: Columns, role: str, name: str) -> Key:
    column = columns.take(name)
    attrs = columns.attrs[name]
    dim = "forecastMonth" if plain(name) in ("forecastmonth", "leadtime_month") else role
    rows, cells = distinct_text(column)
    if role == "lead" and (spans := as_spans(cells)) is not None:
        return Key.of(dim, spans[0], spans[1], rows)
    if role == "lead" and (unit := span_unit(plain(name).rpartition("_")[2])):
        attrs = {"units": f"{unit}s"}

    # A station's number is a name: 01048 keeps its zero.
    are_names = role == "station" and not cells.str.fullmatch(r"[1-9]\d*|0").all()
    has_control = role == "member" and cells.str.fullmatch(r"(?i)c(ontrol|trl|tl|f)").any()
    numbers = None if are_names or has_control else as_numbers(column, columns.decimal_comma)
    if numbers is None:
        rows, names = as_names(column)
        return Key.of(dim, names, attrs, rows)
    if np.isnan(numbers).any():
        raise UnreadableFileError(
            f"{name!r} is missing on {place(column, np.isnan(numbers))}. Fill or delete that row."
        )
    if role == "quantile":  # 0.35 may also be written as 0.35000000000000003
        numbers = numbers.astype(float).round(6)
    return Key.of(dim, numbers.astype(int) if (numbers % 1 == 0).all() else numbers, attrs)


def _date(columns: Columns, name: str, others: Sequence[Key], date_format: str | None) -> Key:
    column = columns.take(name)
    clock = columns.find(["time"])
    hour = columns.find(_DATE_PARTS["hour"])
    if clock and distinct_text(columns.unused[clock])[1].str.fullmatch(r"\d\d?(:\d\d){1,2}").all():
        days = as_text(column).cat.rename_categories(lambda day: day.removesuffix(" 00:00:00"))
        column = days.astype(object) + " " + as_text(columns.take(clock)).astype(object)
    dates = as_dates(column, date_format)
    if hour and dates.dtype.kind == "M":
        dates = dates + pd.to_timedelta(columns.take_numbers(hour), "h").to_numpy()

    dim = "init" if plain(name) in roles.START.names else "time"
    has_leads = any(key.dim == "lead" for key in others)
    if plain(name).startswith("valid") or (has_leads and plain(name).startswith("target")):
        dim = "valid_time"
    zones = zones_of(column)
    if not zones.any():
        return Key.of(dim, dates)
    local = dates + zones.astype("m8[s]")
    if np.ptp(zones) > 3600 and (local == local.astype("M8[D]")).all():
        return Key.of(dim, local)  # stations in several zones share only their dates
    key = Key.of(dim, dates)
    zone_by_date = pd.Series(zones).groupby(key.positions).first().to_numpy()
    return Key(dim, key.positions, key.coords | zone_coord(dim, key.coords[dim], zone_by_date))


def _date_in_parts(columns: Columns) -> Key | None:
    names = {part: name for part, usual in _DATE_PARTS.items() if (name := columns.find(usual))}
    if "year" not in names:
        return None
    if "month" not in names:
        return Key.of("time", columns.take_numbers(names["year"]).astype(int))
    years = columns.unused[names["year"]]
    parts = {part: columns.take_numbers(name) for part, name in names.items()}
    if (parts["year"] < 100).all():
        parts["year"] = full_years(parts["year"].astype(int))
    dates = pd.to_datetime(pd.DataFrame({"day": 1} | parts), errors="coerce")
    wrong = ~dates.between(pd.Timestamp.min, pd.Timestamp.max).to_numpy()
    if wrong.any():
        raise UnreadableFileError(f"The date on {place(years, wrong)} does not exist. Correct it.")
    return Key.of("time", dates.to_numpy("M8[ns]"))


def _unusual_date(columns: Columns, others: Sequence[Key], date_format: str | None) -> Key | None:
    """The one column that holds dates, whatever its header. If that fails, a warning says why."""
    dated = {n: col for n, col in columns.unused.items() if looks_like_dates(col, date_format)}
    if len(dated) == 2 and not any(key.dim == "lead" for key in others):
        first, second = (as_dates(column, date_format) for column in dated.values())
        if has_repeats([Key.of("", first), *others]) and has_repeats([Key.of("", second), *others]):
            # They are a start and a valid time, and the second will give the lead.
            return _date(columns, next(iter(dated)), others, date_format)
    if len(dated) > 1:
        warn(
            f"The columns {roles.listed(dated)} all hold dates, so none is used. Choose one with "
            "columns={'date': 'NAME'} (--column date=NAME)."
        )
    if len(dated) != 1:
        return None
    (name,) = dated
    try:
        date = _date(columns, name, others, date_format)
    except UnreadableFileError as error:
        warn(f"The dates in {name!r} are not used, and the rows count the cases. {error}")
        return None
    if has_repeats([date, *others]):
        warn(
            f"The dates in {name!r} are not used, as rows have the same ones, and the rows count "
            f"the cases. To use them, name them and what tells those rows apart, as with "
            f"columns={{'date': {name!r}, 'station': 'NAME'}} (--column date={name} --column "
            "station=NAME)."
        )
        return None
    return date
