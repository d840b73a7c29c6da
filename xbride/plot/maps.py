"""Maps of results, on regular or curvilinear grids or at stations."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xbride.conventions import roles
from xbride.plot.coast import draw_coastlines
from xbride.plot.style import MASKED, label_of, require, selections
from xbride.scores.comparison import fdr

MOST_ROWS = 24
MOST_DOTS = 45  # of stippling along each axis
_USUAL = (
    ("rel", "res", "unc"),
    ("brier_diff", "rel_diff", "res_diff"),
    ("auc",),
    ("refinement", "discrimination", "type2_bias"),
)
_CENTRES = {"bss": 0.0, "skill": 0.0, "rpss": 0.0, "rpss_fair": 0.0, "auc": 0.5}


@dataclass(frozen=True)
class Plane:
    """The coordinates that place a result's points."""

    x: xr.DataArray
    y: xr.DataArray
    degrees: bool

    @classmethod
    def of(cls, result: xr.Dataset) -> "Plane | None":
        """By latitude and longitude, else by x and y."""
        found = {roles.role_of(result, name): name for name in result.coords if result[name].ndim}
        if roles.LATITUDE in found and roles.LONGITUDE in found:
            return cls(result[found[roles.LONGITUDE]], result[found[roles.LATITUDE]], True)
        named = {str(dim).lower(): dim for dim in result.dims}
        return (
            cls(result[named["x"]], result[named["y"]], False)
            if {"x", "y"} <= named.keys()
            else None
        )

    @property
    def dims(self) -> list[Hashable]:
        return list(dict.fromkeys((*self.y.dims, *self.x.dims)))

    def arranged(self, field: xr.DataArray) -> list[np.ndarray]:
        """x, y and the field in one shape, with no jump at the date line or the meridian."""
        x, y = self.x.variable.to_base_variable(), self.y.variable.to_base_variable()
        if self.degrees:
            x = x.copy(data=_without_jump(x.values))
        sizes = {dim: field.sizes[dim] for dim in self.dims}
        arrays = [part.set_dims(sizes).values for part in (x, y, field.variable)]
        if x.ndim == 1 and len(sizes) == 2:
            arrays = [array[np.argsort(y.values)][:, np.argsort(x.values)] for array in arrays]
        return arrays


def usual_variables(result: xr.Dataset) -> list[str]:
    """What to show of a result unless told otherwise."""
    return next((list(names) for names in _USUAL if names[0] in result), ["rel"])


def draw_maps(
    result: xr.Dataset,
    variables: str | Sequence[str] | None,
    sd: bool,
    stipple: bool | xr.DataArray,
    ax: Any,
) -> Figure:
    """See `Plots.maps`."""
    names = (
        [variables] if isinstance(variables, str) else list(variables or usual_variables(result))
    )
    result = require(result, names, "decompose, compare, rps or roc")
    plane = Plane.of(result[names])
    if plane is None:
        raise ValueError(
            f"A map needs latitudes and longitudes, not just {roles.listed(result.coords)}. "
            "Use .bride.plot.components() for a pooled result."
        )
    panels = _panels(result, names, sd, stipple)
    extra = [dim for dim in result[names[0]].dims if dim not in plane.dims]
    rows = selections(panels, extra, MOST_ROWS)
    columns = [str(name) for name in panels.data_vars if not str(name).startswith("_")]
    axes = _axes(ax, plane, len(rows), len(columns), stacked=len(columns) == 2 * len(names))

    figure = axes.flat[0].get_figure()
    for name, column in zip(columns, axes.T, strict=True):
        scale, extend = _colour_scale(panels[name])
        for (title, row), panel in zip(rows, column, strict=True):
            _draw(panel, plane, row[name], row.get(f"_dots_{name}"), scale)
            panel.set_title(title, fontsize="small")
        bar = figure.colorbar(
            scale,
            ax=list(column),
            location="bottom",
            extend=extend,
            aspect=18,
            pad=0.02,
            fraction=0.1 / len(rows),
        )
        bar.set_label(label_of(panels[name], 30), fontsize="small")
        bar.locator = MaxNLocator(4)
        bar.ax.tick_params(labelsize="small")
    if ax is None:
        figure.supxlabel(_caption(panels, stipple), fontsize="small")
    return figure


def _panels(
    result: xr.Dataset, names: list[str], sd: bool, stipple: bool | xr.DataArray
) -> xr.Dataset:
    """The fields in their order of drawing, and the stippling of each as `_dots_<name>`."""
    panels = {}
    for name in names:
        panels[name] = result[name]
        if sd and f"{name}_var" in result:
            label = f"standard deviation of {result[name].attrs.get('long_name', name)}"
            panels[f"{name}_sd"] = (result[f"{name}_var"] ** 0.5).assign_attrs(long_name=label)
        if isinstance(stipple, xr.DataArray):
            panels[f"_dots_{name}"] = xr.align(result[name], stipple.compute(), join="exact")[1]
        elif stipple and f"{name}_pvalue" in result:
            panels[f"_dots_{name}"] = fdr(result[f"{name}_pvalue"])
    return xr.Dataset(panels)


def _caption(panels: xr.Dataset, stipple: bool | xr.DataArray) -> str:
    notes = ["Grey: no data."] if any(field.isnull().any() for field in panels.values()) else []
    if stipple is True and any(str(name).startswith("_dots") for name in panels):
        what = "miscalibrated" if "_dots_rel" in panels else "significant"
        notes.append(f"Dots: {what} at a false discovery rate of 5%.")
    return " ".join(notes)


def _axes(given: Any, plane: Plane, rows: int, columns: int, stacked: bool) -> np.ndarray:
    """Axes as (row, column). A single row is folded, with each deviation below its estimate."""
    if given is not None:
        if np.size(given) != rows * columns:
            raise ValueError(
                f"ax has {np.size(given)} axes, but there are {rows} × {columns} maps. "
                "For one, name a variable and pass sd=False."
            )
        return np.array(given, dtype=object).reshape(rows, columns)
    import matplotlib.pyplot as plt

    x = _without_jump(plane.x.values) if plane.degrees else plane.x.values
    shape = float(np.clip(np.ptp(plane.y.values) / (np.ptp(x) or 1), 0.45, 1.3))
    folded = rows == 1 and stacked and columns > 2
    down, across = (2, columns // 2) if folded else (rows, columns)
    width = 2.3 if across > 3 else 3.2
    size = across * width + 0.3, down * ((width - 0.4) * shape + 0.45) + (2.0 if folded else 1.2)
    _, axes = plt.subplots(
        down, across, figsize=size, layout="constrained", squeeze=False, sharex=True, sharey=True
    )
    return axes.T.reshape(1, columns) if folded else axes


def _colour_scale(field: xr.DataArray) -> tuple[ScalarMappable, str]:
    """Limits that a few wild points do not set. Differences and skills are centred."""
    name, values = str(field.name), field.values[np.isfinite(field.values)].astype(float)
    values = values if values.size else np.array([0.0, 1.0])
    centre = 0.0 if name.endswith("_diff") else _CENTRES.get(name)
    if centre is None:
        low, high = np.percentile(values, [1, 99])
        high = max(high, low + 0.02 * (abs(low) or 1))
        colours = "magma" if name.endswith("_sd") else "viridis"
    else:
        reach = np.percentile(np.abs(values - centre), 99) or 1
        low, high, colours = centre - reach, centre + reach, "RdBu_r"
    extend = ("neither", "min", "max", "both")[
        int(values.min() < low) + 2 * int(values.max() > high)
    ]
    return ScalarMappable(
        Normalize(low, high), mpl.colormaps[colours].with_extremes(bad=MASKED)
    ), extend


def _draw(
    ax: Axes, plane: Plane, field: xr.DataArray, dots: xr.DataArray | None, scale: ScalarMappable
) -> None:
    x, y, values = plane.arranged(field)
    projected = hasattr(ax, "projection")
    where: dict[str, Any] = {}
    if projected:
        from cartopy.crs import PlateCarree

        where["transform"] = PlateCarree()
    colours: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm, **where}
    gridded = values.ndim == 2 and min(values.shape) > 1
    if gridded:
        ax.pcolormesh(
            x, y, np.ma.masked_invalid(values), shading="nearest", rasterized=True, **colours
        )
    else:
        ax.scatter(x, y, c=values, plotnonfinite=True, edgecolors="0.3", linewidths=0.3, **colours)
    if dots is not None:
        thin = tuple(slice(None, None, -(-n // MOST_DOTS) if gridded else 1) for n in values.shape)
        marked = plane.arranged(dots.broadcast_like(field))[2][thin] == 1
        look: dict[str, Any] = {"s": 5, "c": "black", "edgecolors": "white", "linewidths": 0.5}
        ax.scatter(x[thin][marked], y[thin][marked], **look, **where)

    ax.tick_params(labelsize="x-small")
    if not plane.degrees:
        ax.set(xlabel=label_of(plane.x), ylabel=label_of(plane.y))
        return
    draw_coastlines(ax, (float(x.min()), float(x.max())), where)
    if not projected:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda v, _: _degrees((v + 180) % 360 - 180, "WE"))
        )
        ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: _degrees(v, "SN")))


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else sides[int(value > 0)]}"


def _without_jump(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes as they are, or in the other convention if that halves their range."""
    for other in (longitudes % 360, (longitudes + 180) % 360 - 180):
        if np.ptp(other) < np.ptp(longitudes) / 1.5:
            return other
    return longitudes
