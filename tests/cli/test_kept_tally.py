"""A kept tally loses nothing: not to withdrawn files, to a second run, or to a growing ensemble."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support import assert_same
from systems import world

import xbride
from xbride.cli import main
from xbride.files import locking
from xbride.scores.scorecards.job import Job

pytestmark = pytest.mark.slow
FORECAST, _, OBSERVED = (data.t2m for data in world(starts=8, every="1D"))
POINT = {"cell_methods": "time: point"}  # so that no period is guessed from the days at hand
COMMAND = "scorecard f=f_*.nc o.nc --no-check --overwrite -o card.nc --tally sums.nc"


def write(starts=range(8), days=slice(None), forecast=FORECAST):
    for i in starts:
        forecast.isel(init=[i]).to_netcdf(f"f_{i}.nc")
    OBSERVED.isel(time=days).to_netcdf("o.nc")


def saved(name):
    return xr.load_dataset(name, decode_timedelta=True).reset_coords(drop=True)


def assert_card(forecast=FORECAST, observed=OBSERVED, **options):
    afresh = xbride.tally({"f": forecast}, observed, **options).bride.scorecard()
    assert_same(saved("card.nc"), afresh.reset_coords(drop=True))


def test_observations_that_leave_a_rolling_file_stay_until_they_are_dropped(run):
    write(range(6), slice(8))
    run(COMMAND)
    write(range(6, 8), slice(6, None))
    assert "adding 4 of 16 starts and leads; keeping 9 that are no longer given" in run(COMMAND)
    assert_card()
    run(COMMAND, "--drop-withdrawn")
    assert_card(observed=OBSERVED[6:])


def test_the_climate_of_a_longer_record_stays(run):
    forecast, _, observed = (data.t2m for data in world(starts=120, leads=[1], every="10D"))
    forecast.to_netcdf("f_0.nc")
    observed.to_netcdf("o.nc")
    run(COMMAND)
    before = saved("card.nc")
    assert before.crpss_climate.notnull().all()
    observed[-50:].to_netcdf("o.nc")
    run(COMMAND)
    assert_same(saved("card.nc"), before)


@pytest.mark.parametrize("withdrawn", ["a station", "a member", "a corrected start's observations"])
def test_a_change_that_would_lose_cases_is_warned_of_and_not_made(run, capsys, withdrawn):
    for member, values in FORECAST.groupby("member"):
        values.isel(init=slice(4)).to_netcdf(f"f_early_{member}.nc")
        values.isel(init=slice(4, 8)).to_netcdf(f"f_late_{member}.nc")
    write([])
    run(COMMAND)
    if withdrawn == "a station":
        OBSERVED.where((OBSERVED.lat > 0) | (OBSERVED.time > OBSERVED.time[2])).to_netcdf("o.nc")
    elif withdrawn == "a member":
        os.remove("f_early_3.nc")
        os.remove("f_late_3.nc")
    else:
        os.utime("f_early_3.nc", (0, 0))
        write([], slice(3, None))
    main(COMMAND.split())
    assert "from 2020-01-01 on, have changed but now lack" in capsys.readouterr().err
    assert_card()


def test_quantiles_refuse_to_go_on_without_some_of_their_cases(run):
    write()
    run(COMMAND, "--quantile 1/2")
    write([], slice(3, None))
    assert "--drop-withdrawn" in run(COMMAND, "--quantile 1/2", status=1)


@pytest.mark.parametrize("sizes", [(4, 6), (6, 2)])
def test_an_ensemble_that_changes_its_size_is_tallied_as_if_members_were_missing(run, sizes):
    options = "--score crps,ranks,errors,brier --threshold 286"
    write(range(5), forecast=FORECAST.isel(member=slice(sizes[0])))
    run(COMMAND, options)
    for i in range(5):
        os.remove(f"f_{i}.nc")
    write(range(5, 8), forecast=FORECAST.isel(member=slice(sizes[1])))
    run(COMMAND, options)
    padded = FORECAST.where(FORECAST.member < xr.where(FORECAST.init < FORECAST.init[5], *sizes))
    scores = ["crps", "ranks", "errors", "brier"]
    afresh = xbride.tally({"f": padded}, OBSERVED, scores=scores, threshold=286)
    names = ["crps", "crps_gaps", "rank_shares", "rank_scatter", "brier_fair", "members", "ranks"]
    for name in names:
        kept = saved("sums.nc")[name].transpose(*afresh[name].dims)
        np.testing.assert_allclose(kept, afresh[name], atol=1e-9, err_msg=name)


def test_a_corrected_packing_of_a_zarr_store_is_noticed(run):
    write([])
    packed = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}
    FORECAST.to_zarr("f.zarr", zarr_format=2, consolidated=False, encoding={"t2m": packed})
    command = COMMAND.replace("f_*.nc", "f.zarr --score bias")
    run(command)
    before = saved("card.nc").bias
    zarr.open_group("f.zarr")["t2m"].attrs["add_offset"] = 279.0
    run(command)
    np.testing.assert_allclose(saved("card.nc").bias, before - 1, atol=1e-4)


def test_a_second_run_waits_for_the_first_even_if_that_is_killed(run):
    write()
    holding = (
        "import fcntl, time; file = open('.sums.nc.lock', 'a'); fcntl.flock(file, fcntl.LOCK_EX);"
        "print(flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", holding], stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        said = []

        def kill_soon(text):
            said.append(text)
            threading.Timer(0.2, first.kill).start()

        with locking.locked(Path("sums.nc"), kill_soon):
            assert first.wait(1) != 0
    assert said == ["Waiting for another run to finish with sums.nc"]
    assert "Waiting" not in run(COMMAND)


def test_without_locks_a_run_does_not_overwrite_anothers_work(run, monkeypatch):
    write(range(4))
    run(COMMAND.replace("sums.nc", "other.nc"))
    sums = Job.sums

    def overtaken(*arguments):
        shutil.copy("other.nc", "sums.nc")
        return sums(*arguments)

    monkeypatch.setattr(Job, "sums", overtaken)
    assert "Run this command again" in run(COMMAND, status=1)
    assert Path("sums.nc").read_bytes() == Path("other.nc").read_bytes()


class Feed(RuleBasedStateMachine):
    """Files come, change and go. A start or a day goes only once all that needs it is tallied.

    A correction comes with the other side's values, as no tally could score it without them.
    """

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.forecast = FORECAST.copy(deep=True).assign_attrs(POINT)
        self.observed = OBSERVED.copy(deep=True).assign_attrs(POINT)
        self.starts, self.days = set(), set()
        self.all_starts, self.all_days = set(), set()

    def teardown(self):
        self.folder.cleanup()

    def _give(self, starts, days):
        starts = set(starts) & set(range(8))
        for i in starts - self.starts:
            self.forecast.isel(init=[i]).to_netcdf(f"{self.folder.name}/f_{i}.nc")
        self.starts |= starts
        self.days |= set(days)
        self.all_starts |= self.starts
        self.all_days |= self.days

    def _run(self):
        with chdir(self.folder.name), warnings.catch_warnings(action="ignore"):
            self.observed.isel(time=sorted(self.days)).to_netcdf("o.nc")
            main(COMMAND.split())
            assert_card(
                self.forecast.isel(init=sorted(self.all_starts)),
                self.observed.isel(time=sorted(self.all_days)),
            )

    @initialize()
    def begin(self):
        self._give([3, 4], [4, 5, 6])
        self._run()

    @rule(start=st.integers(0, 7), error=st.sampled_from([0, 1.5]))
    def a_new_late_or_corrected_start(self, start, error):
        self.forecast[{"init": start}] += error
        self.starts.discard(start)
        self._give([start], {start + 1, start + 2} & self.all_days)
        self._run()

    @rule(day=st.integers(1, 9), error=st.sampled_from([0, 0.7]))
    def a_new_late_or_corrected_day(self, day, error):
        self.observed[{"time": day}] += error
        self._give({day - 1, day - 2} & self.all_starts, [day])
        self._run()

    @precondition(lambda self: len(self.starts) > 1)
    @rule(data=st.data())
    def a_start_is_withdrawn(self, data):
        start = data.draw(st.sampled_from(sorted(self.starts)))
        self.starts.remove(start)
        os.remove(f"{self.folder.name}/f_{start}.nc")
        self._run()

    @precondition(lambda self: len(self.days) > 2)
    @rule(data=st.data())
    def a_day_is_withdrawn(self, data):
        self.days.remove(data.draw(st.sampled_from(sorted(self.days))))
        self._run()


def test_the_card_is_that_of_all_that_was_ever_given():
    run_state_machine_as_test(Feed, settings=settings(max_examples=4, stateful_step_count=10))
