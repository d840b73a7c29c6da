#!/usr/bin/env bash
# Verify on the ranks of an MPI job: rank 0 is the scheduler, and each other rank is a worker.
# Usage, inside the allocation: mpi.sh 'hindcast_*.nc' observed.nc maps.nc
set -euo pipefail

# Only you can read this folder. It must be on a file system that all nodes share.
private=$(mktemp -d "$PWD/.dask.XXXXXX")
trap 'kill ${cluster:-} 2>/dev/null || true; rm -rf "$private"' EXIT
(
  umask 077
  openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=dask \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>"$private/log" || { cat "$private/log" >&2; exit 1; }
  cat >"$private/dask.yaml" <<YAML
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: "$private/cert.pem"
      scheduler: &credentials {key: "$private/key.pem", cert: "$private/cert.pem"}
      worker: *credentials
      client: *credentials
  scheduler: {http: {routes: []}}
  worker: {http: {routes: []}}
YAML
)
export DASK_CONFIG="$private/dask.yaml"
scheduler="$private/scheduler.json"

xbride compile  # once, and not in every rank
mpirun ${RANKS:+-n "$RANKS"} env DASK_CONFIG="$DASK_CONFIG" \
  dask-mpi --protocol tls --scheduler-file "$scheduler" --dashboard-address 127.0.0.1:0 \
  --worker-options '{"dashboard_address": "127.0.0.1:0"}' \
  --worker-class distributed.Worker --nthreads 1 --memory-limit 2GB ${INTERFACE:+--interface "$INTERFACE"} &
cluster=$!
until [ -s "$scheduler" ]; do kill -0 $cluster; sleep 1; done

xbride verify "$1" "$2" --threshold 289 --scheduler "$scheduler" --checkpoint "$3.parts" -o "$3"
