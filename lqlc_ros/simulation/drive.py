# SPDX-License-Identifier: Apache-2.0
"""Measure the made-up sky from the made-up car, and write what a receiver would."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.scales import noise_factor
from lqlc_ros.formats.ubx.decoder import (
    PHASE_READY,
    RANGE_VALID,
    RAWX_HEAD,
    RAWX_SIGNAL,
    SFRBX_HEAD,
)
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX, frame
from lqlc_ros.gnss.atmosphere import ionosphere_m, troposphere_mapping, zenith_troposphere_m
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.frames import axes_at, from_llh, to_geodetic, to_llh
from lqlc_ros.gnss.orbits import kepler_states
from lqlc_ros.gnss.satellites import PRN_SLOTS, UBLOX_SYSTEMS
from lqlc_ros.gnss.signals import carriers_hz
from lqlc_ros.gnss.time import WEEK_S, leap_seconds
from lqlc_ros.simulation.canyon import Canyon
from lqlc_ros.simulation.constellation import IONOSPHERE, make_orbits, subframe_words

TRUTH_HEADER = 'gps_week,gps_tow_s,lat_deg,lon_deg,h_ell_m,heading_deg\n'

_BLOCK_EPOCHS = 500
_HORIZON = np.sin(np.radians(5.0))
_REFLECTION_LOSS_DB = (3.0, 12.0)
_RANGE_NOISE_M, _RATE_NOISE_MPS, _PHASE_NOISE_M = 0.4, 0.015, 0.001
_CLOCK_DRIFT = 1e-7  # reset by a millisecond whenever it has grown to one, as an F9P does
_BEIDOU_BIAS_M = 6.0
_GNSS_IDS: dict[int, int] = {system: gnss_id for gnss_id, system in UBLOX_SYSTEMS.items()}


@dataclass(frozen=True)
class Scenario:
    """What to simulate."""

    seed: int = 0
    duration_s: float = 300.0
    rate_hz: float = 1.0
    week: int = 2300
    tow_s: int = 180_000
    origin: tuple[float, float, float] = (22.3, 114.17, 10.0)
    open_sky: bool = False


class _Measured(NamedTuple):
    signals: Array
    tracked: Array
    ecef_m: Array
    heading_deg: Array


def simulate(scenario: Scenario) -> Iterator[tuple[bytes, str]]:
    """Yield each epoch's UBX bytes and its row of truth."""
    receiver = _Receiver(scenario)
    start_s = scenario.week * WEEK_S + scenario.tow_s
    count = round(scenario.duration_s * scenario.rate_hz)
    sent_s = 0
    for first in range(0, count, _BLOCK_EPOCHS):
        elapsed_s = np.arange(first, min(first + _BLOCK_EPOCHS, count)) / scenario.rate_hz
        block = receiver.measure(elapsed_s)
        llh = to_llh(block.ecef_m).tolist()
        for row, now_s in enumerate(elapsed_s.tolist()):
            tracked = block.tracked[row]
            frames = [
                message
                for second in range(sent_s + 1, int(now_s) + 1)
                for message in receiver.subframes(tracked, start_s + second)
            ]
            sent_s = int(now_s)
            weeks, tow_s = divmod(scenario.tow_s + now_s, WEEK_S)
            week, signals = scenario.week + int(weeks), block.signals[row, tracked]
            tag_s = tow_s + _clock_s(now_s)
            head = RAWX_HEAD.pack(tag_s, week, leap_seconds(start_s), len(signals), 1, 1)
            frames.append(frame(RAWX, head + signals.tobytes()))
            place = '{:.10f},{:.10f},{:.4f}'.format(*llh[row])
            yield b''.join(frames), f'{week},{tow_s:.3f},{place},{block.heading_deg[row]:.2f}\n'


def _clock_s(elapsed_s: Array | float) -> Array | float:
    return (1e-4 + _CLOCK_DRIFT * elapsed_s) % 1e-3


class _Receiver:
    def __init__(self, scenario: Scenario) -> None:
        self._tow_s = scenario.tow_s
        self._rng = np.random.default_rng(scenario.seed)
        self._orbits = make_orbits(scenario.week * WEEK_S + scenario.tow_s, self._rng)
        self._canyon = Canyon(self._rng, open_sky=scenario.open_sky)
        self._origin_m = from_llh(np.array(scenario.origin))
        self._axes = axes_at(self._origin_m)
        self._ids = [divmod(orbit.sat, PRN_SLOTS) for orbit in self._orbits]
        self._carrier_hz = np.array([carriers_hz(orbit.sat)[0] for orbit in self._orbits])
        self._delay_m = np.array([orbit.group_delay_s * LIGHT_MPS for orbit in self._orbits])
        self._delay_m += [system * _BEIDOU_BIAS_M for system, _ in self._ids]

    def subframes(self, tracked: Array, time_s: int) -> Iterator[bytes]:
        for index in np.flatnonzero(tracked).tolist():
            if words := subframe_words(self._orbits[index], time_s):
                system, prn = self._ids[index]
                head = SFRBX_HEAD.pack(_GNSS_IDS[system], prn, 0, 0, len(words), index, 2)
                yield frame(SFRBX, head + struct.pack('<10I', *words))

    def _paths(self, elapsed_s: Array, ecef_m: Array) -> tuple[Array, Array]:
        """Solve the light time; give range less satellite clock, and the line of sight."""
        distance_m = np.full((len(elapsed_s), len(self._orbits)), 2.3e7)
        for _ in range(3):
            travel_s = distance_m / LIGHT_MPS
            x, y, z, clock_m = kepler_states(self._orbits, elapsed_s - travel_s.T).T
            turned = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RADPS * travel_s)
            offset_m = np.stack([turned.real, turned.imag, z], axis=-1) - ecef_m[:, None]
            distance_m = np.linalg.norm(offset_m, axis=-1)
        return distance_m - clock_m, offset_m / distance_m[..., None]

    def measure(self, elapsed_s: Array) -> _Measured:
        along_m, local_m, velocity_mps = self._canyon.drive(elapsed_s)
        ecef_m = self._origin_m + local_m @ self._axes
        path_m, sight = self._paths(elapsed_s, ecef_m)
        tick_s = 0.01
        later_m, _ = self._paths(elapsed_s + tick_s, ecef_m + velocity_mps @ self._axes * tick_s)
        rate_mps = (later_m - path_m) / tick_s + _CLOCK_DRIFT * LIGHT_MPS
        direction = sight @ axes_at(ecef_m).swapaxes(1, 2)
        up = direction[..., 2]
        paths = self._canyon.trace(along_m, velocity_mps, direction)

        lat_rad, lon_rad, height_m = to_geodetic(ecef_m)
        delay_m = ionosphere_m(IONOSPHERE, self._tow_s + elapsed_s, lat_rad, lon_rad, direction)
        delay_m *= (L1_HZ / self._carrier_hz) ** 2
        path_m += zenith_troposphere_m(lat_rad, height_m)[:, None] * troposphere_mapping(up)
        path_m += paths.detour_m + np.reshape(_clock_s(elapsed_s), (-1, 1)) * LIGHT_MPS

        rng, shape = self._rng, up.shape
        loss_db = rng.uniform(*_REFLECTION_LOSS_DB, shape) * paths.reflected
        cn0_dbhz = np.round(38 + 10 * up + rng.normal(0, 1, shape) - loss_db)
        noise = rng.logistic(0, 1, (3, *shape)) * noise_factor(cn0_dbhz, up)
        cycles_per_m = self._carrier_hz / LIGHT_MPS
        signals = np.zeros(shape, RAWX_SIGNAL)
        signals['pr_mes'] = path_m + delay_m + self._delay_m + noise[0] * _RANGE_NOISE_M
        signals['cp_mes'] = (path_m - delay_m + noise[1] * _PHASE_NOISE_M) * cycles_per_m
        signals['do_mes'] = -(rate_mps + noise[2] * _RATE_NOISE_MPS) * cycles_per_m
        signals['gnss_id'] = [_GNSS_IDS[system] for system, _ in self._ids]
        signals['sv_id'] = [prn for _, prn in self._ids]
        signals['cno'] = cn0_dbhz
        signals['pr_stdev'], signals['cp_stdev'], signals['do_stdev'] = 5, 2, 5
        signals['locktime'] = 64_500 * paths.direct
        signals['trk_stat'] = RANGE_VALID | PHASE_READY * paths.direct
        tracked = (paths.direct | paths.reflected) & (up > _HORIZON)
        heading_deg = np.degrees(np.arctan2(velocity_mps[:, 0], velocity_mps[:, 1]))
        return _Measured(signals, tracked, ecef_m, heading_deg)
