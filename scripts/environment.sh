# Sourced by demo and test: prepare a virtual environment and put it on PATH.
# It builds on a sourced ROS 2 if there is one, and on the ROS wheels otherwise.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
[ "${ROS_DISTRO:-}" = humble ] && export ROS_LOCALHOST_ONLY=1
# The wheels' start-up hook must run afresh in each environment.
[ -n "${_ROS_WHEELS_BOOTSTRAP_COMPLETE:-}" ] && unset _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH

# install_into VENV NAME PIP_ARGUMENTS...: run pip, unless it ran so before.
install_into() {
  local venv=$1 stamp=$1/.installed-$2 wanted
  shift 2
  wanted=$({ echo "$root $*"; cat "$root/setup.py" "$root"/scripts/requirements/*.txt; } | cksum)
  [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
  echo "Installing Python packages into $venv ..." >&2
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >"$venv/pip.log" 2>&1 ||
    { tail -n 30 "$venv/pip.log" >&2; return 1; }
  echo "$wanted" >"$stamp"
}

# make_venv PYTHON VENV [OPTIONS...]
make_venv() {
  [ -x "$2/bin/pip" ] || "$1" -m venv "${@:3}" "$2" || {
    echo "Cannot make a virtual environment. Run: sudo apt install python3-venv" >&2
    return 1
  }
}

if [ -n "${ROS_DISTRO:-}" ] && python3 -c 'import rclpy' 2>/dev/null; then
  venv=$root/.venv-$ROS_DISTRO
  on_wheels=false
  make_venv python3 "$venv" --system-site-packages
  # ROS's own extensions are built against the NumPy that is there.
  keep_numpy=$(python3 -c 'import numpy; print("numpy==" + numpy.__version__)')
  install_into "$venv" package -e "${root}[eval]" "$keep_numpy"
else
  venv=$root/.venv
  on_wheels=true
  keep_numpy=numpy
  make_venv python3 "$venv"
  install_into "$venv" package -e "${root}[eval,ros-wheels]"
fi
export PATH=$venv/bin:$PATH

# Half of the tests wait on DDS and timers, so more workers than cores are quicker.
workers=$(($(nproc) + 1))
parallel=(-p xdist -n $((workers < 8 ? workers : 8)) --dist loadfile)
