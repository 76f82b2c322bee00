# SPDX-License-Identifier: Apache-2.0
"""What lies between the made-up satellites and an antenna: the same for the rover and its base."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.atmosphere import ionosphere_m, troposphere_mapping, zenith_troposphere_m
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.frames import axes_at, to_geodetic
from lqlc_ros.gnss.orbits import kepler_states
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.signals import carriers_hz, signals_of
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.simulation.constellation import IONOSPHERE, make_orbits
from lqlc_ros.simulation.ionosphere import ActiveIonosphere

HORIZON = np.sin(np.radians(5.0))

_TICK_S = 0.01


class DirectPaths(NamedTuple):
    """The signals' direct paths to an antenna, as arrays over epochs and satellites.

    Attributes:
        path_m: The distance, with the troposphere and the satellite's clock.
        ionosphere_m: The ionosphere's delay by band, on a leading axis.
        direction: The unit vector to the satellite, in east, north and up.
    """

    path_m: Array
    rate_mps: Array
    ionosphere_m: Array
    direction: Array


class Propagation:
    """The satellites of one scenario.

    Attributes:
        carrier_hz: The carrier frequencies, by band and satellite.
        group_delay_m: The satellites' group delays, likewise.
    """

    def __init__(
        self,
        week: int,
        tow_s: int,
        bands: int,
        rng: np.random.Generator,
        active: ActiveIonosphere | None = None,
    ) -> None:
        """Draw the orbits, which must be the generator's first use for two receivers to agree."""
        self._tow_s, self._active = tow_s, active
        self.orbits = make_orbits(week * WEEK_S + tow_s, rng)
        self.sats = np.array([orbit.sat for orbit in self.orbits])
        self.carrier_hz = np.array([carriers_hz(orbit.sat)[:bands] for orbit in self.orbits]).T
        delays_s = [
            [signal.group_delay_s(orbit) for signal in signals_of(system_of(orbit.sat))[:bands]]
            for orbit in self.orbits
        ]
        self.group_delay_m = np.array(delays_s).T * LIGHT_MPS

    def paths(self, elapsed_s: Array, ecef_m: Array, velocity_mps: Array) -> DirectPaths:
        """Follow every signal to an antenna, at true times from the start."""
        path_m, sight = self._geometry(elapsed_s, ecef_m)
        later_m, _ = self._geometry(elapsed_s + _TICK_S, ecef_m + velocity_mps * _TICK_S)
        rate_mps = (later_m - path_m) / _TICK_S
        direction = sight @ axes_at(ecef_m).swapaxes(1, 2)
        lat_rad, lon_rad, height_m = to_geodetic(ecef_m)
        l1_m = ionosphere_m(IONOSPHERE, self._tow_s + elapsed_s, lat_rad, lon_rad, direction)
        if self._active:
            l1_m += self._active.delay_m(elapsed_s, ecef_m, direction)
        mapping = troposphere_mapping(direction[..., 2])
        path_m += zenith_troposphere_m(lat_rad, height_m)[:, None] * mapping
        delay_m = l1_m * (L1_HZ / self.carrier_hz[:, None]) ** 2
        return DirectPaths(path_m, rate_mps, delay_m, direction)

    def _geometry(self, elapsed_s: Array, ecef_m: Array) -> tuple[Array, Array]:
        """Solve the light time; give range less satellite clock, and the line of sight."""
        distance_m = np.full((len(elapsed_s), len(self.orbits)), 2.3e7)
        for _ in range(3):
            travel_s = distance_m / LIGHT_MPS
            x, y, z, clock_m = kepler_states(self.orbits, elapsed_s - travel_s.T).T
            turned = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RADPS * travel_s)
            offset_m = np.stack([turned.real, turned.imag, z], axis=-1) - ecef_m[:, None]
            distance_m = np.linalg.norm(offset_m, axis=-1)
        return distance_m - clock_m, offset_m / distance_m[..., None]
