#!/usr/bin/env bash
# Runs a command with the tools installed and the ROS package built and sourced:
#   scripts/environment.sh pytest
# It uses a sourced ROS 2 if there is one, and else the wheels of WHEELS (jazzy or kilted).
set -eo pipefail
unset PYTHONDONTWRITEBYTECODE # every process would compile all that it imports
root=$(cd "$(dirname "$0")/.." && pwd)

if [ -z "$WHEELS" ] && [ -n "$ROS_DISTRO" ] && python3 -c 'import rclpy' 2>/dev/null; then
  venv=$root/.venv/system-$ROS_DISTRO
  site=--system-site-packages
  wheels=
else
  wheels=${WHEELS:-jazzy}
  venv=$root/.venv/$wheels
  unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH
fi

wanted=$(
  cat "$root/requirements/library.txt" "$root/requirements/development.txt"
  if [ -n "$wheels" ]; then
    sed "s/DISTRO/$wheels/" "$root/requirements/ros-wheels.txt"
    if [ "$wheels" = jazzy ]; then echo ros-jazzy-python-cmake-module; fi
    if [ "$wheels" = kilted ]; then echo ros-kilted-ament-cmake-ros-core; fi
    command -v cmake >/dev/null || echo 'cmake<4'
  else
    # ROS's compiled modules need the numpy that they were built with.
    python3 -c 'import numpy; print("numpy==" + numpy.__version__)'
  fi
)
if [ "$wanted" != "$(cat "$venv/installed.txt" 2>/dev/null)" ]; then
  echo "Installing into $venv; this takes a minute or two, once." >&2
  python3 -m venv ${site:+"$site"} "$venv"
  echo "$wanted" >"$venv/wanted.txt"
  pip() { "$venv/bin/python" -m pip install --quiet "$@" >&2; }
  # uv is ten times as quick, but knows neither pip's settings nor the system's packages.
  if [ -n "$wheels" ] && pip uv && "$venv/bin/uv" pip install --quiet --link-mode copy \
    --python "$venv/bin/python" --requirement "$venv/wanted.txt"; then
    "$venv/bin/python" -m compileall -qq -j 0 -x /tests/ "$venv"/lib/*/site-packages/{numpy,rclpy,rosbags,yaml}
  else
    pip --requirement "$venv/wanted.txt"
  fi
  if [ -n "$wheels" ]; then
    # The wheels' CMake exports name the include folders of the machine that built them.
    python_include=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    numpy_include=$("$venv/bin/python" -c 'import numpy; print(numpy.get_include())')
    sed -i -E "s#/opt/[^;\"]*/numpy/_?core/include#$numpy_include#; s#/opt/python/[^;\"]*/include/python[0-9.]*#$python_include#" \
      "$venv"/share/*/cmake/*generator_pyExport.cmake
  fi
  mv "$venv/wanted.txt" "$venv/installed.txt"
fi

export PATH=$venv/bin:$PATH
if [ -n "$wheels" ]; then
  export AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv LD_LIBRARY_PATH=$venv/lib
fi
# CMake refuses a numpy that lies inside the source folder, so a copy of the sources is built.
sources() {
  tar -C "$root" --exclude __pycache__ -cf - "$@" \
    CMakeLists.txt package.xml config launch marine_align msg scripts
}
# No wheel holds these two small message packages, so they are generated.
message_package() { # its name, the package that it needs, the message, and its fields
  folder=$venv/ws/extra/$1
  mkdir -p "$folder/msg"
  printf '%s\n' "${@:4}" >"$folder/msg/$3.msg"
  cat >"$folder/CMakeLists.txt" <<END
cmake_minimum_required(VERSION 3.16)
project($1)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package($2 REQUIRED)
rosidl_generate_interfaces($1 msg/$3.msg DEPENDENCIES $2)
ament_package()
END
  sed -E "s#<name>.*</name>#<name>$1</name>#; /exec_depend|test_depend/d" "$root/package.xml" >"$folder/package.xml"
}
if [ -n "$wheels" ] && [ ! -e "$venv/ws/extra/built.txt" ]; then
  message_package tf2_msgs geometry_msgs TFMessage 'geometry_msgs/TransformStamped[] transforms'
  message_package nmea_msgs std_msgs Sentence 'std_msgs/Header header' 'string sentence'
  if ! (cd "$venv/ws/extra" && colcon build --paths tf2_msgs nmea_msgs \
    --cmake-args -DPython3_EXECUTABLE="$venv/bin/python" >build.log 2>&1 && touch built.txt); then
    cat "$venv/ws/extra/build.log" >&2
    exit 1
  fi
fi
# shellcheck disable=SC1091
if [ -n "$wheels" ]; then source "$venv/ws/extra/install/local_setup.bash"; fi
state=$(sources --sort=name --mtime=@0 | cksum)
if [ "$state" != "$(cat "$venv/ws/built.txt" 2>/dev/null)" ]; then
  rm -rf "$venv/ws/src" "$venv/ws/install" "$venv/ws/built.txt"
  mkdir -p "$venv/ws/src"
  sources | tar -C "$venv/ws/src" -xf -
  if ! (cd "$venv/ws" && colcon build --paths src \
    --cmake-args -DPython3_EXECUTABLE="$venv/bin/python" >build.log 2>&1); then
    cat "$venv/ws/build.log" >&2
    exit 1
  fi
  echo "$state" >"$venv/ws/built.txt"
fi
# shellcheck disable=SC1091
source "$venv/ws/install/local_setup.bash"
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST OPENBLAS_NUM_THREADS=1
exec "$@"
