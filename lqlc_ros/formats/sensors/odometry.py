# SPDX-License-Identifier: Apache-2.0
"""A table of wheel speed and yaw rate."""

from collections.abc import Iterable, Iterator
from os import PathLike

from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.files.streams import read_lines
from lqlc_ros.formats.sensors.player import Playback, interleave, sensor_file
from lqlc_ros.formats.sensors.table import RATE_UNITS, Column, Layout, parse_table
from lqlc_ros.items import Item

_SPEED_UNITS = {'mps': 1.0, 'ms': 1.0, **dict.fromkeys(('kmph', 'kmh', 'kph'), 1 / 3.6)}
_LAYOUT = Layout(
    subject='odometry',
    columns=(
        Column('speed_mps', names=('speed',), units=_SPEED_UNITS),
        Column('yaw_rate_radps', names=('yawrate',), units=RATE_UNITS),
    ),
    blank_row='speed or yaw rate',
)


def _sample(stamp_ns: int, speed_mps: float, yaw_rate_radps: float) -> WheelSample:
    return WheelSample(stamp_ns, speed_mps, yaw_rate_radps, is_gps_time=True)


PLAYBACK = Playback(_sample, replaces=(WheelSample, GyroSample), longest_fill_s=1.0)


def with_odometry(items: Iterable[Item], path: str | PathLike[str]) -> Iterator[Item]:
    """Put a file's odometry among the rover's items, in place of any that they hold.

    Args:
        items: As from `read` or `with_base`. Their epochs tell the week if the file has none.
        path: A table with `gps_tow_s` or another time, `speed_mps` and `yaw_rate_radps`.

    Raises:
        LqlcError: The file cannot be used.
    """
    file = sensor_file(path, formats='a CSV', parameter='odometry.topic')
    rows = parse_table(read_lines(file), str(file), _LAYOUT)
    return interleave(items, rows, str(file), PLAYBACK)
