"""A page's maps as plain data: where the points lie, and their numbers, rounded and compressed."""

import base64
import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xbride.display.mapping import coasts_of, colour_limits, colours_of
from xbride.display.report.bounds import Reading
from xbride.display.report.charts import Axes, components_of, has_skill, if_negative
from xbride.display.report.pages import for_json
from xbride.display.report.places import names_of
from xbride.display.report.sentences import compared_skill
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.plane import Plane, without_jump
from xbride.meaning.conventions.titles import heading
from xbride.scores.false_discoveries import marks
from xbride.verification.evidence import Evidence, Results

MISSING = -(2**31)
LARGEST = 1e9  # of the whole numbers that stand for a field


@dataclass(frozen=True)
class Mapped:
    """A quantity that a reader can choose. A skill has marks of significance."""

    label: str
    result: xr.Dataset
    name: str
    kind: Literal["skill", "signed", "size"] = "size"
    tests: xr.Dataset | None = None

    @property
    def digits(self) -> int:
        """After the point. Amounts keep three that are significant at most places."""
        if self.kind == "skill":
            return 3
        if "base_rate" in self.result:
            return 4
        sizes = np.abs(self.result[self.name].values)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if not sizes.size:
            return 3
        wanted = 2 - math.floor(math.log10(np.percentile(sizes, 25)))
        return min(wanted, math.floor(math.log10(LARGEST / sizes.max())))


def map_data(evidence: Evidence, results: Results) -> dict[str, Any]:
    maps = results["maps"]
    places = evidence.places
    axes = Axes(results["area"])
    layout, order = _layout(maps, places)

    def arranged(array: xr.DataArray) -> np.ndarray:
        """As (view, lead, point)."""
        values = axes.arranged(array.isel(order), *places)
        return values.reshape(*values.shape[:2], -1)

    varies = maps["unc"] > 0  # where nothing does, a score says nothing
    is_mapped = arranged(varies)
    fields = {"cases": arranged(maps["n"]), "mapped": is_mapped}
    quantities = []
    for i, mapped in enumerate(_quantities(evidence, results)):
        values = arranged(mapped.result[mapped.name])
        variance = mapped.result.get(f"{mapped.name}_var", mapped.result["n"] * np.nan)
        deviations = np.sqrt(arranged(variance))
        digits = mapped.digits
        fields |= {f"value {i}": values * 10.0**digits, f"sd {i}": deviations * 10.0**digits}
        if mapped.kind == "skill":
            # The marks allow for the tests at all points, and not just at those that are shown.
            tests = mapped.result if mapped.tests is None else mapped.tests
            signs = xr.DataArray(marks(tests, [mapped.name], family=places)[mapped.name])
            fields[f"mark {i}"] = arranged(evidence.thinned(signs))
        shown = np.where(is_mapped, values, np.nan)
        quantities.append(
            {
                "label": heading(mapped.label, mapped.result[mapped.name]),
                "kind": mapped.kind,
                "caption": _caption(mapped),
                "digits": digits,
                "scale": _scale(mapped.name),
                "limits": [_limits(view, mapped.kind) for view in shown],
                "sdLimits": [_limits(view) for view in np.where(is_mapped, deviations, np.nan)],
            }
        )
    if "diagrams" in results:
        fields |= {name: arranged(array) for name, array in _bins(results["diagrams"]).items()}

    skill = np.where(is_mapped, fields["value 0"], np.nan)
    return {
        "layout": layout,
        "quantities": quantities,
        "sdScale": _scale("_sd"),
        "bins": results["diagrams"].sizes["bin"] if "diagrams" in results else 0,
        "typicalPoint": _typical(skill[0, 0], fields["cases"][0, 0]),
        "fields": list(fields),
        "slices": [
            [
                _packed([field[view, lead] for field in fields.values()])
                for lead in range(len(leads))
            ]
            for view, leads in enumerate(skill)
        ],
    }


def _quantities(evidence: Evidence, results: Results) -> list[Mapped]:
    maps = results["maps"]
    of_values = evidence.subject.of_values
    label = "CRPS skill" if of_values else "Brier skill score"
    label = "Skill of the mean" if evidence.goes_by_errors else label
    quantities = []
    if has_skill(evidence, results):
        judged = results["verdict_maps"]
        quantities.append(Mapped(label, judged, evidence.skill, "skill", results.get("marks")))
    if quantities and evidence.goes_by_errors:
        quantities.append(Mapped("Anomaly correlation", judged, "acc", "signed"))
    if "comparison_maps" in results:
        name = compared_skill(Reading(results["comparison"], evidence.steps, 1))
        label = f"Skill against {evidence.subject.reference_name}"
        quantities.append(
            Mapped(
                label, results["comparison_maps"], name, "skill", results.get("comparison_marks")
            )
        )
    if not of_values:
        names = {"Brier score": "brier", **components_of(evidence, maps), "Base rate": "base_rate"}
        return quantities + [Mapped(label, maps, name) for label, name in names.items()]

    errors = results["error_maps"]
    quantities += [Mapped("CRPS", maps, "crps"), Mapped("RMSE", errors, "rmse")]
    if evidence.subject.members != 1:
        quantities.append(Mapped("Spread", errors, "spread"))
    if ANOMALIES not in errors.attrs:
        quantities.append(Mapped("Bias", errors, "bias", "signed"))
    elif not evidence.goes_by_errors:
        quantities.append(Mapped("Anomaly correlation", errors, "correlation", "signed"))
    return quantities


def _scale(name: str) -> list[tuple[float, str]]:
    """The colours of the figures, at so many stops that a browser's shades between are theirs."""
    from matplotlib import colormaps, colors  # slow to import

    colour_map = colormaps[colours_of(name)]
    return [(stop, colors.to_hex(colour_map(stop))) for stop in np.linspace(0, 1, 11).tolist()]


def _caption(mapped: Mapped) -> str:
    if mapped.kind == "skill":
        return "▲ significantly better and ▼ worse, allowing for the many places."
    is_component = mapped.label in ("Reliability", "Resolution")
    return if_negative(mapped.label, mapped.result, mapped.name).strip() if is_component else ""


def _limits(values: np.ndarray, kind: str = "size") -> list[float]:
    """One scale serves all leads. Skill has no floor."""
    low, high = colour_limits(values, None if kind == "size" else 0)
    return [-1, 1] if kind == "skill" and high > 1 else for_json([low, high])


def _bins(diagrams: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each bin's cases, its events, and its mean forecast in tenths of its width."""
    count = diagrams["count"]
    within = (diagrams["forecast_mean"] - diagrams["bin_lower"]) * diagrams.sizes["bin"] * 10
    arrays = {
        "count": count,
        "events": count * diagrams["observed_frequency"].fillna(0),
        "tenths": within.fillna(0),
    }
    return {
        f"{name} {i}": array.isel(bin=i)
        for name, array in arrays.items()
        for i in range(diagrams.sizes["bin"])
    }


def _typical(skill: np.ndarray, cases: np.ndarray) -> int:
    """A point from the middle of the map, with middling skill and a fair share of the cases."""
    candidates = np.flatnonzero(np.isfinite(skill) & (cases >= cases.max() / 2))
    if not candidates.size:
        return int(cases.argmax())
    quarter = candidates.size // 4
    by_skill = candidates[np.argsort(skill[candidates])]
    middling = by_skill[quarter : candidates.size - quarter]
    return int(middling[np.abs(middling - skill.size / 2).argmin()])


def _layout(maps: xr.Dataset, places: list[Hashable]) -> tuple[dict[str, Any], dict[Hashable, Any]]:
    """Where the points lie, and the order that gives a grid ascending axes.

    The kind is a "grid", scattered "points", or a "list" of places that have no position.
    """
    plane = Plane.for_drawing(maps) if places else None
    sizes = {dim: maps.sizes[dim] for dim in places}
    if plane is None:
        axes = [xr.Variable(dim, np.arange(size)) for dim, size in sizes.items()]
        y, x = ([xr.Variable((), 0)] * 2 + axes)[-2:]
    else:
        y = plane.y.variable.to_base_variable()
        x = plane.x.variable.to_base_variable()
        x = x.copy(data=without_jump(x.values)) if plane.degrees else x

    order = {}
    if len(places) == 2 and x.ndim == y.ndim == 1 and x.dims != y.dims and min(x.size, y.size) > 1:
        kind = "grid"
        order = {axis.dims[0]: np.argsort(axis.values) for axis in (y, x)}
        xs, ys = (np.sort(axis.values) for axis in (x, y))
    else:
        kind = "list" if plane is None else "points"
        xs, ys = (axis.set_dims(sizes).values.ravel() for axis in (x, y))
    degrees = plane is not None and plane.degrees
    layout = {
        "kind": kind,
        "degrees": degrees,
        "isToScale": plane is not None and (degrees or plane.projection is not None),
        "x": for_json(xs, 7),
        "y": for_json(ys, 7),
        "coast": [[], []] if plane is None else _coast(plane),
        "names": names_of(maps, places),
    }
    return layout, order


def _coast(plane: Plane) -> list[list[float | None]]:
    """Its x and its y, with a gap after each line."""
    with_gaps = [np.vstack([line, [np.nan, np.nan]]) for line in coasts_of(plane)]
    return for_json(np.concatenate([np.empty((0, 2)), *with_gaps]).T.round(2))


def _packed(fields: list[np.ndarray]) -> str:
    """Whole numbers, byte plane by byte plane, which leaves the high ones nearly empty."""
    values = np.clip(np.array(fields, float), -LARGEST, LARGEST)
    whole = np.where(np.isnan(values), MISSING, np.round(values)).astype("<i4")
    folded = (whole << 1) ^ (whole >> 31)  # so that small negative numbers have no high bytes
    planes = folded.view(np.uint8).reshape(len(fields), -1, 4).swapaxes(1, 2)
    squeezer = zlib.compressobj(6, wbits=31, strategy=zlib.Z_RLE)  # noise has no repeats to find
    packed = [
        squeezer.compress(plane.tobytes()) + squeezer.flush(zlib.Z_BLOCK)
        for field_planes in planes
        for plane in field_planes
    ]
    return base64.b64encode(b"".join([*packed, squeezer.flush()])).decode()
