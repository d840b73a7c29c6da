#!/usr/bin/env bash
# Verify on the ranks of an MPI job: rank 0 is the scheduler, and each other rank is a worker.
# Usage, inside the allocation: mpi.sh 'hindcast_*.nc' observed.nc maps.nc
set -euo pipefail
scheduler="$PWD/scheduler-$$.json"  # on a file system that all nodes share

mpirun ${RANKS:+-n "$RANKS"} dask-mpi --scheduler-file "$scheduler" --dashboard-address 127.0.0.1:0 \
  --worker-options '{"dashboard_address": "127.0.0.1:0"}' \
  --worker-class distributed.Worker --nthreads 1 --memory-limit 2GB ${INTERFACE:+--interface "$INTERFACE"} &
cluster=$!
trap 'kill $cluster; rm -f "$scheduler"' EXIT
until [ -s "$scheduler" ]; do kill -0 $cluster; sleep 1; done

xbride verify "$1" "$2" --threshold 289 --scheduler "$scheduler" --checkpoint "$3.parts" -o "$3"
