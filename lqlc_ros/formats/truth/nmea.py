# SPDX-License-Identifier: Apache-2.0
"""NMEA 0183 as a track: positions from GGA or GNS, and dates from RMC or ZDA."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from lqlc_ros.errors import InputError
from lqlc_ros.formats.truth.samples import Sample, Truth, from_samples
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.gnss.time import DAY_S, calendar_s, nearest, utc_to_gps_s

_LONGEST_SENTENCE = 200  # the standard's 82 is often exceeded
_START = r'\$[A-Z]{2}(?:GGA|GNS|RMC|ZDA),'
_SENTENCE = re.compile(rf'{_START}[^$*\r\n]{{0,{_LONGEST_SENTENCE}}}(?:\*[0-9A-Fa-f]{{2}})?')
_TIME = re.compile(r'([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)')

_log = logging.getLogger(__name__)


def holds_nmea(text: str) -> bool:
    """Tell whether text has sentences with a position or a date."""
    return re.search(_START, text) is not None


def parse_nmea(pieces: Iterable[str], name: str) -> Truth:
    """Read text that may be cut anywhere and mixed with anything, such as UBX.

    Raises:
        InputError: No sentence has a position with a height.
    """
    from pynmeagps import NMEAParseError, NMEAReader, NMEATypeError  # noqa: PLC0415 - slow

    log = _Log()
    for sentence in _sentences(pieces):
        try:
            log.take(NMEAReader.parse(sentence.encode()))
        except (
            NMEAParseError,
            NMEATypeError,
            ValueError,
            TypeError,
            AttributeError,
            OverflowError,
        ):
            log.counts['damaged'] += 1
    if not log.samples:
        raise InputError(
            f'{name} has no intact GGA or GNS sentence with a fix ({log.counts["damaged"]} '
            f'damaged, {log.counts["no fix"]} with no fix). Enable GGA on the receiver: RMC '
            'has no height.'
        )
    if count := log.counts['damaged']:
        _log.warning('%s: skipped %d NMEA sentences that are cut or damaged', name, count)
    note_unused(name, 'sentences', {'with no fix': log.counts['no fix']})
    if count := log.counts['no separation']:
        _log.warning(
            '%s: %d NMEA fixes give no geoid separation, so their altitude is taken as '
            'ellipsoidal. If it is above sea level, their heights are off by up to 100 m',
            name,
            count,
        )
    if not log.is_dated:
        track = from_samples(log.samples, f'{name}, NMEA in UTC with no date')
        return track._replace(is_time_of_day=True)
    samples = (x._replace(time_s=utc_to_gps_s(x.time_s)) for x in log.samples)
    return from_samples(samples, f'{name}, NMEA in UTC')


def _sentences(pieces: Iterable[str]) -> Iterator[str]:
    rest = ''
    for piece in pieces:
        text = rest + piece
        cut = text.rfind('$', -2 * _LONGEST_SENTENCE)
        text, rest = (text[:cut], text[cut:]) if cut >= 0 else (text, '')
        yield from _SENTENCE.findall(text)
    yield from _SENTENCE.findall(rest)


class _Log:
    """Fixes in UTC seconds: from 1980-01-06 once there is a date, and from a midnight before."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []
        self.counts: Counter[str] = Counter()
        self.is_dated = False
        self._time_s: float | None = None

    def take(self, message: Any) -> None:
        if message.msgID in ('RMC', 'ZDA'):
            self._take_date(message)
        elif message.lat == '' or (
            message.quality == 0 if message.msgID == 'GGA' else not message.posMode.strip('N')
        ):
            self.counts['no fix'] += 1
        else:
            height_m = message.alt + (message.sep or 0.0)
            if not (abs(message.lat) <= 90 and abs(message.lon) <= 180 and abs(height_m) < 1e5):
                raise ValueError('not a position')
            self.counts['no separation'] += message.sep == ''
            self._time_s = self._unwrapped_s(_time_of_day_s(message))
            self.samples.append(Sample(self._time_s, (message.lat, message.lon, height_m)))

    def _take_date(self, message: Any) -> None:
        # Before its first fix, a receiver may send no date or a made-up one.
        if message.msgID == 'ZDA' and message.year and (self.samples or self.is_dated):
            midnight_s = calendar_s(message.year, message.month, message.day)
        elif message.msgID == 'RMC' and message.status == 'A' and message.date:
            midnight_s = calendar_s(message.date.year, message.date.month, message.date.day)
        else:
            return
        time_s = midnight_s + _time_of_day_s(message)
        if self.samples and not self.is_dated:
            shift_s = round(time_s - self._unwrapped_s(time_s % DAY_S))
            self.samples = [x._replace(time_s=x.time_s + shift_s) for x in self.samples]
        elif self.samples and abs(nearest(self.samples[-1].time_s, DAY_S, time_s) - time_s) < 1e-3:
            # Where logs of several days are joined, the last fix was given the day before the join.
            self.samples[-1] = self.samples[-1]._replace(time_s=time_s)
        self._time_s, self.is_dated = time_s, True

    def _unwrapped_s(self, of_day_s: float) -> float:
        return of_day_s if self._time_s is None else nearest(of_day_s, DAY_S, self._time_s)


def _time_of_day_s(message: Any) -> float:
    if not (match := _TIME.fullmatch(message.payload[0])):
        raise ValueError('not a time')
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3])
