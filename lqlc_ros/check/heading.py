# SPDX-License-Identifier: Apache-2.0
"""The second antenna or the compass: its rate, and its offset from the direction of travel."""

from collections.abc import Iterator

import numpy as np

from lqlc_ros.check import sensors
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, is_sound, note, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.sources.heading.samples import HeadingState

_UNSTEADY = HeadingState.MIRRORED, HeadingState.DISTURBED, HeadingState.OTHER_TIME


def check_heading(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge the heading, if one is given."""
    if 'heading' not in context.asked:
        yield from sensors.spare_topics(context, 'heading.topic', "a second antenna's baseline")
        return
    if not (series := evidence.sensors['heading']):
        yield sensors.absent('heading')
        return
    yield sensors.rate(series, TUNING.heading_rates_hz)
    reports = evidence.reports['heading']
    found = sensors.monitored(evidence, evidence.heading.counts())
    yield from found
    states = [x.state for x in reports]
    if is_sound(found) or states.count(HeadingState.WRONG_OFFSET) > sum(
        map(states.count, _UNSTEADY)
    ):
        yield _offset(evidence)
    if is_sound(found) and reports and np.isfinite(reports[-1].time_offset_s):
        offset = reports[-1].time_offset_s, reports[-1].time_offset_sigma_s
        yield sensors.time_offset(evidence, series, "the heading's", *offset)


def _offset(evidence: Evidence) -> Finding:
    shown_deg = np.array([x.shown_offset_deg for x in evidence.reports['heading']])
    turns = np.exp(1j * np.radians(shown_deg[np.isfinite(shown_deg)]))
    if not len(turns):
        return note(
            'its offset and its sign could not be judged. That needs a drive with a few turns, '
            'and heading.check_course'
        )
    middle = complex(np.median(turns.real), np.median(turns.imag))
    offset_deg = round(float(np.angle(middle, deg=True)), 1) + 0.0
    apart_deg = abs((offset_deg - evidence.settings.heading_offset_deg + 180) % 360 - 180)
    if apart_deg <= TUNING.least_angle_deg:
        return ok(f'it agrees with the direction of travel to {apart_deg:.1f} degrees')
    return note(
        f'the direction of travel shows an offset of {offset_deg} degrees',
        {'heading.offset_deg': offset_deg},
    )
