"""Line figures. Each remaining dimension of the result gives more lines."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xbride.display.plot.maps import usual_variables
from xbride.display.plot.style import (
    COLOURS,
    GUIDE,
    axes_or_new,
    error_range,
    label_of,
    literal,
    pen,
    require,
    selections,
)
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.roles import LEAD, role_of
from xbride.meaning.conventions.titles import labels_of, lead_axis, lead_unit

MOST_LINES = 12


def draw_components(
    result: xr.Dataset, x: Hashable | None, variables: str | Sequence[str] | None, ax: Axes | None
) -> Axes:
    """See `Plots.components`."""
    names = (
        [variables] if isinstance(variables, str) else list(variables or usual_variables(result))
    )
    result = require(result, names, "decompose, compare or rps")
    dims = result[names[0]].dims
    if x is None:
        usual = (roles.find_dim(result, roles.LEAD), "threshold", "quantile", *dims)
        x = next((dim for dim in usual if dim in dims and result.sizes[dim] > 1), None)
    else:
        roles.require_dims([result[names[0]]], x, "x")
    parts = _lines(result, names[0], x)
    ax = axes_or_new(ax, result)
    positions = np.zeros(1) if x is None else _positions(ax, result[x])
    lines = [(title, part, name) for title, part in parts for name in names]
    nudge = np.diff(np.sort(positions)).min(initial=np.ptp(positions) or 1) * 0.2 / len(lines)

    kind = None
    for i, (title, part, name) in enumerate(lines):
        values = np.atleast_1d(part[name].values)
        errors = None
        if (bars := error_range(part, name)) is not None:
            errors = np.maximum([values - bars[0], bars[1] - values], 0)
            kind = bars[2]
        label = ", ".join(filter(None, [literal(part[name].attrs.get("long_name", name)), title]))
        at = positions + (i - (len(lines) - 1) / 2) * nudge
        ax.errorbar(at, values, errors, label=label, capsize=2, linewidth=1.1, **pen(i))
    if x is None:
        ax.set_xticks([])
    if any(name.endswith("_diff") or name == "bias" for name in names):
        ax.axhline(0, **GUIDE)
    ax.set_ylabel("Estimate" + (f", with {kind}" if kind else ""))
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_reliability(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.reliability`."""
    result = require(result, ["observed_frequency"], "ds.bride.reliability()")
    lines = _lines(result, "observed_frequency", "bin")
    ax = axes_or_new(ax, result, (5.0, 5.0))
    ax.plot([0, 1], [0, 1], **GUIDE)
    if len(lines) == 1:
        _draw_attributes(ax, lines[0][1])

    inset = ax.inset_axes((0.13, 0.72, 0.27, 0.21))
    edges = np.append(result["bin_lower"].values, result["bin_upper"].values[-1])
    for i, (title, part) in enumerate(lines):
        used = part.isel(bin=part["count"].values > 0)
        frequency = used["observed_frequency"].values
        errors = np.abs(
            [used[f"observed_frequency_{side}"] - frequency for side in ("lower", "upper")]
        )
        label = title or f"observed, with {result.attrs.get('confidence', 0.95):.0%} interval"
        ax.errorbar(
            used["forecast_mean"],
            frequency,
            errors,
            label=label,
            capsize=2,
            linewidth=1.1,
            **pen(i),
        )
        inset.stairs(part["count"].values, edges, color=pen(i)["color"], fill=len(lines) == 1)
    inset.set(xlim=(0, 1), xticks=[0, 0.5, 1])
    inset.set_title("Cases in each bin", fontsize="x-small", pad=2)
    inset.tick_params(labelsize="xx-small", pad=1)
    _square(ax, "Forecast probability", "Observed frequency")
    return ax


def draw_roc(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.roc`."""
    result = require(result, ["hit_rate"], "ds.bride.roc()")
    lines = _lines(result, "hit_rate", "cut")
    ax = axes_or_new(ax, result, (4.6, 4.6))
    ax.plot([0, 1], [0, 1], **GUIDE)
    for i, (title, part) in enumerate(lines):
        area = f"area {float(part['auc']):.3f} ± {float(part['auc_var']) ** 0.5:.3f} (sd)"
        every = max(1, part.sizes["cut"] // 12)
        label = ": ".join(filter(None, [title, area]))
        ax.plot(part["false_alarm_rate"], part["hit_rate"], label=label, markevery=every, **pen(i))
    _square(ax, "False alarm rate", "Hit rate")
    return ax


def draw_ranks(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.ranks`."""
    result = require(result, ["rank_frequency"], "ds.bride.ranks()")
    lines = _lines(result, "rank_frequency", "rank")
    ax = axes_or_new(ax, result)
    ranks = result["rank"].values
    edges = np.append(ranks - 0.5, ranks[-1] + 0.5)
    for i, (title, part) in enumerate(lines):
        pvalue = float(part["flatness_pvalue"])
        test = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
        numbers = f"spread/error {float(part['spread_error_ratio']):.2f}, flatness {test}"
        look: dict[str, Any] = {"color": pen(i)["color"], "baseline": None}
        ax.stairs(
            part["rank_frequency"],
            edges,
            label=": ".join(filter(None, [title, numbers])),
            linewidth=1.5,
            **look,
        )
        if (bars := error_range(part, "rank_frequency")) is not None:
            band: dict[str, Any] = look | {"baseline": bars[0]}
            ax.stairs(
                bars[1],
                edges,
                fill=True,
                alpha=0.2,
                label=None if i else bars[2],
                **band,
            )
    ax.axhline(1 / ranks.size, linestyle="--", **GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(
        xlabel=label_of(result["rank"]),
        ylabel="Frequency",
        ylim=(0, ax.get_ylim()[1] * (1.1 + 0.08 * len(lines))),
    )
    ax.legend(frameon=False, fontsize="small", loc="upper center")
    return ax


def draw_coverage(result: xr.Dataset, call: str, ax: Axes | None) -> Axes:
    """Draw the coverage of each quantile against its level, from the result of this `call`."""
    result = require(result, ["coverage"], call)
    lines = _lines(result, "coverage", "quantile")
    ax = axes_or_new(ax, result, (5.0, 5.0))
    ax.plot([0, 1], [0, 1], **GUIDE)
    for i, (title, part) in enumerate(lines):
        score = f"interval score {float(part['interval_score']):.4g}"
        label = ": ".join(filter(None, [title, score]))
        ax.plot(part["quantile"], part["coverage"], label=label, linewidth=1.1, **pen(i))
        if (bars := error_range(part, "coverage")) is not None:
            look = {"color": pen(i)["color"], "alpha": 0.2 / len(lines) ** 0.5, "linewidth": 0}
            ax.fill_between(part["quantile"], *bars[:2], label=None if i else bars[2], **look)
    _square(ax, "Level of the quantile", "Share of observations at or below it")
    return ax


def draw_value(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.value`."""
    result = require(result, ["value"], "ds.bride.value()")
    ax = _draw_bands(result, "value", "cost_loss", ax)
    for i, (_, part) in enumerate(_lines(result, "value", "cost_loss")):
        label = "at the best cutoff" if i == 0 else None
        ax.plot(part["cost_loss"], part["potential_value"], ":", color=pen(i)["color"], label=label)
    ax.axhline(0, **GUIDE)
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, -0.25), min(high, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_murphy(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.murphy`."""
    result = require(result, ["elementary_score"], "ds.bride.murphy()")
    ax = _draw_bands(result, "elementary_score", "theta", ax)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_fss(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.fss`."""
    result = require(result, ["fss"], "ds.bride.fss()")
    result = result if "window" in result.dims else result.expand_dims("window")
    ax = _draw_bands(result, "fss", "window", ax)
    for i, (_, part) in enumerate(_lines(result, "fss", "window")):
        useful = part["fss_useful"].item()
        ax.axhline(useful, linestyle=":", color=pen(i)["color"], label=None if i else "useful")
    windows = result["window"].values
    ax.set(xlim=(windows[0] / 1.2, windows[-1] * 1.2), ylim=(0, 1), xscale="log")
    ax.set_xticks(windows, map(str, windows))
    ax.minorticks_off()
    spacing = result.attrs.get("grid_spacing")
    of_grid = "" if spacing is None else f" of {spacing:.3g} {result.attrs['grid_units']}"
    ax.set_xlabel(f"Window (points{of_grid})")
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_performance(result: xr.Dataset, ax: Axes | None) -> Axes:
    """See `Plots.contingency`. A line joins the cutoffs; or with one cutoff, the leads."""
    result = require(result, ["pod", "far"], "ds.bride.contingency()")
    along = "cutoff" if result.sizes.get("cutoff", 1) > 1 else roles.find_dim(result, LEAD)
    lines = _lines(result, "pod", along)
    ax = axes_or_new(ax, result, (5.4, 5.2))
    _draw_performance_guides(ax)
    for i, (title, part) in enumerate(lines):
        success, pod = np.atleast_1d(1 - part["far"].values, part["pod"].values)
        ax.plot(success, pod, label=title or "forecast", linewidth=1.1, **pen(i))
        of_far, of_pod = (error_range(part, name) for name in ("far", "pod"))
        if of_far is not None and of_pod is not None:
            look: dict[str, Any] = {"color": pen(i)["color"], "alpha": 0.45, "linewidth": 1}
            ax.hlines(pod, 1 - of_far[1], 1 - of_far[0], label="" if i else of_far[2], **look)
            ax.vlines(success, *of_pod[:2], **look)
        for end in (0, -1) if pod.size > 1 else ():
            where: dict[str, Any] = {"textcoords": "offset points", "color": pen(i)["color"]}
            text = literal(labels_of(part, along)[end])
            ax.annotate(text, (success[end], pod[end]), (4, 4), fontsize="x-small", **where)
    _square(ax, "Success ratio (1 − FAR)", "Probability of detection")
    ax.legend(loc="best", framealpha=0.8, fontsize="small")
    return ax


def _draw_performance_guides(ax: Axes) -> None:
    """Draw Roebber's (2009) curves of equal CSI, and his rays of equal frequency bias."""
    success, pod = np.meshgrid(*[np.linspace(0.005, 1, 200)] * 2)
    csi = 1 / (1 / success + 1 / pod - 1)
    curves = ax.contour(success, pod, csi, [0.1, 0.3, 0.5, 0.7, 0.9], colors="0.7", linewidths=0.7)
    ax.clabel(curves, fmt="CSI %.1f", fontsize="x-small")
    for bias in (0.25, 0.5, 1, 2, 4):
        x, y = min(1, 1 / bias), min(1, bias)
        ax.plot([0, x], [0, y], linestyle="--", **GUIDE)
        ax.text(x, y, f"bias {bias:g}", fontsize="x-small", color="0.35", ha="right", va="top")


def _lines(result: xr.Dataset, name: str, along: Hashable | None) -> list[tuple[str, xr.Dataset]]:
    return selections(result, [dim for dim in result[name].dims if dim != along], MOST_LINES)


def _positions(ax: Axes, coord: xr.DataArray) -> np.ndarray:
    """Numbers for a coordinate's labels, with the axis labelled to match."""
    if coord.dtype.kind == "m":
        coord = coord.copy(data=coord.values / np.timedelta64(1, "D")).assign_attrs(units="days")
    ax.set_xlabel(label_of(coord))
    if role_of(coord, coord.name) is LEAD:
        ax.set_xlabel(lead_axis(lead_unit(coord)))
    if coord.dtype.kind not in "fiu":
        ax.set_xticks(range(coord.size), map(literal, coord.values))
        return np.arange(coord.size, dtype=float)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=coord.dtype.kind != "f"))
    return coord.values.astype(float)


def _draw_attributes(ax: Axes, result: xr.Dataset) -> None:
    """Hsu and Murphy's guides: a bin in the shaded part adds to the skill."""
    base_rate = float(result["base_rate"])
    for x, edge in ((np.array([0, base_rate]), 0), (np.array([base_rate, 1]), 1)):
        label = "adds skill" if edge else None
        ax.fill_between(x, (x + base_rate) / 2, edge, color="0.93", zorder=0, label=label)
    ax.axhline(base_rate, linestyle="--", label="base rate", **GUIDE)
    limits = result["consistency_lower"], result["consistency_upper"]
    ax.vlines(
        result["forecast_mean"],
        *limits,
        color=COLOURS[4],
        alpha=0.5,
        linewidth=6,
        label="range if calibrated",
    )


def _draw_bands(result: xr.Dataset, name: str, along: str, ax: Axes | None) -> Axes:
    lines = _lines(result, name, along)
    ax = axes_or_new(ax, result)
    for i, (title, part) in enumerate(lines):
        ax.plot(part[along], part[name], label=title or "forecast", **pen(i))
        if (bars := error_range(part, name)) is not None:
            label = bars[2] if i == 0 else None
            ax.fill_between(
                part[along], *bars[:2], color=pen(i)["color"], alpha=0.2, linewidth=0, label=label
            )
    ax.set(xlim=(0, 1), xlabel=label_of(result[along]), ylabel=label_of(result[name]))
    return ax


def _square(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal", xlabel=xlabel, ylabel=ylabel)
    ax.legend(loc="lower right", frameon=False, fontsize="small")
