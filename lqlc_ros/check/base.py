# SPDX-License-Identifier: Apache-2.0
"""The base station: its position, its distance, its age and the signals that it shares."""

from collections.abc import Iterator

import numpy as np

from lqlc_ros.advice.base import BASE_POSITION, explain_base, explain_height
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault, fault_if, lasts, note, ok
from lqlc_ros.check.receiver import signal_names
from lqlc_ros.check.sensors import spare_topics
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.results import BaseReport, BaseState, Mode
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, System
from lqlc_ros.gnss.signals import PY_BAND, SECOND_BAND

_GPS_L2 = System.GPS, [SECOND_BAND, PY_BAND]  # in a table of constellations and bands
_MISPLACED = BaseState.DOUBTFUL_POSITION, BaseState.WRONG_POSITION
# Any stream of corrections passes through these states at its start.
_STARTING = BaseState.NO_OBSERVATIONS, BaseState.NO_POSITION, BaseState.FEW_COMMON_SATELLITES


def check_base(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge the base, if one is given."""
    if 'corrections' not in context.asked:
        yield from spare_topics(context, 'corrections.topic', 'RTCM')
    elif not (report := evidence.base_report):
        if evidence.base.ranges.any() or context.why_no_fix:
            yield note('not judged, as the rover has no fix')
        else:
            yield fault(
                'no corrections arrive. Check corrections.topic, and that the base sends RTCM 3'
            )
    else:
        yield from _states(report, evidence)
        yield from _position(report, evidence)
        if report.applies.any():
            yield from _age(report, evidence)
            yield from _signals(report, evidence)


def _states(report: BaseReport, evidence: Evidence) -> Iterator[Finding]:
    total = len(report.state)
    is_early = evidence['base_time_s'] < evidence.rover.times_s[0] + TUNING.broadcast_s
    for state in filter(None, np.unique(report.state).tolist()):
        holds = report.state == state
        rows = np.flatnonzero(holds)
        # Only the position may take so long that a short recording lacks it.
        may_pass = state == BaseState.NO_POSITION or (state in _STARTING and not holds[-1])
        count = np.sum(holds & ~(is_early & may_pass))
        if not count and not holds[-1]:
            continue
        row = rows[-1] if state in _MISPLACED else rows[0]
        text = explain_base(report, row, evidence.settings.corrections_max_age_s)
        is_grave = state != BaseState.APPROXIMATE_POSITION and lasts(count, total)
        parameters = _own_position(report, rows) if is_grave and state in _MISPLACED else {}
        if parameters:
            text += '. The recommended position is from those ranges, and good to a few metres'
        yield fault_if(is_grave, f'in {len(rows)} of {total} epochs, {text}', parameters)


def _own_position(report: BaseReport, rows: Array) -> dict[str, object]:
    """Recommend the position at which the base's own ranges put it, if they agree on one."""
    rows = rows[np.isfinite(report.offset_m[rows]).all(axis=1)]
    stated_m = report.position_m[rows]
    found_m = stated_m + (report.offset_m[rows, None] @ axes_at(stated_m))[:, 0]
    return {BASE_POSITION: np.median(found_m, axis=0).round(1).tolist()} if len(rows) else {}


def _position(report: BaseReport, evidence: Evidence) -> Iterator[Finding]:
    if text := explain_height(report, -1, evidence.settings):
        height_m = round(float(report.lacking_height_m[-1]), 3)
        yield note(text, {'corrections.base_antenna_height_m': height_m} if height_m else {})
    if changes := evidence.base_changes:
        is_placed = ~np.isnan(report.position_m[:, 0])
        steps_m = np.linalg.norm(np.diff(report.position_m[is_placed], axis=0), axis=1)
        is_same_station = np.diff(report.station[is_placed]) == 0
        yield fault_if(
            (steps_m[is_same_station] > TUNING.base_step_m).any(),
            changes[0] + f'. It changed {len(changes)} times in all' * (len(changes) > 1),
        )


def _age(report: BaseReport, evidence: Evidence) -> Iterator[Finding]:
    ages_s = report.age_s[report.applies].clip(0)
    distance_m = np.nanmedian(report.baseline_m[report.applies])
    distance = f'{distance_m:.0f} m' if distance_m < 1000 else f'{distance_m / 1000:.1f} km'
    yield ok(f'{distance} away, and used in {len(ages_s)} of {len(report.state)} epochs')
    # The youngest corrections tell the link's delay, whatever the base's own rate.
    least_s, usual_s = np.percentile(ages_s, [100 * TUNING.lasting_share, 50])
    figure = f'the corrections are {usual_s:.1f} s old, and at most {ages_s.max():.1f} s'
    if usual_s > TUNING.late_corrections_s:
        yield fault_if(
            least_s > TUNING.late_corrections_s,
            f'{figure}, and their age costs accuracy. Have the base send at 1 Hz, and check the '
            "link's delay",
        )
    else:
        yield ok(figure)
    if evidence.rover.phases.any() and evidence.base.phases.any():
        fixed = np.count_nonzero(evidence['mode'] == Mode.FIXED)
        causes = evidence.obstacles.causes()
        yield from map(note, causes) if causes else [ok(f'RTK is fixed in {fixed} epochs')]


def _signals(report: BaseReport, evidence: Evidence) -> Iterator[Finding]:
    rover, base = evidence.rover, evidence.base
    wanted = np.isin(SYSTEM_NAMES, evidence.settings.constellations)[:, None]
    of_rover, of_base = (x.ranges > 0 for x in (rover, base))
    for is_there in (of_rover, of_base):  # either code on GPS L2 serves
        is_there[_GPS_L2] = is_there[_GPS_L2].any()
    common, used = (np.median(x[report.applies]) for x in (report.common, evidence['base_used']))
    figure = f"{common:.0f} satellites are in common, and the rover's fix uses {used:.0f}"
    if (lacking := of_rover & wanted & ~of_base).any():
        yield fault_if(
            2 * common < used,
            f'{figure}. The base lacks {signal_names(lacking)}. Have it send those '
            'constellations and signals too, or choose another',
        )
    elif 2 * common < used:
        yield fault(f"only {figure}. Give the base's antenna open sky, and lower its mask")
    else:
        yield ok(f'{figure}. The base has all their signals')
    if rover.phases.any() and not base.phases.any():
        yield fault('the base has no carrier phase, so there is no RTK. Have it send MSM4 or MSM7')
