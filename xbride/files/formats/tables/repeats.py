"""Rows that the usual columns do not tell apart: other columns may, or else some must go."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.columns import PLACE_NAMES, Columns
from xbride.files.formats.tables.dates import as_dates, looks_like_dates
from xbride.files.formats.tables.keys import (
    USUAL_NAMES,
    Key,
    has_repeats,
    joint_positions,
    key_of_column,
)
from xbride.files.formats.tables.values import as_numbers, is_filled, is_numeric, place
from xbride.meaning.conventions.roles import listed

CHOICES = ("first", "last")


def told_apart(
    columns: Columns, keys: list[Key], date_format: str | None, repeats: str | None
) -> list[Key]:
    """Add keys while rows repeat. If they still do, keep one as `repeats` says, or raise."""
    if repeats not in (None, *CHOICES):
        raise ValueError(f"repeats={repeats!r} is unknown. Use one of {listed(CHOICES)}.")
    if not has_repeats(keys):
        return keys
    if not _has(keys, "quantile"):
        keys = keys + _levels(columns)
    if not _has(keys, "station") and has_repeats(keys):
        keys = keys + _positions(columns)
    if not has_repeats(keys):
        return keys
    other_dates = _other_dates(columns, date_format)
    if repeats is not None:
        return _one_of_each(columns, keys, repeats, list(other_dates.values()))
    if len(other_dates) == 1 and not _has(keys, "lead") and keys[0].coords:
        ((name, dates),) = other_dates.items()
        if (by_lead := _by_start_and_lead(keys[0], dates)) is not None:
            del columns.unused[name]
            keys = by_lead + keys[1:]
    if has_repeats(keys):
        raise _refusal(columns, keys)
    return keys


def _has(keys: Sequence[Key], dim: str) -> bool:
    return any(key.dim == dim for key in keys)


def _levels(columns: Columns) -> list[Key]:
    name = columns.find(USUAL_NAMES["quantile"])
    return [] if name is None else [key_of_column(columns, "quantile", name)]


def _positions(columns: Columns) -> list[Key]:
    """A grid, if the places fill most of one. Otherwise they are stations, which have no names."""
    names = {dim: name for dim in ("lat", "lon") if (name := columns.find(PLACE_NAMES[dim]))}
    axes = []
    for dim, name in names.items() if len(names) == 2 else ():
        column = columns.unused[name]
        if (numbers := as_numbers(column, columns.decimal_comma)) is None:
            continue
        if (is_missing := ~np.isfinite(numbers)).any():
            raise UnreadableFileError(
                f"{name!r} is missing on {place(column, is_missing)}. Fill or delete that row."
            )
        axes.append(Key.of(dim, numbers))
    if len(axes) < 2:
        return []
    stations = Key("station", pd.factorize(joint_positions(axes, columns.rows))[0])
    if 2 * stations.size <= axes[0].size * axes[1].size:
        return [stations]
    for name in names.values():
        del columns.unused[name]
    return axes


def _other_dates(columns: Columns, date_format: str | None) -> dict[str, np.ndarray]:
    usual = columns.find(["valid_time", "valid_date"])
    return {
        name: as_dates(column, date_format)
        for name, column in columns.unused.items()
        if name == usual or (is_filled(column).all() and looks_like_dates(column, date_format))
    }


def _by_start_and_lead(date: Key, other: np.ndarray) -> list[Key] | None:
    """The start is the column that its name says, or else the earlier."""
    dates = date.coords[date.dim].values[date.positions]
    if dates.dtype.kind != "M" or other.dtype.kind != "M":
        return None
    is_start = date.dim == "init" or (date.dim == "time" and (dates < other).mean() > 0.5)
    starts, valid = (dates, other) if is_start else (other, dates)
    if (valid < starts).sum() > (valid > starts).sum():
        return None  # they are analyses, each of which covers the hours before it
    months = starts.astype("M8[M]"), valid.astype("M8[M]")
    if (starts == months[0]).all() and (valid == months[1]).all():
        leads = Key.of("lead", (months[1] - months[0]).astype(int), {"units": "months"})
    else:
        leads = Key.of("lead", valid - starts)
    return [Key.of("init", starts), leads]


def _one_of_each(
    columns: Columns, keys: Sequence[Key], which: str, other_dates: Sequence[np.ndarray]
) -> list[Key]:
    """The rows go by the one other column of dates, or else as they stand in the files."""
    order = np.arange(columns.rows)
    if len(other_dates) == 1:
        order = np.argsort(other_dates[0], kind="stable")
    is_repeat = pd.Index(joint_positions(keys, columns.rows)[order]).duplicated(which)
    kept = np.sort(order[~is_repeat])
    columns.keep_rows(kept)
    return [replace(key, positions=key.positions[kept]) for key in keys]


def _refusal(columns: Columns, keys: Sequence[Key]) -> UnreadableFileError:
    joint = joint_positions(keys, columns.rows)
    repeats = pd.Index(joint).duplicated()
    lines = pd.Series(joint, columns.lines)
    first = place(lines, joint == joint[repeats.argmax()])
    telling = [name for name, column in columns.unused.items() if name and _tells(column, keys)]
    roles = [role for role in ("member", "station", "lead") if not _has(keys, role)]
    mend = "No column of labels tells them apart."
    if telling and roles:
        mend = (
            f"The column {telling[0]!r} tells them apart. If it has the {' or the '.join(roles)}, "
            f"say so, as with columns={{{roles[0]!r}: {telling[0]!r}}} (--column "
            f"{roles[0]}={telling[0]}); or else save each of its parts as a table."
        )
    return UnreadableFileError(
        f"Rows have the same {', '.join(key.dim for key in keys)}, as on {first} and "
        f"{place(lines, repeats)}; {repeats.sum():,} in all repeat an earlier one. {mend} To keep "
        "only the latest of each, pass repeats='last' (--repeats last)."
    )


def _tells(column: pd.Series, keys: Sequence[Key]) -> bool:
    """Say whether a column tells the rows apart by labels, and not just by its measurements."""
    is_label = not is_numeric(column) or (column.dtype.kind != "f" and not column.is_unique)
    if not is_label or not is_filled(column).all():
        return False
    return not has_repeats([*keys, Key("", pd.factorize(column)[0])])
