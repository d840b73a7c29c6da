"""What the commands write, as cdo, a CF checker and a CSV reader take it."""

import csv
import os
import shutil
import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride
from xbride.cli import main
from xbride.files.writing import write_dataset

QUICK = "--no-check --no-findings"
COMMANDS = {
    "terciles": f"verify {{f}} {{o}} --quantile 1/3,2/3 {QUICK}",
    "seasons": f"verify {{f}} {{o}} --threshold 289 --group-by init.season {QUICK}",
    "crps": f"verify {{f}} {{o}} --score crps {QUICK}",
    "climatology": "climatology {f} {o} --quantile 2/3 --by init.month",
    "observed terciles": "climatology {o} --quantile 1/3,2/3 --by time.month",
}


def program(name):
    if shutil.which(name) is None and not os.environ.get("XBRIDE_REQUIRE_DATA"):
        pytest.skip(f"{name} is not installed")
    return name


@pytest.fixture(scope="module", params=COMMANDS)
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    forecasts, observed = xbride.datasets.write_hindcast(folder, years=4)
    words = COMMANDS[request.param].format(f=forecasts, o=observed).split()
    main([*words, "-o", str(folder / "out.nc")])
    return folder / "out.nc"


@pytest.mark.slow
def test_cdo_reads_every_map_with_its_values(written):
    names = subprocess.check_output([program("cdo"), "-s", "showname", written], text=True).split()
    saved = xr.load_dataset(written, decode_timedelta=False)
    assert set(names) == set(saved)
    listing = ["cdo", "-s", "outputf,%.8g,1", "-setmisstoc,0", f"-selname,{names[0]}", written]
    values = np.array(subprocess.check_output(listing).split(), float)
    np.testing.assert_allclose(values, saved[names[0]].fillna(0).values.ravel(), 1e-6)


@pytest.mark.slow
def test_a_cf_checker_finds_no_error(written):
    command = [program("compliance-checker"), "--test=cf:1.10", "--criteria=lenient", written]
    checked = subprocess.run(command, capture_output=True, text=True, check=False)
    assert checked.returncode == 0, checked.stdout


def test_maps_keep_their_projection(tmp_path):
    cases = xbride.datasets.probabilities(times=40).rename(lat="y", lon="x")
    mapping = xr.DataArray(0, attrs={"grid_mapping_name": "lambert_azimuthal_equal_area"})
    maps = cases.assign_coords(crs=mapping).bride.decompose("time", estimator="corrected")
    maps.to_netcdf(tmp_path / "by_xarray.nc")
    write_dataset(maps, tmp_path / "by_command.nc")
    for name in ("by_xarray.nc", "by_command.nc"):
        with netCDF4.Dataset(tmp_path / name) as saved:
            assert saved["rel"].grid_mapping == "crs"


def test_a_file_has_its_lead_first_and_the_result_keeps_its_order(tmp_path):
    dims = "quantile", "lead", "lat"
    result = xr.Dataset({"brier": (dims, np.zeros((2, 2, 2)))}, {"lead": [0, 1], "lat": [0.0, 1]})
    write_dataset(result, tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").brier.dims == ("lead", "quantile", "lat")
    assert result.brier.dims == dims


@pytest.mark.parametrize(("label", "cell"), [("a\r=4+4", "a\r=4+4"), ("\r=4+4", "'\r=4+4")])
def test_a_carriage_return_splits_no_row_and_starts_no_formula(tmp_path, label, cell):
    write_dataset(xr.Dataset({"n": pd.Series([1, 2], ["Bern", label])}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)][1:] == ["Bern", cell]
