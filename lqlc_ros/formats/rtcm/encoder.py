# SPDX-License-Identifier: Apache-2.0
"""Write the messages that a base station needs, for the simulator and the tests."""

from bisect import bisect_right
from math import isfinite, nan
from typing import NamedTuple

from lqlc_ros.formats.rtcm import msm_tables
from lqlc_ros.formats.rtcm.bits import BitWriter
from lqlc_ros.formats.rtcm.clock import DAY_MS, WEEK_MS
from lqlc_ros.formats.rtcm.frames import CRC_BYTES, PREAMBLE
from lqlc_ros.formats.rtcm.measurements import CHANNEL_OFFSET
from lqlc_ros.formats.rtcm.stations import ANTENNA_HEIGHT, POSITION
from lqlc_ros.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_MPS, Array
from lqlc_ros.gnss.crc import crc24q
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, prn_of, system_of
from lqlc_ros.gnss.signals import carriers_hz, signals_of
from lqlc_ros.gnss.station import Station
from lqlc_ros.gnss.time import BEIDOU_LAG_S
from lqlc_ros.navdata.glonass import MOSCOW_OFFSET_S

_MAX_LEAD_M = 900.0  # of phase over range; the field holds 1171 m from the rough range
_UNKNOWN_CHANNEL = 15


def frame(payload: bytes) -> bytes:
    """Make an RTCM 3 frame from a payload."""
    body = PREAMBLE + len(payload).to_bytes(2, 'big') + payload
    return body + crc24q(body).to_bytes(CRC_BYTES, 'big')


def station_frame(station: Station, antenna_height_m: float | None = None) -> bytes:
    """Write 1005, or 1006 if there is a height."""
    writer = BitWriter()
    place = dict(zip(('x_m', 'y_m', 'z_m'), station.ecef_m, strict=False))
    writer.fields(POSITION, {'station': station.number, 'constellations': 0b111, **place})
    if antenna_height_m is not None:
        writer.column(ANTENNA_HEIGHT, [antenna_height_m])
    return frame(writer.payload(1005 if antenna_height_m is None else 1006))


class _Satellite(NamedTuple):
    """One satellite's fields in an MSM, and those of each of its signals."""

    prn: int
    values: dict[str, float]
    cells: dict[int, dict[str, float]]  # by place in the signal mask


class MsmEncoder:
    """Writes one station's epochs, each band under its best code."""

    def __init__(
        self, station: int = 0, level: int = 7, channels: dict[int, int] | None = None
    ) -> None:
        """Take the station's ID, 4 to 7 for the kind of MSM, and GLONASS's channels by satellite.

        A GLONASS satellite with no channel is taken to be on channel 0, and sent with none.
        """
        self._station, self._level, self._channels = station, level, channels or {}
        self._least_lock_s = [least_s for least_s, _ in msm_tables.LOCKS_S[level]]
        self._removed_cycles: dict[tuple[int, int], int] = {}

    def frames(self, epoch: Epochs) -> list[bytes]:
        """Write a single epoch. Its clock is moved to the nearest whole millisecond."""
        _, tow_s, leap_s, _ = epoch.header[0].item()
        tow_ms = round(tow_s * 1000)
        shift_m = (tow_ms - tow_s * 1000) * LIGHT_MILLISECOND_M
        rows = epoch.observations[0]
        rows = rows[rows['sat'].argsort()]
        messages = []
        for system in msm_tables.FIRST_NUMBERS:
            own = rows[(rows['sat'] > 0) & (system_of(rows['sat']) == system)]
            satellites = [x for row in own if (x := self._satellite(row, system, shift_m))]
            places = sorted({place for x in satellites for place in x.cells})
            most = msm_tables.MAX_CELLS // max(len(places), 1)
            for first in range(0, len(satellites), most):
                messages.append((system, satellites[first : first + most], places))
        return [
            self._message(*message, _tag(message[0], tow_ms, leap_s), more=count < len(messages))
            for count, message in enumerate(messages, 1)
        ]

    def _satellite(self, row: Array, system: System, shift_m: float) -> _Satellite | None:
        sat, *columns = row.item()[:6]
        channel = self._channels.get(sat)
        values: dict[str, float] = {}
        cells = {}
        bands = zip(carriers_hz(sat, channel or 0), *(x.tolist() for x in columns), strict=False)
        for band, (carrier_hz, range_m, cycles, doppler_hz, cn0_dbhz, lock_s) in enumerate(bands):
            if not isfinite(range_m):
                continue
            wavelength_m = LIGHT_MPS / carrier_hz
            range_ms = (range_m + shift_m) / LIGHT_MILLISECOND_M
            rough_ms = values.setdefault('total_ms', round(range_ms * 1024) / 1024)
            rate_mps = -doppler_hz * wavelength_m
            if isfinite(rate_mps):
                values.setdefault('rough_mps', round(rate_mps))
            lead_m, is_new = self._lead_m(
                (sat, band), cycles * wavelength_m - range_m, wavelength_m
            )
            is_locked = lock_s > 0 and not is_new
            cells[_place(system, band)] = {
                'range_ms': range_ms - rough_ms,
                'phase_ms': range_ms - rough_ms + lead_m / LIGHT_MILLISECOND_M,
                'lock': bisect_right(self._least_lock_s, lock_s) - 1 if is_locked else 0,
                'half_cycle': 0,
                'cn0_dbhz': min(cn0_dbhz, 63) if cn0_dbhz > 0 else 0,
                'rate_mps': rate_mps - values.get('rough_mps', nan),
            }
        if not cells:
            return None
        values['whole_ms'], values['rough_ms'] = divmod(values['total_ms'], 1)
        values['channel'] = 0
        if system == System.GLONASS:
            values['channel'] = _UNKNOWN_CHANNEL if channel is None else channel + CHANNEL_OFFSET
        return _Satellite(prn_of(sat), values, cells)

    def _lead_m(
        self, key: tuple[int, int], lead_m: float, wavelength_m: float
    ) -> tuple[float, bool]:
        """Take whole cycles off a phase until it fits; tell whether their number has changed."""
        before = self._removed_cycles.get(key)
        cycles = before or 0
        if abs(lead_m - cycles * wavelength_m) > _MAX_LEAD_M:
            cycles = round(lead_m / wavelength_m)
        self._removed_cycles[key] = cycles
        return lead_m - cycles * wavelength_m, before not in (None, cycles)

    def _message(
        self, system: System, sats: list[_Satellite], places: list[int], tag: int, *, more: bool
    ) -> bytes:
        writer = BitWriter()
        writer.fields(msm_tables.HEAD, {'station': self._station, 'tag': tag, 'more': more})
        writer.put(
            sum(1 << msm_tables.SATELLITE_BITS - x.prn for x in sats), msm_tables.SATELLITE_BITS
        )
        writer.put(
            sum(1 << msm_tables.SIGNAL_BITS - place for place in places), msm_tables.SIGNAL_BITS
        )
        cells = [x.cells.get(place) for x in sats for place in places]
        for cell in cells:
            writer.put(cell is not None, 1)
        for field in msm_tables.SATELLITE_FIELDS[self._level]:
            writer.column(field, (x.values.get(field.name, nan) for x in sats))
        for field in msm_tables.CELL_FIELDS[self._level]:
            writer.column(field, (cell[field.name] for cell in cells if cell))
        return frame(writer.payload(msm_tables.FIRST_NUMBERS[system] + self._level))


def _place(system: System, band: int) -> int:
    """Give the place of a band's best code in the signal mask."""
    best = signals_of(system)[band].rinex_codes[:2]
    return next(place for place, code in msm_tables.CODES[system].items() if code == best)


def _tag(system: System, tow_ms: int, leap_s: int) -> int:
    if system != System.GLONASS:
        return (tow_ms - 1000 * BEIDOU_LAG_S * (system == System.BEIDOU)) % WEEK_MS
    weekday, day_ms = divmod((tow_ms + 1000 * (MOSCOW_OFFSET_S - leap_s)) % WEEK_MS, DAY_MS)
    return weekday << msm_tables.WEEKDAY_SHIFT | day_ms
