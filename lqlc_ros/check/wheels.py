# SPDX-License-Identifier: Apache-2.0
"""The odometry: its rate, and its speed's unit and sign against the satellites'."""

import math
from collections.abc import Iterator

import numpy as np

from lqlc_ros.advice.sensors import late_stamps
from lqlc_ros.check import motion, sensors
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault, is_sound, note, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.results import Mode
from lqlc_ros.estimation.sources.wheels.status import Calibration, OdometryState
from lqlc_ros.gnss.constants import Array

# Other units of speed, by the reading that each gives for 1 m/s.
_UNITS = {3.6: 'km/h', 2.237: 'mph', 100.0: 'cm/s', 1000.0: 'mm/s'}


def check_wheels(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge the odometry, and the gyro that stands in for its yaw rate."""
    if 'odometry' not in context.asked:
        yield from sensors.spare_topics(context, 'odometry.topic', 'odometry')
        return
    if not (series := evidence.sensors['odometry']):
        yield sensors.absent('odometry')
        return
    yield sensors.rate(series, TUNING.wheel_rates_hz)
    speed_mps, rate_radps = evidence.at_epochs(series).T
    if gyro := evidence.sensors['gyro']:
        yield sensors.rate(gyro, TUNING.wheel_rates_hz, "the gyro's")
        rate_radps = evidence.at_epochs(gyro)[:, 0]
    elif 'gyro' in context.asked:
        yield sensors.absent('IMU')
    reports = evidence.reports['odometry']
    found = sensors.monitored(evidence, evidence.odometry.counts())
    if not any(x.state == OdometryState.OTHER_TIME for x in reports):
        of_speed = [*_speed(evidence, speed_mps), *_lag(evidence)]
        # The monitors take a wrong speed for other faults.
        found = of_speed + (found if is_sound(of_speed) else [])
        at_rest = (speed_mps == 0) & ~sensors.is_moving(evidence)
        found += sensors.gyro_bias(rate_radps[at_rest, None])
    if is_sound(found) and not evidence.sensors['imu']:  # that takes the place of the yaw rate
        weights = np.ones(1) if gyro else np.array([0.0, 1.0])
        found += motion.turn_scale(evidence, gyro or series, weights, "the yaw rate's")
    yield from found
    known = [x.calibration for x in reports if x.state == OdometryState.IN_USE and x.calibration]
    if known and is_sound(found):
        yield from _calibration(evidence, known[-1], rate_radps)


def _lag(evidence: Evidence) -> Iterator[Finding]:
    series = evidence.sensors['odometry']
    lag_s = motion.speed_lag_s(evidence, series)
    if late_stamps({'': lag_s}):
        yield fault(
            f"the odometry's stamps are about {abs(lag_s):.2f} s {'late' if lag_s > 0 else 'early'}"
            ", a time offset that the changes of speed show. Check the clocks, the driver's delay "
            'and stamp_latency_s',
            {} if series.is_gps_time else sensors.latency(evidence, -lag_s),
        )


def _speed(evidence: Evidence, speed_mps: Array) -> Iterator[Finding]:
    rows = sensors.is_moving(evidence) & np.isfinite(speed_mps)
    if not (sensors.has_moved(evidence) and rows.sum() >= TUNING.lasting_count):
        yield note(
            'its signs, units and time offset could not be judged, as the satellites show no '
            'motion. Record a drive with a few turns'
        )
        return
    speed_mps, seen_mps = speed_mps[rows], evidence['speed_mps'][rows]
    # The faster half is far above the noise, and has few tight curves.
    is_fast = seen_mps >= np.median(seen_mps)
    low, ratio, high = np.percentile(np.abs(speed_mps / seen_mps)[is_fast], [25, 50, 75])
    figure = f"the wheels' speed is {ratio:.2f} times the satellites'"
    if low > 1 + TUNING.wheel_scale or high < 1 - TUNING.wheel_scale:
        units = [name for x, name in _UNITS.items() if abs(ratio / x - 1) < TUNING.wheel_scale]
        yield fault(
            f'{figure}, so it seems to be in {units[0]}. Give it in m/s'
            if units
            else f"{figure}, so its scale is wrong. Check its unit, the wheels' radius and the "
            "encoders' counts"
        )
    elif abs(ratio - 1) <= TUNING.wheel_scale:
        yield ok(figure)
    else:
        yield note(f'{figure}, but too unsteadily to judge its scale. Record a faster drive')
    backward = seen_mps[speed_mps < 0].sum() / seen_mps.sum()
    if backward > TUNING.reverse_share:
        yield fault(
            f'the speed is negative for {backward:.0%} of the way, so it seems to have the wrong '
            'sign. It must be positive forward, or else the heading is reversed'
        )


def _calibration(evidence: Evidence, known: Calibration, rate_radps: Array) -> Iterator[Finding]:
    if not sensors.has_moved(evidence):
        return
    wheels, gyro = evidence.sensors['odometry'], evidence.sensors['gyro']
    yield sensors.time_offset(
        evidence, wheels, "the odometry's", known.time_offset_s, known.time_offset_sigma_s
    )
    if evidence.sensors['imu']:  # it takes the place of the yaw rate
        return
    turned_rad = np.nanmean(np.abs(rate_radps - known.gyro_bias_radps)) * evidence.span_s
    if not turned_rad > math.pi / 2:
        yield note("the yaw rate's sign and unit could not be judged. Record a few turns")
        return
    bias_degps = math.degrees(known.gyro_bias_radps)
    yield ok(f'the yaw rate has a bias of {bias_degps:.2f} deg/s')
    offset = known.gyro_time_offset_s, known.gyro_time_offset_sigma_s
    yield sensors.time_offset(evidence, gyro or wheels, "the yaw rate's", *offset)
    is_placed = evidence.mounting.overruled_by(evidence.settings).lever_arm_m
    # Only centimetres, and a full circle, show where the antenna is.
    if not is_placed and turned_rad > math.tau and np.mean(evidence['mode'] == Mode.FIXED) > 0.5:
        forward_m, left_m = (
            round(x, 2) + 0.0 for x in (known.lever_arm_m.real, known.lever_arm_m.imag)
        )
        yield note(
            f'the turns put the antenna {forward_m} m forward and {left_m} m left of the base '
            'frame. Check that with a tape, and add its height, in antenna.position_m',
            {'antenna.position_m': [float(forward_m), float(left_m), 0.0]},
        )
