# SPDX-License-Identifier: Apache-2.0
"""The 95 % ellipse and a ray to each satellite, as lines that RViz and Foxglove both draw."""

from math import log, sqrt
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import Signals, Use
from lqlc_ros.gnss.constants import Array
from lqlc_ros.messages.parts import MessageTypes, make_header, make_point, make_pose

MARKER_ARRAY = 'visualization_msgs/msg/MarkerArray'

_LINE_STRIP, _LINE_LIST = 4, 5
_ADD, _DELETE = 0, 2
_RAY_M = 20.0
_SIGMAS_95 = sqrt(-2 * log(0.05))
_ANGLES_RAD = np.linspace(0, 2 * np.pi, 33)
_CIRCLE = np.column_stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)])
_SHADES = 20


def satellite_rays(signals: Signals, row: int) -> tuple[Array, Array]:
    """The direction of each satellite in an epoch's fix, and its best signal's weight."""
    used = np.flatnonzero(signals.use[row] == Use.USED)
    used = used[np.argsort(-signals.weight[row, used])]
    best = used[np.unique(signals.sat[row, used], return_index=True)[1]]
    return signals.direction[row, best], signals.weight[row, best]


class Markers:
    """Draws into one reused MarkerArray. All rays are one marker, so a message replaces all."""

    def __init__(self, types: MessageTypes) -> None:
        """Build the parts.

        Raises:
            ImportError: visualization_msgs is not installed.
        """
        self._types = types
        colour = types('std_msgs/msg/ColorRGBA')
        # From red through yellow to green.
        self._shades = [
            colour(r=min(2 - 2 * weight, 1.0), g=min(2 * weight, 1.0), b=0.0, a=1.0)
            for weight in np.linspace(0, 1, _SHADES + 1).tolist()
        ]
        blue = colour(r=0.2, g=0.6, b=1.0, a=1.0)
        self._ellipse = _blank_lines(types, 'ellipse', _LINE_STRIP, blue)
        self._rays = _blank_lines(types, 'satellites', _LINE_LIST, self._shades[-1])
        self._message = types(MARKER_ARRAY)(markers=[self._ellipse, self._rays])
        self._outline: list[Any] = []
        self._ends: list[Any] = []

    def start(self, header: Any, lifetime_s: float) -> Any:
        """Clear and return the MarkerArray, which deletes whatever is not drawn next."""
        for marker in (self._ellipse, self._rays):
            marker.header, marker.action, marker.points, marker.colors = header, _DELETE, [], []
            marker.lifetime.sec, marker.lifetime.nanosec = divmod(round(lifetime_s * 1e9), 10**9)
        return self._message

    def draw_ellipse(self, centre_m: Array, covariance_m2: Array) -> None:
        """Draw the horizontal ellipse of an ENU covariance."""
        if not np.isfinite(covariance_m2).all():
            return
        variances_m2, axes = np.linalg.eigh(covariance_m2[:2, :2])
        outline_m = np.tile(centre_m, (len(_CIRCLE), 1))
        outline_m[:, :2] += _CIRCLE * (_SIGMAS_95 * np.sqrt(variances_m2.clip(0))) @ axes.T
        self._ellipse.points = self._points(self._outline, outline_m)
        self._ellipse.action = _ADD

    def draw_rays(self, centre_m: Array, directions: Array, weights: Array) -> None:
        """Draw rays along ENU unit vectors."""
        if not len(weights):
            return
        centre, *tips = self._points(
            self._ends, np.vstack([centre_m, centre_m + _RAY_M * directions])
        )
        shades = np.rint(_SHADES * weights.clip(0, 1)).astype(int).repeat(2).tolist()
        self._rays.points = [point for tip in tips for point in (centre, tip)]
        self._rays.colors = [self._shades[shade] for shade in shades]
        self._rays.action = _ADD

    def _points(self, pool: list[Any], places_m: Array) -> list[Any]:
        pool += [make_point(self._types) for _ in range(len(places_m) - len(pool))]
        for point, place_m in zip(pool, places_m.tolist(), strict=False):
            point.x, point.y, point.z = place_m
        return pool[: len(places_m)]


def _blank_lines(types: MessageTypes, namespace: str, kind: int, colour: Any) -> Any:
    """Construct a Marker with every field given, as rosbags' classes require."""
    header, texture = make_header(types, 0, ''), types('sensor_msgs/msg/CompressedImage')
    nothing: Any = np.zeros(0, np.uint8) if hasattr(texture, '__msgtype__') else []
    return types('visualization_msgs/msg/Marker')(
        header=header,
        ns=namespace,
        id=0,
        type=kind,
        action=_DELETE,
        pose=make_pose(types),
        scale=make_point(types, (0.08, 0.0, 0.0), 'Vector3'),  # the width of a line
        color=colour,
        lifetime=types('builtin_interfaces/msg/Duration')(sec=0, nanosec=0),
        frame_locked=False,
        texture=texture(header=header, format='', data=nothing),
        mesh_file=types('visualization_msgs/msg/MeshFile')(filename='', data=nothing),
        mesh_use_embedded_materials=False,
        **{name: [] for name in ('points', 'colors', 'uv_coordinates')},
        **dict.fromkeys(('texture_resource', 'text', 'mesh_resource'), ''),
    )
