# SPDX-License-Identifier: Apache-2.0
"""The six-axis IMU: its rate, its units, its axes and its mounting."""

from collections.abc import Iterator

import numpy as np

from lqlc_ros.check import motion, sensors
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault, is_sound, note, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.status import ImuCalibration, ImuState
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.geometry.rotations import from_euler
from lqlc_ros.gnss.constants import Array

_MOUNTING = 'imu.mounting_deg'
_USUAL = {ImuState.IN_USE, ImuState.SEEKING_HEADING, ImuState.SILENT}


def check_imu(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge the IMU, if all its axes are used."""
    if 'imu' not in context.asked:
        if 'gyro' not in context.asked:
            yield from sensors.spare_topics(context, 'imu.topic', 'an IMU', {'imu.inertial': True})
        return
    if not (series := evidence.sensors['imu']):
        yield sensors.absent('IMU')
        return
    yield sensors.rate(series, TUNING.imu_rates_hz)
    reports = evidence.reports['imu']
    found = sensors.monitored(evidence, evidence.imu.counts())
    states = {x.state for x in reports}
    forces_mps2 = series.values[:, :3][np.isfinite(series.values[:, :3]).all(axis=1)]
    if len(forces_mps2) and not states & {ImuState.IN_G, ImuState.NO_GRAVITY}:
        found = [*_gravity(evidence, forces_mps2, is_mirrored=ImuState.MIRRORED in states), *found]
    if not states & {ImuState.OTHER_TIME, ImuState.IN_DEGREES}:
        at_rest = evidence['speed_mps'] < TUNING.moving_mps / 2
        found += sensors.gyro_bias(evidence.at_epochs(series)[at_rest, 3:])
    # A free vehicle need not turn with its course, so that can only explain another fault.
    is_wheeled = evidence.settings.vehicle_type == 'wheeled' or 'odometry' in context.asked
    is_unexplained = ImuState.DISAGREES in states and not is_sound(found)
    if (is_wheeled or is_unexplained) and states <= {*_USUAL, ImuState.DISAGREES}:
        weights = np.r_[0.0, 0.0, 0.0, _stated(evidence)[2]]
        found += motion.turn_scale(evidence, series, weights, "the gyro's")
    yield from found
    known = [x.calibration for x in reports if x.state == ImuState.IN_USE and x.calibration]
    if is_sound(found) and not (known and sensors.has_moved(evidence)):
        yield note(
            'its axes, its units and its time offset could not be judged, as there was too little '
            'motion. Record a drive that speeds up and turns'
        )
    elif is_sound(found):
        yield ok(f'its axes and units fit the motion, in {len(known)} epochs')
        offset = known[-1].time_offset_s, known[-1].time_offset_sigma_s
        yield sensors.time_offset(evidence, series, "the IMU's", *offset)
    if known and states <= _USUAL:
        yield from _mounting(evidence, known[-1])


def _stated(evidence: Evidence) -> Array:
    """The rotation from the IMU's axes to the vehicle's, as the settings or TF state it."""
    angles_deg = evidence.mounting.overruled_by(evidence.settings).imu_attitude_deg
    return from_euler(*np.radians(angles_deg or (0.0, 0.0, 0.0)))


def _gravity(evidence: Evidence, forces_mps2: Array, *, is_mirrored: bool) -> Iterator[Finding]:
    size_mps2 = np.median(np.linalg.norm(forces_mps2, axis=1))
    up = np.median(forces_mps2, axis=0)
    # Vibration lengthens each sample, and turning shortens their mean.
    least_mps2, most_mps2 = sorted([size_mps2, np.linalg.norm(up)])
    allowed_mps2 = TUNING.gravity_share * STANDARD_GRAVITY_MPS2
    figure = f'it measures gravity as {size_mps2:.2f} m/s^2'
    if max(least_mps2 - STANDARD_GRAVITY_MPS2, STANDARD_GRAVITY_MPS2 - most_mps2) > allowed_mps2:
        yield fault(
            f"{figure}. Check the acceleration's unit, and the range that its driver assumes"
        )
    else:
        yield ok(figure)
    forward, left, upward = _stated(evidence) @ up
    tilt_deg = np.degrees(np.arctan2(np.hypot(forward, left), upward))
    if tilt_deg > TUNING.tilt_deg and not is_mirrored:
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        yield fault(
            f'gravity is {tilt_deg:.0f} degrees from where its mounting says, so it is tilted or '
            f'upside down, or an axis has the wrong sign. Correct its transform or {_MOUNTING}; '
            'gravity shows the roll and pitch, but not the yaw',
            {_MOUNTING: [*(np.degrees([roll, pitch]).round() + 0.0).tolist(), 0.0]},
        )


def _mounting(evidence: Evidence, known: ImuCalibration) -> Iterator[Finding]:
    """Compare the stated mounting with the estimated one, which only a wheeled vehicle has."""
    if not known.mounting_deg:
        return
    turn = _stated(evidence).T @ from_euler(*np.radians(known.mounting_deg))
    angle_deg = np.degrees(np.arccos(np.clip((turn.trace() - 1) / 2, -1, 1)))
    if angle_deg > TUNING.least_angle_deg:
        yield note(
            f'the direction of travel shows a mounting {angle_deg:.1f} degrees from the stated one',
            {_MOUNTING: (np.round(known.mounting_deg, 1) + 0.0).tolist()},
        )
