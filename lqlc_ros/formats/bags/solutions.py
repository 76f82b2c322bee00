# SPDX-License-Identifier: Apache-2.0
"""Solutions to a bag of the node's topics."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lqlc_ros.estimation.results import Solutions
from lqlc_ros.formats.bags.writer import BagWriter, message_type, open_bag
from lqlc_ros.messages.builder import MessageBuilder, measured_ns, utc_ns
from lqlc_ros.messages.frame_tree import Transform
from lqlc_ros.messages.pacing import RateLimit
from lqlc_ros.messages.parts import make_header, make_tf
from lqlc_ros.messages.vehicle import VehicleMessages
from lqlc_ros.messages.views import Views
from lqlc_ros.settings import Settings

_PATH_POSES_PER_S = 100.0  # each path repeats the last, and would soon fill the bag
# No robot has this frame, so the bag can be played beside the robot's own /tf.
_FOLLOWED_FRAME = 'lqlc_antenna'


@contextmanager
def open_solutions_bag(path: Path, settings: Settings) -> Iterator[Callable[[Solutions], None]]:
    """Give a function that takes blocks of solutions."""
    with open_bag(path) as bag:
        recorder = _Recorder(bag, settings)
        yield recorder.write
        recorder.finish()


class _Recorder:
    """Writes the messages that the node would have published for each epoch."""

    def __init__(self, bag: BagWriter, settings: Settings) -> None:
        self._bag, self._settings = bag, settings
        self._builder = MessageBuilder(message_type, settings)
        self._vehicle = VehicleMessages(message_type)
        self._views = Views(message_type, self._builder, _PATH_POSES_PER_S)
        self._datum_written, self._pose_rate = False, RateLimit()

    def write(self, solutions: Solutions) -> None:
        settings = self._settings
        for row, recorded_ns in enumerate(solutions.header['stamp_ns'].tolist()):
            if recorded_ns and settings.stamp_source != 'gnss':
                self._write_epoch(solutions, row, measured_ns(recorded_ns, settings))
            elif stamp_ns := utc_ns(solutions, row):  # an epoch with no time has no place in a bag
                self._write_epoch(solutions, row, stamp_ns)

    def finish(self) -> None:
        self._write(0, self._views.rest_of_path())  # the writer puts it after the rest

    def _write_epoch(self, solutions: Solutions, row: int, stamp_ns: int) -> None:
        builder, datum = self._builder, self._builder.datum
        poses = solutions.poses[row] if solutions.poses else None
        for pose in poses() if poses else ():
            if self._pose_rate.passes(pose.stamp_ns, self._settings.pose_rate_hz):
                self._write(pose.stamp_ns, self._vehicle.build(pose, datum, self._settings))
                self._write(pose.stamp_ns, self._views.of_pose(pose))
        self._write(stamp_ns, builder.build(solutions, row, stamp_ns))
        if datum.llh and not self._datum_written:
            self._write(stamp_ns, [('datum', builder.datum_message(stamp_ns))])
            self._datum_written = True
        track = solutions.filtered or solutions.fix
        if datum.llh and track.has_fix[row]:
            # Viewers list the frames on /tf, and their camera can follow this one.
            header = make_header(message_type, stamp_ns, self._settings.map_frame_id)
            place = Transform(tuple(datum.local_m(track.ecef_m[row]).tolist()))
            self._bag.write('/tf', stamp_ns, make_tf(message_type, header, _FOLLOWED_FRAME, place))
        self._write(stamp_ns, self._views.of_epoch(solutions, row, stamp_ns))

    def _write(self, time_ns: int, messages: Iterable[tuple[str, Any]]) -> None:
        for topic, message in messages:
            self._bag.write(f'/lqlc/{topic}', time_ns, message)
