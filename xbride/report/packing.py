"""A report's content as plain data for its page, with the maps rounded and compressed."""

import base64
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.coast import coastlines
from xbride.conventions.plane import Plane, without_jump
from xbride.conventions.stations import station_keys
from xbride.conventions.titles import labels_of, title
from xbride.report.content import Content

MISSING = -(2**31)


def page_data(content: Content) -> dict[str, Any]:
    maps = content.results["maps"]
    area = content.results["area"]
    views = [dim for dim in maps["brier"].dims if dim not in content.places]
    lead = roles.find_dim(maps, roles.LEAD)
    views.sort(key=lambda dim: dim != lead)
    layout, order = _layout(maps, content.places)
    maps, diagrams = (
        content.results[key].isel(order).transpose(*views, *content.places, ...)
        for key in ("maps", "diagrams")
    )
    names = ["bss_climate", "brier", "rel", "res", "unc"]
    about = {
        "Event": title(maps),
        "Period": maps.attrs.get("period"),
        "Pairing": maps.attrs.get("pairing"),
    }
    return {
        "title": ", ".join(
            filter(None, [about["Event"] or "Probability forecasts", about["Period"]])
        ),
        "facts": [(key, text) for key, text in about.items() if text] + content.facts,
        "notes": content.notes,
        "confidence": area.attrs["confidence"],
        "views": [{"name": str(dim), "labels": _labels(maps, dim)} for dim in views],
        "quantities": [
            "Brier skill score",
            *(maps[name].long_name[0].upper() + maps[name].long_name[1:] for name in names[1:]),
        ],
        "bins": diagrams.sizes["bin"],
        "layout": layout,
        "area": _area(area, views),
        "scorecard": _scorecard(content.results["scorecard"], lead)
        if "scorecard" in content.results
        else None,
        "slices": [
            _slice(maps.isel(at), diagrams.isel(at), names)
            for at in (
                dict(zip(views, i, strict=True))
                for i in np.ndindex(*(maps.sizes[dim] for dim in views))
            )
        ],
    }


def _labels(result: xr.Dataset, dim: Hashable) -> list[str]:
    return labels_of(result, dim)


def _numbers(values: Any, digits: int = 4) -> Any:
    """Lists for JSON, which has no NaN."""
    values = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _layout(maps: xr.Dataset, places: list[Hashable]) -> tuple[dict[str, Any], dict[Hashable, Any]]:
    """Where the points lie, and the order that gives a grid ascending axes."""
    plane = Plane.of(maps)
    order = {}
    sizes = {dim: maps.sizes[dim] for dim in places}
    if plane is None:
        axes = [xr.Variable(dim, np.arange(size)) for dim, size in sizes.items()]
        y, x = [xr.Variable((), 0)] * (2 - len(axes)) + axes
    else:
        y = plane.y.variable.to_base_variable()
        x = plane.x.variable.to_base_variable()
        x = x.copy(data=without_jump(x.values)) if plane.degrees else x
    grid = x.ndim == y.ndim == 1 and x.dims != y.dims and min(x.size, y.size) > 1
    if grid:
        order = {axis.dims[0]: np.argsort(axis.values) for axis in (y, x)}
    xs, ys = (
        np.sort(axis.values) if grid else axis.set_dims(sizes).values.ravel() for axis in (x, y)
    )
    degrees = plane is not None and plane.degrees
    lines = (
        coastlines(np.nanmin(xs), np.nanmax(xs), np.nanmin(ys), np.nanmax(ys)) if degrees else []
    )
    coast = np.concatenate([np.empty((0, 2)), *(np.vstack([line, [np.nan] * 2]) for line in lines)])
    named = [
        keys[0] for dim, keys in station_keys(maps).items() if len(keys) == 1 and [dim] == places
    ]
    layout = {
        "grid": grid,
        "degrees": degrees,
        "x": _numbers(xs),
        "y": _numbers(ys),
        "coast": _numbers(coast.T, 2),
    }
    return layout | {
        "names": [str(name) for name in maps[named[0]].values] if named else None
    }, order


def _slice(maps: xr.Dataset, diagram: xr.Dataset, names: list[str]) -> str:
    """Integers, byte plane by byte plane: each estimate and its sd, then the bins.

    The skill is in thousandths and the rest in ten-thousandths. A bin has its cases, events and
    its mean forecast in tenths of its width.
    """
    fields = [
        values * (1e3 if name == names[0] else 1e4)
        for name in names
        for values in (
            maps[name].values,
            np.sqrt(maps.get(f"{name}_var", maps[name] * np.nan).values),
        )
    ]
    count = diagram["count"]
    bins = diagram.sizes["bin"]
    within = (diagram["forecast_mean"] - diagram["bin_lower"]) * bins * 10
    for counts in (count, count * diagram["observed_frequency"].fillna(0), within.fillna(0)):
        fields += list(counts.transpose("bin", ...).values)
    values = np.clip(np.stack([np.ravel(values) for values in fields]), -1e9, 1e9)
    whole = np.where(np.isnan(values), MISSING, np.round(values)).astype("<i4")
    folded = ((whole << 1) ^ (whole >> 31)).view(
        np.uint8
    )  # small negative numbers have no high bytes
    planes = folded.reshape(len(fields), -1, 4).swapaxes(1, 2)
    squeezer = zlib.compressobj(6, wbits=31, strategy=zlib.Z_RLE)  # noise has no repeats to find
    packed = [
        squeezer.compress(plane.tobytes()) + squeezer.flush(zlib.Z_BLOCK)
        for field_planes in planes
        for plane in field_planes
    ]
    return base64.b64encode(b"".join([*packed, squeezer.flush()])).decode()


def _area(area: xr.Dataset, views: list[Hashable]) -> list[dict[str, Any]]:
    """A line along the first view for each combination of the others, with any fair skill."""

    def limits(line: xr.Dataset, name: str) -> dict[str, Any]:
        ends = {"value": "", "lower": "_lower", "upper": "_upper"}
        return {key: _numbers(np.ravel(line[name + end])) for key, end in ends.items()}

    has_fair = "bss_fair_climate" in area and bool(area["bss_fair_climate"].notnull().any())
    lines = []
    for at in np.ndindex(*(area.sizes[dim] for dim in views[1:])):
        line = area.isel(dict(zip(views[1:], at, strict=True)))
        lines.append(
            {
                "name": ", ".join(
                    labels_of(area, dim)[i] for dim, i in zip(views[1:], at, strict=True)
                ),
                "skill": limits(line, "bss_climate"),
                "fair": limits(line, "bss_fair_climate") if has_fair else None,
            }
        )
    return lines


def _scorecard(result: xr.Dataset, lead: Hashable | None) -> dict[str, Any]:
    fair = bool(np.ptp(result.attrs.get("members", 0))) and bool(
        result.get("skill_fair", result["n"] * np.nan).notnull().any()
    )
    name = "skill_fair" if fair else "skill"
    dims = [dim for dim in result[name].dims if dim != lead]
    rows = []
    for at in np.ndindex(*(result.sizes[dim] for dim in dims)):
        row = result.isel(dict(zip(dims, at, strict=True)))
        label = (
            ", ".join(labels_of(result, dim)[i] for dim, i in zip(dims, at, strict=True))
            or "whole area"
        )
        rows.append(
            {
                "name": label,
                "skill": _numbers(np.ravel(row[name])),
                "p": _numbers(np.ravel(row[f"{name}_pvalue"]), 6),
            }
        )
    return {
        "fair": fair,
        "along": str(lead or ""),
        "columns": _labels(result, lead) if lead else ["skill"],
        "rows": rows,
    }
