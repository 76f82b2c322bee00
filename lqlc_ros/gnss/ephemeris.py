# SPDX-License-Identifier: Apache-2.0
"""Broadcast navigation data, in SI units and GPS time whatever the constellation."""

import math
from enum import IntEnum
from typing import NamedTuple

from lqlc_ros.gnss.satellites import SAT_SLOTS, System, prn_of, system_of
from lqlc_ros.gnss.time import DAY_S

# Seconds before and after toe, by constellation: the span that each orbit is fitted to.
# Galileo and BeiDou fit mostly forward from toe; GPS starts to send two hours ahead.
VALIDITY_S = ((7260, 7260), (7200, 10_800), (1800, 14_400), (1800, 1800), (7260, 7260))

_ORBIT_RADIUS_M = (2.0e7, 4.5e7)
_MAX_ECCENTRICITY = 0.25
_MAX_CLOCK_S = 0.1
_MAX_GROUP_DELAY_S = 1e-6
_GLONASS_SPEED_MPS = (2000.0, 5000.0)
_MAX_TIME_S = 5e9


class Message(IntEnum):
    """Which of a satellite's navigation messages an ephemeris is from."""

    MAIN = 0  # LNAV, I/NAV, D1, D2 or GLONASS's strings
    FNAV = 1
    B_CNAV1 = 2
    B_CNAV2 = 3


class KeplerEphemeris(NamedTuple):
    """The orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite."""

    sat: int
    toe_time_s: float
    toc_time_s: float
    healthy: bool
    issue: int
    sqrt_a: float
    eccentricity: float
    i0_rad: float
    omega0_rad: float
    omega_rad: float
    m0_rad: float
    delta_n_radps: float
    omega_dot_radps: float
    i_dot_radps: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    af0_s: float
    af1: float
    af2_ps: float
    group_delay_s: float  # of the first band
    second_delay_s: float = 0.0  # BeiDou only; the others follow from the first
    l5_delay_s: float | None = None  # Galileo's BGD(E1, E5a), or BeiDou's TGD(B2ap)
    b1c_delay_s: float | None = None
    signal_health: int = 0  # flags of single signals, packed as in RINEX
    message: int = Message.MAIN.value
    a_dot_mps: float = 0.0
    n_dot_radps2: float = 0.0

    def is_plausible(self) -> bool:
        """Tell whether this could be a navigation satellite at all."""
        return (
            _is_well_formed(self)
            and system_of(self.sat) != System.GLONASS
            and _ORBIT_RADIUS_M[0] < self.sqrt_a**2 < _ORBIT_RADIUS_M[1]
            and 0 <= self.eccentricity < _MAX_ECCENTRICITY
            and abs(self.toc_time_s - self.toe_time_s) < DAY_S
            and abs(self.af0_s) + abs(self.af1) * 1e4 + abs(self.af2_ps) * 1e8 < _MAX_CLOCK_S
            and abs(self.group_delay_s) + abs(self.second_delay_s) < _MAX_GROUP_DELAY_S
            and abs(self.l5_delay_s or 0) + abs(self.b1c_delay_s or 0) < _MAX_GROUP_DELAY_S
            and isinstance(self.signal_health, int)
        )

    def with_rinex_delays(self, first_s: float, second_s: float) -> 'KeplerEphemeris':
        """Enter the two group delays of a main message, which come in RINEX's order."""
        system = system_of(self.sat)
        if system == System.GALILEO:
            return self._replace(l5_delay_s=first_s, group_delay_s=second_s)
        if system == System.BEIDOU:
            return self._replace(group_delay_s=first_s, second_delay_s=second_s)
        return self._replace(group_delay_s=first_s)

    def issue_keys(self) -> tuple[object, object]:
        """Give two keys for this issue, from different words: one wrong word cannot spoil both."""
        source = self.sat, self.message
        return (*source, 'toe', self.toe_time_s), (*source, 'toc', self.toc_time_s)


class GlonassEphemeris(NamedTuple):
    """The Earth-fixed state and clock of a GLONASS satellite."""

    sat: int
    toe_time_s: float
    healthy: bool
    channel: int
    x_m: float
    y_m: float
    z_m: float
    vx_mps: float
    vy_mps: float
    vz_mps: float
    ax_mps2: float
    ay_mps2: float
    az_mps2: float
    tau_s: float
    gamma: float

    @property
    def message(self) -> int:
        """The navigation message, of which GLONASS has only one that is read."""
        return Message.MAIN

    def issue_keys(self) -> tuple[object, object]:
        """Give two keys for this issue, from different strings: one error cannot spoil both."""
        return (self.sat, 'toe', self.toe_time_s), (self.sat, 'x', self.x_m)

    def is_plausible(self) -> bool:
        """Tell whether this could be a navigation satellite at all."""
        speed_mps = math.hypot(self.vx_mps, self.vy_mps, self.vz_mps)
        return (
            _is_well_formed(self)
            and system_of(self.sat) == System.GLONASS
            and -7 <= self.channel <= 13
            and _ORBIT_RADIUS_M[0] < math.hypot(self.x_m, self.y_m, self.z_m) < _ORBIT_RADIUS_M[1]
            and _GLONASS_SPEED_MPS[0] < speed_mps < _GLONASS_SPEED_MPS[1]
            and math.hypot(self.ax_mps2, self.ay_mps2, self.az_mps2) < 1e-3
            and abs(self.tau_s) + abs(self.gamma) * 1e4 < _MAX_CLOCK_S
        )


class Klobuchar(NamedTuple):
    """Ionosphere coefficients, for GPS's model or BeiDou's variant of it."""

    model: str  # 'gps', 'beidou' or 'default'
    time_s: float
    alpha: tuple[float, ...]
    beta: tuple[float, ...]

    def is_plausible(self) -> bool:
        """Tell whether the coefficients are filled in and fit their broadcast fields."""
        return (
            self.model in ('gps', 'beidou')
            and 0 < self.time_s < _MAX_TIME_S
            and len(self.alpha) == len(self.beta) == 4
            and any(self.alpha)
            and all(abs(value) < 1e-5 for value in self.alpha)
            and all(abs(value) < 1e7 for value in self.beta)
        )


Ephemeris = KeplerEphemeris | GlonassEphemeris
NavigationRecord = KeplerEphemeris | GlonassEphemeris | Klobuchar


def _is_well_formed(ephemeris: Ephemeris) -> bool:
    sizes = [*map(abs, filter(None, ephemeris))]
    return (
        max(sizes, default=0) < _MAX_TIME_S
        and not math.isnan(sum(sizes))
        and 0 < ephemeris.sat < SAT_SLOTS
        and prn_of(ephemeris.sat) != 0
        and ephemeris.toe_time_s > 0
    )
