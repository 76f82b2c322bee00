# SPDX-License-Identifier: Apache-2.0
"""Say what is wrong with a second antenna or a compass, for the node and the command line."""

import math
from collections import Counter

from lqlc_ros.advice.sensors import SensorTally, late_stamps, other_clock, unplaced
from lqlc_ros.estimation.sources.heading.samples import HeadingReport, HeadingState

_UNUSED = 'so it is left out'
_FAULTS = {
    HeadingState.SILENT: 'the heading has stopped or has gaps. Check its source',
    HeadingState.INVALID: 'the sensor says that it has no heading. A second antenna needs open '
    'sky and a fixed baseline',
    HeadingState.WRONG_OFFSET: f'the heading has a steady offset from the motion, {_UNUSED}. Set '
    'heading.offset_deg to {offset}, or turn heading.check_course off if the vehicle '
    'moves sideways',
    HeadingState.MIRRORED: f'the heading is mirrored: it turns against the vehicle, {_UNUSED}. A '
    "topic's yaw must count anticlockwise from east, and a table's heading clockwise from north",
    HeadingState.DISTURBED: f'the heading disagrees with the motion, {_UNUSED}. A compass is '
    'disturbed by iron and currents: calibrate it, or move it away from the motors',
}


def describe_heading(report: HeadingReport) -> tuple[list[str], str, dict[str, object]]:
    """An epoch's faults with their remedies, its state in words, and its figures."""
    figures: dict[str, object] = {'state': report.state.name.lower()}
    if not math.isnan(report.shown_offset_deg):
        figures['shown_offset_deg'] = f'{report.shown_offset_deg:.1f}'
    if not math.isnan(report.time_offset_s):
        figures['time_offset_s'] = f'{report.time_offset_s:.3f}'
        figures['time_offset_sd_s'] = f'{report.time_offset_sigma_s:.3f}'
    if report.state == HeadingState.OTHER_TIME:
        return [other_clock("heading's", report.clock_offset_s)], 'in use', figures
    # The text stays the same while the figure moves, so that the log does not repeat it.
    fault = _FAULTS.get(report.state, '').format(offset='the value of shown_offset_deg')
    return [fault] * bool(fault) + _flaws(report), 'in use', figures


def _flaws(report: HeadingReport) -> list[str]:
    return late_stamps({"heading's": report.time_offset_s}) + [
        f'{unplaced(frame)}, so it is taken to be the base frame. '
        'Publish one, or set antenna.position_m or heading.offset_deg'
        for frame in report.missing_frames
    ]


class HeadingTally(SensorTally):
    """Counts the heading's faults over a recording."""

    def __init__(self) -> None:
        """Start with no epochs."""
        super().__init__('heading', HeadingState.SILENT)
        self._offset_deg = 0

    def _note(self, report: HeadingReport) -> None:
        self._flaws.update(_flaws(report))
        if report.state == HeadingState.OTHER_TIME:
            self._clocks[other_clock("heading's", report.clock_offset_s)] += 1
        if report.state == HeadingState.WRONG_OFFSET:
            self._offset_deg = round(report.shown_offset_deg)

    def _faults(self, states: Counter[HeadingState]) -> Counter[str]:
        if states[HeadingState.MIRRORED] > states[HeadingState.WRONG_OFFSET]:
            del states[HeadingState.WRONG_OFFSET]  # what it looked like until the first turn
        del states[HeadingState.IN_USE], states[HeadingState.OTHER_TIME]
        faults = Counter({_FAULTS[x].format(offset=self._offset_deg): n for x, n in states.items()})
        return faults + self._flaws

    def summary(self) -> str:
        """Say in how many epochs the heading was used, on a line of its own."""
        used = self._states[HeadingState.IN_USE]
        return f'\nheading in {used} epochs' if self._states else ''
