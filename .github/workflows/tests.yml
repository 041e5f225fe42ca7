# Installs a checkout as docs/installing.md says, and runs the demo and the quick tests.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      OMP_NUM_THREADS: "1"
    steps:
      - run: git config --global core.autocrlf false # the tests compare some files byte for byte
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install --constraint constraints.txt --editable ".[test,hdf5,minari,sweep,tensorboard]"
      - run: swipt-gym compile
      - run: swipt-gym demo --slots 1000 --episodes 10
      - run: python -m pytest --numprocesses auto -m "not slow"
