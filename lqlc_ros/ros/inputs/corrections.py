# SPDX-License-Identifier: Apache-2.0
"""The node's base station: its items for the engine, and its entry in `/diagnostics`."""

import time
from collections.abc import Callable, Collection
from math import isnan
from typing import Any

from lqlc_ros.advice.base import BaseChanges, explain_base, explain_height
from lqlc_ros.advice.rtk import explain_obstacle
from lqlc_ros.estimation.results import BaseState, Solutions
from lqlc_ros.formats.corrections import CorrectionStream
from lqlc_ros.formats.unused import listing
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import FromBase
from lqlc_ros.messages.epoch_status import mode_name
from lqlc_ros.messages.parts import ERROR, OK, STALE, WARN
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.common.rtcm_topic import RtcmTopic, rtcm_topics
from lqlc_ros.settings import Settings

OFF = 'off'

_POSITION_WAIT_S = 36.0  # many bases send their position only every 30 s


def unused_corrections(node: Any, rover_topics: Collection[str]) -> Finding:
    """Point to corrections that were not asked for. That is no fault, and so no warning."""
    if topics := rtcm_topics(node, rover_topics):
        text = (
            f'{OFF}, though there is RTCM on {" and ".join(topics)}. Set corrections.topic for RTK'
        )
        return Finding(OK, text, {})
    return Finding(OK, OFF, {})


class Corrections:
    """Decodes `corrections.topic`.

    Attributes:
        topic: The subscription.
    """

    def __init__(self, node: Any, name: str, on_message: Callable[[], None]) -> None:
        """Start listening. `on_message` is called when there is something to `take`."""
        self.topic = RtcmTopic(node, name, on_message)
        self._node, self._stream = node, CorrectionStream()
        self._bytes = self._messages = 0
        self._has_time = False
        self._changes = BaseChanges()
        self._since_s: float | None = None  # the rover's time when the base's epochs began
        # On the monotonic clock: since when bytes have come with no message, and with no epoch.
        self._no_message_s: float | None = None
        self._no_epoch_s: float | None = None

    def take(self) -> list[FromBase]:
        """Give the items in all that has arrived."""
        if not (data := self.topic.drain()):
            return []
        self._bytes += len(data)
        return self._count(self._stream.feed(data))

    def set_time(self, epochs: Epochs) -> list[FromBase]:
        """Take the rover's next epochs, and give the items that waited for their time."""
        items = self._stream.set_time(epochs)
        if not self._has_time and epochs.header['week'].any():
            self._has_time = True
            return self._count(items) if self._bytes else items
        return items

    def watch(self, solutions: Solutions) -> None:
        """Take each block that is solved, so that no change of the base is missed."""
        self._changes.add(solutions)
        if solutions.base and self._since_s is None:
            self._since_s = solutions.time_s[0]

    def _count(self, items: list[FromBase]) -> list[FromBase]:
        if self._has_time:
            now_s, messages = time.monotonic(), self._stream.decoder.counts.total()
            observed = any(isinstance(x.item, Epochs) and _has_signals(x.item) for x in items)
            self._no_message_s = None if messages > self._messages else self._no_message_s or now_s
            self._no_epoch_s = None if observed else self._no_epoch_s or now_s
            self._messages = messages
        return items

    def finding(
        self, last: Solutions | None, settings: Settings, rover_topics: Collection[str]
    ) -> Finding:
        """Judge the corrections at the rover's newest epoch; None if it has no current one."""
        topic, values = self.topic, self._values(last)
        base = last.base if last else None
        in_use = base is not None and base.state[-1] < BaseState.NO_OBSERVATIONS
        has_fix = last is not None and last.fix.has_fix[-1]
        if topic.problem:
            return Finding(ERROR, topic.problem, values)
        # While the last corrections serve, a pause is no fault: some bases send every 30 s.
        if not in_use and (fault := self._fault(settings.input_timeout_s, rover_topics)):
            # A network service waits for our first fix, which may take half a minute.
            starting = topic.publishers and not (self._bytes or has_fix)
            return Finding(WARN if starting else ERROR, fault, values)
        if not self._bytes:
            return Finding(WARN, f'waiting for corrections on {topic.name}', values)
        if last is None or not self._has_time:
            return Finding(STALE, 'corrections arrive, but no current measurements', values)
        warnings = [f'{topic.name} has several publishers. Keep one'] * (topic.publishers > 1)
        if base is None:
            warnings.append(f"waiting for the base's observations on {topic.name}")
        elif base.state[-1] == BaseState.NO_POSITION and self._has_just_begun(last):
            return Finding(WARN, "waiting for the base's position, which may take 30 s", values)
        else:
            state = explain_base(base, -1, settings.corrections_max_age_s)
            height = explain_height(base, -1, settings)
            warnings += filter(None, [state, height, self._changes.recent])
        if warnings:
            failed = base is not None and not in_use and has_fix
            return Finding(ERROR if failed else WARN, '; '.join(warnings), values)
        # The mode may change with each epoch, which is not worth a line in the log.
        return Finding(OK, f'in use ({values["mode"] or "no fix"})', values)

    def _has_just_begun(self, last: Solutions) -> bool:
        return self._since_s is not None and last.time_s[-1] < self._since_s + _POSITION_WAIT_S

    def _fault(self, patience_s: float, rover_topics: Collection[str]) -> str:
        topic, decoder, now_s = self.topic, self._stream.decoder, time.monotonic()
        if topic.silence_s > patience_s:
            others = [] if topic.publishers else rtcm_topics(self._node, rover_topics)
            return topic.why_silent() + f'. There is RTCM on {" and ".join(others)}' * bool(others)
        if self._no_message_s and now_s - self._no_message_s > patience_s:
            return (
                f'{topic.name} carries no RTCM 3. Choose an RTCM 3 mountpoint, or check the '
                "radio's baud rate and the base's output"
            )
        if self._no_epoch_s and now_s - self._no_epoch_s > patience_s:
            return (
                f'{topic.name} carries no usable observations. The base must send MSM4 to MSM7, or '
                f'1001 to 1004 (it has sent {", ".join(map(str, sorted(decoder.counts)[:40]))})'
            )
        return ''

    def _values(self, last: Solutions | None) -> dict[str, object]:
        decoder = self._stream.decoder
        of_the_base = 'age_s', 'baseline_m', 'common_satellites', 'station', 'why_not_fixed'
        values: dict[str, object] = {
            'topic': self.topic.name,
            'mode': mode_name(last.best, -1) if last else '',
            **dict.fromkeys(of_the_base, ''),
            'bytes': self._bytes,
            'checksum_errors': decoder.scanner.damaged,
            'messages': listing({str(x): count for x, count in sorted(decoder.counts.items())}),
            'unused': listing(decoder.unused),
        }
        if last and (base := last.base):
            for key, figure in (('age_s', base.age_s[-1]), ('baseline_m', base.baseline_m[-1])):
                values[key] = '' if isnan(figure) else f'{figure:.1f}'
            values.update(common_satellites=base.common[-1], station=base.station[-1])
            if last.obstacle is not None:
                values['why_not_fixed'] = explain_obstacle(last.obstacle[-1])
        return values


def _has_signals(epochs: Epochs) -> bool:
    return bool(epochs.observations['sat'].any())
