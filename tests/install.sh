#!/usr/bin/env bash
# Runs a short demo from a built wheel or from a git URL, in an environment of its own.
# Usage: tests/install.sh PYTHON wheel|git, where PYTHON has the dependencies, which are borrowed.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
python="$("$1" -c 'import sys; print(sys.executable)')"
libraries="$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

origin="git+file://$checkout"
if [ "$2" = wheel ]; then
  mkdir source
  cp -r "$checkout"/{pyproject.toml,README.md,LICENSE,swipt_gym,agents,experiments} source
  "$python" -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
  origin="$(echo wheels/*.whl)"
fi
"$python" -m venv env
env/bin/pip install --quiet --no-deps "$origin"
echo "$libraries" > "$(env/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/borrowed.pth"
env/bin/python -c 'import sys, swipt_gym; assert swipt_gym.__file__.startswith(sys.prefix)'
# The cache is keyed on content, so the checkout's kernels serve the installed copy too.
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$checkout/swipt_gym/__pycache__}"
env/bin/swipt-gym compile
env/bin/swipt-gym demo --slots 1000 --episodes 10
env/bin/swipt-gym evaluate edge --episodes 2
