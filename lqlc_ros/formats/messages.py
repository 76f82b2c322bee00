# SPDX-License-Identifier: Apache-2.0
"""Solutions as ROS messages, built from rclpy's classes or rosbags' alike."""

from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from math import isnan
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import (
    OUTCOME_NAMES,
    USE_NAMES,
    Outcome,
    Signals,
    Solutions,
    Track,
    Use,
)
from lqlc_ros.formats.datum import Datum
from lqlc_ros.formats.drivers import MessageTypes
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import sat_name
from lqlc_ros.gnss.time import unix_ns
from lqlc_ros.settings import Settings

NAV_SAT_FIX = 'sensor_msgs/msg/NavSatFix'
DIAGNOSTIC_ARRAY = 'diagnostic_msgs/msg/DiagnosticArray'
TOPICS = {
    'fix': NAV_SAT_FIX,
    'pose_with_covariance': 'geometry_msgs/msg/PoseWithCovarianceStamped',
    'velocity': 'geometry_msgs/msg/TwistWithCovarianceStamped',
    'time_reference': 'sensor_msgs/msg/TimeReference',
    'epoch': DIAGNOSTIC_ARRAY,
    'filtered/fix': NAV_SAT_FIX,
    'filtered/odometry': 'nav_msgs/msg/Odometry',
}
OK, WARN, ERROR, STALE = range(4)

_NO_FIX, _FIX = -1, 0
_COVARIANCE_UNKNOWN, _COVARIANCE_KNOWN = 0, 3
_SERVICE_BITS = (1, 4, 8, 2, 0)  # by `System`; QZSS has none
# One antenna sees no rotation. A huge variance says so and, unlike -1, stays a covariance.
_NO_ROTATION = np.diag([0.0] * 3 + [1e6] * 3)
_SIGNAL_KEYS = ('residual_m', 'weight', 'scale_m', 'elevation_deg', 'azimuth_deg', 'cn0_dbhz')
_SIGNAL_STEPS = np.array([1000, 1000, 1000, 10, 10, 10])  # per unit
_DOP_KEYS = ('gdop', 'pdop', 'hdop', 'vdop')


def make_time(types: MessageTypes, time_ns: int) -> Any:
    """Build a Time."""
    seconds, nanoseconds = divmod(max(time_ns, 0), 10**9)
    # The field is signed 32-bit; wrapping as ROS itself does keeps a wild date from raising.
    seconds = (seconds + 2**31) % 2**32 - 2**31
    return types('builtin_interfaces/msg/Time')(sec=seconds, nanosec=nanoseconds)


def make_header(types: MessageTypes, time_ns: int, frame_id: str) -> Any:
    """Build a Header."""
    return types('std_msgs/msg/Header')(stamp=make_time(types, time_ns), frame_id=frame_id)


def make_status(
    types: MessageTypes, level: int, names: tuple[str, str], text: str, pairs: list[Any]
) -> Any:
    """Build a DiagnosticStatus; `names` are its own and its hardware's."""
    kind = types('diagnostic_msgs/msg/DiagnosticStatus')
    # rosbags holds a `byte` as a number, rclpy as bytes.
    byte = level if hasattr(kind, '__msgtype__') else bytes([level])
    return kind(level=byte, name=names[0], message=text, hardware_id=names[1], values=pairs)


def make_pairs(types: MessageTypes, values: Mapping[str, object]) -> list[Any]:
    """Build KeyValues."""
    pair = types('diagnostic_msgs/msg/KeyValue')
    return [pair(key=key, value=str(value)) for key, value in values.items()]


def utc_ns(solutions: Solutions, row: int) -> int:
    """Give an epoch in UTC, or zero if the receiver does not know the time."""
    week, _, leap_s, _ = solutions.header[row].item()
    return unix_ns(week, float(solutions.true_tow_s[row]), leap_s) if week > 0 else 0


class MessageBuilder:
    """Build the node's output messages.

    Attributes:
        settings: May be replaced between epochs.
        datum: Likewise.
    """

    def __init__(self, types: MessageTypes, settings: Settings, name: str = 'lqlc') -> None:
        """Take a function that gives the class of each type name, and the node's name."""
        self._types = types
        self._name = name
        self.settings = settings
        self.datum = Datum(settings.datum)
        # Most of a satellite's figures are the same as an epoch ago, and there are hundreds.
        pair = types('diagnostic_msgs/msg/KeyValue')
        self._pair = lru_cache(2048)(lambda key, value: pair(key=key, value=str(value)))

    def build(
        self, solutions: Solutions, row: int, stamp_ns: int, wanted: Container[str] = TOPICS
    ) -> Iterator[tuple[str, Any]]:
        """Yield the wanted topics that have a message for this epoch, the fix first."""
        types, fix, filtered = self._types, solutions.fix, solutions.filtered
        header = make_header(types, stamp_ns, self.settings.frame_id)
        local = make_header(types, stamp_ns, self.settings.map_frame_id)
        self.datum.consider(fix, row)
        if 'fix' in wanted:
            yield 'fix', self._track_fix(header, fix, row)
        if filtered and 'filtered/fix' in wanted:
            yield 'filtered/fix', self._track_fix(header, filtered, row)
        if 'pose_with_covariance' in wanted and self.datum.llh and fix.has_fix[row]:
            kind = types(TOPICS['pose_with_covariance'])
            yield 'pose_with_covariance', kind(header=local, pose=self._pose(fix, row))
        if filtered and 'filtered/odometry' in wanted and self.datum.llh and filtered.has_fix[row]:
            parts = {'pose': self._pose(filtered, row), 'twist': self._twist(filtered, row)}
            kind = types(TOPICS['filtered/odometry'])
            yield 'filtered/odometry', kind(header=local, child_frame_id=header.frame_id, **parts)
        if 'velocity' in wanted and not isnan(fix.velocity_mps[row, 0]):
            yield 'velocity', types(TOPICS['velocity'])(header=local, twist=self._twist(fix, row))
        if 'time_reference' in wanted and (time_ns := utc_ns(solutions, row)):
            kind, time = types(TOPICS['time_reference']), make_time(types, time_ns)
            yield 'time_reference', kind(header=header, time_ref=time, source='gnss_utc')
        if 'epoch' in wanted:
            statuses = [self._summary(solutions, row), *self._signals(solutions, row)]
            yield 'epoch', types(DIAGNOSTIC_ARRAY)(header=header, status=statuses)

    def datum_message(self, stamp_ns: int) -> Any:
        """Give the datum as a NavSatFix."""
        header = make_header(self._types, stamp_ns, self.settings.map_frame_id)
        return self._nav_sat_fix(header, list(self.datum.llh), None, 0)

    def _track_fix(self, header: Any, track: Track, row: int) -> Any:
        systems = int(track.systems[row])
        service = sum(bit for n, bit in enumerate(_SERVICE_BITS) if systems >> n & 1)
        covariance = track.covariance_m2[row] if track.has_fix[row] else None
        return self._nav_sat_fix(header, track.llh[row].tolist(), covariance, service)

    def _nav_sat_fix(
        self, header: Any, llh: list[float], covariance: Array | None, service: int
    ) -> Any:
        status = _NO_FIX if isnan(llh[0]) else _FIX
        known = covariance is not None
        return self._types(NAV_SAT_FIX)(
            header=header,
            status=self._types('sensor_msgs/msg/NavSatStatus')(status=status, service=service),
            latitude=llh[0],
            longitude=llh[1],
            altitude=llh[2],
            position_covariance=np.zeros(9) if covariance is None else covariance.flatten(),
            position_covariance_type=_COVARIANCE_KNOWN if known else _COVARIANCE_UNKNOWN,
        )

    def _geometry(self, name: str, **values: Any) -> Any:
        return self._types('geometry_msgs/msg/' + name)(**values)

    def _pose(self, track: Track, row: int) -> Any:
        x, y, z = self.datum.local_m(track.ecef_m[row]).tolist()
        pose = self._geometry(
            'Pose',
            position=self._geometry('Point', x=x, y=y, z=z),
            orientation=self._geometry('Quaternion', x=0.0, y=0.0, z=0.0, w=1.0),
        )
        covariance = _six_by_six(track.covariance_m2[row])
        return self._geometry('PoseWithCovariance', pose=pose, covariance=covariance)

    def _twist(self, track: Track, row: int) -> Any:
        x, y, z = track.velocity_mps[row].tolist()
        twist = self._geometry(
            'Twist',
            linear=self._geometry('Vector3', x=x, y=y, z=z),
            angular=self._geometry('Vector3', x=0.0, y=0.0, z=0.0),
        )
        covariance = _six_by_six(track.velocity_covariance[row])
        return self._geometry('TwistWithCovariance', twist=twist, covariance=covariance)

    def _summary(self, solutions: Solutions, row: int) -> Any:
        fix, quality, signals = solutions.fix, solutions.quality, solutions.signals
        week, tow_s, _, _ = solutions.header[row].item()
        outcome = OUTCOME_NAMES[fix.outcome[row]]
        suspects = dict.fromkeys(map(sat_name, signals.sat[row, signals.suspect[row]].tolist()))
        figures = {
            **dict(zip(_DOP_KEYS, quality.dop[row].tolist(), strict=True)),
            'hpl_m': fix.hpl_m[row],
            'test_statistic': quality.test_statistic[row],
            'test_threshold': quality.test_threshold[row],
            'misfit': quality.misfit[row],
            'clock_bias_m': quality.clock_bias_m[row],
        }
        values = {
            'outcome': outcome,
            'gps_week': week,
            'gps_tow_s': f'{tow_s:.7f}',
            'estimator': self.settings.estimator,
            'ionosphere': solutions.ionosphere,
            'n_used': fix.n_used[row],
            'iterations': quality.iterations[row],
            'suspects': ' '.join(suspects),
            **{key: '' if isnan(x) else f'{x:.3f}' for key, x in figures.items()},
        }
        level = ERROR if fix.outcome[row] != Outcome.FIX else WARN if suspects else OK
        names = f'{self._name}: epoch', self.settings.frame_id
        return make_status(self._types, level, names, outcome, make_pairs(self._types, values))

    def _signals(self, solutions: Solutions, row: int) -> Iterator[Any]:
        signals = Signals._make(values[row] for values in solutions.signals)
        table = np.array([getattr(signals, key) for key in _SIGNAL_KEYS]).T
        figures = (np.rint(table * _SIGNAL_STEPS) / _SIGNAL_STEPS).tolist()
        labels = (x.tolist() for x in (signals.sat, signals.band, signals.use, signals.suspect))
        pair, absent, no_range = self._pair, Use.ABSENT, Use.NO_RANGE
        for sat, band, use, suspect, values in zip(*labels, figures, strict=True):
            if use != absent and not (band and use == no_range):
                yield make_status(
                    self._types,
                    WARN if suspect else STALE if use else OK,
                    (sat_name(sat) + (' band 2' if band else ''), self.settings.frame_id),
                    'suspect' if suspect else USE_NAMES[use],
                    [pair(k, x) for k, x in zip(_SIGNAL_KEYS, values, strict=True) if not isnan(x)],
                )


def _six_by_six(covariance: Array) -> Array:
    full = _NO_ROTATION.copy()
    full[:3, :3] = covariance
    return full.ravel()
