"""A result as a tidy table: a row for each combination of labels, a column for each variable."""

import pandas as pd
import xarray as xr

from xbride.conventions.metadata import FORMAT_VERSION


def tidy(result: xr.Dataset) -> pd.DataFrame:
    """Variables along different dimensions, as bins and ranks are, get rows of their own."""
    shapes = {frozenset(variable.dims) for variable in result.data_vars.values()}
    widest = sorted(
        (shape for shape in shapes if not any(shape < other for other in shapes)), key=len
    )
    parts = []
    for dims in widest:
        part = result[
            [name for name, variable in result.data_vars.items() if set(variable.dims) <= dims]
        ]
        frame = part.to_dataframe().reset_index() if dims else part.expand_dims("_").to_dataframe()
        parts.append(
            frame[[*(name for name in frame if name not in part.data_vars), *part.data_vars]]
        )
    table = pd.concat(parts).assign(xbride_format_version=FORMAT_VERSION)
    for name in (name for name in table if table[name].dtype.kind not in "fiubmM"):
        table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _as_text(label: object) -> object:
    """A spreadsheet would take some labels for formulas. An apostrophe marks them as text."""
    risky = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label
