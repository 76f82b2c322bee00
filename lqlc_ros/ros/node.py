# SPDX-License-Identifier: Apache-2.0
"""`lqlc_node`: raw measurements in, fixes out."""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from rclpy.parameter import Parameter

from lqlc_ros.advice.receiver import ScaleWatch, SourceWatch
from lqlc_ros.engine import Engine
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.estimation.sources.stream import HORIZON_NS
from lqlc_ros.formats.inputs import read
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import LATE_EPOCH_S, WEEK_S
from lqlc_ros.items import Item, SensorItem
from lqlc_ros.messages.builder import MessageBuilder
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.parts import NAV_SAT_FIX, OK
from lqlc_ros.ros.common.base import LATCHED, BaseNode, message_type
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.inputs.cache import NavigationCache
from lqlc_ros.ros.inputs.calibration import StoredCalibration
from lqlc_ros.ros.inputs.corrections import OFF, Corrections, unused_corrections
from lqlc_ros.ros.inputs.load import Load, Shed
from lqlc_ros.ros.inputs.receiver import Arrival, Inputs
from lqlc_ros.ros.inputs.stamps import Stamper
from lqlc_ros.ros.inputs.vehicle import VehicleInputs
from lqlc_ros.ros.outputs.diagnostics import Monitor
from lqlc_ros.ros.outputs.map_services import MapServices
from lqlc_ros.ros.outputs.map_transform import MapTransform, check_tf_settings
from lqlc_ros.ros.outputs.topics import Outputs
from lqlc_ros.ros.outputs.vehicle_diagnostics import VehicleMonitor
from lqlc_ros.settings import Settings

_DISCOVERY_PERIOD_S = 0.25
_EPOCHS_PER_TURN = 25  # then timers and services get their turn
# These are imported when first needed, which would hold up the first epochs.
_LAZY_MODULES = 'numpy.ma', 'pymap3d', 'lqlc_ros.estimation.fusion.filter'


class LqlcNode(BaseNode[Settings]):
    """Runs the engine on whichever receiver `Inputs` finds."""

    def __init__(self, node_name: str = 'lqlc', **options: Any) -> None:
        """Load navigation data and start listening. The options are those of rclpy's `Node`.

        Raises:
            LqlcError: A parameter or a navigation file is unusable.
        """
        super().__init__(node_name, Settings(), options)
        for module in _LAZY_MODULES:
            import_module(module)
        settings = self.settings
        self._engine = Engine(settings, filtered=settings.filter_enabled)
        self._engine.on_pause = self._keep_pose_current
        self._cache = NavigationCache(settings, self._engine.store)
        for name in settings.nav_files:
            count = self._engine.load(read(Path(name).expanduser()))
            self.get_logger().info(f'loaded {count} navigation records from {name}')
        self._builder = MessageBuilder(message_type, settings, self.get_name())
        self._calibration = StoredCalibration(self._engine, self._builder)
        self._outputs = Outputs(self, self._builder)
        self._datum_output = self.create_publisher(message_type(NAV_SAT_FIX), '~/datum', LATCHED)
        self._announced_datum: tuple[float, ...] = ()
        self._waypoints = MapServices(self, self._builder)
        self._scales, self._sources = ScaleWatch(), SourceWatch()
        self._backlog: deque[Arrival] = deque()
        self._waiting_epochs, self._last_time_s, self._fed_s = 0, 0.0, 0.0
        self._stamper, self._load = Stamper(self.get_clock()), Load()
        self._wake = self.create_guard_condition(self._work)
        self._inputs = Inputs(self, settings, self._accept)
        self._monitor = Monitor(self._engine, self._inputs)
        base_topic = self._inputs.wanted.corrections_topic
        self._corrections = Corrections(self, base_topic, self._work) if base_topic else None
        self._vehicle = (
            VehicleInputs(self, self._accept_all) if settings.has_vehicle_topic else None
        )
        self._transform: MapTransform | None = None
        self._pose_ns = 0
        if self._vehicle and settings.publish_tf:
            self._transform = MapTransform(self, self._vehicle.decoder.tree)
            self._vehicle.on_odometry = self._transform.note_odometry
        self._vehicle_monitor = VehicleMonitor(self, self._vehicle, self._transform)
        # So that any other state is logged.
        optional = 'corrections', 'odometry', 'imu', 'heading', 'calibration'
        self._logged.update(dict.fromkeys(optional, (OK, OFF)))
        self.every(_DISCOVERY_PERIOD_S, self._poll)
        self._announce_datum()
        self.is_open = True

    def check(self, settings: Settings) -> None:
        """See `BaseNode.check`."""
        check_tf_settings(settings)

    def settings_changed(self, previous: Settings) -> None:
        """See `BaseNode.settings_changed`."""
        settings = self._engine.settings = self._builder.settings = self.settings
        self._engine.filtered = settings.filter_enabled
        if not settings.filter_enabled:
            self._sources = SourceWatch()
        if settings.datum != previous.datum:
            self._builder.datum = Datum(settings.datum, is_flat=settings.flat_map)
        if (settings.scales_m, settings.scale_model) != (previous.scales_m, previous.scale_model):
            self._scales = ScaleWatch()

    def findings(self) -> Mapping[str, Finding]:
        """See `BaseNode.findings`."""
        monitor, vehicle = self._monitor, self._vehicle
        pose = self._engine.vehicle_pose() if vehicle and vehicle.is_flowing else None
        can_reckon = self.settings.odometry_topic or self.settings.inertial_topic
        is_dead_reckoning = bool(pose and can_reckon)
        warnings = self.unknown_parameters + self.settings.conflicts()
        warnings += self._scales.complaints(self.settings.scales_m)
        rover_topics = self._inputs.receivers
        return {
            'input': monitor.input(),
            'navigation data': monitor.navigation(self._cache.state, self._cache.problem),
            'fix': monitor.fix(self._builder.datum.llh, is_dead_reckoning),
            'filter': Finding.from_warnings(
                self._sources.complaints(), {'enabled': self.settings.filter_enabled}
            ),
            'corrections': (
                self._corrections.finding(monitor.current, self.settings, rover_topics)
                if self._corrections
                else unused_corrections(self, rover_topics)
            ),
            'odometry': self._vehicle_monitor.odometry(monitor.current, pose),
            'imu': self._vehicle_monitor.imu(monitor.current, pose),
            'heading': self._vehicle_monitor.heading(monitor.current, pose),
            'calibration': self._calibration.finding(),
            'waypoints': self._waypoints.finding(),
            'settings': Finding.from_warnings(warnings, {'estimator': self.settings.estimator}),
            'timing': monitor.timing(self._load),
        }

    def close(self) -> None:
        """Save the cache and the calibration."""
        self._calibration.close()
        self._cache.close()
        if self._cache.problem:
            self.get_logger().warning(self._cache.problem)

    def _poll(self) -> None:
        self._inputs.discover()
        if self._corrections:
            self._corrections.topic.discover()
        if self._vehicle:
            self._accept_all()
            self._vehicle.discover()
        if self._transform:
            self._transform.discover()
        # Every input has stopped, so nothing else would end an epoch's wait for late samples.
        if self._engine.is_waiting and time.monotonic() - self._fed_s > HORIZON_NS * 1e-9:
            self._publish_epochs(self._engine.flush(), time.perf_counter())
        self._cache.save_if_due()
        self._calibration.save_if_due()
        self._announce_datum()
        self._waypoints.update()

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
        self._queue(arrivals)
        self._work()

    def _queue(self, arrivals: list[Arrival]) -> None:
        # The executor would let one input overtake another, and a bag of the run would not.
        for arrival in self._vehicle.take(arrivals) if self._vehicle else arrivals:
            if isinstance(epochs := arrival.item, Epochs):
                if self._is_repeat(epochs):
                    self._monitor.counts['repeated'] += 1
                    continue
                source = self.settings.stamp_source
                epochs.header['stamp_ns'] = self._stamper.stamp_ns(arrival, source)
                self._waiting_epochs += 1
            self._backlog.append(arrival)

    def _accept_all(self) -> None:
        self._accept(self._inputs.take())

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

    def _work(self) -> None:
        """Solve what waits, as one block. Navigation data and corrections are never skipped."""
        turn_s = started_s = time.perf_counter()
        load, settings, now_ns = self._load, self.settings, time.time_ns()
        load.judge(self._backlog, now_ns, settings.input_max_lag_s)
        self._engine.spares_searches = load.shed >= Shed.SEARCHES
        oldest_ns = now_ns - settings.input_max_lag_s * 1e9
        # Corrections go first: the executor would let an epoch overtake them.
        ready = self._feed(self._corrections.take() if self._corrections else [])
        taken, owes_pose, rate_hz = 0, False, load.pose_rate_hz(settings.pose_rate_hz)
        while self._backlog and taken < _EPOCHS_PER_TURN:
            item, _, received_ns = arrival = self._backlog.popleft()
            load.advance(item)
            if isinstance(item, Epochs):
                self._waiting_epochs -= 1
                ready += self._feed(self._corrections.set_time(item) if self._corrections else [])
                if (received_ns < oldest_ns and self._waiting_epochs) or not load.admits(item):
                    self._monitor.counts['skipped'] += 1
                    ready += self._engine.skip(item)
                    continue
                taken, self._fed_s = taken + 1, time.monotonic()
            ready += self._engine.feed(item)
            if self._vehicle and self._vehicle.paces(arrival, rate_hz) and received_ns >= oldest_ns:
                # A node that sheds work gives only the newest of the poses that are due.
                owes_pose = bool(load.shed)
                if not owes_pose:
                    self._publish_epochs(ready, started_s)
                    self._publish_pose()
                    ready, started_s = [], time.perf_counter()
        if owes_pose:
            self._publish_pose()
        self._publish_epochs(ready, started_s)
        load.spend(time.perf_counter() - turn_s)
        if self._backlog:
            self._wake.trigger()

    def _keep_pose_current(self) -> None:
        """In the middle of a slow epoch, take the newest samples and give a pose."""
        if not self._vehicle:
            return
        self._load.judge_again(time.time_ns(), self.settings.input_max_lag_s)
        if not self._load.shed:
            return
        self._queue(self._inputs.take())
        others, epochs, owes_pose = [], 0, False
        rate_hz = self._load.pose_rate_hz(self.settings.pose_rate_hz)
        # They may overtake one epoch, as they do a slow receiver's. More would be a long coast.
        while self._backlog and epochs <= 1:
            if isinstance((arrival := self._backlog.popleft()).item, SensorItem):
                self._load.advance(arrival.item)
                self._engine.feed(arrival.item)
                owes_pose |= self._vehicle.paces(arrival, rate_hz)
            else:
                others.append(arrival)
                epochs += isinstance(arrival.item, Epochs)
        self._backlog.extendleft(reversed(others))
        if owes_pose:
            self._publish_pose()

    def _feed(self, items: Iterable[Item]) -> list[Solutions]:
        return [solutions for item in items for solutions in self._engine.feed(item)]

    def _publish_epochs(self, ready: list[Solutions], started_s: float) -> None:
        for solutions in ready + self._engine.solve_ready():
            self._outputs.publish_epochs(solutions)
            self._scales.add(solutions)
            self._sources.add(solutions)
            if self._corrections:
                self._corrections.watch(solutions)
            self._monitor.note(solutions, time.perf_counter() - started_s)
            started_s = time.perf_counter()

    def _publish_pose(self) -> None:
        pose = self._engine.vehicle_pose()
        # An IMU's driver may give a whole batch one stamp, and a slow epoch may have given this.
        may_repeat = self.settings.imu_inertial or self._load.shed
        if not pose or (may_repeat and pose.stamp_ns == self._pose_ns):
            return
        self._pose_ns = pose.stamp_ns
        self._outputs.publish_pose(pose)
        if self._transform:
            self._transform.add(pose, self._builder.datum)
