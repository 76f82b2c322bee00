# SPDX-License-Identifier: Apache-2.0
"""Say what is wrong with a six-axis IMU, for the node and the command line."""

import math
from collections import Counter
from collections.abc import Iterable

from lqlc_ros.advice.sensors import SensorTally, late_stamps, other_clock, unplaced
from lqlc_ros.estimation.sources.inertial.status import (
    ImuCalibration,
    ImuFlaw,
    ImuReport,
    ImuState,
)

_ENDS = 2  # epochs: a file that starts and ends with the recording has no samples around those
_UNUSED = 'so it is left out'
_FAULTS = {
    ImuState.SILENT: f'the IMU has stopped or gives no usable samples, {_UNUSED}. Check its '
    'source, and that both the acceleration and the angular rate are filled in',
    ImuState.IN_G: f"the IMU's acceleration seems to be in g, {_UNUSED}. Give it in m/s^2, or "
    "end the names of a table's columns in _g",
    ImuState.NO_GRAVITY: f"the IMU's acceleration has no gravity in it, {_UNUSED}. Use the raw "
    'acceleration, which is 9.8 m/s^2 upward at rest: turn off the gravity removal in its driver '
    'or filter',
    ImuState.IN_DEGREES: f"the IMU's angular rate seems to be in degrees, {_UNUSED}. Give it in "
    "rad/s, or end the names of a table's columns in _degps",
    ImuState.MIRRORED: f"the IMU's axes are mirrored or left-handed, {_UNUSED}. Negate {{axes}} "
    'in its driver or table: the acceleration must point up at rest, and the rates must count '
    'anticlockwise about the same right-handed axes',
    ImuState.DISAGREES: f'the IMU and the satellites disagree on the motion, {_UNUSED}. It was '
    'knocked out of place, is loose or is wrong: fasten it, and check its scale, its stamps and '
    'imu.position_m',
}
_CAUSES = ImuState.IN_G, ImuState.NO_GRAVITY, ImuState.IN_DEGREES, ImuState.MIRRORED
_FLAWS = {
    ImuFlaw.NOT_FINITE: 'IMU samples with a NaN or a missing value are left out. Check the driver',
    ImuFlaw.WILD: 'wild IMU samples are left out. Check its cable and its driver',
    ImuFlaw.SATURATED: 'the IMU saturates, and misses some of the motion. Choose a wider range in '
    'its driver, or mount it on dampers',
    ImuFlaw.BATCHED: "the IMU's stamps repeat or come in batches, so its samples are spread "
    'evenly. Have the driver stamp each sample when it is measured',
    ImuFlaw.GAPS: "the IMU's samples have gaps, which cost accuracy. Check its link and the "
    "computer's load, or lower its rate",
}
_MISALIGNED = (
    "the vehicle does not travel along the forward axis that the IMU's mounting states. Set "
    'imu.mounting_deg to {mounting}, or vehicle.type to free if it moves sideways'
)
_SEEKING = 'no heading yet. Speed up or turn'
_UNCERTAIN = 'in use, but the heading is too uncertain to claim. Speed up or turn'


def describe_imu(
    report: ImuReport, *, has_heading: bool
) -> tuple[list[str], str, dict[str, object]]:
    """An epoch's faults with their remedies, its state in words, and its figures."""
    figures: dict[str, object] = {'state': report.state.name.lower(), 'at_rest': report.is_at_rest}
    figures.update(_figures(report.calibration))
    lacking = _UNCERTAIN if report.state == ImuState.IN_USE else _SEEKING
    text = 'in use' if has_heading else lacking
    if report.state == ImuState.OTHER_TIME:
        return [other_clock("IMU's", report.clock_offset_s)], text, figures
    found = [] if report.state.is_used else [_fault(report.state, report.mirrored)]
    if ImuFlaw.MISALIGNED in report.flaws:
        # The text stays the same while the figure moves, so that the log does not repeat it.
        found.append(_MISALIGNED.format(mounting='the value of mounting_deg'))
    return found + _flaws(report), text, figures


def _fault(state: ImuState, mirrored: tuple[str, ...]) -> str:
    *others, last = mirrored or ('the wrong axis',)
    return _FAULTS[state].format(axes=' and '.join(filter(None, (', '.join(others), last))))


def _flaws(report: ImuReport) -> list[str]:
    found = [text for flaw, text in _FLAWS.items() if flaw in report.flaws]
    found += [
        f'{unplaced(frame)}. Publish one, or set '
        'antenna.position_m for the antenna, and imu.position_m and imu.mounting_deg for the IMU'
        for frame in report.missing_frames
    ]
    if known := report.calibration:
        # The estimate swings widely in the first manoeuvre.
        sure_s = max(abs(known.time_offset_s) - 2 * known.time_offset_sigma_s, 0.0)
        found += late_stamps({"IMU's": sure_s})
    return found


def _listed(values: Iterable[float], digits: int) -> str:
    """Write a vector as a parameter takes it, even unquoted on a command line."""
    return '[' + ','.join(f'{round(x, digits) + 0.0:.{digits}f}' for x in values) + ']'


def _figures(found: ImuCalibration | None) -> dict[str, str]:
    if not found:
        return {}
    figures = {
        'gyro_bias_degps': _listed(map(math.degrees, found.gyro_bias_radps), 3),
        'accel_bias_mps2': _listed(found.accel_bias_mps2, 3),
        'gyro_noise_density': f'{found.gyro_noise_density:.2g}',
        'accel_noise_density': f'{found.accel_noise_density:.2g}',
        'time_offset_s': f'{found.time_offset_s:.3f}',
        'time_offset_sd_s': f'{found.time_offset_sigma_s:.3f}',
    }
    if found.mounting_deg:
        figures['mounting_deg'] = _listed(found.mounting_deg, 1)
    return figures


class ImuTally(SensorTally):
    """Counts the IMU's faults over a recording, and keeps its last calibration."""

    def __init__(self) -> None:
        """Start with no epochs."""
        super().__init__('imu', ImuState.SILENT)
        self._mirrored: Counter[tuple[str, ...]] = Counter()
        self._misaligned, self._shown_mounting = 0, ''
        self._last: ImuCalibration | None = None

    def _note(self, report: ImuReport) -> None:
        self._flaws.update(_flaws(report))
        if report.state == ImuState.OTHER_TIME:
            self._clocks[other_clock("IMU's", report.clock_offset_s)] += 1
        if report.state == ImuState.MIRRORED:
            self._mirrored[report.mirrored] += 1
        if report.state == ImuState.IN_USE:
            self._last = report.calibration or self._last
        if ImuFlaw.MISALIGNED in report.flaws:
            self._misaligned += 1
            self._shown_mounting = _figures(report.calibration).get(
                'mounting_deg', self._shown_mounting
            )

    def _faults(self, states: Counter[ImuState]) -> Counter[str]:
        if states[ImuState.SILENT] <= _ENDS < self._epochs:
            del states[ImuState.SILENT]
        mirrored = max(self._mirrored, key=self._mirrored.__getitem__, default=())
        faults = Counter({_fault(x, mirrored): n for x, n in states.items() if x in _FAULTS})
        mounting = self._shown_mounting or "the IMU's roll, pitch and yaw"
        faults[_MISALIGNED.format(mounting=mounting)] = self._misaligned
        # Until its cause is found, a fault passes for others.
        counts = (faults + self._flaws).items()
        return Counter({text: n for text, n in counts if n >= self._epochs_with_cause})

    @property
    def _epochs_with_cause(self) -> int:
        return max(self._states[x] for x in _CAUSES)

    def summary(self) -> str:
        """Say how much the IMU was used and what its last use showed, on a line of its own."""
        if not self._states:
            return ''
        seeking = self._states[ImuState.SEEKING_HEADING]
        text = f'\nIMU in {self._states[ImuState.IN_USE] + seeking} epochs'
        if seeking:
            text += f' ({seeking} with no heading yet)'
        if (
            not self._last
            or self._clocks
            or self._epochs_with_cause > self._states[ImuState.IN_USE]
        ):
            return text
        figures = _figures(self._last)
        text += (
            ': gyro bias {gyro_bias_degps} deg/s, accelerometer bias {accel_bias_mps2} m/s^2, '
            'time offset {time_offset_s} +/- {time_offset_sd_s} s'
        )
        return (text + ', mounting {mounting_deg} deg' * ('mounting_deg' in figures)).format(
            **figures
        )
