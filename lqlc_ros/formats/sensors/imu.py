# SPDX-License-Identifier: Apache-2.0
"""A table of an IMU's specific force and angular rate."""

from collections.abc import Iterable, Iterator
from os import PathLike

from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.wheels.samples import GyroSample
from lqlc_ros.files.streams import read_lines
from lqlc_ros.formats.sensors.player import Playback, interleave, sensor_file
from lqlc_ros.formats.sensors.table import RATE_UNITS, Column, Layout, parse_table
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.items import Item

_FORCE_UNITS = {
    **dict.fromkeys(('mps2', 'ms2', 'mss', 'mpss', 'msec2'), 1.0),
    'g': STANDARD_GRAVITY_MPS2,
    'mg': STANDARD_GRAVITY_MPS2 / 1e3,
}
# The last of each is EuRoC's.
_FORCE_NAMES = 'a', 'f', 'acc', 'accel', 'acceleration', 'accelerometer', 'specificforce', 'arss'
_RATE_NAMES = 'g', 'w', 'gyr', 'gyro', 'gyroscope', 'omega', 'rate', 'angularrate', 'angvel', 'wrss'


def _axes(title: str, names: tuple[str, ...], units: dict[str, float], field: str) -> list[Column]:
    """Make three columns. A `field` of sensor_msgs/Imu has its unit by definition."""
    return [
        Column(
            title.format(axis),
            names=tuple(x for name in (*names, field) for x in (name + axis, axis + name)),
            units=units,
            si_names=(field + axis,),
        )
        for axis in 'xyz'
    ]


_LAYOUT = Layout(
    subject='IMU samples',
    columns=(
        *_axes('a{}_mps2', _FORCE_NAMES, _FORCE_UNITS, 'linearacceleration'),
        *_axes('g{}_radps', _RATE_NAMES, RATE_UNITS, 'angularvelocity'),
    ),
)


def _sample(stamp_ns: int, *values: float) -> ImuSample:
    ax, ay, az, gx, gy, gz = values
    return ImuSample(stamp_ns, (ax, ay, az), (gx, gy, gz), is_gps_time=True)


_PLAYBACK = Playback(_sample, replaces=(ImuSample, GyroSample), keeps_every_row=True)


def with_imu(items: Iterable[Item], path: str | PathLike[str]) -> Iterator[Item]:
    """Put a file's IMU samples among the rover's items, in place of any that they hold.

    The engine needs the filter, and `Settings(imu_inertial=True)`.

    Args:
        items: As from `read` or the other `with_` functions. Their epochs tell the week if the
            file has none.
        path: A table with `gps_tow_s` or another time, `ax_mps2`, `ay_mps2`, `az_mps2`,
            `gx_radps`, `gy_radps` and `gz_radps`, in the IMU's own axes.

    Raises:
        LqlcError: The file cannot be used.
    """
    file = sensor_file(path, formats='a CSV', parameter='imu.inertial:=true -p imu.topic')
    rows = parse_table(read_lines(file), str(file), _LAYOUT)
    return interleave(items, rows, str(file), _PLAYBACK)
