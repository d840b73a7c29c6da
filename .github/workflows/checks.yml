# Each job is one script of ci/, so a failure can be repeated at home by the job's name.
# This file passes actionlint, but has not yet run on a host.
name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  quick:
    name: ${{ matrix.script }} on Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { script: ci/lint, python: "3.11" }
          - { script: ci/docs, python: "3.11" }
          - { script: ci/test, python: "3.11" }
          - { script: ci/test, python: "3.13" }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: ${{ matrix.script }}

  with-programs:
    name: ${{ matrix.script }}
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm # Ubuntu's browsers are snaps, and ci/programs takes Debian's
      options: --init --shm-size 2g
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        script: [ci/project, ci/test -m slow, ci/oldest]
    steps:
      - uses: actions/checkout@v5
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - shell: bash
        env:
          HOME: /root # Firefox will not run as root in another user's home
        run: source ci/programs && ${{ matrix.script }}
