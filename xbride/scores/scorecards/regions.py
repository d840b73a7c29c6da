"""The regions of a tally, as a weight for each place and region."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import xarray as xr

from xbride.inference.cases.alignment import Data, as_dataarray
from xbride.inference.cases.case_values import require_valid_weights
from xbride.inference.cases.labels import codes_of
from xbride.inference.cases.options import Weights
from xbride.inference.cases.sample import named_weights
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.projections import with_positions
from xbride.meaning.conventions.stations import position
from xbride.pairing.places import field_on_grid

Box: TypeAlias = tuple[float, float, float, float] | Mapping[str, Sequence[float] | slice]
Region: TypeAlias = str | Box | xr.DataArray
Regions: TypeAlias = Mapping[str, Region] | Sequence[str] | xr.DataArray | None

TROPIC = 20.0  # degrees. Points on it belong to the tropics
USUAL = ("globe", "north", "tropics", "south")
# As WeatherBench names them. Its hemispheres and its extra-tropics include 20°, as its tropics do.
BOXES: dict[str, Box] = {
    "northern-hemisphere": (20, 90, 0, 360),
    "southern-hemisphere": (-90, -20, 0, 360),
    "arctic": (60, 90, 0, 360),
    "antarctic": (-90, -60, 0, 360),
    "europe": (35, 75, -12.5, 42.5),
    "north-america": (25, 60, -120, -75),
    "north-atlantic": (25, 65, -70, -10),
    "north-pacific": (25, 60, 145, 230),
    "east-asia": (25, 60, 102.5, 150),
    "ausnz": (-45, -12.5, 120, 175),
    "northern-africa": (5, 32.5, -12.5, 37.5),
    "southern-africa": (-30, 5, 12.5, 37.5),
    "south-america": (-40, 5, -75, -45),
    "west-asia": (15, 60, 42.5, 102.5),
    "south-east-asia": (-12.5, 25, 95, 125),
}
NAMED = (*USUAL, "all", "global", "extra-tropics", *BOXES)
_ROUNDING = 1e-4  # degrees, as a float32 longitude may be off


def region_weights(
    regions: Regions, weights: Weights, field: xr.DataArray, places: Sequence[Hashable]
) -> xr.DataArray:
    """(*places, region). `field` has the labels of the places."""
    sizes = {dim: field.sizes[dim] for dim in places}
    masks = {
        str(name): _mask(name, region, field) for name, region in _listed(regions, field).items()
    }
    area = _area(weights, field)
    columns = []
    for name, mask in {"weights": area, **{f"region {n!r}": m for n, m in masks.items()}}.items():
        if not set(mask.dims) <= set(places):
            raise ValueError(
                f"The {name} of a tally can vary only along the places of {field.name!r}, "
                f"{roles.listed(places)}, not along {roles.listed(mask.dims)}. Select the rest."
            )
    for name, mask in masks.items():
        columns.append((area * mask).set_dims(sizes).values)
        if not columns[-1].any():
            raise ValueError(
                f"The region {name!r} holds no point of {field.name!r}. A box is (south, north, "
                "west, east), in degrees."
            )
    values = np.ascontiguousarray(np.stack(columns), float)
    return xr.DataArray(values, {"region": list(masks)}, ("region", *places)).transpose(
        ..., "region"
    )


def _listed(regions: Regions, field: xr.DataArray) -> Mapping[str, Region]:
    if regions is None:
        regions = USUAL if _is_global(field) else ["all"]
    if isinstance(regions, xr.DataArray):
        return regions_of_labels(regions)
    if isinstance(regions, Mapping) and regions:
        return regions
    names = [regions] if isinstance(regions, str) else list(regions)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"regions={regions!r} must name each, as in {{'europe': (35, 75, -12, 42)}}."
        )
    return {name: name for name in names}


def regions_of_labels(regions: xr.DataArray) -> dict[str, Region]:
    """Masks along a dimension `region`; or one mask; or a map with a label at each place."""
    if "region" in regions.dims:
        return {
            str(n): regions.isel(region=i, drop=True) for i, n in enumerate(regions.region.values)
        }
    if regions.dtype == bool:
        return {str(regions.name or "region"): regions}
    codes, labels = codes_of(regions)
    names = [f"{label:g}" if labels.dtype.kind == "f" else str(label) for label in labels]
    return {name: regions.copy(data=codes.values == i) for i, name in enumerate(names)}


def _is_global(field: xr.DataArray) -> bool:
    lat, lon = (position(field, role) for role in (roles.LATITUDE, roles.LONGITUDE))
    if lat is None or lon is None:
        return False
    latitudes = np.unique(
        field[lat].dropna(field[lat].dims[0]) if field[lat].ndim == 1 else field[lat]
    )
    longitudes = np.unique(np.nan_to_num(field[lon].values) % 360)
    if min(latitudes.size, longitudes.size) < 3:
        return False
    reach = np.median(np.diff(latitudes))
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    to_the_poles = latitudes[0] - reach <= -60 and latitudes[-1] + reach >= 60
    return bool(to_the_poles and gaps.max() <= max(1.5 * np.median(gaps), 45))


def _area(weights: Weights, field: xr.DataArray) -> xr.Variable:
    if weights is not None:
        given = named_weights(weights, field.coords.to_dataset())
        area = _on_places(as_dataarray(cast(Data, given), "weights", "_place"), field)
    elif (usual := areas(field).weights) is not None:
        area = usual.variable
    else:
        return xr.Variable((), 1.0)
    area = area.where(abs(area) > 2e-7 * abs(area).max(), 0 * area)  # the cosine of a float32 pole
    require_valid_weights(area.values)
    return area


def _mask(name: str, region: Region, field: xr.DataArray) -> xr.Variable:
    if isinstance(region, xr.DataArray):
        mask = _on_places(region, field).fillna(0)
        if mask.min() < 0 or mask.max() > 1:
            raise ValueError(
                f"The mask of the region {name!r} runs from {float(mask.min()):g} to "
                f"{float(mask.max()):g}, but must be true or false, or a share. Compare it with a "
                "label, or pass a map of labels as regions= itself."
            )
        return mask
    if not isinstance(region, str):
        return _in_box(name, region, field)
    if region not in NAMED:
        raise ValueError(
            f"The region {region!r} is none of {roles.listed(NAMED)}. Give it a box (south, north, "
            "west, east) or a mask."
        )
    if region in BOXES:
        return _in_box(name, BOXES[region], field)
    if region in ("globe", "global", "all"):
        return xr.Variable((), True)
    lat = _degrees(name, field, roles.LATITUDE)
    if region == "tropics":
        return abs(lat) <= TROPIC + _ROUNDING
    if region == "extra-tropics":
        return abs(lat) >= TROPIC - _ROUNDING
    return (lat if region == "north" else -lat) > TROPIC + _ROUNDING


def _on_places(values: xr.DataArray, field: xr.DataArray) -> xr.Variable:
    placed = field_on_grid(field, values) if values.ndim else values
    return placed.variable.to_base_variable().compute().astype(float)


def _in_box(name: str, box: Box, field: xr.DataArray) -> xr.Variable:
    """Its edges are inside. It runs eastwards from west, across the meridian if need be."""
    try:
        south, north, west, east = map(float, _edges(box))
    except (TypeError, ValueError):
        south = north = west = east = np.nan
    if not (-90 <= min(south, north) <= max(south, north) <= 90 and np.isfinite(west + east)):
        raise ValueError(
            f"The region {name!r} is {box!r}, but a box is (south, north, west, east) in degrees, "
            "or {'lat': (south, north), 'lon': (west, east)}."
        )
    lat = _degrees(name, field, roles.LATITUDE)
    inside = (lat >= min(south, north) - _ROUNDING) & (lat <= max(south, north) + _ROUNDING)
    if east - west >= 360:
        return inside
    eastwards = (_degrees(name, field, roles.LONGITUDE) - west + _ROUNDING) % 360
    return inside & (eastwards <= (east - west) % 360 + 2 * _ROUNDING)


def _edges(box: Box) -> Sequence[float]:
    if not isinstance(box, Mapping):
        return box
    edges = {"lat": (-90.0, 90.0), "lon": (0.0, 360.0)}
    for name, ends in box.items():
        if name.lower() not in (*roles.LATITUDE.names, *roles.LONGITUDE.names):
            raise ValueError(name)
        first, last = (ends.start, ends.stop) if isinstance(ends, slice) else ends
        edges["lat" if name.lower() in roles.LATITUDE.names else "lon"] = first, last
    return *edges["lat"], *edges["lon"]


def _degrees(name: str, field: xr.DataArray, role: roles.Role) -> xr.Variable:
    field = with_positions(field)
    coord = position(field, role)
    if coord is None:
        raise ValueError(
            f"The region {name!r} goes by {role.label}, but {field.name!r} has only "
            f"{roles.listed(field.coords)}. Give the region as a mask."
        )
    return field[coord].variable.to_base_variable().compute().astype(float)
