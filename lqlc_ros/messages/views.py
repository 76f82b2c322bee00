# SPDX-License-Identifier: Apache-2.0
"""What there is to look at, `~/path` and `~/markers`, and when each is due."""

from collections.abc import Container, Iterator
from functools import cached_property
from math import inf
from typing import Any

from lqlc_ros.estimation.results import Solutions, VehiclePose
from lqlc_ros.gnss.time import LATE_EPOCH_S, WEEK_S
from lqlc_ros.messages.builder import MessageBuilder
from lqlc_ros.messages.markers import MARKER_ARRAY, Markers, satellite_rays
from lqlc_ros.messages.parts import MessageTypes, make_header
from lqlc_ros.messages.trail import PATH, Trail

VIEW_TOPICS = {'path': PATH, 'markers': MARKER_ARRAY}

_PATH_PERIOD_S = 0.95  # a second, less the jitter of the epochs
_COASTING_PERIOD_NS = 10**9 // 5


class Views:
    """Builds the path and the markers.

    They follow the filter if it runs, and the vehicle while the receiver is silent. The trail
    grows whether or not it is wanted, so that a late viewer sees all of it.
    """

    def __init__(
        self, types: MessageTypes, builder: MessageBuilder, poses_per_s: float = inf
    ) -> None:
        """Use the builder's datum and settings. A long path is sent only at `poses_per_s`."""
        self._types, self._builder, self._poses_per_s = types, builder, poses_per_s
        self._trail = Trail(types)
        # GNSS time paces the path, so that a fast replay shows what the robot showed.
        self._epoch_s, self._path_s = 0.0, -inf
        self._path_is_behind = False
        self._first_pose_ns: int | None = None  # since the last epoch
        self._drawn_ns = 0

    @cached_property
    def _markers(self) -> Markers:
        return Markers(self._types)

    def of_epoch(
        self, solutions: Solutions, row: int, stamp_ns: int, wanted: Container[str] = VIEW_TOPICS
    ) -> Iterator[tuple[str, Any]]:
        """Take every epoch, after the builder, and yield the wanted messages that are due."""
        track, datum = solutions.filtered or solutions.fix, self._builder.datum
        week, tow_s, _, _ = solutions.header[row].item()
        if week > 0:
            if (time_s := week * WEEK_S + tow_s) < self._epoch_s - LATE_EPOCH_S:  # a seek
                self._trail, self._path_s = Trail(self._types), -inf
                self._path_is_behind = False
            self._epoch_s = time_s
        self._first_pose_ns = None
        if has_fix := track.has_fix[row]:
            self._extend(stamp_ns, track.ecef_m[row].tolist())
        if datum.llh and 'markers' in wanted:
            message = self._start_markers(stamp_ns)
            if has_fix:
                centre_m = datum.local_m(track.ecef_m[row])
                self._markers.draw_ellipse(centre_m, track.covariance_m2[row])
                self._markers.draw_rays(centre_m, *satellite_rays(solutions.signals, row))
            yield 'markers', message
        if 'path' in wanted:
            yield from self._path_if_due(self._epoch_s)

    def of_pose(
        self, pose: VehiclePose, wanted: Container[str] = VIEW_TOPICS
    ) -> Iterator[tuple[str, Any]]:
        """Take every pose; they count once the epochs have stopped."""
        datum = self._builder.datum
        if self._first_pose_ns is None:
            self._first_pose_ns = pose.stamp_ns
        silence_s = (pose.stamp_ns - self._first_pose_ns) / 1e9
        is_due = abs(pose.stamp_ns - self._drawn_ns) >= _COASTING_PERIOD_NS
        if not (is_due and datum.llh and silence_s > self._builder.settings.input_timeout_s):
            return
        self._drawn_ns = pose.stamp_ns
        self._extend(pose.stamp_ns, pose.ecef_m.tolist())
        if 'markers' in wanted:
            message = self._start_markers(pose.stamp_ns)
            self._markers.draw_ellipse(datum.local_m(pose.ecef_m), pose.covariance_m2)
            yield 'markers', message
        if 'path' in wanted:
            yield from self._path_if_due(self._epoch_s + silence_s)

    def rest_of_path(self) -> Iterator[tuple[str, Any]]:
        """Yield the path, if it has grown since it was last given."""
        builder = self._builder
        if self._path_is_behind and builder.datum.llh:
            self._path_is_behind = False
            yield 'path', self._trail.message(builder.datum, builder.settings.map_frame_id)

    def _extend(self, stamp_ns: int, ecef_m: list[float]) -> None:
        self._trail.add(stamp_ns, ecef_m)
        self._path_is_behind = True

    def _path_if_due(self, time_s: float) -> Iterator[tuple[str, Any]]:
        if abs(time_s - self._path_s) >= max(_PATH_PERIOD_S, len(self._trail) / self._poses_per_s):
            self._path_s = time_s
            yield from self.rest_of_path()

    def _start_markers(self, stamp_ns: int) -> Any:
        settings = self._builder.settings
        header = make_header(self._types, stamp_ns, settings.map_frame_id)
        return self._markers.start(header, settings.input_timeout_s)
