# SPDX-License-Identifier: Apache-2.0
"""Say what is wrong with the odometry, for the node and the command line."""

import math
from collections import Counter

from lqlc_ros.advice.sensors import PASSING_SHARE, late_stamps, other_clock, unplaced, with_clock
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.estimation.sources.inertial.status import ImuState
from lqlc_ros.estimation.sources.wheels.status import Flaw, OdometryReport, OdometryState

_UNUSED = 'so the filter runs on GNSS alone'
_FAULTS = {
    OdometryState.SILENT: f'the odometry has stopped or has gaps, {_UNUSED}. Check its source',
    OdometryState.NOT_FINITE: f'the speed or the yaw rate is NaN or absurd, {_UNUSED}. Check the '
    'driver',
    OdometryState.SLIPPING: f'the wheels are faster than the satellites show, {_UNUSED}. They '
    'slip, or their speed is not in m/s',
    OdometryState.CARRIED: f'the vehicle moves faster than its wheels, {_UNUSED}. It is carried '
    "or skids, or the odometry's twist is not filled in",
    OdometryState.DISAGREES: f'the odometry and the satellites disagree on the motion, {_UNUSED}. '
    'Look for wheel slip, and check the lever arm, the stamps, and that reversing has a '
    'negative speed',
    OdometryState.WRONG_SIGN: f'the yaw rate has the wrong sign, {_UNUSED}. It must be positive '
    "to the left; check the gyro's mounting in TF or imu.mounting_deg",
    OdometryState.IN_DEGREES: f'the yaw rate seems to be in degrees, {_UNUSED}. Give it in rad/s',
    OdometryState.WRONG_TURNS: 'the yaw rate shows turns that the vehicle does not make, '
    f"{_UNUSED}. Check the gyro's bias and mounting, and that it is in rad/s and not in degrees",
    OdometryState.NO_TURNS: f'the vehicle has turned and the yaw rate has not, {_UNUSED}. Check '
    "that it is filled in, and the gyro's mounting",
}
# Sound wheels do these too, for a moment.
SKIDS = tuple(
    _FAULTS[x] for x in (OdometryState.SLIPPING, OdometryState.CARRIED, OdometryState.DISAGREES)
)
_FLAWS = {
    Flaw.RESET: 'the odometry was reset: its pose or its stamps jumped. Check its driver',
    Flaw.NOT_FINITE: 'samples with a NaN or an absurd rate are left out. Check the driver',
    Flaw.SILENT_GYRO: "the IMU is silent or on another clock, so the odometry's own yaw rate is "
    'used. Check imu.topic',
}
_OF_THE_SPEED = 'wheel_scale', 'time_offset_s', 'time_offset_sd_s'
_ZERO_COVARIANCE = 'its covariance is zero, so its noise is measured instead'
NO_COVARIANCE = f'the odometry is used, but {_ZERO_COVARIANCE}'


def describe_odometry(
    report: OdometryReport, *, has_heading: bool, is_speed_only: bool
) -> tuple[list[str], str, dict[str, object]]:
    """An epoch's faults with their remedies, its state in words, and its figures."""
    text = 'in use' if has_heading else 'no heading yet. Drive a few metres'
    if Flaw.ZERO_COVARIANCE in report.flaws:
        text += f'; {_ZERO_COVARIANCE}'
    figures = _figures(report, is_speed_only=is_speed_only)
    return _warnings(report), text, {'state': report.state.name.lower(), **figures}


def gives_only_speed(solutions: Solutions, row: int) -> bool:
    """Whether an IMU navigates at an epoch, so that the odometry's yaw rate is not used."""
    reports = solutions.sensors.get('imu')
    return bool(reports and reports[row] and reports[row].state == ImuState.IN_USE)


def _warnings(report: OdometryReport) -> list[str]:
    if report.state == OdometryState.OTHER_TIME:
        speed_s, yaw_rate_s = report.clocks
        return [other_clock("odometry's" if speed_s else "yaw rate's", speed_s or yaw_rate_s)]
    found = [] if report.state.is_used else [_FAULTS[report.state]]
    if offset_s := report.clocks.yaw_rate_s:
        found.append(other_clock("yaw rate's", offset_s))
    if report.state != OdometryState.NOT_FINITE:
        found += [text for flaw, text in _FLAWS.items() if flaw in report.flaws]
    found += [
        f'{unplaced(frame)}, so an antenna there is estimated and an IMU taken as upright. '
        'Publish one, or set antenna.position_m or imu.mounting_deg'
        for frame in report.missing_frames
    ]
    if known := report.calibration:
        offsets_s = {"odometry's": known.time_offset_s, "yaw rate's": known.gyro_time_offset_s}
        found += late_stamps(offsets_s)
    return found


def _figures(report: OdometryReport, *, is_speed_only: bool) -> dict[str, str]:
    if not (found := report.calibration):
        return {}
    figures = {
        'wheel_scale': f'{found.wheel_scale:.4f}' if report.has_heading else 'unknown',
        'gyro_bias_degps': f'{math.degrees(found.gyro_bias_radps):.3f}',
        'time_offset_s': f'{found.time_offset_s:.3f}',
        'time_offset_sd_s': f'{found.time_offset_sigma_s:.3f}',
        'gyro_time_offset_s': f'{found.gyro_time_offset_s:.3f}',
        'gyro_time_offset_sd_s': f'{found.gyro_time_offset_sigma_s:.3f}',
        'lever_arm_forward_m': f'{found.lever_arm_m.real:.2f}',
        'lever_arm_left_m': f'{found.lever_arm_m.imag:.2f}',
    }
    return {name: figures[name] for name in _OF_THE_SPEED} if is_speed_only else figures


class OdometryTally:
    """Counts the odometry's faults over a recording, and keeps its last calibration."""

    def __init__(self) -> None:
        """Start with no epochs."""
        self._warnings: Counter[str] = Counter()
        self._clocks: Counter[str] = Counter()  # each offset that was found
        self._epochs = self._used = 0
        self._last: OdometryReport | None = None
        self._is_speed_only = False  # at that epoch

    def add(self, solutions: Solutions) -> None:
        """Take a block."""
        self._epochs += len(solutions.header)
        for row, report in enumerate(solutions.odometry or ()):
            if not report:
                continue
            counter = self._clocks if report.state == OdometryState.OTHER_TIME else self._warnings
            counter.update(_warnings(report))
            if Flaw.ZERO_COVARIANCE in report.flaws:
                self._warnings[NO_COVARIANCE] += 1
            if report.state == OdometryState.IN_USE:
                self._used, self._last = self._used + 1, report
                self._is_speed_only = gives_only_speed(solutions, row)

    def counts(self) -> Counter[str]:
        """The number of epochs that had each fault."""
        return with_clock(self._warnings, self._clocks)

    def complaints(self) -> list[str]:
        """List each fault once, with its share of the epochs."""
        return [
            f'{text}; in {count} of {self._epochs} epochs'
            for text, count in self.counts().items()
            if count > PASSING_SHARE * self._epochs or text != _FAULTS[OdometryState.SILENT]
        ]

    def summary(self) -> str:
        """Say what the odometry's last use showed, on a line of its own."""
        if not self._last or self._clocks:
            return ''
        parts = (
            '\nodometry in {used} epochs: wheel scale {wheel_scale}',
            ', gyro bias {gyro_bias_degps} deg/s',
            ', time offset {time_offset_s} +/- {time_offset_sd_s} s',
            ', of the yaw rate {gyro_time_offset_s} +/- {gyro_time_offset_sd_s} s',
        )
        text = ''.join(x for x in parts if not (self._is_speed_only and '{gyro' in x))
        figures = _figures(self._last, is_speed_only=self._is_speed_only)
        return text.format(used=self._used, **figures)
