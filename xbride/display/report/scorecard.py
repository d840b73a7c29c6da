"""A scorecard as a web page, on which a click shows a cell's numbers and its series."""

import base64
import gzip
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.display.report.citation import Citation
from xbride.display.report.pages import for_json, write_page
from xbride.inference.cases.labels import codes_of, group_labels
from xbride.inference.statistics.quantities import OF_FORECAST
from xbride.meaning.conventions.calendars import show
from xbride.meaning.conventions.titles import with_units
from xbride.scores.registry import level_dim, measures_by_name
from xbride.scores.scorecards import grid
from xbride.scores.scorecards.sheets import Sheet

_NUMBERS = ("value", "of_reference", "diff", "sd", "change", "pvalue", "skill", "n")
_LOOKS = ("text", "colour", "ink", "verdict", "shade", "fair")


def write_scorecard(
    card: xr.Dataset,
    sums: xr.Dataset,
    by: Sequence[str],
    citation: Citation,
    path: Path,
    *,
    overwrite: bool,
    reworded: Callable[[str], str],
) -> None:
    """`card` is that of `sums`, for the groups `by`. Its legend is `reworded` with the flags."""
    cells = grid.cells_of(card)
    columns = grid.columns_of(card, cells)
    regions = list(cells["region"].unique())
    series = _Series(card, sums, by)
    panels = []
    for name, of_panel in cells.groupby("panel", sort=False):
        rows = [
            _row(card, of_row, regions, columns) | {"series": _packed(series.of_row(of_row))}
            for _, of_row in of_panel.groupby("row", sort=False)
        ]
        panels.append({"name": name, "rows": rows})
    data = {
        "title": grid.title_of(card),
        "legend": reworded(grid.legend_of(card)),
        "key": grid.key_of(cells).to_dict("records"),
        "citation": list(citation.sources.items()),
        "command": citation.command,
        "reference": card.attrs.get("reference"),
        "starts": [show(start) for start in sums[sums.attrs["start_dim"]].values],
        "regions": regions,
        "columns": columns,
        "panels": panels,
    }
    write_page("scorecard", ["scorecard"], data, path, overwrite=overwrite)


def _row(
    card: xr.Dataset, cells: pd.DataFrame, regions: list[str], columns: list[str]
) -> dict[str, Any]:
    first = cells.iloc[0]
    score, measure = measures_by_name()[first["score"]]
    has_units = score.quantities[measure.name].units == OF_FORECAST
    units = card["units"].values[first["at"]["variable"]] if has_units else ""
    listed = []
    for cell in cells.to_dict("records"):
        place = {"region": regions.index(cell["region"]), "column": columns.index(cell["column"])}
        numbers = {name: for_json(cell[name], digits=6) for name in _NUMBERS if name in cell}
        listed.append(place | numbers | {name: cell[name] for name in _LOOKS})
    return {
        "name": first["row"],
        "system": str(card["system"].values[first["at"]["system"]]),
        "units": with_units("", units),
        "cells": listed,
    }


class _Series:
    """The score of each start, for the cells of a card."""

    def __init__(self, card: xr.Dataset, sums: xr.Dataset, by: Sequence[str]) -> None:
        self.card = card
        self.sums = sums
        self.start = sums.attrs["start_dim"]
        groups = group_labels(list(by) or None, sums.coords.to_dataset(), [self.start])
        self.codes = {labels.name: codes_of(labels)[0] for labels in groups}

    def of_row(self, cells: pd.DataFrame) -> np.ndarray:
        """(cell, system, start), with the reference second."""
        first = cells.iloc[0]
        systems = [first["at"]["system"]]
        if "reference" in self.card.attrs:
            systems.append(self.card.indexes["system"].get_loc(self.card.attrs["reference"]))
        score, measure = measures_by_name()[first["score"]]
        along = level_dim(score)
        of_row = self.sums.isel(
            _without(first["at"], "system", "region", along, grid.lead_of(self.card), *self.codes)
        )
        sheets = [Sheet(of_row.isel(system=system)) for system in systems]
        scores = [sheet.by_start(score, measure, first["fair"], along) for sheet in sheets]
        return np.array([[self._of_cell(each, at) for each in scores] for at in cells["at"]])

    def _of_cell(self, scores: xr.Variable, at: dict[Hashable, int]) -> np.ndarray:
        values = scores.isel(at, missing_dims="ignore").values
        for group, codes in self.codes.items():
            inside = codes.isel(at, missing_dims="ignore").values == at[group]
            values = np.where(inside, values, np.nan)
        return values


def _without(positions: dict[Hashable, int], *dims: Hashable) -> dict[Hashable, int]:
    return {dim: position for dim, position in positions.items() if dim not in dims}


def _packed(values: np.ndarray) -> str:
    """float32 with 15 bits of mantissa, byte plane by byte plane, which compress well."""
    whole = values.astype("<f4").view("<u4").ravel()
    rounded = np.where(np.isnan(values.ravel()), whole, whole + 0x80).astype("<u4")
    planes = rounded.view(np.uint8).reshape(-1, 4).T[1:]
    return base64.b64encode(gzip.compress(planes.tobytes(), 6, mtime=0)).decode()
