# SPDX-License-Identifier: Apache-2.0
"""The receiver's messages, their rate, and the link that carries them."""

from collections.abc import Iterator

import numpy as np

from lqlc_ros.advice.receiver import explain_gap, far_off_text
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault, fault_if, lasts, note, ok
from lqlc_ros.check.sensors import latency
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.estimation.results import Outcome
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, SYSTEM_TITLES
from lqlc_ros.gnss.signals import L1_BANDS, STORED_SIGNALS
from lqlc_ros.gnss.time import WEEK_S

_LINK_REMEDY = (
    'A UART that is too slow does that: raise the baud rate or use USB, lower the rate, and turn '
    'NMEA off'
)


def check_receiver(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge what the receiver sends."""
    yield from _rate(evidence, context)
    yield from _damage(context)
    yield from _stamps(evidence, context)
    if evidence.rover.ranges.any():
        yield from _signals(evidence, context)
    yield from _navigation(evidence, context)
    yield from _fixes(evidence, context)


def signal_names(is_there: Array) -> str:
    """Name the signals that are marked in a table of constellations and bands."""
    names: dict[str, dict[str, None]] = {}
    for signal in sorted(STORED_SIGNALS, key=lambda x: x.system):
        if is_there[signal.system, signal.band]:
            names.setdefault(SYSTEM_TITLES[signal.system], {})[signal.name] = None
    return ', '.join(f'{system} {"+".join(signals)}' for system, signals in names.items())


def _rate(evidence: Evidence, context: Context) -> Iterator[Finding]:
    times_s = evidence.rover.times_s
    steps_s = np.diff(np.unique(np.round(times_s, 2)))
    if not len(steps_s):
        yield note('the rate could not be judged, as fewer than two epochs have a time')
        return
    # The shortest steps tell the rate that was set, even if most epochs are lost.
    shortest_s = np.sort(steps_s)[len(steps_s) // 10]
    step_s = float(np.median(steps_s[steps_s < 1.5 * shortest_s]))
    if step_s > 1.1:
        is_robot = context.is_live or context.has_sensor
        yield fault_if(
            is_robot and step_s > evidence.settings.input_timeout_s,
            f'the rate is low, with an epoch every {step_s:.3g} s. A vehicle needs 1 Hz or more: '
            "raise the receiver's measurement rate",
        )
    else:
        yield ok(f'raw measurements at {1 / step_s:.3g} Hz')
    missing = np.sort(np.round(steps_s / step_s).astype(int).clip(1) - 1)
    if gaps := int(np.count_nonzero(missing)):
        # A u-blox receiver sends epochs even in a tunnel. Other logs may pause in one.
        lost = missing if context.is_live and context.is_one_piece else missing[:-2]
        cause = _LINK_REMEDY if lost.any() else 'The recording paused, or the sky was hidden'
        yield fault_if(
            lasts(lost.sum(), len(steps_s) + lost.sum()),
            f'{missing.sum()} of {len(steps_s) + 1 + missing.sum()} epochs are missing, in {gaps} '
            f'gap{"s" * (gaps > 1)} of up to {steps_s.max():.3g} s. {cause}',
        )
    after_s = (evidence.last_own_fix_s - times_s[-1] + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    if lasts(after_s / step_s, len(times_s)):
        yield fault(f'RXM-RAWX stops {after_s:.0f} s before NAV-PVT does. {_LINK_REMEDY}')


def _damage(context: Context) -> Iterator[Finding]:
    damaged = context.monitor.damaged
    total = damaged + context.monitor.frames.total()
    if damaged:
        yield fault_if(
            damaged >= TUNING.lasting_count and damaged > TUNING.damaged_share * total,
            f'{damaged} of {total} UBX frames are damaged, with a wrong checksum or length. Check '
            f'the cable, and that only one program reads the port. {_LINK_REMEDY}',
        )


def _stamps(evidence: Evidence, context: Context) -> Iterator[Finding]:
    delays_s = evidence['delay_s'][np.isfinite(evidence['delay_s'])]
    if not len(delays_s):
        return
    delay_s = float(np.median(delays_s))
    side = 'behind' if delay_s < 0 else 'ahead of'
    figure = f"the epochs' stamps are {abs(delay_s):.3f} s {side} UTC"
    harmless = f'{figure}, which is harmless while all sensors share that clock'
    if abs(delay_s) <= TUNING.least_latency_s:
        yield ok(figure)
    elif context.has_sensor:  # its own time offset measures the delay, and names another clock
        yield ok(harmless)
    elif parameters := latency(evidence, delay_s):
        cause = "If the computer's clock is synchronised, that is the receiver's delay"
        yield note(f'{figure}. {cause}', parameters)
    else:
        yield note(harmless)


def _signals(evidence: Evidence, context: Context) -> Iterator[Finding]:
    rover, wanted = evidence.rover, evidence.settings.constellations
    yield ok(f'{np.median(evidence["tracked"]):.0f} satellites: {signal_names(rover.ranges > 0)}')
    # A u-blox receiver always measures both. A bag may have been made from a poorer format.
    is_owed = context.is_live and (not context.bag or 'corrections' in context.asked)
    for counts, name, loss in (
        (rover.phases, 'carrier phase', 'there is no RTK, and the track is rougher'),
        (rover.dopplers, 'Doppler shift', 'there is no velocity at each epoch'),
    ):
        if not counts.any():
            remedy = 'Check the driver and the antenna' if context.is_live else 'Record it too'
            yield fault_if(is_owed, f'no signal has a {name}, so {loss}. {remedy}')
    if not np.delete(rover.ranges, L1_BANDS, axis=1).any():
        yield note(
            'there is no second band, so RTK fixes slowly and only near its base. If the receiver '
            'has one, turn it on and use an antenna for both'
        )
    tracked = [name for name, x in zip(SYSTEM_NAMES, rover.ranges, strict=True) if x.any()]
    if unused := [name for name in tracked if name not in wanted]:
        yield note(
            f'constellations leaves out {", ".join(unused)}, which the receiver tracks',
            {'constellations': [x for x in SYSTEM_NAMES if x in (*wanted, *unused)]},
        )
    if len(set(tracked) - {'qzss'}) == 1:
        yield note('there is only one global constellation. Turn on all that the receiver has')


def _navigation(evidence: Evidence, context: Context) -> Iterator[Finding]:
    if context.is_live and context.has_navigation_files and not evidence.navigation:
        yield note(
            'the recording has no navigation data (RXM-SFRBX), so only the files give orbits. '
            'Enable RXM-SFRBX for the robot'
        )
    if not (evidence['outcome'] == Outcome.FIX).any():
        return
    lacking = evidence['orbitless'].any(axis=0) & ~evidence['used_by_system'].any(axis=0)
    if lacking.any():
        names = ', '.join(np.array(SYSTEM_TITLES)[lacking])
        yield note(
            f'no ephemeris for {names}, whose satellites are not used. Record for longer, or '
            'give --nav files that have them'
        )


def _fixes(evidence: Evidence, context: Context) -> Iterator[Finding]:
    outcomes = evidence['outcome']
    has_fix = outcomes == Outcome.FIX
    if context.why_no_fix:
        # In a street, some of the first broadcasts are lost.
        is_short = evidence.navigation and evidence.span_s < 2 * TUNING.broadcast_s
        if is_short and evidence['orbitless'][-1].any():
            yield note(
                'the fixes could not be judged, as the recording is too short to hold enough '
                'ephemerides. Record for longer, or add navigation files with --nav'
            )
        else:
            yield fault(context.why_no_fix)
        return
    yield ok(f'a fix in {has_fix.sum()} of {len(outcomes)} epochs')
    later = outcomes[has_fix.argmax() :]
    for outcome, count in zip(
        *np.unique(later[later != Outcome.FIX], return_counts=True), strict=True
    ):
        if lasts(count, len(later)):
            yield fault_if(
                2 * count > len(later), f'no fix in {count} epochs: {explain_gap(outcome)}'
            )
    for text, count in evidence.disagreeing.items():
        yield fault_if(2 * count > has_fix.sum(), text)
    if evidence.far_off_m:
        yield note(far_off_text(evidence.far_off_m))
    yield from map(note, evidence.scales.complaints(evidence.settings.scales_m))
