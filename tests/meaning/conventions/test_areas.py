"""A pooled score weighs each cell by its true area, which here comes from geometry or pyproj."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbride
from xbride.meaning.conventions.areas import areas

SPHERE = pyproj.Geod(a=6371e3, f=0)
STEREOGRAPHIC = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 0.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 60.0,
    "earth_radius": 6371e3,
}


def band(south, north):
    return np.sin(np.radians(north)) - np.sin(np.radians(south))


def regular(form):
    lat, lon = np.arange(-87.5, 88, 5), np.arange(0, 360, 30.0)
    area = np.outer(band(lat - 2.5, lat + 2.5), np.ones(lon.size))
    north, east = np.meshgrid(lat, lon, indexing="ij")
    if form == "2-D":
        return xr.Dataset(coords={"lat": (("j", "i"), north), "lon": (("j", "i"), east)}), area
    kept = np.random.default_rng(0).random(area.shape) < (0.5 if form == "land" else 1)
    return xr.Dataset(coords={"lat": ("cell", north[kept]), "lon": ("cell", east[kept])}), area[
        kept
    ]


def octahedral():
    sines, ring_area = np.polynomial.legendre.leggauss(32)
    counts = np.r_[20 + 4 * np.arange(16), 20 + 4 * np.arange(16)[::-1]]
    lat = np.repeat(np.degrees(np.arcsin(sines)), counts)
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    coords = {"latitude": ("values", lat), "longitude": ("values", lon)}
    return xr.Dataset(coords=coords), np.repeat(ring_area / counts, counts)


def stretched(with_bounds):
    """Its cells end halfway between its points, unless it declares other bounds."""
    axes = {"lat": np.cumsum(1.08 ** np.arange(25)) - 5, "lon": np.cumsum(1.1 ** np.arange(12)) - 9}
    grid = xr.Dataset(coords=axes)
    edges = {}
    for name, centres in axes.items():
        padded = np.pad(centres, 1, "reflect", reflect_type="odd")
        edges[name] = limits = (padded[1:] + padded[:-1]) / 2
        if with_bounds:
            limits[1::2] += 0.4
            grid[f"{name}_bnds"] = (name, "bnds"), np.stack([limits[:-1], limits[1:]], -1)
            grid[name].attrs["bounds"] = f"{name}_bnds"
    return grid, np.outer(band(edges["lat"][:-1], edges["lat"][1:]), np.diff(edges["lon"]))


def projected(form):
    """It reaches from the pole to the subtropics, where a cell is half as large."""
    x, y = np.arange(-1000, 1001, 250.0), np.arange(-7000, 501, 250.0)
    crs = pyproj.CRS.from_cf(STEREOGRAPHIC)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    east, north = np.meshgrid(1000 * x, 1000 * y)
    half = 125e3 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    corners = to_degrees(east[..., None] + half[0], north[..., None] + half[1])
    area = np.vectorize(
        lambda a, b: SPHERE.polygon_area_perimeter(a, b)[0], signature="(n),(n)->()"
    )
    area = abs(area(*corners))
    lon, lat = to_degrees(east, north)
    axes = {
        name: (name, values, {"standard_name": f"projection_{name}_coordinate", "units": "km"})
        for name, values in (("y", y), ("x", x))
    }
    if form == "mapping":
        return xr.Dataset({"crs": ((), 0, STEREOGRAPHIC)}, axes), area
    if form == "positions":
        return xr.Dataset(coords={"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}), area
    grid = xr.Dataset(coords={"lat": ("cell", lat.ravel()), "lon": ("cell", lon.ravel())})
    if form == "measures":
        return grid.assign(size=("cell", area.ravel())), area.ravel()
    for name, values in zip(("lon", "lat"), corners, strict=True):
        grid[f"{name}_vertices"] = ("cell", "vertex"), values.reshape(-1, 4)
        grid[name].attrs["bounds"] = f"{name}_vertices"
    return grid, area.ravel()


def kilometres():
    return xr.Dataset(coords={"y": np.arange(0.0, 90, 5), "x": np.arange(0.0, 50, 5)}), np.ones(
        (18, 10)
    )


GRIDS = {
    "2-D positions": lambda: regular("2-D"),
    "a list of points": lambda: regular("list"),
    "land points": lambda: regular("land"),
    "octahedral": octahedral,
    "stretched": lambda: stretched(False),
    "bounds": lambda: stretched(True),
    "a grid mapping": lambda: projected("mapping"),
    "projected positions": lambda: projected("positions"),
    "cell measures": lambda: projected("measures"),
    "vertices": lambda: projected("vertices"),
    "bare kilometres": kilometres,
}


def sides(grid, area):
    """The error is five times as large where the cells are small."""
    dims = [dim for dim in grid.dims if dim not in ("bnds", "vertex")]
    small = area < np.median(area) if np.ptp(area) else np.indices(area.shape)[0] > 9
    error = np.where(small, 5.0, 1.0)
    values = np.random.default_rng(0).normal(280, 9, (12, *area.shape))
    attrs = {"units": "K"} | ({"cell_measures": "area: size"} if "size" in grid else {})
    attrs |= {"grid_mapping": "crs"} if "crs" in grid else {}
    grid = grid.assign_coords(time=pd.date_range("2001", periods=12))
    both = (grid.assign(t=(["time", *dims], x, attrs)) for x in (values + error, values))
    return *both, np.average(error, weights=area)


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_every_front_weighs_a_cell_by_its_area(name, run):
    forecast, observed, expected = sides(*GRIDS[name]())
    v = xbride.verify(forecast, observed, scores="errors", findings=False)
    np.testing.assert_allclose(v.area.mae, expected, 0.004)
    card = xbride.tally(forecast, observed, scores="mae", regions=["all"]).bride.scorecard()
    np.testing.assert_allclose(card.mae.item(), v.area.mae, 1e-9)
    forecast.to_netcdf("f.nc")
    observed.to_netcdf("o.nc")
    text = run("verify f.nc o.nc --score errors --no-findings -o maps.nc")
    assert f"{v.area.mae.item():.4f}" in text
    assert (" alike, " in text) == (name == "bare kilometres")


def test_areas_that_only_the_observations_declare_are_used():
    forecast, observed, expected = sides(*projected("measures"))
    v = xbride.verify(forecast.t.drop_attrs(), observed, scores="errors", findings=False)
    np.testing.assert_allclose(v.area.mae, expected, 1e-9)
    assert v.settings["weights"].reason == "'size' gives the area of each cell"


def test_a_bare_y_is_a_latitude_only_on_evidence():
    forecast, observed, _ = sides(*kilometres())
    assert "roles={'y': 'latitude'}" in areas(forecast).reason
    by_role = xbride.pair(forecast, observed, roles={"y": "latitude"})
    by_observations = xbride.pair(forecast, observed.rename(y="lat", x="lon"))
    globe = xr.Dataset(coords={"y": np.arange(-85.0, 90, 10), "x": np.arange(0.0, 360, 10)})
    for data in (by_role, by_observations, globe):
        np.testing.assert_allclose(areas(data).weights, np.cos(np.radians(data.y)))


def test_stations_count_alike_even_on_rounded_positions():
    lat, lon = np.random.default_rng(0).uniform(40, 60, (2, 300))
    for coords in (
        {"lat": ("point", lat), "lon": ("point", lon)},
        {"lat": ("point", lat.round()), "lon": ("point", lon.round())},
        regular("list")[0].assign_coords(station=("cell", np.arange(432).astype(str))).coords,
    ):
        assert areas(xr.Dataset(coords=coords)).weights is None


@given(
    st.sets(st.integers(0, 8), min_size=1, max_size=4),
    st.integers(-180, 180),
    st.sampled_from([1, -1]),
)
def test_parts_of_a_regular_grid_keep_the_cosine(bands, west, way):
    lat = np.concatenate([20 * i - 89 + 2 * np.arange(4) for i in sorted(bands)])
    lon = (west + 2.0 * np.arange(9)) % 360
    weights = areas(xr.Dataset(coords={"lat": lat[::way], "lon": lon})).weights
    np.testing.assert_allclose(weights, np.cos(np.radians(lat[::way])))
