"""`xbride scorecard`, and the tally that it keeps from run to run."""

import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import data_of
from support import assert_holds, assert_same
from systems import world

import xbride
from xbride.files.stored import Stored
from xbride.scores.scorecards.job import Job

pytestmark = pytest.mark.slow

NEW, OLD, OBSERVED = world(starts=12, leads=(1, 2, 3), every="1D")
BOTH = {"new": NEW, "old": OLD}
COMMAND = (
    "scorecard new=new.zarr old=old_*.nc observed.nc --threshold t2m=286 --overwrite -o card.nc"
)
KEEPING = f"{COMMAND} --tally sums.nc"
COUNTING_MEMBERS = 3  # starts whose first lead is read once more, to look for padding


def write(starts=range(12), days=None):
    """A Zarr store with a chunk for each start and lead, and a NetCDF file for each start."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", ".*decode_timedelta")  # of an older xarray, as it appends
        mode = {"append_dim": "init"} if os.path.exists("new.zarr") else {}
        NEW.isel(init=starts).chunk(init=1, lead=1).to_zarr("new.zarr", **mode)
    for i in starts:
        OLD.isel(init=[i]).to_netcdf(f"old_{i:02}.nc")
    OBSERVED.isel(time=slice(days)).to_netcdf("observed.nc")


def assert_card(systems=BOTH, observed=OBSERVED, **options):
    options = {"threshold": {"t2m": 286}} | options
    expected = xbride.tally(systems, observed, **options).bride.scorecard("old")
    assert_same(
        xr.load_dataset("card.nc", decode_timedelta=True).reset_coords(drop=True),
        expected.reset_coords(drop=True),
    )


@pytest.fixture
def values_read(monkeypatch):
    """How many forecast values have been read, since it was last cleared."""
    counts = []
    read = Stored.read

    def counting(self, positions, out, work):
        if "observed" not in self.path:
            counts.append(out.size)
        read(self, positions, out, work)

    monkeypatch.setattr(Stored, "read", counting)
    return counts


def values_in(cells):
    """Of so many starts and leads, for all variables and systems."""
    return cells * sum(x.size for data in BOTH.values() for x in data.values()) // (12 * 3)


def test_a_page_with_no_climate_names_the_flag_that_gives_one(run):
    write()
    run("scorecard new.zarr observed.nc --variable t2m -o card.html")
    assert "or a climatology, as --climate." in data_of("card.html")["legend"]


def test_each_output_has_the_card_of_the_python_calls(run, values_read):
    write()
    assert "new against old, 2020-01-01 to 2020-01-12" in run(KEEPING, "--no-check")
    assert sum(values_read) == values_in(12 * 3 + COUNTING_MEMBERS)
    assert_card()

    run("scorecard --tally sums.nc -o card.csv")
    table = pd.read_csv("card.csv").query("system == 'new' and region == 'north'")
    card = xr.load_dataset("card.nc", decode_timedelta=True).sel(system="new", region="north")
    np.testing.assert_allclose(
        table.query("level == 850").crps, card.crps.sel(variable="z", level=850)
    )
    assert (table.crps.count(), table.brier.count(), len(table)) == (3 * 3, 3, 4 * 3)

    run("scorecard --tally sums.nc -o card.png")
    run("plot card.nc --select variable=z -o part.png")
    assert Path("card.png").stat().st_size > Path("part.png").stat().st_size > 10_000


def test_the_next_run_adds_only_what_is_new_or_has_since_been_observed(run, values_read):
    write(range(10), days=11)
    run(KEEPING)
    assert_card(
        {name: x.isel(init=slice(10)) for name, x in BOTH.items()}, OBSERVED.isel(time=slice(11))
    )

    values_read.clear()
    write(range(10, 12))
    assert "adding 9 of 36 starts and leads, of which 3 have changed" in run(KEEPING)
    assert sum(values_read) == values_in(2 * 3 + 3 + COUNTING_MEMBERS)
    assert_card()

    values_read.clear()
    saved = Path("sums.nc").stat().st_mtime_ns
    assert "adding 0 of 36" in run(KEEPING)
    assert (values_read, Path("sums.nc").stat().st_mtime_ns) == ([], saved)


def test_a_file_a_chunk_or_an_observation_that_has_changed_is_noticed(run):
    write()
    run(KEEPING)
    new, old, observed = (data.copy(deep=True) for data in (NEW, OLD, OBSERVED))
    old["t2m"][{"init": 4}] += 1
    old.isel(init=[4]).to_netcdf("old_04.nc")
    new["t2m"][{"init": 7, "lead": 1}] = NEW.t2m[{"init": 8, "lead": 1}].values
    shutil.copy("new.zarr/t2m/c/8/1/0/0/0", "new.zarr/t2m/c/7/1/0/0/0")
    observed["z"][{"time": 1, "lat": 0, "lon": 0}] += 0.001
    observed.to_netcdf("observed.nc")
    printed = run(KEEPING)
    assert "t2m: adding 4 of 36" in printed
    assert "z: adding 4 of 36" in printed
    assert_card({"new": new, "old": old}, observed)


def test_a_run_that_was_stopped_goes_on(run, monkeypatch):
    write()
    monkeypatch.setattr("xbride.files.tallies.BATCH_BYTES", (1, 1))
    sums = Job.sums

    def failing(self, subject, compute):
        if subject.first.init[0] >= NEW.init[5]:
            raise SystemExit(143)
        return sums(self, subject, compute)

    with monkeypatch.context() as patched:
        patched.setattr(Job, "sums", failing)
        run(KEEPING, "--variable t2m", status=143)
    assert "cut short" in run("scorecard --tally sums.nc -o other.nc", status=1)

    monkeypatch.setattr("xbride.files.tallies.BATCH_BYTES", (2**30, 2**30))
    assert "t2m: adding 21 of 36" in run(KEEPING)
    assert_card()


def test_starts_whose_files_are_gone_stay_in_the_tally(run):
    write()
    run(KEEPING)
    for i in range(4):
        os.remove(f"old_{i:02}.nc")
    assert "adding 0 of 24" in run(KEEPING)
    assert_card()


def test_the_tallies_of_separate_jobs_merge_and_can_be_kept_up(run):
    write()
    run(COMMAND, "--end 2020-01-06 --tally part_1.nc")
    run(COMMAND, "--start 2020-01-07 --tally part_2.nc")
    assert "Merged 2 tallies of 12 starts" in run("merge part_*.nc -o sums.nc")
    assert "adding 0 of 36" in run(KEEPING)
    assert_card()


def test_sample_quantiles_are_found_again_from_all_the_starts(run):
    command = KEEPING.replace("--threshold t2m=286", "--quantile t2m=1/2")
    write(range(10))
    run(command)
    write(range(10, 12))
    assert "t2m: adding 36 of 36" in run(command)
    assert_card(threshold=None, quantile={"t2m": 0.5})
    assert "xbride climatology" in run(command, "--start 2020-01-03", status=1)


def test_a_tally_is_kept_up_though_its_leads_were_written_as_numbers(run):
    write()
    run(KEEPING, "--variable t2m")
    hours = "lead", [24, 48, 72], {"units": "hours"}
    xr.load_dataset("sums.nc", decode_timedelta=True).assign_coords(lead=hours).to_netcdf("sums.nc")
    assert "adding 0 of 36" in run(KEEPING, "--variable t2m")


def test_regions_thresholds_and_weights_come_from_boxes_and_files(run):
    write()
    land = (NEW.lat > 0) & (NEW.lon < 200)
    fields = {"land": land.astype(float), "zone": 1 + (NEW.lon > 100) + 0 * NEW.lat}
    fields["warm"] = (OBSERVED.t2m.mean("time") + 0.5).assign_attrs(units="K")
    xr.Dataset(fields).to_netcdf("fields.nc")
    run(
        COMMAND.replace("t2m=286", "t2m=fields.nc:warm --variable t2m --weights fields.nc:zone"),
        "--region land=fields.nc:land --region box=-50,20,-70,70 --region fields.nc:zone",
        "--region tropics --score brier,mae --op <",
    )
    regions = {"land": land, "box": (-50, 20, -70, 70), "1": NEW.lon < 100, "2": NEW.lon > 100}
    assert_card(
        variables="t2m",
        threshold=fields["warm"],
        weights=fields["zone"],
        regions=regions | {"tropics": "tropics"},
        scores=["brier", "mae"],
        op="<",
    )


@pytest.mark.parametrize("file", ["basins.nc", "basins.nc:basin"])
def test_a_map_of_text_labels_gives_the_regions(run, file):
    write()
    basins = xr.where((NEW.lat > 0) & (NEW.lon >= 0), "Rhine", "Po").rename("basin")
    basins.sortby("lat", ascending=False).to_netcdf("basins.nc")
    run(COMMAND, "--variable t2m --region", file)
    assert_card(variables="t2m", regions=basins)


def test_a_tally_of_format_1_still_gives_its_card(run):
    folder = Path(__file__).parents[1] / "format_1"
    run("scorecard -o card.nc --tally", [folder / "tally.nc"])
    new, old, observed = world(starts=4, members=(3, 2), leads=[1])
    scores = ["crps", "errors", "ranks", "brier", "rps"]
    options = {"scores": scores, "regions": ["globe"], "bins": 2, "weights": "coslat"}
    sums = xbride.tally({"new": new, "old": old}, observed, threshold={"t2m": 286}, **options)
    afresh = sums.bride.scorecard("old").reset_coords(drop=True)
    card = xr.load_dataset("card.nc", decode_timedelta=True).reset_coords(drop=True)
    # Four starts get no climate now, but the stored one is still read.
    assert_holds(card, afresh[[name for name in afresh if afresh[name].notnull().any()]])
    assert card.crpss_climate.notnull().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{KEEPING} --score crps,brier", "differ in their scores"),
        (KEEPING.replace("286", "287"), "differ for 't2m' in its event"),
        (KEEPING.replace("old=", "older="), "differ in their systems"),
        (f"{COMMAND} --tally observed.nc", "would replace an input"),
        (f"{COMMAND} --tally card.nc", "both name"),
        (f"{COMMAND} --tally old.csv", "not to CSV"),
        (f"{COMMAND} --tally other.nc", "is no tally"),
        (f"{COMMAND} --reference older", "must be one of two or more systems"),
        (f"{COMMAND} --region europe=35,75", "NAME=SOUTH,NORTH,WEST,EAST"),
        ("scorecard observed.nc observed.nc -o new.csv", "against itself"),
        (f"{KEEPING} --anomalies", "differ for 't2m'"),
        (f"{COMMAND} --variable tp", "'tp' is not shared"),
        ("scorecard --tally sums.nc --region globe -o new.csv", "--region has no effect"),
        ("scorecard --tally sums.nc -o new.jpg", "not drawn as .jpg"),
        ("merge sums.nc sums.nc -o new.nc", "repeats cases"),
        ("plot sums.nc -o new.png", "is a tally"),
    ],
)
def test_a_mistake_is_named_and_the_tally_is_kept(run, kept, arguments, message):
    shutil.copytree(kept, ".", dirs_exist_ok=True)
    assert message in run(arguments, status=1)
    assert Path("sums.nc").read_bytes() == (kept / "sums.nc").read_bytes()


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept")
    with pytest.MonkeyPatch.context() as patched:
        patched.chdir(folder)
        write(range(2))
        two = {name: data.isel(init=slice(2)) for name, data in BOTH.items()}
        xbride.tally(two, OBSERVED, threshold={"t2m": 286}).to_netcdf("sums.nc")
        OBSERVED.to_netcdf("other.nc")
    return folder
