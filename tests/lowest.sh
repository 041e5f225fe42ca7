#!/usr/bin/env bash
# Runs the quick tests on the lowest version of each dependency that pyproject.toml admits.
# Usage: tests/lowest.sh PYTHON [PYTEST ARGUMENT...]. The environment is kept in build/lowest.
set -euo pipefail
cd "$(dirname "$0")/.."
python="$1"
shift
"$python" -m venv build/lowest
"$python" - > build/lowest/pins.txt <<'PYTHON'
import re, tomllib

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in ("hdf5", "minari", "sweep", "tensorboard", "zoo")]
for requirement in sum(extras, project["dependencies"]):
    print(re.sub(r">=([^,;]*)[^;]*", r"==\1", requirement))
PYTHON
build/lowest/bin/pip install --quiet --requirement build/lowest/pins.txt --editable . \
  hypothesis pytest pytest-xdist sympy
# Old libraries warn of each other, and the extras for video, Sionna and ONNX are left out.
# So are the SB3 zips and the Minari dataset in tests/released, which newer libraries wrote.
OMP_NUM_THREADS=1 build/lowest/bin/pytest --numprocesses 2 --dist worksteal -m "not slow" \
  -W ignore::DeprecationWarning -k "not record_video and not sionna and not zip_acts_as_it_did and not a_dataset_replays" "$@"
