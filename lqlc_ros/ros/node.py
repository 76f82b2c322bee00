# SPDX-License-Identifier: Apache-2.0
"""`lqlc_node`: raw measurements in, fixes out."""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rclpy.parameter import Parameter

from lqlc_ros.advice import ScaleWatch, SourceWatch
from lqlc_ros.engine import Engine
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.formats.inputs import read
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import LATE_EPOCH_S, WEEK_S
from lqlc_ros.items import Item
from lqlc_ros.messages.builder import TOPICS, MessageBuilder, utc_ns
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.parts import NAV_SAT_FIX, OK
from lqlc_ros.ros.base import LATCHED, BaseNode, message_type
from lqlc_ros.ros.cache import NavigationCache
from lqlc_ros.ros.corrections import OFF, Corrections, unused_corrections
from lqlc_ros.ros.diagnostics import Monitor
from lqlc_ros.ros.finding import Finding
from lqlc_ros.ros.inputs import Arrival, Inputs
from lqlc_ros.ros.position_report import PositionReport
from lqlc_ros.settings import Settings

_OUTPUT_DEPTH = 1000
_DISCOVERY_PERIOD_S = 0.25
_MAX_RESEND_NS = 5 * 10**9  # further back than this, the clock itself was set
_STAMP_STEP_NS = 1000
_EPOCHS_PER_TURN = 25  # then timers and services get their turn


class LqlcNode(BaseNode[Settings]):
    """Runs the engine on whichever receiver `Inputs` finds."""

    def __init__(self, node_name: str = 'lqlc', **options: Any) -> None:
        """Load navigation data and start listening. The options are those of rclpy's `Node`.

        Raises:
            LqlcError: A parameter or a navigation file is unusable.
        """
        super().__init__(node_name, Settings(), options)
        settings = self.settings
        self._engine = Engine(settings, filtered=settings.filter_enabled)
        self._cache = NavigationCache(settings, self._engine.store)
        for name in settings.nav_files:
            count = self._engine.load(read(Path(name).expanduser()))
            self.get_logger().info(f'loaded {count} navigation records from {name}')
        self._builder = MessageBuilder(message_type, settings, self.get_name())
        self._outputs = {
            topic: self.create_publisher(message_type(kind), f'~/{topic}', _OUTPUT_DEPTH)
            for topic, kind in TOPICS.items()
        }
        self._datum_output = self.create_publisher(message_type(NAV_SAT_FIX), '~/datum', LATCHED)
        self._announced_datum: tuple[float, ...] = ()
        self._scales, self._sources = ScaleWatch(), SourceWatch()
        self._backlog: deque[Arrival] = deque()
        self._waiting_epochs = self._received_ns = 0
        self._reading_ns = self._last_stamp_ns = -1
        self._last_time_s = 0.0
        self._wake = self.create_guard_condition(self._work)
        self._inputs = Inputs(self, settings, self._accept)
        self._monitor = Monitor(self._engine, self._inputs)
        base_topic = self._inputs.wanted.corrections_topic
        self._corrections = Corrections(self, base_topic, self._work) if base_topic else None
        self._report = PositionReport(self) if base_topic else None
        self._logged['corrections'] = OK, OFF  # so that any other state is logged
        self.every(_DISCOVERY_PERIOD_S, self._poll)
        self._announce_datum()
        self.is_open = True

    def settings_changed(self, previous: Settings) -> None:
        """See `BaseNode.settings_changed`."""
        settings = self._engine.settings = self._builder.settings = self.settings
        self._engine.filtered = settings.filter_enabled
        if not settings.filter_enabled:
            self._sources = SourceWatch()
        if settings.datum != previous.datum:
            self._builder.datum = Datum(settings.datum)
        if (settings.scales_m, settings.scale_model) != (previous.scales_m, previous.scale_model):
            self._scales = ScaleWatch()

    def findings(self) -> Mapping[str, Finding]:
        """See `BaseNode.findings`."""
        monitor = self._monitor
        warnings = self.unknown_parameters + self._scales.complaints(self.settings.scales_m)
        rover_topics = self._inputs.receivers
        return {
            'input': monitor.input(),
            'navigation data': monitor.navigation(self._cache.state, self._cache.problem),
            'fix': monitor.fix(self._builder.datum.llh),
            'filter': Finding.from_warnings(
                self._sources.complaints(), {'enabled': self.settings.filter_enabled}
            ),
            'corrections': (
                self._corrections.finding(monitor.current, self.settings, rover_topics)
                if self._corrections
                else unused_corrections(self, rover_topics)
            ),
            'settings': Finding.from_warnings(warnings, {'estimator': self.settings.estimator}),
            'timing': monitor.timing(),
        }

    def close(self) -> None:
        """Save the cache."""
        self._cache.close()
        if self._cache.problem:
            self.get_logger().warning(self._cache.problem)

    def _poll(self) -> None:
        self._inputs.discover()
        if self._corrections:
            self._corrections.topic.discover()
        self._cache.save_if_due()
        self._announce_datum()

    def _announce_datum(self) -> None:
        datum = self._builder.datum.llh
        if datum and (datum != self._announced_datum or not self.settings.datum):
            self._announced_datum = datum
            self._datum_output.publish(
                self._builder.datum_message(self.get_clock().now().nanoseconds)
            )
            self.get_logger().info('datum: [{:.9f}, {:.9f}, {:.4f}]'.format(*datum))
            self.set_parameters([Parameter('datum', value=list(datum))])

    def _accept(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            if isinstance(epochs := arrival.item, Epochs):
                if self._is_repeat(epochs):
                    self._monitor.counts['repeated'] += 1
                    continue
                epochs.header['stamp_ns'] = self._stamp_ns(arrival)
                self._waiting_epochs += 1
            self._backlog.append(arrival)
        self._work()

    def _is_repeat(self, epochs: Epochs) -> bool:
        """Tell a duplicate or a straggler, whose stamp would run backward, from a seek."""
        week, tow_s, _, _ = epochs.header[0].item()
        time_s = week * WEEK_S + tow_s
        if week and -LATE_EPOCH_S < time_s - self._last_time_s <= 0:
            return True
        if week:
            self._last_time_s = time_s
            self._cache.check_age(time_s)
        return False

    def _stamp_ns(self, arrival: Arrival) -> int:
        clock = self.get_clock()
        if arrival.header_ns and self.settings.stamp_source == 'header':
            stamp_ns = arrival.header_ns
        elif clock.ros_time_is_active:
            stamp_ns = self._distinct_ns(clock.now().nanoseconds)
        else:
            # A message that DDS had to resend arrives after its successors.
            if not 0 < self._received_ns - arrival.received_ns < _MAX_RESEND_NS:
                self._received_ns = arrival.received_ns
            stamp_ns = self._distinct_ns(self._received_ns)
        return max(stamp_ns - round(self.settings.stamp_latency_s * 1e9), 0)

    def _distinct_ns(self, reading_ns: int) -> int:
        """Set apart epochs that come within one tick of the clock: consumers drop repeats."""
        if self._reading_ns <= reading_ns <= self._last_stamp_ns:
            self._last_stamp_ns += _STAMP_STEP_NS
        else:
            self._last_stamp_ns = reading_ns
        self._reading_ns = reading_ns
        return self._last_stamp_ns

    def _work(self) -> None:
        """Solve what waits, as one block. Navigation data and corrections are never skipped."""
        started_s = time.perf_counter()
        oldest_ns = time.time_ns() - self.settings.input_max_lag_s * 1e9
        # Corrections go first: the executor would let an epoch overtake them.
        ready = self._feed(self._corrections.take() if self._corrections else [])
        taken = 0
        while self._backlog and taken < _EPOCHS_PER_TURN:
            item, _, received_ns = self._backlog.popleft()
            if isinstance(item, Epochs):
                self._waiting_epochs -= 1
                ready += self._feed(self._corrections.set_time(item) if self._corrections else [])
                if received_ns < oldest_ns and self._waiting_epochs:
                    self._monitor.counts['skipped'] += 1
                    ready += self._engine.skip(item)
                    continue
                taken += 1
            ready += self._engine.feed(item)
        for solutions in ready + self._engine.flush():
            self._publish(solutions)
            self._scales.add(solutions)
            self._sources.add(solutions)
            self._monitor.note(solutions, time.perf_counter() - started_s)
            started_s = time.perf_counter()
        if self._backlog:
            self._wake.trigger()

    def _feed(self, items: Iterable[Item]) -> list[Solutions]:
        return [solutions for item in items for solutions in self._engine.feed(item)]

    def _publish(self, solutions: Solutions) -> None:
        wanted = {topic for topic, out in self._outputs.items() if out.get_subscription_count()}
        for row, stamp_ns in enumerate(solutions.header['stamp_ns'].tolist()):
            gnss_ns = utc_ns(solutions, row) if self.settings.stamp_source == 'gnss' else 0
            for topic, message in self._builder.build(solutions, row, gnss_ns or stamp_ns, wanted):
                self._outputs[topic].publish(message)
            if self._report:
                self._report.publish(solutions, row, self.settings.frame_id)
