"""Who may use the workers, and what the commands say when a cluster or the memory fails them."""

import errno
import os
import resource
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Security
from support import assert_same

from xbride._engine import progress
from xbride.cli import verifying
from xbride.files.stored import Stored

JOBS = Path(__file__).parents[2] / "docs" / "jobs"


def answer_to_a_stranger(address, tls):
    """dask's ports begin with a greeting, which only a client with the credentials gets."""
    host, port = address.removeprefix("tls://").split(":")
    connection = socket.create_connection((host, int(port)), timeout=5)
    try:
        if tls is not None:
            tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # it trusts any server
            connection = tls.wrap_socket(connection)
        connection.sendall(bytes(64))
        return connection.recv(4096)
    except (ssl.SSLError, ConnectionError):
        return b""
    finally:
        connection.close()


@pytest.mark.slow
def test_worker_processes_turn_away_clients_without_their_credentials(
    run, archive, paired, monkeypatch
):
    answers, prepared = {}, verifying.prepared

    def knock(*arguments, **options):
        client = Client.current()
        contexts = {
            "plain": None,
            "no certificate": ssl.create_default_context(),
            "another": Security.temporary().get_connection_args("client")["ssl_context"],
            "ours": client.security.get_connection_args("client")["ssl_context"],
        }
        addresses = [client.scheduler.address, *client.nthreads()]
        addresses += [worker.address for worker in client.cluster.workers.values()]  # the nannies
        for name, context in contexts.items():
            answers[name] = [b"python" in answer_to_a_stranger(at, context) for at in addresses]
        return prepared(*arguments, **options)

    monkeypatch.setattr("xbride.cli.verifying.prepared", knock)
    text = run("verify", archive, "--threshold 289 --workers 1 --memory-limit 2GB -o out.nc")
    assert answers.pop("ours") == [True] * 3
    assert list(answers.values()) == [[False] * 3] * 3
    assert "1 worker process" in text
    assert_same(xr.load_dataset("out.nc"), paired.bride.verify(threshold=289).maps)


@pytest.mark.slow
def test_waiting_for_workers_and_a_lost_scheduler_are_named(run, archive, monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    said, echo = [], progress.click.echo

    def lose_the_scheduler(line, **settings):
        echo(line, **settings)
        if line.startswith("Waiting for workers"):
            said.append(line)
            cluster.close()

    monkeypatch.setattr(progress.click, "echo", lose_the_scheduler)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(n_workers=0, **options) as cluster,
    ):
        address = cluster.scheduler_address
        error = run("verify", archive, "--threshold 289 -o out.nc --scheduler", address, status=1)
        assert "cannot be reached" in run(
            "verify", archive, "-o x.nc --scheduler", address, status=1
        )
    assert said == [f"Waiting for workers to join {address}"]
    (line,) = error.splitlines()
    assert f"scheduler at {address} was lost" in line
    assert "--checkpoint" in line


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "no"),
        RuntimeError("can't start new thread"),
        RuntimeError("NetCDF: Memory allocation (malloc) failure"),
    ],
    ids=repr,
)
def test_a_lack_of_memory_is_not_blamed_on_the_file(run, archive, monkeypatch, error):
    def fail(*_):
        raise error

    read = Stored.read
    monkeypatch.setattr(
        Stored, "read", lambda self, *rest: read(Stored(**vars(self) | {"reader": fail}), *rest)
    )
    (line,) = run("verify", archive, "--threshold 289 -o out.nc", status=1).splitlines()
    assert "not enough memory" in line
    assert "--checkpoint" in line


def test_too_little_memory_to_start_ends_in_one_line():
    done = subprocess.run(
        [Path(sys.executable).with_name("xbride"), "--version"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (5 * 10**7, 5 * 10**7)),
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert "not enough memory to start" in line


def test_each_run_of_the_job_array_merges_its_own_sums(tmp_path):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text('#!/bin/sh\necho "$@" >>calls\necho 1\n')
    sbatch.chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for _ in range(2):
        command = ["bash", JOBS / "job_array.sh", "f.nc", "o.nc", "maps.nc", "1991", "1992"]
        subprocess.run(command, cwd=tmp_path, env=path, check=True, capture_output=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert all("xbride compile" in call for call in calls[::3])
    folders = [call.partition("SUMS=")[2] for call in calls[1::3]]
    assert folders[0] != folders[1]
    assert all(f"merge '{f}/*.nc'" in call for f, call in zip(folders, calls[2::3], strict=True))
