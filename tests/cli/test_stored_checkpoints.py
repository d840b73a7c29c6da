"""Checkpoints of earlier releases. Only their inputs' paths, sizes and times are renewed."""

import json
import shutil
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from support import assert_same, cases

from xbride.cli import main

pytestmark = pytest.mark.slow

FORMAT_1 = Path(__file__).parents[1] / "format_1"


@pytest.mark.parametrize(
    ("name", "variance", "steps_done"),
    [("checkpoint_of_sums", "independent", 40), ("checkpoint_of_maps", "serial", 120)],
)
def test_a_checkpoint_in_format_1_resumes(run, name, variance, steps_done):
    ds = cases(time=120, lat=3, lon=4)
    spoiled = ds.copy(deep=True)
    spoiled["forecast"][:steps_done] = 0.5  # the result would show it, if these were read again
    source = Path("cases.nc").resolve()
    spoiled.to_netcdf(source)

    saved = Path(shutil.copytree(FORMAT_1 / name, "saved"))
    manifest = json.loads((saved / "manifest.json").read_text())
    (saved / "manifest.json").write_text(json.dumps(manifest | {"inputs": [str(source)]}))
    with netCDF4.Dataset(saved / "slab-1-of-1.nc", "a") as slab:
        stat = source.stat()
        slab.checkpoint_inputs = json.dumps({str(source): [stat.st_size, stat.st_mtime_ns]})

    run(f"verify cases.nc cases.nc --variance {variance} --checkpoint saved -o out.nc")
    assert_same(xr.load_dataset("out.nc"), ds.bride.decompose(variance=variance))


@pytest.mark.parametrize(("flags", "warned"), [("", False), ("--confidence 0.9", True)])
def test_a_checkpoint_with_intervals_since_corrected_is_warned_of(run, capsys, flags, warned):
    cases().to_netcdf("cases.nc")
    command = f"verify cases.nc --variance serial {flags} --checkpoint saved --overwrite -o out.nc"
    run(command)
    manifest = Path("saved/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"revision": 2}))
    main(command.split())
    assert ("before version 0.2.0" in capsys.readouterr().err) == warned
