# SPDX-License-Identifier: Apache-2.0
"""The position report that network RTK services need: an NMEA GGA sentence."""

from functools import reduce
from math import isnan
from operator import xor

from lqlc_ros.estimation.results import Solutions
from lqlc_ros.gnss.time import DAY_S
from lqlc_ros.messages.builder import utc_ns

SENTENCE = 'nmea_msgs/msg/Sentence'

_QUALITIES = (1, 2, 5, 4)  # by `Mode`
_STEPS_PER_MINUTE = 10**5  # 2 cm; finer would pass NMEA's 82 characters, which clients enforce
_MOST_SATELLITES, _WORST_HDOP = 12, 99.9


def gga(solutions: Solutions, row: int) -> str:
    """Word an epoch that has a position. With no geoid model, the height is ellipsoidal."""
    track = solutions.best
    lat_deg, lon_deg, height_m = track.llh[row].tolist()
    minutes, centiseconds = divmod(
        (utc_ns(solutions, row) + 5 * 10**6) // 10**7 % (DAY_S * 100), 6000
    )
    hdop = solutions.quality.dop[row, 2]
    fields = (
        'GPGGA',  # some casters know no other talker
        f'{minutes // 60:02}{minutes % 60:02}{centiseconds / 100:05.2f}',
        _angle(lat_deg, 2, 'NS'),
        _angle(lon_deg, 3, 'EW'),
        _QUALITIES[track.mode[row]],
        f'{min(track.n_used[row], _MOST_SATELLITES):02}',
        f'{_WORST_HDOP if isnan(hdop) else min(hdop, _WORST_HDOP):.1f}',
        f'{height_m:.1f},M,0.0,M,,',
    )
    body = ','.join(map(str, fields))
    return f'${body}*{reduce(xor, body.encode()):02X}\r\n'


def _angle(angle_deg: float, digits: int, hemispheres: str) -> str:
    steps = round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE)  # first, or minutes could read 60
    degrees, steps = divmod(steps, 60 * _STEPS_PER_MINUTE)
    return f'{degrees:0{digits}}{steps / _STEPS_PER_MINUTE:08.5f},{hemispheres[angle_deg < 0]}'
