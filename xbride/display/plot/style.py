"""What all figures share: colours, labels, and the handling of extra dimensions."""

import textwrap
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xbride.meaning.conventions.messages import capitalised
from xbride.meaning.conventions.roles import listed
from xbride.meaning.conventions.titles import combinations, heading, title

# Okabe and Ito's palette, which colour-blind readers can tell apart, and markers for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v"
MASKED = "#bdbdbd"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}


def axes_or_new(
    ax: Axes | None, result: xr.Dataset, size: tuple[float, float] = (5.2, 4.0)
) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set_title(title_of(result), fontsize="medium")
    return ax


def pen(i: int) -> dict[str, Any]:
    """The colour and marker of the i-th line."""
    return {
        "color": COLOURS[i % len(COLOURS)],
        "marker": MARKERS[i % len(MARKERS)],
        "markersize": 4,
    }


def require(result: xr.Dataset, names: Iterable[str], call: str) -> xr.Dataset:
    """The variables that a figure needs, computed together with their error bars."""
    for name in names:
        if name not in result:
            raise ValueError(
                f"There is no {name!r} to draw among {listed(result.data_vars)}. "
                f"Plot the result of {call}."
            )
    return result.compute()


def literal(text: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def title_of(result: xr.Dataset, width: int = 55) -> str:
    """The event and the period."""
    parts = [title(result), result.attrs.get("period")]
    return literal(textwrap.fill(", ".join(filter(None, parts)), width))


def label_of(array: xr.DataArray, width: int = 60) -> str:
    """An axis label, with units if there are some."""
    text = heading(str(array.attrs.get("long_name", array.name)), array)
    return literal(textwrap.fill(text if text.startswith("sd ") else capitalised(text), width))


def selections(
    result: xr.Dataset, dims: Iterable[Hashable], most: int
) -> list[tuple[str, xr.Dataset]]:
    """The result at each combination of labels along `dims`, with a name for each."""
    sizes = {dim: result.sizes[dim] for dim in dims}
    count = int(np.prod(list(sizes.values())))
    if count > most:
        raise ValueError(
            f"The result has {count:,} combinations of {listed(sizes)}, and this figure can show "
            f"{most}. Choose some with .sel(...) or --select, or pool them by adding them to dim."
        )
    return [(literal(name), result.isel(at)) for name, at in combinations(result, list(sizes))]


def error_range(result: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray, str] | None:
    """The result's interval if it has one, else two standard deviations; and which it is."""
    if f"{name}_lower" in result:
        level = result.attrs.get("confidence")
        limits = result[f"{name}_lower"].values, result[f"{name}_upper"].values
        return *limits, f"{level:.0%} interval" if level else "interval"
    if f"{name}_var" not in result:
        return None
    half = 2 * np.sqrt(result[f"{name}_var"].values)
    return result[name].values - half, result[name].values + half, "± 2 sd"
