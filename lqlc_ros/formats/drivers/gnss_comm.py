# SPDX-License-Identifier: Apache-2.0
"""Messages of HKUST's gnss_comm, the GVINS input format, whose times are all GPS time."""

import math
from typing import Any

import numpy as np

from lqlc_ros.formats.drivers.ublox import fields
from lqlc_ros.formats.ubx.decoder import PHASE_READY
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.health import galileo_is_healthy
from lqlc_ros.gnss.satellites import System, carriers_hz, sat_id, system_of
from lqlc_ros.gnss.time import WEEK_S, checked_time
from lqlc_ros.items import Item, ReceiverFix

PACKAGES = ('gnss_comm', 'gnss_comm_interfaces')
MEASUREMENTS = 'GnssMeasMsg'
NAVIGATION = ('GnssEphemMsg', 'GnssGloEphemMsg', 'StampedFloat64Array', 'GnssPVTSolnMsg')

_NUMBER_OFFSETS = ((97, System.BEIDOU), (59, System.GALILEO), (32, System.GLONASS), (0, System.GPS))
_BAND_HALF_WIDTH_HZ = 5e6  # takes in every GLONASS channel


def _sat(number: int) -> int:
    return next((sat_id(system, number - n) for n, system in _NUMBER_OFFSETS if number > n), 0)


def _time_s(time: Any) -> float:
    return float(time.week * WEEK_S + time.tow)


class GnssCommDecoder:
    """Decode one receiver's messages."""

    def __init__(self) -> None:
        """Start before the first epoch."""
        self._ionosphere: list[float] = []

    def decode(self, name: str, message: Any, stamp_ns: int) -> list[Item]:
        """Give the items in a message, whose type is named without its package."""
        if name == MEASUREMENTS and len(message.meas):
            epoch = _epoch(message.meas, stamp_ns)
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
            self._ionosphere = message.data.tolist()
        if name == 'GnssPVTSolnMsg' and message.valid_fix:
            values = fields(message, 'latitude longitude altitude h_acc v_acc')
            return [ReceiverFix(message.time.tow, *values)]
        return []


def _epoch(satellites: list[Any], stamp_ns: int) -> Epochs:
    by_sat = {sat: seen for seen in satellites if (sat := _sat(seen.sat))}
    observations = blank_observations(1, max(len(by_sat), 1))
    for record, (sat, seen) in zip(observations[0], sorted(by_sat.items()), strict=False):
        record['sat'] = sat
        for signal in zip(*fields(seen, 'freqs psr cp dopp cn0 lli status'), strict=False):
            frequency_hz, range_m, phase, doppler_hz, cn0_dbhz, slip, status = signal
            for band, carrier_hz in enumerate(carriers_hz(sat)):
                if abs(frequency_hz - carrier_hz) < _BAND_HALF_WIDTH_HZ and range_m:
                    steady = status & PHASE_READY == PHASE_READY
                    record['range_m'][band] = range_m
                    record['phase_cycles'][band] = phase if steady else np.nan
                    record['doppler_hz'][band] = doppler_hz
                    record['cn0_dbhz'][band] = cn0_dbhz
                    record['lock_s'][band] = 0.0 if slip & 1 else np.inf
    time = satellites[0].time
    return Epochs(np.array([(*checked_time(time.week, time.tow), stamp_ns)], HEADER), observations)


def _kepler(message: Any) -> KeplerEphemeris:
    sat = _sat(message.sat)
    system = system_of(sat)
    galileo = system == System.GALILEO
    names = 'e i0 omg0 omg m0 delta_n omg_dot i_dot cuc cus crc crs cic cis af0 af1 af2'
    return KeplerEphemeris._make(
        (
            *(sat, _time_s(message.toe), _time_s(message.toc)),
            galileo_is_healthy(message.health) if galileo else not message.health,
            *(message.iode, math.sqrt(abs(fields(message, 'a'))), *fields(message, names)),
            message.tgd1 if galileo else message.tgd0,
            message.tgd1 if system == System.BEIDOU else 0.0,
        )
    )
