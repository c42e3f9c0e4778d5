name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: bash .ci/run

  # The tests that need launch_ros, gpsd or PDAL, on a ROS 2 that rosdep has completed.
  jazzy:
    runs-on: ubuntu-24.04
    container: ros:jazzy
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    steps:
      - uses: actions/checkout@v5
        with:
          path: src/marine_align
      - name: Install the dependencies
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends python3-pip python3-venv gpsd-clients
          rosdep update --rosdistro jazzy
          rosdep install --from-paths src --ignore-src --rosdistro jazzy --default-yes
      # Ubuntu 24.04 has no PDAL.
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-name: pdal
          create-args: --channel conda-forge pdal
          init-shell: none
      - name: Build
        run: |
          ln -s "$MAMBA_ROOT_PREFIX/envs/pdal/bin/pdal" /usr/local/bin/pdal
          source /opt/ros/jazzy/setup.bash
          colcon build
      - name: Test
        working-directory: src/marine_align
        run: |
          source /opt/ros/jazzy/setup.bash
          scripts/environment.sh timeout --foreground -s KILL 1800 python -m pytest -m "long or not long" \
            test/ros/test_launch.py test/formats/test_nmea.py test/cli/test_exports.py

  long:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-24.04
    timeout-minutes: 75
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make test-long
