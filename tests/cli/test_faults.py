"""Kills, full disks and corrupt files, with real processes."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin
from support import assert_same

import xbride
from xbride.files.checkpoints import Checkpoint

COMMAND = [sys.executable, "-m", "xbride", "verify"]
STARTS = 200


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """A folder with a compressed file for each start, and the right result."""
    folder, rng = tmp_path_factory.mktemp("many"), np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=STARTS)
    forecast = xr.DataArray(
        rng.random((STARTS, 9, 600), "f4"), {"time": days}, ("time", "member", "x"), "t"
    )
    observed = xr.DataArray(rng.random((STARTS, 600), "f4"), {"time": days}, ("time", "x"), "t")
    for i in range(STARTS):
        forecast[[i]].to_netcdf(folder / f"f{i:03}.nc", encoding={"t": {"zlib": True}})
    observed.to_netcdf(folder / "obs.nc")
    return folder, xbride.pair(forecast, observed).bride.verify(threshold=0.5).maps


def arguments(folder):
    return [str(folder / "f*.nc"), str(folder / "obs.nc"), "--threshold", "0.5", "-o", "out.nc"]


@pytest.mark.slow
def test_a_killed_command_resumes_without_redoing_finished_work(many, run, tmp_path):
    folder = Path(shutil.copytree(many[0], tmp_path / "data"))
    command = [*COMMAND, *arguments(folder), "--checkpoint", "saved"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if "in reading 2" in line)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert not os.path.exists("out.nc")

    finished = folder / "f001.nc"  # the members are counted in the first start
    stat = finished.stat()
    corrupt(finished)  # so that reading it would fail
    os.utime(finished, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert "resumed" in run(command[3:])
    assert_same(xr.load_dataset("out.nc"), many[1])


def corrupt(path):
    content = bytearray(path.read_bytes())
    content[-9000:-8000] = bytes(1000)  # inside the compressed data, so the header still opens
    path.write_bytes(content)


@pytest.mark.slow
def test_a_corrupt_file_is_named_and_finished_work_is_kept(many, run, tmp_path):
    folder = Path(shutil.copytree(many[0], tmp_path / "data"))
    command = ["verify", *arguments(folder), "--checkpoint", "saved"]
    corrupt(folder / "f170.nc")
    assert "f170.nc" in run(command, status=1)
    shutil.copy(many[0] / "f170.nc", folder)
    assert "resumed slab-1-of-1, 160 steps done" in run(command)
    assert_same(xr.load_dataset("out.nc"), many[1])


@pytest.mark.parametrize(
    "options", ["--threshold 289 --confidence 0.9", "--quantile 1/3,2/3 --variance serial"]
)
@pytest.mark.slow
def test_a_checkpoint_gives_the_same_result_and_refuses_other_runs(run, options, monkeypatch):
    monkeypatch.setattr("xbride.files.chunking.CHUNK_POINTS", 200)
    monkeypatch.setattr("xbride.files.checkpoints.SLAB_POINTS", 200)
    command = ["verify", xbride.datasets.write_hindcast("data", years=2), options, "--overwrite -o"]
    run(*command, "plain.nc")
    assert "saved slab-6-of-6" in run(*command, "out.nc --checkpoint saved")
    assert "saved slab" not in run(*command, "out.nc --checkpoint saved")
    assert_same(xr.load_dataset("out.nc"), xr.load_dataset("plain.nc"))

    assert "bins was 10, not 5" in run(*command, "out.nc --checkpoint saved --bins 5", status=1)
    xbride.datasets.write_hindcast("data", years=2, seed=1)
    assert "has changed since" in run(*command, "out.nc --checkpoint saved", status=1)
    xbride.datasets.write_hindcast("data", years=3)
    assert "only one run has" in run(*command, "out.nc --checkpoint saved", status=1)


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_output_whole(run, archive):
    run("verify", archive, "--threshold 289 -o out.nc")
    earlier = Path("out.nc").read_bytes()

    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    command = [*COMMAND, *archive, "--threshold", "288", "-o", "out.nc", "--overwrite"]
    done = subprocess.run(command, preexec_fn=limit_files, capture_output=True, text=True)
    assert done.returncode == 1
    assert "could not be written" in done.stderr
    assert "Traceback" not in done.stderr
    assert os.listdir() == ["out.nc"]
    assert Path("out.nc").read_bytes() == earlier


class Assassin(SchedulerPlugin):
    """Kills the worker that finishes the first window of sums."""

    def __init__(self, pids):
        self.pids, self.victims = pids, []

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        if finish == "memory" and "sums-chunk" in str(key) and not self.victims:
            self.victims.append(worker)
            os.kill(self.pids[worker], signal.SIGKILL)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(many, run, paired):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assassin = Assassin(client.run(os.getpid))
        cluster.scheduler.add_plugin(assassin)
        client.write_scheduler_file("scheduler.json")
        run("verify", arguments(many[0]), "--scheduler scheduler.json")
        assert assassin.victims
        assert_same(xr.load_dataset("out.nc"), many[1])

        persisted = paired.chunk(init=12).assign_coords(paired.coords).persist()
        for event in ({"threshold": 289}, {"quantile": 0.5}):
            lazy, eager = (
                ds.bride.events(**event).bride.decompose("init", variance="serial")
                for ds in (persisted, paired)
            )
            assert_same(lazy, eager)


@pytest.mark.slow
def test_a_file_replaced_during_the_run_is_never_resumed_from(many, run, tmp_path, monkeypatch):
    folder = Path(shutil.copytree(many[0], tmp_path / "data"))
    command, save, saved = (
        ["verify", *arguments(folder), "--checkpoint", "saved"],
        Checkpoint._save,
        [],
    )

    def save_replace_save_and_die(*given, **options):
        saved.append(save(*given, **options))
        if len(saved) == 1:
            (xr.load_dataset(folder / "f000.nc") * 0).to_netcdf(folder / "f000.nc")
        if len(saved) == 2:
            sys.exit(137)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "_save", save_replace_save_and_die)
        run(command, status=137)
    assert "f000.nc' has changed since" in run(command, status=1)


def test_sums_too_large_to_save_in_batches_give_the_same_result(run, archive, paired, monkeypatch):
    monkeypatch.setattr("xbride.files.checkpoints.MOST_SUMS", 1000)
    text = run("verify", archive, "--threshold 289 --checkpoint saved -o out.nc")
    assert re.findall("Checkpoint: .*", text) == ["Checkpoint: saved slab-1-of-1"]
    assert_same(xr.load_dataset("out.nc"), paired.bride.verify(threshold=289).maps)


@pytest.mark.slow
def test_a_run_that_dies_in_its_second_reading_goes_on_from_there(run, archive, monkeypatch):
    command = "verify", archive, "--threshold 289 --overwrite -o out.nc"
    whole = run(*command)
    expected = xr.load_dataset("out.nc")
    save = Checkpoint._save

    def save_and_die(checkpoint, name, *given, steps):
        save(checkpoint, name, *given, steps=steps)
        if name.endswith("reading-2") and steps == 24:
            sys.exit(137)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "_save", save_and_die)
        run(*command, "--checkpoint saved", status=137)
    text = run(*command, "--checkpoint saved")
    assert re.findall(r"saved .*?(\d+) steps", text) == ["48"]
    assert "resumed slab-1-of-1, 24 steps done in reading 2" in text
    assert text[text.index("Cases along") :] == whole[whole.index("Cases along") :]
    assert_same(xr.load_dataset("out.nc"), expected)
    assert sorted(os.listdir("saved")) == ["manifest.json", "slab-1-of-1.nc"]


def test_the_memory_guard_heeds_ulimit():
    code = """
import resource, psutil
from xbride._engine.memory import memory_limit
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, -1))
print(round(memory_limit() / 1e9, 1))
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "1.0\n"
    )


def test_lack_of_disk_space_is_found_before_the_work(run, archive, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr("xbride.files.stored.Stored.read", None)
    assert "not enough disk space" in run("verify", archive, "--threshold 289 -o out.nc", status=1)


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "--checkpoint saved"])
def test_a_log_gets_the_time_left(run, archive, monkeypatch, options):
    monkeypatch.setattr("xbride._engine.progress.SECONDS_BETWEEN_LINES", 0)
    assert re.search(
        r"Progress: \d+% after \d+ s, about \d+ s left",
        run("verify", archive, "--threshold 289 -o out.nc", options),
    )


@pytest.mark.parametrize("options", [[], ["--workers", "2"]], ids=["threads", "processes"])
@pytest.mark.slow
def test_ctrl_c_ends_in_one_line(many, tmp_path, options):
    command = [*COMMAND, *arguments(many[0]), "--checkpoint", "saved", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as process:
        next(line for line in process.stdout if "Checkpoint: saved" in line)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate()[1] == "xbride: error: Interrupted.\n"
    assert process.returncode == 130
