"""A column that has the units of each row's values."""

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.columns import Columns
from xbride.files.formats.tables.values import cited, distinct_text, is_numeric
from xbride.meaning.conventions.units import conversion, is_percent

_USUAL = ("K", "m", "m s-1", "Pa", "m3 s-1", "W m-2", "kg m-3")


def apply_units_column(columns: Columns, numbers: dict[str, np.ndarray]) -> None:
    """Bring the `numbers` that have no units to those of the first row, and declare them.

    Where there are several columns, those between 0 and 1 may be probabilities, and get none.
    """
    name = columns.find(["units", "unit"])
    if name is None or is_numeric(column := columns.unused[name]):
        return
    rows, units = distinct_text(column)
    given = [units[row] for row in pd.unique(rows) if units[row]]
    if not given or (name.lower() == "unit" and not any(map(_is_known, given))):
        return  # such as the names of a plant's units
    factors = [conversion(each or given[0], given[0]) for each in units]
    if None in factors:
        unlike = np.array([each is None for each in factors])[rows]
        raise UnreadableFileError(
            f"The column {name!r} has {given[0]!r} and {cited(column, unlike)}, which do not "
            "convert. Save each quantity as a table of its own."
        )
    scale, offset = np.array(factors)[rows].T
    for variable, values in numbers.items():
        is_fraction = not ((values < 0) | (values > 1)).any()
        if "units" not in columns.attrs[variable] and (len(numbers) == 1 or not is_fraction):
            numbers[variable] = (values * scale + offset).astype(values.dtype)
            columns.attrs[variable] = {"units": given[0]}


def _is_known(units: str) -> bool:
    return is_percent(units) or any(conversion(units, usual) for usual in _USUAL)
