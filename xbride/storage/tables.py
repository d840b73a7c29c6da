"""A result as a tidy table: a row for each combination of labels, a column for each variable."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xbride.conventions.metadata import FORMAT_VERSION


def tidy(result: xr.Dataset) -> pd.DataFrame:
    """Variables along different dimensions, as bins and ranks are, get rows of their own."""
    is_scorecard = result.attrs.get("xbride_content") == "scorecard"
    parts = _of_scorecard(result) if is_scorecard else _of_widest_shapes(result)
    table = pd.concat(parts).assign(xbride_format_version=FORMAT_VERSION)
    for name in (name for name in table if table[name].dtype.kind not in "fiubmM"):
        table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _of_widest_shapes(result: xr.Dataset) -> list[pd.DataFrame]:
    shapes = {frozenset(variable.dims) for variable in result.data_vars.values()}
    widest = [shape for shape in shapes if not any(shape < other for other in shapes)]
    return [
        _frame(result[[name for name in result if set(result[name].dims) <= dims]])
        for dims in sorted(widest, key=len)
    ]


def _of_scorecard(card: xr.Dataset) -> list[pd.DataFrame]:
    """No score is repeated for each threshold, and no row is of a level that its variable lacks."""
    by_shape: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in card.drop_vars("n"):
        by_shape.setdefault(frozenset(card[name].dims), []).append(name)
    parts = []
    for names in by_shape.values():
        numbers = [name for name in names if card[name].dtype.kind == "f"]
        parts.append(_frame(card[[*names, "n"]]).dropna(subset=numbers, how="all"))
    labels = dict.fromkeys(name for part in parts for name in part if name not in card.data_vars)
    return [pd.concat(parts)[[*labels, *card.data_vars]]]


def _frame(part: xr.Dataset) -> pd.DataFrame:
    """The labels come first."""
    frame = part.to_dataframe().reset_index() if part.dims else part.expand_dims("_").to_dataframe()
    return frame[[*(name for name in frame if name not in part.data_vars), *part.data_vars]]


def _as_text(label: object) -> object:
    """A spreadsheet would take some labels for formulas. An apostrophe marks them as text."""
    risky = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label
