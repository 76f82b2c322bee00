# SPDX-License-Identifier: Apache-2.0
"""GNSS positioning under logistic pseudorange errors. These names are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lqlc_ros.engine import Engine
    from lqlc_ros.errors import LqlcError
    from lqlc_ros.estimation.results import Mode, Outcome, Solutions
    from lqlc_ros.formats.base_files import with_base
    from lqlc_ros.formats.inputs import read
    from lqlc_ros.formats.sensors.heading import with_heading
    from lqlc_ros.formats.sensors.imu import with_imu
    from lqlc_ros.formats.sensors.odometry import with_odometry
    from lqlc_ros.settings import Settings

__all__ = [
    'Engine',
    'LqlcError',
    'Mode',
    'Outcome',
    'Settings',
    'Solutions',
    'read',
    'with_base',
    'with_heading',
    'with_imu',
    'with_odometry',
]
__version__ = '1.0.0'

# Loaded on first use, so that the programs can set NumPy's thread count before it starts.
_MODULES = {
    'Engine': 'engine',
    'LqlcError': 'errors',
    'Mode': 'estimation.results',
    'Outcome': 'estimation.results',
    'Settings': 'settings',
    'Solutions': 'estimation.results',
    'read': 'formats.inputs',
    'with_base': 'formats.base_files',
    'with_heading': 'formats.sensors.heading',
    'with_imu': 'formats.sensors.imu',
    'with_odometry': 'formats.sensors.odometry',
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(import_module(f'{__name__}.{_MODULES[name]}'), name)
