# SPDX-License-Identifier: Apache-2.0
"""The whole track so far in a bounded number of points, as a Path."""

from dataclasses import dataclass
from math import dist
from typing import Any

import numpy as np

from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.parts import MessageTypes, make_header, make_pose

PATH = 'nav_msgs/msg/Path'
MAX_POINTS = 1000

_SPACING_M = 0.25
_KEPT_WHOLE = 200  # the newest points
_DROPPED_AT_ONCE = 100


@dataclass(slots=True)
class _Point:
    stamp_ns: int
    ecef_m: list[float]
    message: Any = None  # built when first wanted


class Trail:
    """The points of a track. When it is full, the older ones that add least to its shape go."""

    def __init__(self, types: MessageTypes) -> None:
        """Start empty."""
        self._types = types
        self._points: list[_Point] = []
        self._built_in: tuple[object, ...] = ()

    def __len__(self) -> int:
        """Count the points."""
        return len(self._points)

    def add(self, stamp_ns: int, ecef_m: list[float]) -> None:
        """End the trail at this position."""
        points = self._points
        if len(points) > 1 and dist(points[-1].ecef_m, points[-2].ecef_m) < _SPACING_M:
            points.pop()
        points.append(_Point(stamp_ns, ecef_m))
        if len(points) > MAX_POINTS:
            self._thin()

    def _thin(self) -> None:
        # Only every second point is a candidate, so that each is judged by neighbours that stay.
        older_m = np.array([point.ecef_m for point in self._points[:-_KEPT_WHOLE]])
        before_m, middle_m, after_m = older_m[:-2:2], older_m[1:-1:2], older_m[2::2]
        areas = np.linalg.norm(np.cross(middle_m - before_m, after_m - before_m), axis=1)
        dropped = set((2 * np.argsort(areas)[:_DROPPED_AT_ONCE] + 1).tolist())
        self._points = [point for n, point in enumerate(self._points) if n not in dropped]

    def message(self, datum: Datum, frame_id: str) -> Any:
        """Build the Path of a trail that is not empty."""
        types, stamped = self._types, self._types('geometry_msgs/msg/PoseStamped')
        has_moved, self._built_in = self._built_in != (datum.llh, frame_id), (datum.llh, frame_id)
        if new := [point for point in self._points if has_moved or point.message is None]:
            places_m = datum.local_m(np.array([point.ecef_m for point in new])).tolist()
            for point, place_m in zip(new, places_m, strict=True):
                header = make_header(types, point.stamp_ns, frame_id)
                point.message = stamped(header=header, pose=make_pose(types, place_m))
        poses = [point.message for point in self._points]
        return types(PATH)(header=poses[-1].header, poses=poses)
