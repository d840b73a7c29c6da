"""Maps of results, on regular or curvilinear grids or at stations."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xbride.display.mapping import coasts_of, colour_limits, colours_of
from xbride.display.plot.style import MASKED, label_of, require, selections, title_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.plane import Plane, without_jump
from xbride.meaning.conventions.projections import with_positions
from xbride.scores.differences import goes_by_fair_scores
from xbride.scores.false_discoveries import marks
from xbride.scores.registry import quantity_named, score_of

MOST_ROWS = 24
MOST_DOTS = 45  # of stippling along each axis
_HALO = [
    withStroke(linewidth=1.5, foreground="white", alpha=0.6)
]  # so that coasts show on dark cells


def usual_variables(result: xr.Dataset) -> list[str]:
    """Return what to show of a result unless told otherwise."""
    score = score_of(result)
    if score is None:
        return [str(name) for name in result][:1]
    if f"{score.main.name}_diff" in result:
        judged = [each.name for each in score.measures if each.better and each.on_card]
        names = dict.fromkeys([score.main.name, *judged, "rel", "res"])
        return [f"{name}_diff" for name in names if f"{name}_diff" in result]
    usual = score.mapped or [measure.name for measure in score.measures]
    if "rel_corrected" in result and result.attrs.get("estimator") == "traditional":
        usual = score.shown_components(result, as_estimated=False)  # as the findings have them
    elif score.components and not set(usual) <= set(result):
        usual = score.shown_components(result, as_estimated=True) or usual
    return [name for name in usual if name != "bias" or ANOMALIES not in result.attrs]


def _neutral(name: str) -> float | None:
    quantity = quantity_named(name)
    return None if quantity is None else quantity.neutral


def _skills(result: xr.Dataset) -> list[str]:
    """List the names that a result's skill may have, the most telling first."""
    score = score_of(result)
    own = [] if score is None or score.skill is None else [f"{score.skill}_climate", score.skill]
    # A record that is too short for a climate has no skill, and knowing the season would count.
    if own and own[0] in result and not result[own[0]].notnull().any():
        own = []
    return [*own, "skill"]


def draw_maps(
    result: xr.Dataset,
    variables: str | Sequence[str] | None,
    sd: bool,
    stipple: bool | xr.DataArray,
    ax: Axes | Sequence[Axes] | np.ndarray | None,
) -> Figure:
    """See `Plots.maps`."""
    names = (
        [variables] if isinstance(variables, str) else list(variables or usual_variables(result))
    )
    if not variables and ax is None:
        names = _with_skill(result, names)
    result = require(result, names, "decompose, compare, rps, crps or roc")
    is_for_cartopy = ax is not None and hasattr(np.array(ax, object).flat[0], "projection")
    located = result[names]
    plane = Plane.of(with_positions(located)) if is_for_cartopy else Plane.for_drawing(located)
    if plane is None:
        raise ValueError(
            f"A map needs latitudes and longitudes, not just {roles.listed(result.coords)}. "
            "Use .bride.plot.components() for a pooled result."
        )
    panels = _panels(result, names, sd, stipple)
    constants = _constants(panels, names) if ax is None else {}
    panels = panels.drop_vars(
        [n for name in constants for n in (name, f"{name}_sd", f"_dots_{name}")], errors="ignore"
    )
    extra = [dim for dim in result[names[0]].dims if dim not in plane.dims]
    rows = selections(panels, extra, MOST_ROWS)
    columns = [str(name) for name in panels.data_vars if not str(name).startswith("_")]
    paired = len(columns) == 2 * (len(names) - len(constants))
    axes = _axes(ax, plane, len(rows), len(columns), stacked=paired)

    figure = axes.flat[0].get_figure()
    coast = coasts_of(plane)
    for name, column in zip(columns, axes.T, strict=True):
        scale, extend = _colour_scale(panels[name], name in _skills(result))
        for (_, row), panel in zip(rows, column, strict=True):
            _draw(panel, plane, row[name], row.get(f"_dots_{name}"), scale, coast)
        column[0].set_title(label_of(panels[name], 26), fontsize="medium")
        placing = {
            "location": "bottom",
            "aspect": 18,
            "pad": 0.04 / len(rows),
            "fraction": 0.1 / len(rows),
        }
        bar = figure.colorbar(scale, ax=list(column), extend=extend, **placing)
        bar.locator = MaxNLocator(4, symmetric=_neutral(name) == 0)
        bar.ax.tick_params(labelsize="small")
    for (title, _), panel in zip(rows, axes[:, 0], strict=True):
        if title:
            side = {"xycoords": "axes fraction", "textcoords": "offset points", "rotation": 90}
            offset = (-38 if plane.degrees else -52, 0)
            panel.annotate(
                title.replace(", ", "\n"), (0, 0.5), offset, ha="right", va="center", **side
            )
    if ax is None:
        width = int(figure.get_figwidth() * 11)
        figure.suptitle(title_of(result, width))
        figure.supxlabel(
            textwrap.fill(_caption(panels, stipple, constants), width + 20), fontsize="small"
        )
    return figure


def _with_skill(result: xr.Dataset, names: list[str]) -> list[str]:
    """The skill first. Of ensembles that differ in size, only the fair one tells the truth."""
    members = np.ravel(result.attrs.get("members", 0))
    if goes_by_fair_scores(members[0], members[-1]) and "skill_fair" in result:
        return ["skill_fair", names[0].replace("_diff", "_fair_diff")]
    first = next(([n] for n in (*_skills(result), "correlation") if n in result), [])
    return first + names


def _constants(panels: xr.Dataset, names: list[str]) -> dict[str, str]:
    """The fields that are one number, as the uncertainty of a quantile is; unless all are."""
    sentences = {}
    for name in names:
        values = panels[name].values[np.isfinite(panels[name].values)]
        if values.size > 1 and np.ptp(values) <= 0.02 * abs(values.mean()):
            sd = (
                f" (sd {round(float(panels[f'{name}_sd'].median()), 9):.2g})"
                if f"{name}_sd" in panels
                else ""
            )
            about = "about " if np.ptp(values) > 5e-4 * abs(values.mean()) else ""
            sentences[name] = (
                f"{label_of(panels[name])} is {about}{values.mean():.3g}{sd} everywhere."
            )
    return sentences if len(sentences) < len(names) else {}


def _panels(
    result: xr.Dataset, names: list[str], sd: bool, stipple: bool | xr.DataArray
) -> xr.Dataset:
    """The fields in their order of drawing, and the stippling of each as `_dots_<name>`."""
    panels = {}
    if "base_rate" in result:  # an event that never or always happens scores a meaningless 0
        result = result.where((result["base_rate"] > 0) & (result["base_rate"] < 1))
    for name in names:
        panels[name] = result[name]
        if sd and f"{name}_var" in result:
            label = f"sd of {result[name].attrs.get('long_name', name)}"
            attrs = result[name].attrs | {"long_name": label}
            panels[f"{name}_sd"] = (result[f"{name}_var"] ** 0.5).assign_attrs(attrs)
        if isinstance(stipple, xr.DataArray):
            panels[f"_dots_{name}"] = xr.align(result[name], stipple.compute(), join="exact")[1]
        elif stipple and (test := _tested(name)) + "_pvalue" in result:
            panels[f"_dots_{name}"] = result[name].copy(data=_marked(result, test, name))
    return xr.Dataset(panels, attrs=result.attrs)


def _tested(name: str) -> str:
    quantity = quantity_named(name)
    return name if quantity is None or quantity.test is None else quantity.test


def _marked(result: xr.Dataset, test: str, name: str) -> np.ndarray:
    return marks(result, [test])[test].transpose(*result[name].dims).values != 0


def _caption(panels: xr.Dataset, stipple: bool | xr.DataArray, constants: dict[str, str]) -> str:
    notes = list(constants.values())
    if any(panel.isnull().any() for panel in panels.values()):
        notes.append("Grey: no data, or no event.")
    if stipple is True and any(str(name).startswith("_dots") for name in panels):
        what = "rank histogram not flat" if "spread_error_ratio" in panels else "significant"
        notes.append(
            f"Dots: {'miscalibrated' if '_dots_rel' in panels else what} at a false discovery rate "
            "of 5%."
        )
        if "_dots_rel" in panels:
            notes.append(
                "In a long record even a perfect ensemble is, as k/M is noisy: see its ranks."
            )
    return " ".join(notes)


def _axes(
    given: Axes | Sequence[Axes] | np.ndarray | None,
    plane: Plane,
    rows: int,
    columns: int,
    stacked: bool,
) -> np.ndarray:
    """Axes as (row, column). A single row is folded, with each deviation below its estimate."""
    if given is not None:
        if (count := np.array(given, object).size) != rows * columns:
            raise ValueError(
                f"ax has {count} axes, but there are {rows} × {columns} maps. "
                "For one, name a variable and pass sd=False."
            )
        return np.array(given, dtype=object).reshape(rows, columns)
    import matplotlib.pyplot as plt

    x = without_jump(plane.x.values) if plane.degrees else plane.x.values
    shape = float(np.clip(np.nan_to_num(np.ptp(plane.y.values) / (np.ptp(x) or 1)), 0.45, 1.3))
    folded = rows == 1 and stacked and columns > 2
    down, across = (2, columns // 2) if folded else (rows, columns)
    width = 2.3 if across > 3 else 3.2
    size = (
        max(across * width + 0.8, 5),
        down * ((width - 0.2) * shape + 0.1) + (3.2 if folded else 2.0),
    )
    _, axes = plt.subplots(
        down, across, figsize=size, layout="constrained", squeeze=False, sharex=True, sharey=True
    )
    return axes.T.reshape(1, columns) if folded else axes


def _colour_scale(field: xr.DataArray, is_skill: bool) -> tuple[ScalarMappable, str]:
    """Differences and skills are centred."""
    name = str(field.name)
    values = field.values[np.isfinite(field.values)].astype(float)
    centre = _neutral(name)
    low, high = colour_limits(values, centre)
    if is_skill and high > 1:  # skill has no floor
        low = -1
        high = 1
    extend = ("neither", "min", "max", "both")[
        int((values < low).any()) + 2 * int((values > high).any())
    ]
    return ScalarMappable(
        Normalize(low, high), mpl.colormaps[colours_of(name)].with_extremes(bad=MASKED)
    ), extend


def _draw(
    ax: Axes,
    plane: Plane,
    field: xr.DataArray,
    dots: xr.DataArray | None,
    scale: ScalarMappable,
    coast: list[np.ndarray],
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
        size = float(np.clip(3000 / values.size, 2, 60))
        ax.scatter(
            x,
            y,
            size,
            values,
            plotnonfinite=True,
            edgecolors="0.2",
            linewidths=size / 120,
            zorder=3,
            **colours,
        )
        ax.margins(0.15)
    if dots is not None:
        thin = tuple(slice(None, None, -(-n // MOST_DOTS) if gridded else 1) for n in values.shape)
        marked = plane.arranged(dots.broadcast_like(field))[2][thin] == 1
        look: dict[str, Any] = {
            "s": 5,
            "c": "black",
            "edgecolors": "white",
            "linewidths": 0.5,
            "zorder": 4,
        }
        ax.scatter(x[thin][marked], y[thin][marked], **look, **where)

    ax.tick_params(labelsize="x-small")
    ax.add_collection(
        LineCollection(coast, colors="black", linewidths=0.6, path_effects=_HALO, **where),
        autolim=False,
    )
    if plane.projection is not None:
        ax.set_aspect("equal")
    if not plane.degrees:
        ax.set(xlabel=label_of(plane.x), ylabel=label_of(plane.y))
        return
    if not projected:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda v, _: _degrees((v + 180) % 360 - 180, "WE"))
        )
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: _degrees(v, "SN")))


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else sides[int(value > 0)]}"
