# SPDX-License-Identifier: Apache-2.0
"""RINEX navigation records."""

import re
from collections import Counter
from collections.abc import Iterator

from lqlc_ros.formats.rinex.header import TITLES, Header, Lines, fortran_numbers, parse_date
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.gnss.ephemeris import (
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    Message,
    NavigationRecord,
)
from lqlc_ros.gnss.health import judge, judge_beidou_cnav
from lqlc_ros.gnss.satellites import SYSTEM_LETTERS, System, sat_id
from lqlc_ros.gnss.time import BEIDOU_LAG_S, WEEK_S, nearest, utc_to_gps_s

_FIELD = 19
_MAX_RECORD_LINES = 12
_GLONASS_ISSUE_S = 900
_VERSION_2_SYSTEMS = {'N': 'G', 'G': 'R', 'H': 'S', 'E': 'E', 'L': 'E'}
_VERSION_4_MESSAGES = {'LNAV', 'INAV', 'FNAV', 'FDMA', 'D1', 'D2'}
_BEIDOU_CNAV = {'CNV1': Message.B_CNAV1, 'CNV2': Message.B_CNAV2}
_VERSION_4_IONOSPHERE = {('G', 'LNAV'): 'gps', ('C', 'D1D2'): 'beidou'}
_GALILEO_E5A_CLOCK = 1 << 8
_FIELDS = re.compile(f'.{{{_FIELD}}}', re.DOTALL)


def read_navigation(header: Header, lines: Lines) -> Iterator[NavigationRecord]:
    """Yield ephemerides, then the header's ionosphere coefficients, dated by them."""
    times_s = []
    unused: Counter[str] = Counter()
    for number, title, body in _records(header, lines):
        try:
            record = _parse(header, title, body)
        except (ValueError, IndexError, OverflowError):
            header.warn(number, 'skipped a navigation record that is cut or damaged')
            continue
        if isinstance(record, Klobuchar):
            yield record
        elif record is not None and record.is_plausible():
            times_s.append(record.toe_time_s)
            yield record
        else:
            name = _record_name(title, body)
            unused[f'{name} with an impossible orbit' if record else name] += 1
    note_unused(header.name, 'navigation records', unused)
    if times_s:
        yield from _header_ionosphere(header, sorted(times_s)[len(times_s) // 2])


def _record_name(title: list[str], body: list[str]) -> str:
    """Give the constellation, and in version 4 the message and kind, as in `GPS CNAV EPH`."""
    letter = (title[1] if title else body[0])[0].upper()
    return ' '.join([TITLES.get(letter, letter), *title[2:3], *title[:1]])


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
    if body and not body[-1].endswith('\n') and (len(body[-1].rstrip()) - 4) % _FIELD:
        raise ValueError('cut inside a number')
    text = _with_plain_exponents(''.join([line[4:80].ljust(4 * _FIELD) for line in body]))
    fields = _FIELDS.findall(text, _FIELD)
    return [0.0 if field.isspace() else float(field) for field in fields]


def _with_plain_exponents(text: str) -> str:
    return text.replace('D', 'E').replace('d', 'E')


def _parse(header: Header, title: list[str], body: list[str]) -> NavigationRecord | None:
    cnav = None
    if header.version >= 4:
        kind, sat, message = title[:3]
        if kind == 'ION' and (model := _VERSION_4_IONOSPHERE.get((sat[0], message))):
            terms = _values(body)
            time_s = sum(parse_date(body[0][3:23]))
            return Klobuchar(model, time_s, tuple(terms[:4]), tuple(terms[4:8]))
        cnav = _BEIDOU_CNAV.get(message) if sat[0] == 'C' else None
        if kind != 'EPH' or not (cnav or message in _VERSION_4_MESSAGES):
            return None
    letter = body[0][0].upper()
    if letter in 'SI':
        return None
    system = System(SYSTEM_LETTERS.index(letter))
    number = sat_id(system, int(body[0][1:3]))
    time_s = sum(parse_date(body[0][3:23]))
    values = _values(body)
    if system == System.GLONASS:
        return _glonass(number, time_s, values)
    if len(body) < (10 if cnav else 8):
        raise ValueError('cut')
    orbit = _orbit(system, number, time_s, values)
    return _with_cnav_terms(orbit, values, cnav) if cnav else _with_terms(orbit, system, values)


def _orbit(system: System, sat: int, toc_s: float, values: list[float]) -> KeplerEphemeris:
    """Read the lines that all Keplerian records share. Health, issue and delays come later."""
    af0, af1, af2, _, crs, delta_n, m0, cuc, eccentricity, cus, sqrt_a = values[:11]
    toe_s, cic, omega0, cis, i0, crc, omega, omega_dot, i_dot = values[11:20]
    lag_s = BEIDOU_LAG_S if system == System.BEIDOU else 0
    # Writers disagree about the week field, so toe is placed by the record's date.
    return KeplerEphemeris(
        sat=sat, toe_time_s=nearest(toe_s, WEEK_S, toc_s) + lag_s, toc_time_s=toc_s + lag_s,
        sqrt_a=sqrt_a, eccentricity=eccentricity, i0_rad=i0, omega0_rad=omega0, omega_rad=omega,
        m0_rad=m0, delta_n_radps=delta_n, omega_dot_radps=omega_dot, i_dot_radps=i_dot,
        cuc_rad=cuc, cus_rad=cus, crc_m=crc, crs_m=crs, cic_rad=cic, cis_rad=cis,
        af0_s=af0, af1=af1, af2_ps=af2, healthy=False, issue=0, group_delay_s=0.0,
    )  # fmt: skip


def _with_terms(orbit: KeplerEphemeris, system: System, values: list[float]) -> KeplerEphemeris:
    accuracy_m, word, delay_s, other_delay_s = values[23:27]
    fnav = system == System.GALILEO and bool(int(values[20]) & _GALILEO_E5A_CLOCK)
    healthy, bits = judge(system, int(word), accuracy_m, fnav=fnav)
    eph = orbit._replace(healthy=healthy, signal_health=bits, issue=int(values[3]))
    if fnav:
        return eph._replace(group_delay_s=delay_s, l5_delay_s=delay_s, message=Message.FNAV)
    return eph.with_rinex_delays(delay_s, other_delay_s)


def _with_cnav_terms(
    orbit: KeplerEphemeris, values: list[float], message: Message
) -> KeplerEphemeris:
    b1c_delay_s, b2a_delay_s, _, status, flags = values[29:34]
    healthy, bits = judge_beidou_cnav(int(status), int(flags))
    return orbit._replace(
        healthy=healthy,
        signal_health=bits,
        message=message,
        issue=int(values[38]),
        group_delay_s=b1c_delay_s,
        b1c_delay_s=b1c_delay_s,
        l5_delay_s=b2a_delay_s,
        a_dot_mps=values[3],
        n_dot_radps2=values[20],
    )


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
        alpha, beta = (tuple(fortran_numbers(texts.get(prefix + x, ''), 4)) for x in 'AB')
        if alpha and beta:
            yield Klobuchar(model, time_s, alpha, beta)
