# SPDX-License-Identifier: Apache-2.0
"""What a call says of the set-up, and what its files hold beside the engine's items."""

from typing import TYPE_CHECKING, NamedTuple

from lqlc_ros.formats.ubx.monitor import Monitor

if TYPE_CHECKING:
    from lqlc_ros.formats.bags.overview import Overview


class Context(NamedTuple):
    """The facts that the measurements do not tell."""

    asked: frozenset[str]  # of `corrections`, `odometry`, `gyro`, `imu` and `heading`
    is_live: bool  # as the receiver sent it, and not converted to RINEX or RTCM
    is_one_piece: bool  # or else a gap may lie between two files
    has_navigation_files: bool
    why_no_fix: str
    monitor: Monitor
    bag: 'Overview | None'

    @property
    def has_sensor(self) -> bool:
        """Whether anything is asked for that gives the vehicle a heading."""
        return bool(self.asked - {'corrections'})
