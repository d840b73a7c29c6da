# xbride uses internals of xarray, dask and Numba, so a break should show before their release.
# docs/architecture.md lists where to look. This file passes actionlint, but has not yet run on a host.
name: Pre-releases

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: ci/prereleases
        env:
          # Numba publishes release candidates. The others seldom do, so their main branches serve.
          UNRELEASED: >-
            git+https://github.com/pydata/xarray
            git+https://github.com/dask/dask
            git+https://github.com/dask/distributed
