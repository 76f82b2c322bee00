# SPDX-License-Identifier: Apache-2.0
"""What a station says of itself: position (1005, 1006), date (1013) and GLONASS biases (1230)."""

from lqlc_ros.formats.rtcm.bits import NUMBER, STATION, BitReader, invalid, twos
from lqlc_ros.formats.rtcm.frames import message_number
from lqlc_ros.gnss.station import GlonassBiases, Station
from lqlc_ros.gnss.time import DAY_S
from lqlc_ros.navdata.message import Field, spare

POSITION = (
    NUMBER, STATION, spare(6), Field('constellations', 3), spare(1), twos('x_m', 38, 1e-4),
    spare(2), twos('y_m', 38, 1e-4), spare(2), twos('z_m', 38, 1e-4),
)  # fmt: skip
ANTENNA_HEIGHT = Field('height_m', 16, 1e-4)  # of 1006; the position already includes it
DATE = (NUMBER, STATION, Field('mjd', 16), Field('second', 17), spare(5), Field('leap_s', 8))
BIASES = (NUMBER, STATION, Field('aligned', 1), spare(3))
BIAS = twos('bias_m', 16, 0.02)

_GPS_EPOCH_MJD = 44_244
_WITH_HEIGHT = 1006


def read_station(payload: bytes) -> Station:
    """Decode 1005 or 1006. A station that does not know its position sends zeros."""
    has_height = message_number(payload) == _WITH_HEIGHT
    values = BitReader(payload).fields((*POSITION, ANTENNA_HEIGHT) if has_height else POSITION)
    ecef_m = values['x_m'], values['y_m'], values['z_m']
    if not any(ecef_m):
        return Station(int(values['station']), is_unsurveyed=True)
    return Station(int(values['station']), ecef_m, antenna_height_m=values.get('height_m', 0.0))


def read_date(payload: bytes) -> tuple[float, int]:
    """Give 1013's UTC, in seconds from 1980-01-06, and its leap seconds."""
    values = BitReader(payload).fields(DATE)
    return (values['mjd'] - _GPS_EPOCH_MJD) * DAY_S + values['second'], int(values['leap_s'])


def read_biases(payload: bytes) -> GlonassBiases:
    """Decode 1230, taking the civil code's bias on each band before the P code's."""
    reader = BitReader(payload)
    if reader.fields(BIASES)['aligned']:
        return GlonassBiases()
    present = [reader.take(1) for _ in range(4)]
    none_m = invalid(BIAS)
    biases_m = [reader.fields([BIAS])['bias_m'] if bit else none_m for bit in present]
    bands = biases_m[:2], biases_m[2:]
    return GlonassBiases(*(next((x for x in band if x != none_m), 0.0) for band in bands))
