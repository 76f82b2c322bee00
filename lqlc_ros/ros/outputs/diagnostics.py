# SPDX-License-Identifier: Apache-2.0
"""What to tell people on `/diagnostics`: each fault with its cause and remedy (REP 107)."""

import time
from collections import Counter, deque

from lqlc_ros.advice.receiver import explain, far_off_satellites, far_off_text
from lqlc_ros.engine import Engine
from lqlc_ros.estimation.results import OUTCOME_NAMES, Outcome, Solutions
from lqlc_ros.formats.unused import listing
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, system_of
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import ERROR, OK, STALE, WARN
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.inputs.load import SHED_POSE_RATE_HZ, Load
from lqlc_ros.ros.inputs.receiver import Inputs

_RECENT_S = 10.0
# Some satellite ends a subframe at least every six seconds.
_SUBFRAME_PATIENCE_S = 7.0
_SFRBX_REMEDY = {
    'ublox_ubx_msgs': 'Set CFG_MSGOUT_UBX_RXM_SFRBX_USB: 1 (ublox_dgnss 0.7.3 or later)',
    'ublox_msgs': 'Set publish.rxm.sfrb: true, and input.sfrbx_topic if its namespace differs',
    'ubx_stream': "Set CFG_MSGOUT_UBX_RXM_SFRBX_* to 1 for the receiver's port",
}


class Monitor:
    """Keeps the figures that the diagnostics are judged by.

    Attributes:
        counts: Epochs that were `solved`, `repeated` or `skipped`.
    """

    def __init__(self, engine: Engine, inputs: Inputs) -> None:
        """Start the clock."""
        self.counts: Counter[str] = Counter()
        self._engine, self._inputs = engine, inputs
        self._started_s = time.monotonic()
        self._last: Solutions | None = None
        self._epoch_s = self._first_data_s = 0.0
        self._times_s: deque[float] = deque(maxlen=100)
        self._rises: dict[str, tuple[int, float]] = {}
        self._subframes = 0
        self._no_subframe_s = self._gnss_s = 0.0

    def note(self, solutions: Solutions, processing_s: float) -> None:
        """Take the newest block of results."""
        count = len(solutions.header)
        self.counts['solved'] += count
        self._times_s.append(processing_s / count)
        self._last, self._epoch_s = solutions, time.monotonic()
        # Counted in GNSS time, so that a fast replay is judged as the robot was.
        subframes = self._engine.decoder.counts.total()
        for week, tow_s, _, _ in solutions.header.tolist():
            step_s, self._gnss_s = week * WEEK_S + tow_s - self._gnss_s, week * WEEK_S + tow_s
            self._no_subframe_s += min(max(step_s, 0.0), 1.0) if week else 0.0
        if subframes != self._subframes or not solutions.signals.sat[-1].any():
            self._subframes, self._no_subframe_s = subframes, 0.0

    def _rose_lately(self, name: str, count: int) -> bool:
        now_s = time.monotonic()
        seen, when_s = self._rises.get(name, (0, -_RECENT_S - 1))
        if count > seen:
            self._rises[name] = count, now_s
        return count > seen or (seen > 0 and now_s - when_s < _RECENT_S)

    @property
    def _is_stale(self) -> bool:
        return time.monotonic() - self._epoch_s > self._engine.settings.input_timeout_s

    @property
    def current(self) -> Solutions | None:
        """The newest block of results, unless it is stale."""
        return None if self._is_stale else self._last

    def input(self) -> Finding:
        """Judge the stream of measurements."""
        inputs, now_s = self._inputs, time.monotonic()
        topics = (
            ', '.join(inputs.receivers) or inputs.wanted.topic or f'a {inputs.wanted.kind} topic'
        )
        decoders = [receiver.decoder for receiver in inputs.receivers.values()]
        damaged = sum(decoder.scanner.damaged for decoder in decoders)
        counts = sum((decoder.counts for decoder in decoders), Counter[str]())
        values = {
            'topic': topics,
            'checksum_errors': damaged,
            'repeated_epochs': self.counts['repeated'],
            **counts,
            'unused_signals': listing(sum((x.unused for x in decoders), Counter[str]())),
        }
        warnings = list(inputs.problems.values())
        if self._rose_lately('damaged', damaged):
            warnings.append(
                f'checksum errors ({damaged} so far). Check the cable, and that the baud rate can '
                'carry the data'
            )
        if self._last is None:
            if inputs.problems:
                return Finding(ERROR, '; '.join(warnings), values)
            # A driver that starts late sends other messages before its first epoch.
            if not self._first_data_s and any(x.heard_s for x in inputs.receivers.values()):
                self._first_data_s = now_s
            waited_s = now_s - (self._first_data_s or self._started_s)
            if waited_s < self._engine.settings.input_timeout_s:
                return Finding(WARN, f'waiting for measurements on {topics}', values)
            return Finding(ERROR, '; '.join([self._why_no_input(topics), *warnings]), values)
        if self._is_stale:
            text = (
                f'stale data: no epoch on {topics} lately ({now_s - self._epoch_s:.0f} s). '
                'Check the receiver, its cable and its driver'
            )
            return Finding(ERROR, '; '.join([text, *warnings]), values)
        if self._rose_lately('repeated', self.counts['repeated']):
            warnings.append('dropped repeated or out-of-order epochs. Check for a second publisher')
        if inputs.others:
            warnings.append(
                f'using {topics} and ignoring {", ".join(inputs.others)}. Set input.topic to choose'
            )
        return Finding.from_warnings(warnings, values)

    def _why_no_input(self, topics: str) -> str:
        inputs = self._inputs
        if heard := [topic for topic, receiver in inputs.receivers.items() if receiver.heard_s]:
            return (
                f'data arrives for {heard[0]}, but no RXM-RAWX. Set CFG_MSGOUT_UBX_RXM_RAWX_* to 1 '
                "for the receiver's port, and check the baud rate"
            )
        hint = f' Set input.topic to use {" or ".join(inputs.others)}.' if inputs.others else ''
        if inputs.wanted.corrections_topic == inputs.wanted.own_stream:
            hint += f' {inputs.wanted.own_stream} is the corrections.topic, and so not the rover.'
        if inputs.wanted.heading_topic not in ('', *inputs.receivers):
            hint += " If heading.topic has the rover's measurements too, name it in input.topic."
        return (
            f'no input on {topics}.{hint} Start ubx_source, or ublox_dgnss with RAWX and SFRBX on. '
            'The KumarRobotics ublox driver publishes no raw measurements for an F9P; see '
            'docs/drivers.md'
        )

    def _missing_subframes(self) -> str:
        # gnss_comm has whole ephemerides in place of subframes.
        remedy = self._inputs.chosen and _SFRBX_REMEDY.get(self._inputs.chosen.kind)
        if self._no_subframe_s < _SUBFRAME_PATIENCE_S or not remedy:
            return ''
        return f'RAWX arrives but no SFRBX, which carries the ephemerides. {remedy}'

    def navigation(self, cache_state: str, cache_problem: str) -> Finding:
        """Judge the ephemerides and their cache."""
        engine, last = self._engine, self._last
        sats = {record.sat for record in engine.store if not isinstance(record, Klobuchar)}
        held = Counter(SYSTEM_NAMES[system_of(sat)] for sat in sats)
        values = {
            **{f'ephemerides_{name}': held[name] for name in SYSTEM_NAMES},
            **{f'subframes_{name}': count for name, count in engine.decoder.counts.items()},
            'ionosphere': last.ionosphere if last else '',
            'cache': cache_state,
        }
        warnings = [cache_problem] if cache_problem else []
        waiting = last is not None and last.fix.outcome[-1] == Outcome.NO_EPHEMERIS
        if (missing := self._missing_subframes()) and (waiting or not engine.settings.nav_files):
            return Finding(ERROR if waiting else WARN, '; '.join([missing, *warnings]), values)
        if last and waiting:
            warnings.insert(0, explain(Outcome.NO_EPHEMERIS, last.signals.use[-1]))
        return Finding.from_warnings(warnings, values)

    def fix(self, datum: tuple[float, ...], has_pose: bool) -> Finding:
        """Judge the newest epoch. While a sensor carries the pose, having no fix is no error."""
        finding = self._own_fix(datum)
        if has_pose and finding.level in (ERROR, STALE):
            return finding._replace(level=WARN, text=f'dead reckoning; {finding.text}')
        return finding

    def _own_fix(self, datum: tuple[float, ...]) -> Finding:
        values: dict[str, object] = {'datum': ', '.join(f'{x:.9f}' for x in datum) or 'not set'}
        if (last := self.current) is None:
            return Finding(STALE, 'no current measurements', values)
        outcome = last.fix.outcome[-1]
        values.update(
            outcome=OUTCOME_NAMES[outcome],
            satellites=last.fix.n_used[-1],
            hpl_m=f'{last.fix.hpl_m[-1]:.1f}',
            filter=OUTCOME_NAMES[last.filtered.outcome[-1]] if last.filtered else 'off',
        )
        if outcome == Outcome.FIX and (far_off_m := far_off_satellites(last)):
            return Finding(WARN, f'fix, but {far_off_text(far_off_m)}', values)
        if outcome == Outcome.FIX:
            return Finding(OK, f'fix ({last.fix.n_used[-1]} satellites)', values)
        if outcome == Outcome.NO_EPHEMERIS and (missing := self._missing_subframes()):
            return Finding(ERROR, f'no fix: {missing}', values)
        starting = outcome in (Outcome.NO_TIME, Outcome.NO_EPHEMERIS)
        return Finding(
            WARN if starting else ERROR, f'no fix: {explain(outcome, last.signals.use[-1])}', values
        )

    def timing(self, load: Load) -> Finding:
        """Judge the processing time."""
        times_ms = [1e3 * time_s for time_s in self._times_s] or [0.0]
        values = {
            'processing_time_mean_ms': f'{sum(times_ms) / len(times_ms):.2f}',
            'processing_time_max_ms': f'{max(times_ms):.2f}',
            'epochs_solved': self.counts['solved'],
            'epochs_skipped': self.counts['skipped'],
            'load': f'{load.share:.2f}',
        }
        sparing = (
            f'shedding integer searches, and poses beyond {SHED_POSE_RATE_HZ:g} Hz, to stay current'
        )
        shed = [sparing] if load.shed else []
        if self._rose_lately('skipped', self.counts['skipped']):
            shed.append(f'skipping old epochs to stay current ({self.counts["skipped"]} so far)')
        remedy = 'Lower the measurement or replay rate or pose_rate_hz, or free some CPU'
        warnings = [f'overloaded: {"; ".join(shed)}. {remedy}'] if shed else []
        return Finding.from_warnings(warnings, values)
