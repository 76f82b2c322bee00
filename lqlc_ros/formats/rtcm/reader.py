# SPDX-License-Identifier: Apache-2.0
"""An RTCM 3 file as a rover, a base or navigation data."""

import datetime
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.rtcm import UndatedError, ephemerides, legacy, msm_tables
from lqlc_ros.formats.rtcm.assembler import RECENT_EPOCHS
from lqlc_ros.formats.rtcm.clock import ROLLOVER_S
from lqlc_ros.formats.rtcm.dating import file_items, own_time_s, start_time_s
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder, RtcmItem
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.formats.unused import listing, note_unused
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S, calendar_s, gps_date, nearest

OBSERVATIONS = frozenset({*legacy.SYSTEMS, *msm_tables.EVERY_MSM})

_ROVER_OBSERVATIONS = {*legacy.SYSTEMS, *msm_tables.SYSTEMS} - legacy.AMBIGUOUS
_SEARCHED_EPOCHS, _CHECKED_EPOCHS = 3600, 120  # for a date: without another source, and with one
_MAX_HELD_ITEMS = 1000
_REMEDY = 'Have it send MSM4 or MSM7, such as 1074 or 1077.'

_log = logging.getLogger(__name__)


def read_rtcm(path: Path, near_time_s: float) -> Iterator[RtcmItem]:
    """Yield a base station's items.

    Args:
        path: The file.
        near_time_s: The rover's time. It gives the week unless the file states its own, so that
            a base from another week does not pass for this one's.
    """
    if (own_s := own_time_s(path, _CHECKED_EPOCHS)) is not None:
        near_time_s = nearest(own_s, ROLLOVER_S, near_time_s)  # old firmware misses the rollover
    yield from _read(path, RtcmDecoder(start_time_s(path, near_time_s)))


def read_rtcm_rover(path: Path, date: datetime.date | None = None) -> Iterator[RtcmItem]:
    """Yield a rover's items, or those of a navigation file.

    Args:
        path: The file.
        date: The day on which it starts, to within three days.

    Raises:
        UndatedError: There is no `date`, and the file's messages leave the week open.
        InputError: It has neither a rover's measurements nor ephemerides.
    """
    if not serves_as_rover(path):
        raise InputError(why_no_epochs(path))
    near_time_s = own_s = own_time_s(path, _CHECKED_EPOCHS if date else _SEARCHED_EPOCHS)
    if date:
        near_time_s = calendar_s(date.year, date.month, date.day, 12)
    if near_time_s is None:
        raise UndatedError(
            f'{path} does not say which week it is from: the time tags of RTCM have none, and no '
            'other message near its start settles it. Give the day on which it starts with '
            '--date YYYY-MM-DD.'
        )
    start_s = start_time_s(path, near_time_s)
    if own_s is not None and abs(own_s - start_s) > WEEK_S / 2:
        own_day = gps_date(own_s)
        _log.warning('%s says that it is from %s, not %s. Check --date', path, own_day, date)
    yield from _read(path, RtcmDecoder(start_s, is_rover=True))


def serves_as_rover(path: Path) -> bool:
    """Tell whether a file has a rover's measurements, or ephemerides."""
    return not (_ROVER_OBSERVATIONS | ephemerides.TABLES.keys()).isdisjoint(_numbers(path))


def why_no_epochs(path: Path) -> str:
    """Say what a file lacks that gave no epoch."""
    counts = Counter(filter(None, _numbers(path)))
    if counts.keys() & _ROVER_OBSERVATIONS:
        cause = 'only observation messages that hold no usable range. Check the antenna.'
    elif counts.keys() & legacy.AMBIGUOUS:
        cause = (
            'ranges that lack their whole milliseconds (1001, 1003, 1009 or 1011), so it can '
            f'serve as a base but not as a rover. {_REMEDY}'
        )
    elif any(number % 10 < 4 for number in counts.keys() & msm_tables.EVERY_MSM):
        cause = f'only MSM1 to MSM3, which lack whole milliseconds and signal strength. {_REMEDY}'
    elif counts.keys() & ephemerides.TABLES.keys():
        cause = f'ephemerides but no observations, so it can serve only as --nav. {_REMEDY}'
    else:
        cause = f'no observations of GPS, GLONASS, Galileo, QZSS or BeiDou. {_REMEDY}'
    held = listing({str(number): counts[number] for number in sorted(counts)})
    return f'{path}, with RTCM messages {held}, has {cause}'


def _numbers(path: Path) -> Iterator[int]:
    scanner = FrameScanner()
    for chunk in read_chunks(path):
        yield from map(message_number, scanner.feed(chunk))


def _read(path: Path, decoder: RtcmDecoder) -> Iterator[RtcmItem]:
    yield from _once_each(file_items(path, decoder))
    note_unused(path, 'messages and signals', decoder.unused)
    if decoder.scanner.damaged:
        _log.warning('%s: skipped %d damaged RTCM frames', path, decoder.scanner.damaged)
    if decoder.scanner.was_cut:
        _log.warning('%s is cut inside an RTCM frame; using everything before the cut', path)


def _once_each(items: Iterable[RtcmItem]) -> Iterator[RtcmItem]:
    """Let an epoch that comes again, with more in it, take the place of the first."""
    held: list[tuple[float | None, RtcmItem]] = []  # with each epoch's second of the week
    for item in items:
        tow_s = item.header['tow_s'].item() if isinstance(item, Epochs) else None
        times = [time for time, _ in held]
        if tow_s is not None and tow_s in times:
            held[times.index(tow_s)] = tow_s, item
            continue
        held.append((tow_s, item))
        while held and (
            held[0][0] is None
            or len(held) > _MAX_HELD_ITEMS
            or (tow_s is not None and sum(time is not None for time, _ in held) > RECENT_EPOCHS)
        ):
            yield held.pop(0)[1]
    yield from (item for _, item in held)
