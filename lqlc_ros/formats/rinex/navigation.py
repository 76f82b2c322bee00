# SPDX-License-Identifier: Apache-2.0
"""RINEX navigation records."""

import re
from collections.abc import Iterator

from lqlc_ros.formats.rinex.header import Header, Lines, parse_date
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from lqlc_ros.gnss.health import galileo_is_healthy, lnav_is_healthy
from lqlc_ros.gnss.satellites import SYSTEM_LETTERS, System, sat_id
from lqlc_ros.gnss.time import BEIDOU_LAG_S, WEEK_S, nearest, utc_to_gps_s

_FIELD = 19
_MAX_RECORD_LINES = 12
_GLONASS_ISSUE_S = 900
_VERSION_2_SYSTEMS = {'N': 'G', 'G': 'R', 'H': 'S', 'E': 'E', 'L': 'E'}
_VERSION_4_MESSAGES = {'LNAV', 'INAV', 'FNAV', 'FDMA', 'D1', 'D2'}
_VERSION_4_IONOSPHERE = {('G', 'LNAV'): 'gps', ('C', 'D1D2'): 'beidou'}
_GALILEO_E5A_CLOCK = 1 << 8
_EXPONENTS = str.maketrans('Dd', 'EE')
_NUMBER = re.compile(r'[-+]?\d*\.\d+(?:E[-+]?\d\d)?', re.IGNORECASE)


def read_navigation(header: Header, lines: Lines) -> Iterator[NavigationRecord]:
    """Yield ephemerides, then the header's ionosphere coefficients, dated by them."""
    times_s = []
    inav = set()
    for number, title, body in _records(header, lines):
        try:
            record, is_fnav = _parse(header, title, body)
        except (ValueError, IndexError, OverflowError):
            header.warn(number, 'skipped a navigation record that is cut or damaged')
            continue
        if isinstance(record, Klobuchar):
            yield record
        elif record is not None and record.is_plausible():
            # A receiver decodes I/NAV, so F/NAV only fills its gaps.
            key = record.sat, record.toe_time_s
            if not (is_fnav and key in inav):
                times_s.append(record.toe_time_s)
                yield record
            if not is_fnav:
                inav.add(key)
    if times_s:
        yield from _header_ionosphere(header, sorted(times_s)[len(times_s) // 2])


def _records(header: Header, lines: Lines) -> Iterator[tuple[int, list[str], list[str]]]:
    """Group lines as (line number, version 4 title, body), with version 3's columns."""
    start, title = 0, list[str]()
    body: list[str] = []
    for number, line in lines:
        if not line.strip():
            continue
        text = line
        if header.version < 3:
            text = (_VERSION_2_SYSTEMS[header.kind] if line[:2].strip() else ' ') + line
        opens = text[0] == '>' if header.version >= 4 else text[0] != ' '
        if opens:
            if body:
                yield start, title, body
            start, body = number, []
        if text[0] == '>':
            title = text[1:].split()
        elif len(body) < _MAX_RECORD_LINES:
            body.append(text)
    if body:
        yield start, title, body


def _values(body: list[str]) -> list[float]:
    """Read four fields a line, less the date; blank spares are zero."""
    values = []
    for index, line in enumerate(body):
        text = line.rstrip().translate(_EXPONENTS)
        if not line.endswith('\n') and (len(text) - 4) % _FIELD:
            raise ValueError('cut inside a number')
        for start in range(4 + _FIELD * (index == 0), 80, _FIELD):
            field = text[start : start + _FIELD].strip()
            values.append(float(field) if field else 0.0)
    return values


def _parse(
    header: Header, title: list[str], body: list[str]
) -> tuple[NavigationRecord | None, bool]:
    if header.version >= 4:
        kind, sat, message = title[:3]
        if kind == 'ION' and (model := _VERSION_4_IONOSPHERE.get((sat[0], message))):
            terms = _values(body)
            time_s = sum(parse_date(body[0][3:23]))
            return Klobuchar(model, time_s, tuple(terms[:4]), tuple(terms[4:8])), False
        if kind != 'EPH' or message not in _VERSION_4_MESSAGES:
            return None, False
    letter = body[0][0].upper()
    if letter in 'SI':
        return None, False
    system = System(SYSTEM_LETTERS.index(letter))
    number = sat_id(system, int(body[0][1:3]))
    time_s = sum(parse_date(body[0][3:23]))
    values = _values(body)
    if system == System.GLONASS:
        return _glonass(number, time_s, values), False
    if len(body) < 8:
        raise ValueError('cut')
    is_fnav = system == System.GALILEO and bool(int(values[20]) & _GALILEO_E5A_CLOCK)
    return _kepler(system, number, time_s, values, is_fnav), is_fnav


def _kepler(
    system: System, sat: int, toc_s: float, values: list[float], is_fnav: bool
) -> KeplerEphemeris:
    af0, af1, af2, issue, crs, delta_n, m0, cuc, eccentricity, cus, sqrt_a = values[:11]
    toe_s, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = values[11:20]
    accuracy_m, health, delay_s, other_delay_s = values[23:27]
    lag_s = BEIDOU_LAG_S if system == System.BEIDOU else 0
    if system == System.GALILEO:
        healthy = galileo_is_healthy(int(health)) and accuracy_m >= 0
        delay_s = delay_s if is_fnav else other_delay_s
    else:
        healthy = lnav_is_healthy(system, int(health))
    # Writers disagree about the week field, so toe is placed by the record's date.
    return KeplerEphemeris(
        sat, nearest(toe_s, WEEK_S, toc_s) + lag_s, toc_s + lag_s, healthy, int(issue),
        sqrt_a, eccentricity, i0, omega0, omega, m0, delta_n, omega_dot, i_dot,
        cuc, cus, crc, crs, cic, cis, af0, af1, af2,
        delay_s, other_delay_s if system == System.BEIDOU else 0.0,
    )  # fmt: skip


def _glonass(sat: int, utc_s: float, values: list[float]) -> GlonassEphemeris:
    x, vx, ax, health, y, vy, ay, channel, z, vz, az = values[3:14]
    state = [1e3 * value for value in (x, y, z, vx, vy, vz, ax, ay, az)]
    utc_s = nearest(0, _GLONASS_ISSUE_S, utc_s)  # merged files have some dated in GPS time
    signed_channel = (int(channel) + 128) % 256 - 128  # some writers print the raw byte
    return GlonassEphemeris._make(
        (sat, utc_to_gps_s(utc_s), health == 0, signed_channel, *state, -values[0], values[1])
    )


def _header_ionosphere(header: Header, time_s: float) -> Iterator[Klobuchar]:
    texts = {text[:4].upper(): text[4:54] for text in header.find('IONOSPHERIC CORR')}
    for label, key in (('ION ALPHA', 'GPSA'), ('ION BETA', 'GPSB')):
        texts.update((key, text) for text in header.find(label))
    for model, prefix in (('gps', 'GPS'), ('beidou', 'BDS')):
        alpha, beta = (
            tuple(map(float, _NUMBER.findall(texts.get(prefix + part, '').translate(_EXPONENTS))))
            for part in 'AB'
        )
        if alpha and beta:
            yield Klobuchar(model, time_s, alpha, beta)
