# SPDX-License-Identifier: Apache-2.0
"""The signals' strength, and what the receiver reports of its antenna and of interference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault_if, lasts, note, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.formats.ubx.monitor import ANTENNA_OK, ANTENNA_OPEN, ANTENNA_SHORT, WARNING, Monitor
from lqlc_ros.gnss.signals import L1_BANDS

_BEST_PERCENTILE = 90  # of the epochs: a street opens now and then, and a bad cable does not
_STATES = range(WARNING, 8)
_JAMMING_REMEDY = (
    'Move the antenna and its cable away from USB 3 ports, cameras, computers and radios, and '
    'switch those off one by one'
)


class _Alarm(NamedTuple):
    """The values of one of the receiver's monitored quantities that mean trouble."""

    quantity: str
    values: range
    cause: str
    remedy: str


_SUPERVISOR = (
    _Alarm(
        'antenna',
        range(ANTENNA_SHORT, ANTENNA_SHORT + 1),
        'a short circuit at the antenna',
        'Look for a crushed cable or a wet connector',
    ),
    _Alarm(
        'antenna',
        range(ANTENNA_OPEN, ANTENNA_OPEN + 1),
        'an open circuit at the antenna',
        'Check that it is plugged in. One that draws no current from the receiver looks the same',
    ),
)
_INTERFERENCE = (
    _Alarm('jamming', _STATES, 'jamming', _JAMMING_REMEDY),
    _Alarm(
        'indicator',
        range(TUNING.strong_indicator, 256),
        f'narrow-band interference, with a jamming indicator of {TUNING.strong_indicator} or more,',
        _JAMMING_REMEDY,
    ),
    _Alarm(
        'spoofing',
        _STATES,
        'spoofing',
        'Look for a GNSS repeater or simulator nearby, and do not trust these positions',
    ),
)


def check_antenna(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Compare the strongest signals with those of a good antenna."""
    strongest_dbhz = evidence['strongest_dbhz']
    if len(measured := strongest_dbhz[strongest_dbhz[:, -1] > 0]):
        *bands_dbhz, best_dbhz = np.percentile(measured, _BEST_PERCENTILE, axis=0)
        yield _strength(best_dbhz, evidence, context)
        upper_dbhz, lower_dbhz = (
            max(np.take(bands_dbhz, L1_BANDS)),
            max(np.delete(bands_dbhz, L1_BANDS)),
        )
        if min(upper_dbhz, lower_dbhz) and abs(upper_dbhz - lower_dbhz) > TUNING.faulty_db:
            # An antenna for L1 alone still serves, but none is made for the lower bands alone.
            yield fault_if(
                upper_dbhz < lower_dbhz,
                f'one band is weak: the C/N0 is {upper_dbhz:.0f} dB-Hz on L1 and {lower_dbhz:.0f} '
                'on the lower bands. The antenna is not made for both, or that band is jammed',
            )
    else:
        yield note('the strength of the signals could not be judged, as none has a C/N0')
    alarms = list(_alarms(context.monitor, _SUPERVISOR))
    yield from alarms
    if not alarms and any(x[ANTENNA_OK] for x in context.monitor.values['antenna'].values()):
        yield ok("the receiver's supervisor finds the antenna connected")


def _strength(best_dbhz: float, evidence: Evidence, context: Context) -> Finding:
    loss_db = TUNING.good_cn0_dbhz - best_dbhz
    figure = (
        f'the strongest satellites have a C/N0 of {best_dbhz:.0f} dB-Hz, and a good antenna '
        f'gives about {TUNING.good_cn0_dbhz:.0f}'
    )
    if loss_db <= TUNING.weak_db:
        return ok(figure)
    if context.is_live or np.median(evidence['tracked']) >= TUNING.open_sky_satellites:
        is_grave = loss_db > TUNING.faulty_db
    else:  # it may be a phone in a street
        is_grave = loss_db > TUNING.faulty_phone_db and evidence.span_s > TUNING.street_s
    excuse = '' if is_grave else 'A phone, a splitter or a deep street explains that. If not: '
    return fault_if(
        is_grave,
        f'weak signals: {figure}. {excuse}{"check" if excuse else "Check"} the antenna, its power '
        'and its cable, give it a ground plane and open sky, and keep it from electronics',
    )


def check_interference(_: Evidence, context: Context) -> Iterator[Finding]:
    """Pass on what the receiver itself reports of jamming and spoofing."""
    values = context.monitor.values
    if alarms := list(_alarms(context.monitor, _INTERFERENCE)):
        yield from alarms
        return
    known = [x for x in ('jamming', 'spoofing') if any(max(y) for y in values[x].values())]
    parts = [f'the receiver reports no {" and no ".join(known)}'] * bool(known)
    if indicators := [max(x) for x in values['indicator'].values()]:
        parts.append(f'the indicator of narrow-band signals is at most {max(indicators)} of 255')
    if parts:
        yield ok('; '.join(parts))
    elif context.is_live:
        yield note('not judged, as the recording has no MON-RF, MON-HW or SEC-SIG. Enable one')


def _alarms(monitor: Monitor, alarms: tuple[_Alarm, ...]) -> Iterator[Finding]:
    for alarm in alarms:
        by_message = [
            (sum(counts[x] for x in alarm.values), counts.total(), name)
            for name, counts in monitor.values[alarm.quantity].items()
        ]
        count, total, name = max(by_message, key=lambda x: x[0] / x[1], default=(0, 0, ''))
        if count:
            yield fault_if(
                lasts(count, total) or count == total,
                f'the receiver reports {alarm.cause} in {count} of {total} {name}. {alarm.remedy}',
            )
