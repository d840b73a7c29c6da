import os
import re
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from support import assert_holds, assert_same, cases

import xbride
from xbride.cli import cluster


@pytest.mark.parametrize("output", ["maps.nc", "maps.zarr"])
def test_verify_equals_the_python_calls_and_reports(run, archive, paired, output):
    text = run(
        "verify",
        archive,
        f"--threshold 288,289 --bins members --estimator traditional,corrected -o {output}",
    )
    expected = paired.bride.events([288, 289]).bride.decompose(
        "init", bins="members", estimator=["traditional", "corrected"], variance="serial"
    )
    saved = xr.load_dataset(output)
    assert_holds(saved, expected)
    assert "48 init (start), 10 member (member), 3 lead (lead)" in text
    assert (
        f"{int(expected.n.sum()):,} paired, {48 * int((expected.n == 0).sum()):,} dropped" in text
    )
    assert "xbride verify" in saved.attrs["history"]
    assert saved.attrs["xbride_format_version"] == 1
    assert os.listdir() == [output]
    if output.endswith(".nc"):
        with netCDF4.Dataset(output) as file:
            assert file["rel"].filters()["zlib"]


def test_pooling_weights_regions_and_threshold_files(run, archive, paired):
    grid = paired.observed.isel(init=0, lead=0, drop=True)
    regions, limits = (
        (grid.lon > 0).astype(int).broadcast_like(grid).rename("region"),
        paired.observed.mean(["init", "lead"]),
    )
    fields = xr.Dataset({"region": regions, "limit": limits.assign_attrs(units="K")})
    fields.rename(lat="latitude").isel(latitude=slice(None, None, -1)).to_netcdf("fields.nc")
    run(
        "verify",
        archive,
        "--threshold fields.nc:limit --dim init,lat,lon --weights coslat",
        "--variance bootstrap --seed 3",
        "--group-by fields.nc:region,init.season --confidence 0.9 -o out.nc",
    )
    expected = paired.bride.events(limits).bride.decompose(
        ["init", "lat", "lon"],
        weights="coslat",
        variance="bootstrap",
        seed=3,
        by=[regions, "init.season"],
        confidence=0.9,
    )
    assert_holds(xr.load_dataset("out.nc"), expected)
    run("plot out.nc --select season=DJF -o out.png")


def test_one_file_of_probabilities_and_outcomes(run):
    ds = cases(time=60, lead=2, lat=3).pipe(
        lambda ds: ds.assign(observed=ds.observed.isel(lead=0, drop=True))
    )
    ds.to_netcdf("both.nc")
    run("verify both.nc both.nc --by time.season -o out.nc")
    assert_holds(xr.load_dataset("out.nc"), ds.bride.decompose(by="time.season", variance="serial"))


def test_one_file_of_starts_and_observed_times_is_paired(run, paired):
    forecast, observed = xbride.datasets.hindcast(years=4)
    xr.Dataset({"fcst": forecast, "obs": observed}).to_netcdf("both.nc")
    run("verify both.nc both.nc --threshold 289 -o out.nc")
    assert_same(xr.load_dataset("out.nc"), paired.bride.verify(threshold=289).maps)


def test_a_large_result_streams_to_zarr(run, archive, paired, monkeypatch):
    monkeypatch.setattr("xbride.cli.verifying.STREAMED_BYTES", 0)
    monkeypatch.setattr("xbride.files.chunking.CHUNK_POINTS", 130)
    monkeypatch.setattr("xbride.cli.running.require_memory", None)
    monkeypatch.setattr("xbride.cli.verifying.require_memory", None)
    run("verify", archive, "--threshold 289 -o out.zarr")
    assert_same(xr.load_dataset("out.zarr"), paired.bride.verify(threshold=289).maps)


def test_compare_refuses_systems_at_different_pressures(run, archive, paired):
    for level in (500, 850):
        paired.forecast.assign_coords(pressure_level=level).to_netcdf(f"{level}.nc")
    error = run("compare 500.nc 850.nc", [archive[1]], "--threshold 289 -o out.nc", status=1)
    assert "the reference data are for 850 hPa" in error


@pytest.mark.slow
def test_compare_uses_the_starts_that_both_systems_have(run, archive, paired):
    other = paired.forecast.isel(init=slice(12, None), member=slice(4)).drop_vars("valid_time")
    (other - 273.15).assign_attrs(units="degC").rename(member="number", init="S").to_netcdf(
        "old.nc"
    )
    run(
        "compare", [archive[0], "old.nc", archive[1]], "--threshold 289 --variance serial -o out.nc"
    )
    new, old = (
        ds.bride.events(289)
        for ds in (
            paired.isel(init=slice(12, None)),
            paired.isel(init=slice(12, None), member=slice(4)),
        )
    )
    assert_same(
        xr.load_dataset("out.nc"),
        xbride.compare(
            new.forecast, old.forecast, new.observed, "init", variance="serial", confidence=0.95
        ),
    )
    run("plot out.nc -o out.pdf")


def test_a_year_each_merges_to_one_pass(run, archive, paired):
    for year in range(1991, 1995):
        run("summarize", archive, f"--threshold 289 --start {year} --end {year} -o sums{year}.nc")
    run("merge sums199[12].nc -o early.nc")
    run("merge early.nc sums1993.nc sums1994.nc --decompose --estimator bounded -o out.nc")
    assert_same(
        xr.load_dataset("out.nc"),
        paired.bride.events(289).bride.decompose("init", estimator="bounded"),
    )
    assert re.search(
        r"early.nc.*sums1992.nc.*counted twice",
        run("merge early.nc sums1992.nc -o twice.nc", status=1),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--threshold or --quantile"),
        ("--threshold warm", "not numbers"),
        ("--threshold 289 --dim day", "'day' is not a dimension"),
        ("--threshold 289 --forecast-var tp", "the variables are 't2m'"),
        ("--threshold 289 --bins 0.5,1", "cover exactly"),
        ("--threshold 289 --start 2050", "runs from 1991-01-01"),
        ("--threshold 289 --start soon", "take dates"),
        ("--threshold 289 --weights size", "names nothing"),
        ("--threshold 289 --scheduler nowhere.json", "neither a scheduler file"),
        ("--threshold 289 --memory-limit lots", "400MB or more"),
        ("--threshold 289 --colour", "No such option"),
    ],
)
def test_a_users_error_is_one_line(run, archive, options, message):
    error = run(
        "verify",
        archive,
        options,
        "-o out.nc",
        status=2 if "warm" in options or "colour" in options else 1,
    )
    assert message in error
    assert error.count("\n") == 1
    assert not os.listdir()


def test_nothing_is_replaced_unasked(run, archive):
    command = ["verify", archive, "--threshold 289 -o"]
    with open("out.nc", "w") as file:
        file.write("precious")
    assert "--overwrite" in run(*command, "out.nc", status=1)
    assert os.path.getsize("out.nc") == len("precious")
    assert "would replace an input" in run(*command, archive[1], "--overwrite", status=1)
    run(*command, "out.nc --overwrite")
    assert "rel" in xr.load_dataset("out.nc")


def test_a_result_that_cannot_fit_is_refused_before_any_reading(run):
    with netCDF4.Dataset("huge.nc", "w") as file:
        for dim, size in {"time": 2, "y": 300_000, "x": 300_000}.items():
            file.createDimension(dim, size)
        for name in ("p", "obs"):
            file.createVariable(name, "f4", list(file.dimensions), chunksizes=(1, 20_000, 20_000))
    assert re.search(
        r"needs 20,160.0 GB.*\.zarr", run("verify huge.nc huge.nc -o out.nc", status=1)
    )


def test_the_jobs_cpus_are_respected(run, archive, monkeypatch):
    monkeypatch.setattr(cluster, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert "Running on 3 threads" in run("verify", archive, "--threshold 289 -o out.nc")


@pytest.mark.slow
def test_demo_finds_the_known_truth_and_plot_redraws_it(run):
    assert "synthetic" in run("demo")
    result, truth = (
        xr.load_dataset("xbride-demo/synthetic_maps.nc"),
        xbride.datasets.hindcast_truth(),
    )
    for name in ("brier", "rel", "res", "unc"):
        assert float(result[name].mean()) == pytest.approx(float(truth[name].mean()), abs=0.002)
    run("plot xbride-demo/synthetic_maps.nc -o again.png")
    np.testing.assert_array_equal(imread("again.png"), imread("xbride-demo/synthetic_maps.png"))


def test_the_real_cause_of_a_slip_is_named(run, archive):
    assert "'limits.nc' does not exist" in run(
        "verify", archive, "--threshold limits.nc -o out.nc", status=1
    )
    assert "swapped" in run("verify", archive[::-1], "--threshold 289 -o out.nc", status=1)
    assert "xbride plot" in run("verify", archive, "--threshold 289 -o maps.png", status=1)
    assert "with --leads" in run(
        "verify", archive, "--threshold 289 --period 1D -o out.nc", status=1
    )


def test_windows_units_and_categories_reach_the_command_line(run, archive):
    text = run(
        "verify", archive, "--leads early=0:1,1:2 --threshold 14degC,16degC --categories -o out.nc"
    )
    assert (
        "early: the mean of leads 0 to 1 against the mean of 2 monthly observations; 48 of 48 "
        "starts" in text
    )
    paired = xbride.pair(*xbride.datasets.hindcast(years=4), leads={"early": (0, 1), "1-2": (1, 2)})
    assert_holds(
        xr.load_dataset("out.nc"),
        paired.bride.events([287.15, 289.15], categories=True).bride.decompose(
            "init", variance="serial"
        ),
    )


def test_job_arrays_share_a_saved_climatology(run, archive, paired):
    run("climatology", archive, "--quantile 1/3,2/3 --by init.month -o terciles.nc")
    for first in (1991, 1993):
        run(
            "summarize",
            archive,
            f"--threshold terciles.nc --start {first} --end {first + 1} -o sums{first}.nc",
        )
    run("merge sums*.nc --decompose -o out.nc")
    assert_same(
        xr.load_dataset("out.nc"),
        paired.bride.events(quantile=[1 / 3, 2 / 3], by="init.month").bride.decompose("init"),
    )


@pytest.mark.parametrize(
    ("options", "remark"),
    [
        ("--threshold 15", r"always happens at 100% .* 15 lies outside the data"),
        (
            "--quantile 0.9 --by init.month",
            "100% of the climatologies have too few cases .* 4, where it takes 10",
        ),
    ],
)
def test_what_would_mislead_is_remarked_on(run, archive, options, remark):
    assert re.search(remark, run("verify", archive, options, "-o out.nc"))


@pytest.mark.parametrize("strata", ["", "--climate-by valid_time.month,lat,lon"])
def test_pooled_skill_is_against_the_real_climate(run, archive, paired, strata):
    """Unasked, the climate also has the months that only other leads verify."""
    text = run("verify", archive, "--threshold 289 --dim init,lat,lon -o out.nc", strata)
    assert "Note:" not in text
    expected = paired.bride.events(289).bride.decompose(
        ["init", "lat", "lon"], climate_by=["valid_time.month", "lat", "lon"], variance="serial"
    )
    if not strata:
        np.testing.assert_allclose(
            xr.load_dataset("out.nc").bss_climate, expected.bss_climate, atol=0.02
        )
        expected = expected.drop_vars([name for name in expected if "_climate" in name])
    assert_holds(xr.load_dataset("out.nc"), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("score", "event"), [("brier", "--threshold 289"), ("rps", "--quantile 1/3,2/3"), ("crps", "")]
)
def test_compare_leads_with_the_fair_score_when_sizes_differ(run, archive, paired, score, event):
    paired.forecast.isel(member=slice(4)).drop_vars("valid_time").to_netcdf("few.nc")
    text = run("compare", [archive[0], "few.nc", archive[1]], f"--score {score} {event} -o out.nc")
    assert re.search(rf"10 and 4 members.*\n.*\n.*\n *lead +{score}_fair_diff +skill_fair", text)
    saved = xr.load_dataset("out.nc")
    assert abs(saved[f"{score}_fair_diff"].mean()) < 0.15 * -saved[f"{score}_diff"].mean()
    run("plot out.nc -o out.png")


def test_a_table_in_gives_a_table_out_whose_labels_stay_text(run):
    names = ["=1+1", "+a", "-b", "@c", "d"]
    rows = [f"2001-01-0{day},{name},0.25,{day % 2}" for name in names for day in (1, 2)]
    Path("pairs.csv").write_text("\n".join(["date,station,p,obs", *rows]))
    run("verify pairs.csv -o out.csv")
    table = pd.read_csv("out.csv")
    assert set(table.station) == {"'=1+1", "'+a", "'-b", "'@c", "d"}
    assert (table.brier == (0.25**2 + 0.75**2) / 2).all()
    assert (table.bss == -0.25).all()


@pytest.mark.parametrize(("flag", "bins"), [("", "members"), ("--bins 10", 10)])
def test_roc_takes_the_members_bins_unless_others_are_given(run, archive, paired, flag, bins):
    run("verify", archive, f"--threshold 289 --score roc {flag} -o out.nc")
    expected = paired.bride.events(289).bride.roc("init", bins=bins)
    xr.testing.assert_allclose(xr.load_dataset("out.nc").cutoff, expected.cutoff)


def test_each_table_gets_the_columns_that_it_has(run):
    days = range(1, 13)
    Path("f.csv").write_text("".join(["run,m1,m2\n", *(f"01/{d}/2020,1,3\n" for d in days)]))
    Path("o.csv").write_text("".join(["Tag,y\n", *(f"{d}/01/2020,2\n" for d in days)]))
    verify = "verify f.csv o.csv --score crps --no-check -o x.csv --date-format %m/%d/%Y"
    assert "columns has date='nope'" in run(verify, "--column date=nope", status=1)
    observed = "--observed-date-format %d/%m/%Y --observed-column date=Tag"
    run(verify, "--column date=run", observed)
    assert pd.read_csv("x.csv", comment="#")[["crps", "n"]].values.tolist() == [[0.5, 12]]
    run(verify, "--overwrite --column date=Tag --observed-date-format %d/%m/%Y")
