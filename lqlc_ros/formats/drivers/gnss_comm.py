# SPDX-License-Identifier: Apache-2.0
"""Messages of HKUST's gnss_comm, the GVINS input format, whose times are all GPS time."""

import math
from collections import Counter
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from lqlc_ros.formats.drivers.ublox import fields
from lqlc_ros.formats.ubx.phases import usable_phases
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.health import judge
from lqlc_ros.gnss.satellites import SYSTEM_TITLES, System, sat_id, system_of
from lqlc_ros.gnss.signals import L2_HZ, SECOND_BAND, signals_of
from lqlc_ros.gnss.time import WEEK_S, checked_time
from lqlc_ros.items import Item, ReceiverFix

MEASUREMENTS, FIX = 'GnssMeasMsg', 'GnssPVTSolnMsg'
NAVIGATION = ('GnssEphemMsg', 'GnssGloEphemMsg', 'StampedFloat64Array')
NAMES = (MEASUREMENTS, FIX, *NAVIGATION)

_NUMBER_OFFSETS = ((97, System.BEIDOU), (59, System.GALILEO), (32, System.GLONASS), (0, System.GPS))
# The RINEX code of each of gnss_comm's CODE_ numbers.
_CODE_NAMES = (
    '-- 1C 1P 1W 1Y 1M 1N 1S 1L 1E 1A 1B 1X 1Z 2C 2D 2S 2L 2X 2P 2W 2Y 2M 2N 5I 5Q 5X 7I 7Q 7X '
    '6A 6B 6C 6X 6Z 6S 6L 8I 8Q 8X 2I 2Q 6I 6Q 3I 3Q 3X 1I 1Q'
)
_CODES = dict(enumerate(_CODE_NAMES.split()))
_BAND_HALF_WIDTH_HZ = 5e6  # takes in every GLONASS channel


def _sat(number: int) -> int:
    return next((sat_id(system, number - n) for n, system in _NUMBER_OFFSETS if number > n), 0)


def _time_s(time: Any) -> float:
    return float(time.week * WEEK_S + time.tow)


class GnssCommDecoder:
    """Decode one receiver's messages."""

    def __init__(self, unused: Counter[str]) -> None:
        """Start before the first epoch. Signals that are not used are counted in `unused`."""
        self._unused = unused
        self._ionosphere: list[float] = []

    def decode(self, name: str, message: Any, stamp_ns: int) -> list[Item]:
        """Give the items in a message, whose type is named without its package."""
        if name == MEASUREMENTS and len(message.meas):
            epoch = _epoch(message.meas, stamp_ns, self._unused)
            terms, self._ionosphere = tuple(self._ionosphere), []
            # The coefficients are BeiDou's, and take their time from the next epoch.
            dated = Klobuchar('beidou', float(epoch.time_s[0]), terms[:4], terms[4:])
            return [dated, epoch] if terms else [epoch]
        if name == 'GnssEphemMsg':
            return [_kepler(message)]
        if name == 'GnssGloEphemMsg':
            names = (f'{kind}_{axis}' for kind in ('pos', 'vel', 'acc') for axis in 'xyz')
            head = _sat(message.sat), _time_s(message.toe), not message.health, message.freqo
            return [GlonassEphemeris(*head, *fields(message, ' '.join(names) + ' tau_n gamma'))]
        if name == 'StampedFloat64Array' and len(message.data) == 8:
            self._ionosphere = list(map(float, message.data))
        if name == FIX and message.valid_fix:
            values = fields(message, 'latitude longitude altitude h_acc v_acc')
            return [ReceiverFix(message.time.tow, *values)]
        return []


@lru_cache(maxsize=1024)
def _band(sat: int, code: int, frequency_hz: float) -> int | None:
    """Go by the frequency, else by the code."""
    signals = signals_of(system_of(sat))
    if system_of(sat) == System.GALILEO and abs(frequency_hz - L2_HZ) < _BAND_HALF_WIDTH_HZ:
        return SECOND_BAND  # HKUST's driver gives E5b the frequency of L2
    name = _CODES.get(code, '--')
    by_code = (x.band for x in signals if name in x.rinex_codes.split())
    near = (x.band for x in signals if abs(frequency_hz - x.carrier_hz) < _BAND_HALF_WIDTH_HZ)
    return next(chain(near, by_code), None)


def _epoch(satellites: list[Any], stamp_ns: int, unused: Counter[str]) -> Epochs:
    sats = [_sat(seen.sat) for seen in satellites]
    unused['satellites of unknown number'] += sats.count(0)
    by_sat = {sat: seen for sat, seen in zip(sats, satellites, strict=True) if sat}
    observations = blank_observations(1, max(len(by_sat), 1))
    status = np.zeros(observations['range_m'].shape[1:], int)
    for row, (sat, seen) in enumerate(sorted(by_sat.items())):
        record = observations[0, row]
        record['sat'] = sat
        codes, stated = chain(seen.code, repeat(0)), chain(fields(seen, 'cp_std'), repeat(0.0))
        columns = fields(seen, 'freqs psr cp dopp cn0 lli status')
        for code, sigma, *signal in zip(codes, stated, *columns, strict=False):
            frequency_hz, range_m, phase, doppler_hz, cn0_dbhz, slip, tracking = signal
            if (band := _band(sat, code, frequency_hz)) is None:
                unused[f'{SYSTEM_TITLES[system_of(sat)]} code {code}'] += 1
            elif range_m:
                record['range_m'][band], status[row, band] = range_m, tracking
                record['phase_cycles'][band], record['phase_sigma_cycles'][band] = phase, sigma
                record['code'][band] = ord(_CODES.get(code, '--')[1])
                record['doppler_hz'][band] = doppler_hz
                record['cn0_dbhz'][band] = cn0_dbhz
                record['lock_s'][band] = 0.0 if slip & 1 else np.inf
    cycles, sigmas = observations['phase_cycles'][0], observations['phase_sigma_cycles'][0]
    cycles[:], sigmas[:] = usable_phases(observations['sat'].T, cycles, sigmas, status)
    time = satellites[0].time
    return Epochs(np.array([(*checked_time(time.week, time.tow), stamp_ns)], HEADER), observations)


def _kepler(message: Any) -> KeplerEphemeris:
    sat = _sat(message.sat)
    healthy, bits = judge(system_of(sat), int(message.health), message.ura)
    names = 'e i0 omg0 omg m0 delta_n omg_dot i_dot cuc cus crc crs cic cis af0 af1 af2'
    values: tuple[Any, ...] = (
        *(sat, _time_s(message.toe), _time_s(message.toc), healthy),
        *(message.iode, math.sqrt(abs(fields(message, 'a'))), *fields(message, names)),
        message.tgd0,
    )
    eph = KeplerEphemeris(*values)._replace(signal_health=bits)
    return eph.with_rinex_delays(message.tgd0, message.tgd1)
