# SPDX-License-Identifier: Apache-2.0
"""The datums and the sensors' calibration, kept across restarts as versioned JSON."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lqlc_ros.errors import InputError, SettingsError
from lqlc_ros.estimation.sources.learnt import CHANGE, Estimate
from lqlc_ros.estimation.sources.mounting import Learnt
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.files.cache import digest
from lqlc_ros.settings import PARAMETERS

FORMAT = 'lqlc_ros calibration'
VERSION = 1

_MOST_BYTES = 1 << 20
_PLACES = 'antenna.position_m', 'imu.position_m', 'imu.mounting_deg'  # as in `Mounting.places`


class Calibration(NamedTuple):
    """The datums, and what was learnt about the sensors, as the calibration file holds them."""

    datums: tuple[tuple[float, ...], ...] = ()  # one for each site, the latest first
    parameters: Mapping[str, Any] = {}  # those under which the rest was learnt
    learnt: Learnt | None = None


def load_calibration(path: Path) -> Calibration:
    """Read the file; there being none is no error.

    Raises:
        InputError: It is unreadable, damaged or from a later release.
    """
    try:
        with path.open('rb') as file:
            document = json.loads(file.read(_MOST_BYTES))
        if document['format'] == FORMAT and document['version'] > VERSION:
            raise InputError(f'{path} is from a later release of lqlc_ros')
        if document['format'] == FORMAT and document['crc32'] == digest(document['content']):
            return _calibration(document['content'])
    except (FileNotFoundError, NotADirectoryError):
        return Calibration()
    except OSError as error:
        raise InputError(f'{path} cannot be read: {error.strerror}') from error
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, SettingsError):
        pass
    raise InputError(f'{path} is damaged, has been edited, or is no calibration file')


def _calibration(content: Mapping[str, Any]) -> Calibration:
    datums = tuple(filter(None, map(PARAMETERS['datum'].check, content['datums'])))
    if not (vehicle := content['vehicle']):
        return Calibration(datums)
    estimates = {
        name: Estimate(*(_numbers(x[key], len(CHANGE[name])) for key in Estimate._fields))
        for name, x in vehicle['estimates'].items()
    }
    places = tuple(tuple(vehicle['mounting'][name]) for name in _PLACES)
    learnt = Learnt(places, estimates, *_numbers([vehicle['yaw_rad']], 1))
    return Calibration(datums, dict(vehicle['parameters']), learnt)


def _numbers(values: list[Any], count: int) -> tuple[float, ...]:
    if len(values) != count or not all(map(math.isfinite, values)):
        raise ValueError
    return tuple(values)


def save_calibration(path: Path, calibration: Calibration) -> None:
    """Replace the file atomically.

    Raises:
        OutputError: It cannot be written.
    """
    learnt = calibration.learnt
    vehicle = learnt and {
        'parameters': calibration.parameters,
        'mounting': dict(zip(_PLACES, learnt.places, strict=True)),
        'yaw_rad': learnt.yaw_rad,
        'estimates': {name: x._asdict() for name, x in learnt.estimates.items()},
    }
    content = {'datums': calibration.datums, 'vehicle': vehicle}
    document = {'format': FORMAT, 'version': VERSION, 'crc32': digest(content), 'content': content}
    with atomic_file(path) as file:
        file.write(json.dumps(document, indent=1) + '\n')
