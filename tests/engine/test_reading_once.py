"""How much is read, and how many tasks it takes. The bytes are counted where files are read."""

import os

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from support import assert_same, no_compute
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import xbride
from xbride._engine import cutting, memory, recipes, running, task_sizes, tasks
from xbride._engine.lazy import view_of
from xbride._engine.selections import Selection
from xbride._engine.workspace import Workspace
from xbride.cli import main
from xbride.files.formats import direct

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["plain", "compressed"])
def folder(request, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp(request.param), np.random.default_rng(0)
    months, grid = (
        pd.date_range("2001", periods=49, freq="MS"),
        {"lat": np.linspace(-60, 60, 40), "lon": np.arange(80.0)},
    )
    packed = (
        {"zlib": True, "chunksizes": (1, 1, 1, 40, 80)} if request.param == "compressed" else {}
    )
    for i in range(48):
        coords = {
            "init": months[[i]],
            "member": range(16),
            "lead": ("lead", [0, 1], {"units": "months"}),
        } | grid
        forecast = xr.DataArray(rng.random((1, 16, 2, 40, 80), "f4"), coords, list(coords), "t")
        forecast.to_netcdf(folder / f"f{i:02}.nc", encoding={"t": packed})
    xr.DataArray(rng.random((49, 40, 80), "f4"), {"time": months} | grid, name="t").to_netcdf(
        folder / "obs.nc"
    )
    return folder


@pytest.fixture
def reads(monkeypatch, folder):
    """How many times over the forecast's bytes have been read so far."""
    sizes, read, inflate = [], direct._read_into, direct.inflate_chunks
    forecasts = {path.stat().st_ino for path in folder.glob("f*")}

    def count(descriptor, size):
        sizes.append(size * (os.fstat(descriptor).st_ino in forecasts))

    def counted_read(file, starts, out):
        count(file.fileno(), out.nbytes)
        read(file, starts, out)

    def counted_inflate(descriptor, starts, lengths, *rest):
        count(descriptor, lengths.sum())
        inflate(descriptor, starts, lengths, *rest)

    def counted_by_xarray(array, key):
        values = by_xarray(array, key)
        if len(array.shape) == 5:
            shares.append(values.size / np.prod(array.shape) / len(forecasts))
        return values

    shares, by_xarray = [], NetCDF4ArrayWrapper.__getitem__
    monkeypatch.setattr(NetCDF4ArrayWrapper, "__getitem__", counted_by_xarray)
    monkeypatch.setattr(direct, "_read_into", counted_read)
    monkeypatch.setattr(direct, "inflate_chunks", counted_inflate)
    stored = sum(path.stat().st_size - 12_000 for path in folder.glob("f*"))
    return lambda: sum(sizes) / stored + sum(shares)


@pytest.mark.parametrize(
    "options",
    [
        "--threshold 0.5 -o out.nc",
        "--threshold 0.5 -o out.zarr",
        "--threshold 0.5 --checkpoint parts -o out.nc",
        "--quantile 2/3 --by init.month --estimator corrected -o out.nc",
        "--score crps,ranks -o out.nc",
    ],
)
def test_the_maps_the_summary_and_the_findings_take_two_readings(
    folder, reads, monkeypatch, tmp_path, capsys, options
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("xbride.cli.verifying.STREAMED_BYTES", 0)
    main(["verify", str(folder / "f*.nc"), str(folder / "obs.nc"), "--no-check", *options.split()])
    text = capsys.readouterr().out
    assert "Pooled over lat, lon" in text
    assert "spread" in text
    assert reads() == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        "--threshold 0.5,0.7 --categories",
        "--quantile 2/3 --by init.month",
        "--score crps --no-nonnegative",
    ],
)
def test_calibrating_takes_one_reading_more(folder, reads, tmp_path, options):
    files = [str(folder / "f*.nc"), str(folder / "obs.nc"), "-o", str(tmp_path / "out.nc")]
    main(["verify", *files, "--no-check", "--calibrate", *options.split()])
    assert reads() == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("opened", [xbride.open_archive, xr.open_mfdataset])
def test_a_calibration_is_fitted_once_for_all_that_verify_asks(folder, reads, opened):
    paired = xbride.pair(opened(str(folder / "f*.nc")).t, xr.load_dataarray(folder / "obs.nc"))
    paired.bride.calibrate(nonnegative=False).bride.verify(check=False)
    assert reads() == pytest.approx(3, abs=0.05)


def paired(folder):
    return xbride.pair(
        xbride.open_archive(folder / "f*.nc").t, xbride.open_archive(folder / "obs.nc").t
    )


@pytest.fixture(params=["open_archive", "open_mfdataset"])
def opened(request, folder):
    """The pairs, by either route."""
    if request.param == "open_archive":
        yield paired(folder)
        return
    with (
        xr.open_mfdataset(f"{folder}/f*.nc", decode_timedelta=False) as forecast,
        xr.open_dataset(folder / "obs.nc", chunks={"time": 12}) as observed,
    ):
        yield xbride.pair(forecast.t, observed.t)


POOLED = {"dim": ["init", "lat", "lon"], "variance": "serial", "climate_by": ["lat", "lon"]}


@pytest.mark.parametrize(
    ("by", "options", "passes"),
    [
        (None, {}, 1),
        ("valid_time.month", {"variance": "serial"}, 2),
        ("init.month", POOLED, 1),
    ],
    ids=["maps", "serial", "pooled"],
)
def test_quantiles_read_once_a_pass_though_no_group_fits_in_memory(
    opened, reads, monkeypatch, by, options, passes
):
    def run(ds):
        return ds.bride.events(quantile=[1 / 3, 2 / 3], by=by).bride.decompose(
            **{"dim": "init"} | options
        )

    for module, name in (
        (cutting, "BAND_BYTES"),
        (recipes, "PART_BYTES"),
        (tasks, "WINDOW_BYTES"),
    ):
        monkeypatch.setattr(module, name, 300_000)
    with no_compute():
        lazy = run(opened)
    result = lazy.compute()
    assert reads() == pytest.approx(passes, rel=0.05)
    assert_same(result, run(opened.compute()))


def test_a_second_pass_shares_no_chunk_while_its_state_fits(opened, reads, monkeypatch):
    monkeypatch.setattr(task_sizes, "STATE_BYTES", 2**20)
    monkeypatch.setattr(task_sizes, "MOST_STATE_BYTES", 2**24)
    events = opened.bride.events(quantile=2 / 3, by="init.month")
    events.bride.decompose("init", variance="serial", confidence=0.95).compute()
    assert reads() == pytest.approx(2, rel=0.05)


@given(st.integers(200, 1500), st.integers(2, 7), st.integers(1, 12))
@example(400, 3, 6)  # only the second band of points is cut along the stations
def test_uneven_bands_of_points_and_of_pooled_cases_add_up(tmp_path_factory, size, points, cells):
    rng, path = np.random.default_rng(size), tmp_path_factory.mktemp("bands") / "p.nc"
    p = xr.DataArray(rng.random((1, points, 30)), dims=("time", "x", "station"))
    ds = xr.Dataset({"forecast": p, "observed": 1.0 * (p > rng.random(p.shape))})
    ds.to_netcdf(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutting, "BAND_BYTES", size)
        patch.setattr(cutting, "ENOUGH_POINTS", cells)
        found = xbride.open_archive(path).bride.decompose(["time", "station"]).compute()
    assert_same(found, ds.bride.decompose(["time", "station"]))


def test_several_scores_read_no_more_than_the_dearest_alone(folder, reads, tmp_path):
    options = (
        "--quantile 1/3,2/3 --by init.month --score brier,rps,crps,ignorance,reliability,roc,ranks"
    )
    main(
        [
            "verify",
            "--no-check",
            str(folder / "f*.nc"),
            str(folder / "obs.nc"),
            *options.split(),
            "-o",
            str(tmp_path / "a.nc"),
        ]
    )
    assert reads() == pytest.approx(2, rel=0.05)
    saved, ds = xr.load_dataset(tmp_path / "a.nc"), paired(folder).compute()
    events = ds.bride.events(quantile=[1 / 3, 2 / 3], by="init.month")
    for name, expected in {
        "rel": events.bride.decompose("init").rel,
        "rps_rel_var": events.bride.rps(
            "init", variance="serial", estimated_thresholds=True
        ).rel_var,
        "roc_auc": events.bride.roc("init", curve=False).auc,
        "crps_res_var": ds.bride.crps("init", variance="serial").res_var,
        "ranks_flatness_pvalue": ds.bride.ranks("init", variance="serial").flatness_pvalue,
    }.items():
        xr.testing.assert_allclose(saved[name].transpose(*expected.dims), expected, 1e-4, 1e-8)


def test_verify_takes_two_readings_by_either_route(opened, reads):
    opened.bride.verify(quantile=2 / 3, by="init.month", scores=["brier", "crps"], check=False)
    assert reads() == pytest.approx(2, rel=0.05)


def test_a_selection_reads_only_its_part(folder, reads):
    paired(folder).sel(init="2002", lead=1).transpose("lon", ...).bride.events(0.5).bride.decompose(
        "init"
    ).compute()
    assert reads() == pytest.approx(1 / 8, rel=0.05)


def test_changing_an_opened_array_is_not_lost(folder):
    ds = paired(folder).isel(init=slice(3))
    ds["forecast"][:] = 1
    assert ds.bride.events(0.99).forecast.min() == 1


@given(
    st.lists(
        st.sampled_from(
            [
                {"init": slice(40, 3, -7)},
                {"lat": [3, 0, 3]},
                {"lead": -1},
                {"member": [1]},
                {"lon": slice(0)},
                "T",
            ]
        ),
        max_size=4,
    )
)
def test_a_recipe_follows_selections_as_numpy_does(folder, steps):
    lazy = xbride.open_archive(folder / "f0[0-5].nc").t
    eager = lazy.compute()
    for step in steps:
        if step == "T" or all(
            lazy.sizes.get(dim, 0) > 3 * (dim == "lat") + (dim == "member") for dim in step
        ):
            lazy, eager = (own.T if step == "T" else own.isel(step) for own in (lazy, eager))
    view = view_of(lazy.variable)
    assert type(view.recipe).__name__ == "Mosaic"
    np.testing.assert_array_equal(view.take(Selection(), Workspace()), eager)


def test_a_lazy_result_too_large_to_compute_is_refused_but_can_be_cut(folder, monkeypatch):
    monkeypatch.setattr(memory, "SURELY_FITS", 1_200_000)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1_000_000)
    result = paired(folder).bride.events(0.5).bride.decompose("init")
    with pytest.raises(MemoryError, match="to_zarr"):
        result.compute()
    monkeypatch.setattr(running, "require_memory", lambda size: None)  # of a task's own blocks
    assert result.isel(lat=0).compute().n.max() == 48


def test_the_limit_heeds_the_jobs_cgroup(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in {
        "own": "0::/job/step",
        "job/memory.max": "300000000",
        "job/step/memory.max": "max",
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.memory_limit() == 300_000_000


def test_long_selections_that_differ_only_in_the_middle_are_told_apart(tmp_path):
    p = xr.DataArray(np.linspace(0, 1, 3000), dims="time", name="p")
    p.to_netcdf(tmp_path / "p.nc")
    opened = xbride.open_archive(tmp_path / "p.nc").p
    picks = [np.r_[:5, first : first + 1200, 2995:3000] for first in (100, 1500)]
    both = dask.compute(*(xbride.decompose(opened[own], np.zeros(own.size)) for own in picks))
    for own, found in zip(picks, both, strict=True):
        assert found.brier == pytest.approx((p[own] ** 2).mean())


def test_quantiles_of_the_same_period_in_other_places_are_told_apart(tmp_path):
    values = xr.DataArray(np.arange(20.0), dims="time", name="t")
    values.to_netcdf(tmp_path / "t.nc")
    opened = xbride.open_archive(tmp_path / "t.nc").t
    dated = [opened.assign_coords(time=np.arange(first, first + 20)) for first in (1990, 1985)]
    events = [
        xr.Dataset({"forecast": own.expand_dims("member"), "observed": own})
        .bride.events(quantile=0.5, climatology=(1990, 1999))
        .observed
        for own in dated
    ]
    assert [int(own.sum()) for own in dask.compute(*events)] == [15, 10]


def test_too_many_bins_are_refused_before_any_table_is_filled(monkeypatch):
    monkeypatch.setattr(running, "run_tiles", None)
    with pytest.raises(ValueError, match="Use at most 400"):
        xbride.decompose([0.1, 0.7], [0, 1], bins=10_000, variance="serial", confidence=0.95)
