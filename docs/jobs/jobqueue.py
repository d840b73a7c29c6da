"""Verify on workers that dask-jobqueue submits to SLURM or PBS.

Usage: python jobqueue.py slurm|pbs 'hindcast_*.nc' observed.nc maps.nc
"""

import os
import sys

from dask_jobqueue import PBSCluster, SLURMCluster
from distributed import Client

import xbride

if __name__ == "__main__":
    system, forecasts, observations, output = sys.argv[1:]
    cores = int(os.environ.get("CORES_PER_JOB", 16))
    # Add your queue=, account=, interface=.
    cluster = {"slurm": SLURMCluster, "pbs": PBSCluster}[system](
        cores=cores,
        processes=cores,
        memory=f"{2 * cores}GB",
        walltime="01:00:00",
        job_script_prologue=["xbride compile"],  # once for each job, and not in every worker
        security=True,  # temporary TLS credentials, without which anyone could send code
        protocol="tls://",
        shared_temp_directory=os.getcwd(),  # for them, on all nodes; only you can read the files
        scheduler_options={"dashboard_address": "127.0.0.1:0"},  # not on every interface
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=int(os.environ.get("JOBS", 4)))
        print("Waiting for workers", flush=True)
        client.wait_for_workers(1)
        paired = xbride.pair(xbride.open_archive(forecasts), xbride.open_archive(observations))
        paired.bride.events(289).bride.decompose("init").compute().to_netcdf(output)
