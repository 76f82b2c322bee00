# SPDX-License-Identifier: Apache-2.0
"""Build other packages' messages and services from field lists, where colcon will not look."""

import ctypes
import fcntl
import os
import re
import subprocess
import sys
import sysconfig
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
from helpers import need

HASHES = {
    'ublox_ubx_msgs/msg/UBXRxmRawx': '56e3bd6f366691e156898066242fd0db59f0ae4a800b51aff9d826479c95e109',
    'ublox_ubx_msgs/msg/UBXRxmSfrbx': 'ff68ff3b1629ff5063eced66c28a4b7564656b86ae6119e17bfcd6a14fec2c3d',
    'ublox_msgs/msg/RxmRAWX': 'f21d47a926b47b16828039de7943688167459c8a75c2219e7252c1522ee12193',
    'ublox_msgs/msg/RxmSFRBX': '1e31bf36fdb49312d935dd16996c1123640d09f588f9180118113423b054c57a',
    'rtcm_msgs/msg/Message': 'c1e82657cce63216d19cded7dd0e626afdb80815829bf97b59ff1b08550d21d5',
}  # fmt: skip
NMEA_LAYOUTS = {'nmea_msgs/msg/Sentence': 'std_msgs/Header header, string sentence'}
TF_LAYOUTS = {'tf2_msgs/msg/TFMessage': 'geometry_msgs/TransformStamped[] transforms'}
GEO_LAYOUTS = {
    'geographic_msgs/msg/GeoPoint': 'float64 latitude, float64 longitude, float64 altitude'
}
SERVICE_LAYOUTS = {
    'robot_localization/srv/FromLL': 'geographic_msgs/GeoPoint ll_point, ---, geometry_msgs/Point map_point',
    'robot_localization/srv/FromLLArray': 'geographic_msgs/GeoPoint[] ll_points, ---, geometry_msgs/Point[] map_points',
    'robot_localization/srv/ToLL': 'geometry_msgs/Point map_point, ---, geographic_msgs/GeoPoint ll_point',
    'robot_localization/srv/SetDatum': '---',  # only its name matters here
}  # fmt: skip
DEPENDENCIES = {'tf2_msgs': ['geometry_msgs'], 'robot_localization': ['geometry_msgs', 'geographic_msgs']}  # fmt: skip

MANIFEST = """<package format="3"><name>{0}</name><version>0.0.0</version>
<description>Stand-in for tests</description><license>Apache-2.0</license>
<maintainer email="maintainers@lqlc-ros.example">lqlc_ros maintainers</maintainer>
<buildtool_depend>ament_cmake</buildtool_depend>{1}
<member_of_group>rosidl_interface_packages</member_of_group>
<export><build_type>ament_cmake</build_type></export></package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.20)
project({0})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(name {1})
  find_package(${{name}} REQUIRED)
endforeach()
file(GLOB files RELATIVE ${{CMAKE_SOURCE_DIR}} msg/*.msg srv/*.srv)
rosidl_generate_interfaces({0} ${{files}} DEPENDENCIES {1})
ament_package()
"""


def colcon(workspace, *arguments, **variables):
    """Run colcon in this Python's environment, and give its output."""
    environment = {**os.environ, **variables}
    environment.pop('PYTEST_DISABLE_PLUGIN_AUTOLOAD', None)
    for name in ('AMENT_PREFIX_PATH', 'CMAKE_PREFIX_PATH'):
        environment.setdefault(name, sys.prefix)
    environment['PATH'] = f'{Path(sys.executable).parent}:{os.environ["PATH"]}'
    command = [sys.executable, '-m', 'colcon', *arguments]
    result = subprocess.run(
        command, cwd=workspace, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def repair_wheels():
    """Replace include paths that only existed on the machine that built the wheels."""
    includes = f'"{sysconfig.get_path("include")};{np.get_include()}"'
    for path in Path(sys.prefix).glob('share/*/cmake/*generator_pyExport.cmake'):
        if '/opt/python' in (text := path.read_text()):
            path.write_text(re.sub(r'"[^"\n]*/opt/python[^"\n]*"', includes, text))


def write_interface(source, name, layout):
    package, kind, _ = name.split('/')
    (source / package / kind).mkdir(parents=True, exist_ok=True)
    (source / f'{name}.{kind}').write_text(layout.replace(', ', '\n') + '\n')
    needed = DEPENDENCIES.get(package, ['std_msgs'])
    tags = ''.join(f'<depend>{x}</depend>' for x in needed)
    (source / package / 'package.xml').write_text(MANIFEST.format(package, tags))
    (source / package / 'CMakeLists.txt').write_text(CMAKE.format(package, ' '.join(needed)))


def build_message_packages(workspace):
    known = need('lqlc_ros.formats.bags.definitions')
    ported = {f'gnss_comm/msg/{name}': text for name, text in known.GNSS_COMM_LAYOUTS.items()}
    drivers = {**known.UBLOX_LAYOUTS, **known.RELPOSNED_LAYOUTS, **known.RTCM_LAYOUTS, **ported}
    layouts = {**drivers, **NMEA_LAYOUTS, **TF_LAYOUTS, **GEO_LAYOUTS, **SERVICE_LAYOUTS}
    workspace.mkdir(exist_ok=True)
    stamp, wanted = workspace / 'built', repr((layouts, np.__version__))
    with (workspace / 'COLCON_IGNORE').open('w') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or stamp.read_text() != wanted:
            repair_wheels()
            for name, layout in layouts.items():
                write_interface(workspace / 'src', name, layout)
            options = ['-DBUILD_TESTING=OFF', f'-DPython3_EXECUTABLE={sys.executable}']
            colcon(
                workspace,
                'build',
                '--base-paths',
                'src',
                '--merge-install',
                '--cmake-args',
                *options,
            )
            stamp.write_text(wanted)
    return workspace / 'install'


def python_folder(prefix):
    return next(prefix.glob('**/ublox_msgs/__init__.py')).parent.parent


def load_package(prefix, package, kind='msg'):
    """Make a built package usable in this process, whose library path cannot change."""
    libraries = sorted(prefix.glob(f'lib/lib{package}__*.so'))
    for library in libraries * len(libraries):  # each loads once those that it needs have
        with suppress(OSError):
            ctypes.CDLL(library)
    sys.path.append(str(python_folder(prefix)))
    try:
        import_module(f'{package}.{kind}')
    finally:
        sys.path.pop()
