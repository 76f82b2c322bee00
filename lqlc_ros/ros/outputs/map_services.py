# SPDX-License-Identifier: Apache-2.0
"""`fromLL`, `fromLLArray` and `toLL`: robot_localization's services, in the node's own map."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from lqlc_ros.gnss.frames import from_llh, to_llh
from lqlc_ros.messages.builder import MessageBuilder
from lqlc_ros.messages.parts import OK, WARN, make_point
from lqlc_ros.ros.common.base import message_type
from lqlc_ros.ros.common.finding import Finding

SERVICES = {
    'fromLL': 'robot_localization/srv/FromLL',
    'fromLLArray': 'robot_localization/srv/FromLLArray',
    'toLL': 'robot_localization/srv/ToLL',
}

_NAVSAT_SERVICE = 'robot_localization/srv/SetDatum'  # only navsat_transform has one
_LOOK_PERIOD_S = 2.0  # at the other nodes' services, which is slow in a large graph
_NOWHERE = (math.nan,) * 3  # an answer cannot fail, and zeros would be a place to drive to
_NOTICEABLE_M = 0.05


class MapServices:
    """Offered only while there is a datum, so that a client waits for the first fix.

    navsat_transform serves the same names. Both would answer, so they are left to it.
    """

    def __init__(self, node: Any, builder: MessageBuilder) -> None:
        """Take the builder whose datum is in force. robot_localization may be missing."""
        self._node, self._builder = node, builder
        self._types: dict[str, Any] = {}
        for name, kind in SERVICES.items():
            with suppress(ImportError, AttributeError):  # older releases lack FromLLArray
                self._types[name] = message_type(kind)
        self._services: list[Any] = []
        self._navsat, self._looked_s = '', -math.inf

    def update(self) -> None:
        """Offer the services, or withdraw them."""
        if self._types and time.monotonic() > self._looked_s + _LOOK_PERIOD_S:
            self._navsat, self._looked_s = self._find_navsat(), time.monotonic()
        if self._navsat or not self._builder.datum.llh:
            while self._services:
                self._node.destroy_service(self._services.pop())
        elif not self._services:
            answers = {'fromLL': self._one, 'fromLLArray': self._several, 'toLL': self._back}
            self._services = [
                self._node.create_service(kind, name, answers[name])
                for name, kind in self._types.items()
            ]

    def finding(self) -> Finding:
        """Say who serves the names."""
        values = {'services': ' '.join(self._types) if self._services else ''}
        if not self._types:
            remedy = 'Install robot_localization for their types; none of its nodes need run'
            return Finding(OK, f'fromLL and toLL are off. {remedy}', values)
        if self._navsat and self._node.settings.publish_tf:
            text = f'{self._navsat} serves fromLL and toLL in a map of its own. Stop that node'
            return Finding(WARN, text, values)
        if self._navsat:
            return Finding(OK, f'fromLL and toLL are left to {self._navsat}', values)
        waiting = 'fromLL and toLL start with the first fix, or once datum is set'
        return Finding(OK, 'served' if self._services else waiting, values)

    def _find_navsat(self) -> str:
        node, wanted = self._node, self._node.resolve_service_name('fromLL')
        for name, namespace in node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # it has just ended
                served = dict(node.get_service_names_and_types_by_node(name, namespace))
                if wanted in served and [_NAVSAT_SERVICE] in served.values():
                    return str(name)
        return ''

    def _one(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_map(request.ll_point)
        return response

    def _several(self, request: Any, response: Any) -> Any:
        response.map_points = list(map(self._in_map, request.ll_points))
        return response

    def _back(self, request: Any, response: Any) -> Any:
        datum, point, found = self._builder.datum, request.map_point, response.ll_point
        local_m = np.array([point.x, point.y, point.z])
        is_known = datum.llh and np.isfinite(local_m).all()
        llh = to_llh(datum.ecef_m(local_m)).tolist() if is_known else _NOWHERE
        found.latitude, found.longitude, found.altitude = llh
        return response

    def _in_map(self, point: Any) -> Any:
        datum, log = self._builder.datum, self._node.get_logger()
        if not (datum.llh and abs(point.latitude) <= 90 and abs(point.longitude) <= 360):
            log.warning(
                f'fromLL cannot place latitude {point.latitude} and longitude {point.longitude}, '
                'and answers NaN. Give both in degrees, in that order, once there is a datum'
            )
            return make_point(message_type, _NOWHERE)
        height_m = point.altitude if math.isfinite(point.altitude) else datum.llh[2]
        places = [(point.latitude, point.longitude, x) for x in (height_m, datum.llh[2])]
        local_m, level_m = datum.local_m(from_llh(np.array(places))).tolist()
        if height_m == 0 and (off_m := math.dist(local_m[:2], level_m[:2])) > _NOTICEABLE_M:
            log.warning(
                f"a waypoint at altitude 0 lies {off_m:.2f} m beside its place at the datum's "
                'height. Give its altitude, or set flat_map',
                throttle_duration_sec=10.0,
            )
        return make_point(message_type, local_m)
