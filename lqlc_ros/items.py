# SPDX-License-Identifier: Apache-2.0
"""What the readers yield and the engine takes."""

from typing import NamedTuple, TypeAlias

from lqlc_ros.estimation.sources.heading.samples import HeadingSample
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.wheels.samples import OdometryItem
from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.station import GlonassBiases, Station
from lqlc_ros.navdata import Subframe


class ReceiverFix(NamedTuple):
    """The receiver's own position, from NAV-PVT, which has no week number."""

    tow_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    horizontal_sigma_m: float
    vertical_sigma_m: float

    @classmethod
    def from_pvt(cls, tow_ms: int, lat: int, lon: int, *millimetres: int) -> 'ReceiverFix':
        """Scale NAV-PVT's integers."""
        return cls(tow_ms / 1e3, lat / 1e7, lon / 1e7, *(value / 1e3 for value in millimetres))


ReceiverItem: TypeAlias = (
    Epochs | Subframe | NavigationRecord | ReceiverFix | Station | GlonassBiases
)


class FromBase(NamedTuple):
    """An item of the base station's, not the rover's."""

    item: ReceiverItem


# The vehicle's, which only the filter uses.
SensorItem: TypeAlias = OdometryItem | HeadingSample | ImuSample
Item: TypeAlias = ReceiverItem | FromBase | SensorItem
