# SPDX-License-Identifier: Apache-2.0
"""A base station under open sky near the made-up drive, as an RTCM 3 stream."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import noise_factor
from lqlc_ros.formats.rtcm.encoder import MsmEncoder, station_frame
from lqlc_ros.gnss.constants import LIGHT_MPS, Array
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.frames import axes_at, from_llh
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.station import Station
from lqlc_ros.gnss.time import WEEK_S, leap_seconds
from lqlc_ros.simulation.drive import BLOCK_EPOCHS, Scenario
from lqlc_ros.simulation.propagation import HORIZON
from lqlc_ros.simulation.tracking import CarrierLoops

OFFSET_ENU_M = (-800.0, 600.0, 20.0)

_POSITION_INTERVAL_S = 10
_RANGE_NOISE_M, _RATE_NOISE_MPS, _PHASE_NOISE_M = 0.15, 0.01, 0.0005
_MOST_CLOCK_S, _CLOCK_SWING_S, _CLOCK_PERIOD_S = 2e-4, 2e-5, 4000.0
_MOST_BIAS_M = 3.0  # of the ranges of each constellation and band
_RANDOM_STREAM = 2  # the rover has 0 and 1


def base_ecef_m(scenario: Scenario, offset_enu_m: Sequence[float] = OFFSET_ENU_M) -> Array:
    """The antenna's true position, to the 0.1 mm in which it is sent."""
    origin_m = from_llh(np.array(scenario.origin))
    return np.round(origin_m + np.array(offset_enu_m) @ axes_at(origin_m), 4)


def simulate_base(
    scenario: Scenario, offset_enu_m: Sequence[float] = OFFSET_ENU_M, station: int = 1
) -> Iterator[bytes]:
    """Yield each second's MSM7 messages, every tenth time with a 1005 before them.

    Args:
        scenario: The drive that the base serves.
        offset_enu_m: The base's place, from the start of the drive.
        station: The station's ID. Each station has its own clock, noise and ambiguities.
    """
    ecef_m = base_ecef_m(scenario, offset_enu_m)
    position = station_frame(Station(station, tuple(ecef_m.tolist())))
    receiver, encoder = _Receiver(scenario, ecef_m, station), MsmEncoder(station)
    count = math.ceil(scenario.duration_s)
    for first in range(0, count, BLOCK_EPOCHS):
        epochs = receiver.measure(np.arange(first, min(first + BLOCK_EPOCHS, count)))
        for row in range(len(epochs)):
            is_due = (first + row) % _POSITION_INTERVAL_S == 0
            yield position * is_due + b''.join(encoder.frames(epochs[row : row + 1]))


class _Receiver:
    """The base's receiver, which stands still and sees every satellite above the horizon."""

    def __init__(self, scenario: Scenario, ecef_m: Array, station: int) -> None:
        self._start_s, self._ecef_m = scenario.start_s, ecef_m
        self._sky = scenario.sky(np.random.default_rng(scenario.seed))
        rng = self._rng = np.random.default_rng([scenario.seed, _RANDOM_STREAM, station])
        self._mean_clock_s = rng.uniform(-_MOST_CLOCK_S, _MOST_CLOCK_S)
        systems = system_of(self._sky.sats)
        biases_m = rng.uniform(-_MOST_BIAS_M, _MOST_BIAS_M, (scenario.bands, systems.max() + 1))
        self._delay_m = self._sky.group_delay_m + biases_m[:, systems]
        self._loops = [CarrierLoops(self._sky.sats, 1.0, rng) for _ in range(scenario.bands)]

    def measure(self, tag_s: Array) -> Epochs:
        """Measure when the station's own clock shows these seconds from the start."""
        turn_radps, rng = 2 * np.pi / _CLOCK_PERIOD_S, self._rng
        clock_s = self._mean_clock_s + _CLOCK_SWING_S * np.sin(turn_radps * tag_s)
        drift = _CLOCK_SWING_S * turn_radps * np.cos(turn_radps * tag_s)
        ecef_m = np.tile(self._ecef_m, (len(tag_s), 1))
        paths = self._sky.paths(tag_s - clock_s, ecef_m, np.zeros(3))
        path_m = paths.path_m + clock_s[:, None] * LIGHT_MPS
        rate_mps, up = paths.rate_mps + drift[:, None] * LIGHT_MPS, paths.direction[..., 2]

        rows = blank_observations(*up.shape)
        rows['sat'] = self._sky.sats
        for band, loops in enumerate(self._loops):
            cn0_dbhz = 40 + 10 * up + rng.normal(0, 0.5, up.shape)
            noise = rng.logistic(0, 1, (3, *up.shape)) * noise_factor(cn0_dbhz, up)
            ionosphere_m, cycles_per_m = (
                paths.ionosphere_m[band],
                self._sky.carrier_hz[band] / LIGHT_MPS,
            )
            added_cycles, lock_s = loops.track(up > HORIZON)
            phase_m = path_m - ionosphere_m + noise[1] * _PHASE_NOISE_M
            range_m = path_m + ionosphere_m + self._delay_m[band] + noise[0] * _RANGE_NOISE_M
            rows['range_m'][..., band] = range_m
            rows['phase_cycles'][..., band] = phase_m * cycles_per_m + added_cycles
            rows['doppler_hz'][..., band] = -(rate_mps + noise[2] * _RATE_NOISE_MPS) * cycles_per_m
            rows['cn0_dbhz'][..., band] = cn0_dbhz
            rows['lock_s'][..., band] = lock_s
        header = np.zeros(len(tag_s), HEADER)
        header['week'], header['tow_s'] = np.divmod(self._start_s + tag_s, WEEK_S)
        header['leap_s'] = leap_seconds(self._start_s)
        return Epochs.from_rows(header, np.nonzero(up > HORIZON)[0], rows[up > HORIZON])
