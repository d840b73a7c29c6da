"""The sizes of a grid's cells on the sphere, from positions in degrees."""

import numpy as np

EVEN = 0.02  # by which widths may differ, as a Gaussian grid's rows do
BREAK = 2.5  # a gap so many times its neighbour lies between two parts of a grid
FEWEST_ON_RING = 4  # points, on average


def widths(centres: np.ndarray, period: float | None = None) -> np.ndarray:
    """Return the width of each cell, which reaches halfway to its neighbours.

    Longitudes have a `period`. A cell at the edge of the grid is as wide as its one gap.
    """
    centres = np.asarray(centres, float)
    distinct, where = np.unique(
        centres if period is None else centres % period, return_inverse=True
    )
    if distinct.size < 2:
        return np.ones(centres.shape)
    beyond = np.inf if period is None else period - np.ptp(distinct)
    gaps = np.diff(distinct)
    before = np.append(beyond, gaps)
    after = np.append(gaps, beyond)
    narrower = np.minimum(before, after)
    is_at_edge = np.maximum(before, after) > BREAK * narrower
    if period is not None and after.max() > (1 + EVEN) * np.median(after):
        is_at_edge |= np.maximum(before, after) == after.max()  # where a regional grid ends
    width = np.where(is_at_edge, narrower, (before + after) / 2)
    # A column that is repeated at 360° shares its area with that at 0°.
    return (width / np.bincount(where))[where]


def is_even(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= EVEN * values.max())


def areas_of_rows(latitudes: np.ndarray) -> np.ndarray:
    """Return the cosine for evenly spaced rows, and else the area between each row's edges."""
    width = widths(latitudes)
    if is_even(width):
        return np.maximum(np.cos(np.deg2rad(latitudes)), 0)
    ordered = np.sort(latitudes)
    below = np.append(np.inf, np.diff(ordered))[np.searchsorted(ordered, latitudes)]
    south = latitudes - np.where(below / 2 < width, below, width) / 2
    edges = np.radians(np.clip([south, south + width], -90, 90))
    return np.sin(edges[1]) - np.sin(edges[0])


def areas_of_rings(lat: np.ndarray, lon: np.ndarray) -> np.ndarray | None:
    """Return the areas of listed points that lie evenly on rings of latitude, or else None.

    A reduced Gaussian grid is such a list, and so are the land points of any grid.
    """
    points = np.stack([lat, lon % 360], -1).round(4)
    if not np.isfinite(points).all() or len(np.unique(points, axis=0)) < len(points):
        return None
    rings, ring_of = np.unique(points[:, 0], return_inverse=True)
    if lat.size < FEWEST_ON_RING * rings.size:
        return None
    rows = areas_of_rows(rings)[ring_of]
    meridians = np.unique(points[:, 1])
    if 2 * meridians.size <= lat.size and _step_of(meridians) is not None:
        return rows

    order = np.lexsort((points[:, 1], ring_of))
    by_ring = np.split(points[order, 1], np.cumsum(np.bincount(ring_of))[:-1])
    steps = np.array([_step_of(on_ring) for on_ring in by_ring], float)
    known = np.isfinite(steps)
    if known.mean() < 0.8:  # a few rings may have too few points to show their step
        return None
    return rows * np.interp(rings, rings[known], steps[known])[ring_of]


def _step_of(ascending: np.ndarray) -> float | None:
    """Return the least gap between some values, if all their gaps are multiples of it."""
    gaps = np.diff(ascending)
    if gaps.size < 2:
        return None
    multiples = gaps / gaps.min()
    return float(gaps.min()) if abs(multiples - multiples.round()).mean() < 0.02 else None


def areas_between(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return the areas of a curvilinear grid, from the steps to each point's neighbours."""
    if min(lat.shape) < 2:
        return np.ones(lat.shape)
    with np.errstate(invalid="ignore"):  # a satellite's grid has corners beside the Earth
        points = _on_sphere(lat, lon)
    found = np.linalg.norm(np.cross(_steps_along(points, 0), _steps_along(points, 1)), axis=-1)
    return np.where(np.isfinite(found), found, np.nanmedian(found))


def areas_of_polygons(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return the areas of cells whose corners lie along the last axis, as fans of triangles."""
    corners = _on_sphere(lat, lon)
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    volume = np.vecdot(a, np.cross(b, c))
    triangles = 2 * np.arctan2(volume, 1 + np.vecdot(a, b) + np.vecdot(b, c) + np.vecdot(c, a))
    return abs(np.nansum(triangles, -1))


def _steps_along(points: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean of the steps before and after each point, of those that there are."""
    steps = np.moveaxis(np.diff(points, axis=axis), axis, 0)
    lacking = np.full_like(steps[:1], np.nan)
    before = np.concatenate([lacking, steps])
    after = np.concatenate([steps, lacking])
    mean = np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )
    return np.moveaxis(mean, 0, axis)


def _on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    north, east = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)
