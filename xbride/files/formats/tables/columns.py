"""A table's columns, found by their names however those are spelled."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.text import Cells
from xbride.files.formats.tables.values import (
    as_numbers,
    as_text,
    has_decimal_commas,
    is_filled,
    is_numeric,
    place,
)

PLACE_NAMES = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "long", "longitude"),
    "altitude": ("altitude", "elevation", "elev"),
}
_UNITS = re.compile(r"\s*[(\[](.*)[)\]]$", re.DOTALL)


class Columns:
    """`unused` has those that are not yet taken, by their names without units."""

    def __init__(self, cells: Cells) -> None:
        self.lines = cells.frame.index
        self.unused: dict[str, pd.Series] = {}
        self.attrs: dict[str, dict[str, str]] = {}
        self._headers: dict[str, str] = {}
        texts: list[str] = []
        for header, column in cells.frame.items():
            name, units = name_and_units(header)
            name = header if name in self.unused else name
            if not is_numeric(column):
                column = as_text(column)
                texts.extend(column.cat.categories)
                units = "%" if column.cat.categories.str.endswith("%").any() else units
            self.unused[name] = column
            self._headers[name] = header
            self.attrs[name] = {"units": units} if units else {}
        self.decimal_comma = cells.decimal_comma
        if not self.decimal_comma and (in_text := has_decimal_commas(texts)) is not None:
            self.decimal_comma = in_text

    @property
    def rows(self) -> int:
        return len(self.lines)

    def keep_rows(self, positions: np.ndarray) -> None:
        self.lines = self.lines[positions]
        self.unused = {name: column.iloc[positions] for name, column in self.unused.items()}

    def find(self, names: Iterable[str]) -> str | None:
        """The first of `names` that is an unused column, with or without its units."""
        known = {plain(name): name for name in self.unused}
        known |= {plain(self._headers[name]): name for name in self.unused}
        return next((known[plain(name)] for name in names if plain(name) in known), None)

    def take(self, name: str) -> pd.Series:
        """A column that labels the rows, and so must be filled."""
        column = self.unused.pop(name)
        if (empty := ~is_filled(column)).any():
            raise UnreadableFileError(
                f"{name!r} is empty on {place(column, empty)}. Fill or delete that row."
            )
        return column

    def take_numbers(self, name: str) -> np.ndarray:
        numbers = as_numbers(self.take(name), self.decimal_comma)
        if numbers is None:
            raise UnreadableFileError(
                f"The column {name!r} must hold numbers. Or give one of dates."
            )
        return numbers


def name_and_units(header: str) -> tuple[str, str | None]:
    """As in "rain (mm)"."""
    found = _UNITS.search(header)
    if found is None:
        return header, None
    return header[: found.start()] or header, found[1]


def plain(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())
