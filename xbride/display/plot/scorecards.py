"""The coloured grid of a scorecard: a row for each variable and score, a block for each region."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from xbride.display.plot.style import literal
from xbride.scores.scorecards import grid

# In inches, which are also the units of the axes.
CELL_WIDTH = 0.52
CELL_HEIGHT = 0.24
GAP = 0.14
LETTER = 0.072  # a generous width of one
WIDEST = 22  # beyond which the regions go beneath each other
MOST_CELLS = 12_000
TEXT: dict[str, Any] = {"fontsize": 8, "va": "center"}


def draw_scorecard(card: xr.Dataset) -> Figure:
    import matplotlib.pyplot as plt

    cells = grid.cells_of(card)
    if len(cells) > MOST_CELLS:
        raise ValueError(
            f"The card has {len(cells):,} cells, and a figure can show {MOST_CELLS:,}. Choose some "
            "with .sel(...) or --select, or write a page (.html)."
        )
    left = GAP + LETTER * (1 + cells["row"].str.len().max())
    columns = grid.columns_of(card, cells)
    regions = list(cells["region"].unique())
    block = max(CELL_WIDTH * len(columns), LETTER * 1.2 * max(map(len, regions))) + GAP
    abreast = max(1, min(len(regions), int((WIDEST - left) // block)))
    width = max(left + abreast * block, 6.9)

    figure = plt.figure()
    ax = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    top = _paragraph(ax, grid.title_of(card), GAP, width, size=11) + GAP
    for panel, of_panel in cells.groupby("panel", sort=False):
        if panel:
            top = _paragraph(ax, str(panel), top, width, size=10)
        rows = list(of_panel["row"].unique())
        for first in range(0, len(regions), abreast):
            for i, row in enumerate(rows):
                ax.text(
                    left - 0.06, top + (i + 2.5) * CELL_HEIGHT, literal(row), ha="right", **TEXT
                )
            for i, region in enumerate(regions[first : first + abreast]):
                of_region = of_panel[of_panel["region"] == region]
                _draw_block(ax, of_region, region, rows, columns, (left + i * block, top))
            top += (len(rows) + 2) * CELL_HEIGHT + GAP
    top = _draw_key(ax, cells, top)
    height = _paragraph(ax, grid.legend_of(card), top, width, size=8) + GAP
    ax.set(xlim=(0, width), ylim=(height, 0))
    figure.set_size_inches(width, height)
    return figure


def _paragraph(ax: Axes, text: str, top: float, width: float, size: int) -> float:
    """It gives its bottom."""
    lines = textwrap.wrap(text, int((width - 2 * GAP) / (LETTER * size / 9)))
    ax.text(GAP, top, literal("\n".join(lines)), fontsize=size, va="top")
    return top + len(lines) * size * 1.3 / 72


def _draw_block(
    ax: Axes,
    cells: pd.DataFrame,
    region: str,
    rows: list[str],
    columns: list[str],
    corner: tuple[float, float],
) -> None:
    left, top = corner
    middle = left + len(columns) * CELL_WIDTH / 2
    ax.text(middle, top + CELL_HEIGHT / 2, literal(region), ha="center", weight="bold", **TEXT)
    for i, column in enumerate(columns):
        x = left + (i + 0.5) * CELL_WIDTH
        size = min(7.5, 62 / max(1, len(column)))
        ax.text(x, top + 1.5 * CELL_HEIGHT, literal(column), ha="center", va="center", size=size)
    xs = left + CELL_WIDTH * cells["column"].map(columns.index)
    ys = top + CELL_HEIGHT * (2 + cells["row"].map(rows.index))
    _draw_cells(ax, cells.assign(x=xs, y=ys))


def _draw_cells(ax: Axes, cells: pd.DataFrame) -> None:
    corners = list(zip(cells["x"], cells["y"], strict=True))
    boxes = [Rectangle(corner, CELL_WIDTH, CELL_HEIGHT) for corner in corners]
    ax.add_collection(PatchCollection(boxes, facecolors=list(cells["colour"]), edgecolors="white"))
    for (x, y), text, ink in zip(corners, cells["text"], cells["ink"], strict=True):
        centre = x + CELL_WIDTH / 2, y + CELL_HEIGHT / 2
        ax.text(*centre, text, ha="center", va="center", fontsize=7, color=ink)


def _draw_key(ax: Axes, cells: pd.DataFrame, top: float) -> float:
    """Two verdicts to a line. It gives its bottom."""
    key = grid.key_of(cells)
    for i, (verdict, shades) in enumerate(key.groupby("verdict", sort=False)):
        left = 0.65 + i % 2 * (0.8 + len(shades) * CELL_WIDTH)
        y = top + i // 2 * CELL_HEIGHT
        ax.text(left - 0.06, y + CELL_HEIGHT / 2, str(verdict), ha="right", **TEXT)
        _draw_cells(ax, shades.assign(x=left + CELL_WIDTH * np.arange(len(shades)), y=y))
    return top + key["verdict"].nunique() / 2 * CELL_HEIGHT + GAP
