# SPDX-License-Identifier: Apache-2.0
"""All sources of measurements. A new one has a folder, an entry here, and any samples in `Item`."""

from lqlc_ros.estimation.sources.gnss.carrier_phase import CarrierPhase
from lqlc_ros.estimation.sources.gnss.doppler import Doppler
from lqlc_ros.estimation.sources.gnss.pseudorange import Pseudorange
from lqlc_ros.estimation.sources.heading.sensor import Heading
from lqlc_ros.estimation.sources.inertial.sensor import Imu
from lqlc_ros.estimation.sources.interface import EpochSource, Sensor
from lqlc_ros.estimation.sources.rtk.corrected_phase import CorrectedPhase
from lqlc_ros.estimation.sources.wheels.sensor import Wheels

EPOCH_SOURCES: list[type[EpochSource]] = [Pseudorange, Doppler, CarrierPhase, CorrectedPhase]
# They measure in this order, and the first that flows sets the stamps of the poses.
SENSORS: dict[str, type[Sensor]] = {'imu': Imu, 'odometry': Wheels, 'heading': Heading}
