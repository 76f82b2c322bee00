# SPDX-License-Identifier: Apache-2.0
"""Made-up GPS and BeiDou constellations, and the subframes that they would send."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import EARTH_RATE_RADPS
from lqlc_ros.gnss.ephemeris import KeplerEphemeris, Klobuchar
from lqlc_ros.gnss.orbits import BEIDOU_GLONASS_EARTH_RATE_RADPS, GM, GPS_GM
from lqlc_ros.gnss.satellites import System, sat_id, system_of
from lqlc_ros.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S
from lqlc_ros.navdata import beidou, lnav
from lqlc_ros.navdata.message import pack

SUBFRAME_S = 6
IONOSPHERE = Klobuchar('gps', 0.0, (1.1e-8, 7.5e-9, -6e-8, -6e-8), (9e4, 1.6e4, -2e5, -6.6e4))

_ISSUE_S = {System.GPS: 7200, System.BEIDOU: 3600}


class _Shell(NamedTuple):
    """Satellites that share an orbit radius and an inclination."""

    system: System
    first_prn: int
    planes: int
    per_plane: int
    radius_m: float
    inclination_deg: float


_SHELLS = (
    _Shell(System.GPS, 1, 6, 5, 26_560e3, 55.0),
    _Shell(System.BEIDOU, 6, 5, 2, 42_164e3, 55.0),
    _Shell(System.BEIDOU, 19, 3, 10, 27_906e3, 55.0),
)


def make_orbits(time_s: int, rng: np.random.Generator) -> list[KeplerEphemeris]:
    """Draw the true orbits, with their reference at `time_s`."""
    orbits = []
    for system, first_prn, planes, per_plane, radius_m, inclination_deg in _SHELLS:
        node_rad, phase_rad = rng.uniform(0, 2 * np.pi, 2)
        for index in range(planes * per_plane):
            plane, slot = divmod(index, per_plane)
            omega_rad = rng.uniform(-np.pi, np.pi)
            along_rad = phase_rad + 2 * np.pi * (slot + plane / planes) / per_plane
            values = dict.fromkeys(KeplerEphemeris._fields, 0.0) | KeplerEphemeris._field_defaults
            values.update(
                sat=sat_id(system, first_prn + index),
                toe_time_s=time_s,
                toc_time_s=time_s,
                healthy=True,
                sqrt_a=math.sqrt(radius_m),
                eccentricity=rng.uniform(0.001, 0.012),
                i0_rad=math.radians(inclination_deg),
                omega0_rad=node_rad + 2 * np.pi * plane / planes,
                omega_rad=omega_rad,
                m0_rad=along_rad - omega_rad,
                omega_dot_radps=-8e-9,
                crs_m=rng.uniform(-100, 100),
                cuc_rad=rng.uniform(-5e-6, 5e-6),
                af0_s=rng.uniform(-3e-4, 3e-4),
                af1=rng.uniform(-5e-12, 5e-12),
                group_delay_s=rng.uniform(-1e-8, 1e-8),
            )
            orbits.append(KeplerEphemeris._make(values.values()))
    return orbits


@lru_cache(maxsize=256)
def _issue(orbit: KeplerEphemeris, number: int) -> dict[str, float]:
    """Restate an orbit about the reference time of one issue, as broadcast fields."""
    system = System(system_of(orbit.sat))
    is_gps = system == System.GPS
    lag_s = 0 if is_gps else BEIDOU_LAG_S
    toe_s = (number + is_gps) * _ISSUE_S[system]  # GPS's toe lies ahead, BeiDou's behind
    shift_s = toe_s + lag_s - orbit.toe_time_s
    weeks = toe_s // WEEK_S - (orbit.toe_time_s - lag_s) // WEEK_S
    spin_radps = EARTH_RATE_RADPS if is_gps else BEIDOU_GLONASS_EARTH_RATE_RADPS
    motion_radps = math.sqrt(GPS_GM if is_gps else GM) / orbit.sqrt_a**3
    node_rad = orbit.omega0_rad + orbit.omega_dot_radps * shift_s - spin_radps * WEEK_S * weeks
    names = (field.name for field in lnav.KLOBUCHAR)
    return {
        **orbit._asdict(),
        **dict(zip(names, IONOSPHERE.alpha + IONOSPHERE.beta, strict=True)),
        **dict.fromkeys(('issue', 'third_issue', 'clock_issue'), number % (256 if is_gps else 2)),
        **dict.fromkeys(('toe_s', 'toc_s'), toe_s % WEEK_S),
        'page': lnav.IONOSPHERE_PAGE,
        'm0_rad': math.remainder(orbit.m0_rad + motion_radps * shift_s, math.tau),
        'omega0_rad': math.remainder(node_rad, math.tau),
        'af0_s': orbit.af0_s + orbit.af1 * shift_s,
    }


def subframe_words(orbit: KeplerEphemeris, end_time_s: int) -> list[int] | None:
    """The words of the subframe that ends at this second, if one does."""
    system = System(system_of(orbit.sat))
    start_s = end_time_s - SUBFRAME_S - (0 if system == System.GPS else BEIDOU_LAG_S)
    if start_s % SUBFRAME_S:
        return None
    week, sow_s = divmod(start_s, WEEK_S)
    number = sow_s // SUBFRAME_S % 5 + 1
    values = _issue(orbit, start_s // _ISSUE_S[system])
    if system == System.GPS:
        return lnav_words({**values, 'week': week % 1024}, number, sow_s)
    return _d1_words({**values, 'week': week - BEIDOU_FIRST_WEEK}, number, sow_s)


def lnav_words(values: dict[str, float], number: int, tow_s: int) -> list[int]:
    """Encode an LNAV subframe as u-blox delivers it."""
    head = {'preamble': lnav.PREAMBLE, 'next_tow_s': (tow_s + SUBFRAME_S) % WEEK_S, 'id': number}
    bits = pack(lnav.HEAD, head, lnav.HEAD_BITS) << lnav.BODY_BITS
    bits |= pack(lnav.BODIES.get(number, ()), values, lnav.BODY_BITS)
    if number > 3:
        bits |= 1 << lnav.BODY_BITS - 2  # the data id
    words, carried = [], 0
    for shift in range(216, -1, -24):
        word = carried << 30 | (bits >> shift & 0xFFFFFF) << 6
        words.append(word | lnav.parity(word))
        carried = (words[-1] ^ -(carried & 1)) & 3  # the last two bits as they were sent
    return words


def _d1_words(values: dict[str, float], number: int, sow_s: int) -> list[int]:
    head = {'preamble': beidou.PREAMBLE, 'id': number, 'sow_s': sow_s}
    bits = pack(beidou.HEAD, head, beidou.HEAD_BITS + beidou.BODY_BITS)
    if number <= 3:
        bodies = pack(beidou.D1, values, 3 * beidou.BODY_BITS)
        bits |= bodies >> (3 - number) * beidou.BODY_BITS & (1 << beidou.BODY_BITS) - 1
    rest = (beidou.with_parity(bits >> n & 0x3FFFFF, first=False) for n in range(176, -1, -22))
    return [beidou.with_parity(bits >> 198, first=True), *rest]
