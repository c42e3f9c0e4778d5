#!/usr/bin/env bash
# Runs a command on the Python and library versions of Ubuntu 22.04, which Humble uses, with no ROS.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
prefix=$root/.venv/humble

if [ ! -e "$prefix/ready" ]; then
  conda=$(command -v micromamba || command -v mamba || command -v conda) || {
    echo "This needs micromamba, mamba or conda, to get the old versions from conda-forge." >&2
    exit 1
  }
  "$conda" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
    python=3.10 numpy=1.21 scipy=1.8 matplotlib-base=3.5 pip
  # pip has to accept our requirements without touching those.
  "$prefix/bin/python" -m pip install --quiet --requirement "$root/requirements/library.txt" \
    'numpy==1.21.*' 'scipy==1.8.*' 'matplotlib==3.5.*' \
    hypothesis mcap pymavlink 'pynmea2==1.15.*' pyproj pyulog pyserial pytest pytest-xdist transforms3d
  touch "$prefix/ready"
fi
unset PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH
PATH=$prefix/bin:$PATH OPENBLAS_NUM_THREADS=1 exec "$@"
